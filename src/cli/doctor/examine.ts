// Runs the checks in order, leaving out those that an earlier failure makes pointless.
import { checkCatalog, looksLikeName } from '../../catalogs/address.js';
import { QueryError } from '../../common/errors.js';
import { partition } from '../../common/lists.js';
import { formatCount } from '../../common/numbers.js';
import { locationsOf } from '../../formats/read-options.js';
import type { Runner } from '../../job/records.js';
import { checkVersion, type Deployment, findDeployment } from '../../runners/deployment.js';
import { FUNCTIONS, proberFor } from '../../runners/prober.js';
import { resolveUri } from '../../store/uri.js';
import type { QueryFlags } from '../flags.js';
import { tableSources } from '../request.js';
import { Access } from './access.js';
import { checkCredentials, checkFunction, checkQuota, checkRegion, regionOf } from './account.js';
import { Checklist } from './checklist.js';
import type { Named } from './fixes.js';
import { checkJoin } from './trial.js';

export type DoctorFlags = Pick<
  QueryFlags,
  'table' | 'catalog' | 'out' | 'outTable' | 'runner' | 'stack' | 'outputs' | 'endpoint'
>;

export async function examine(flags: DoctorFlags): Promise<void> {
  const list = new Checklist();
  const { runner = 'local' } = flags;
  const runners: readonly Runner[] = runner === 'local' ? ['lambda', 'stepfunctions'] : [runner];
  await checkAll(list, flags, runners);
  if (list.failures > 0)
    throw new QueryError('NOT_READY', `${formatCount(list.failures, 'check')} failed, so no join was run`);
  for (const each of runners) await list.check(`join with --runner ${each}`, () => checkJoin(flags, each));
  if (list.failures > 0) throw new QueryError('NOT_READY', `${formatCount(list.failures, 'join')} failed`);
}

async function checkAll(list: Checklist, flags: DoctorFlags, runners: readonly Runner[]): Promise<void> {
  const { located, named, out, outTable } = subjectsOf(flags);
  const deployment = await reachDeployment(list, flags);
  if (!deployment) return;
  const prober = proberFor(deployment, flags.endpoint);
  for (const name of FUNCTIONS) await list.check(name, () => checkFunction(prober, name));
  const doAllAnswer = list.failures === 0;
  await list.check('quota', () => checkQuota(deployment, flags.endpoint));
  if (!doAllAnswer) return;

  const access = new Access(prober, deployment);
  if (!(await list.check('work bucket', () => access.checkWorkBucket()))) return;
  for (const [name, source] of located)
    for (const uri of locationsOf(source)) await list.check(`table ${name}`, () => access.checkTable(uri));
  for (const table of named) await list.check(`table ${table.name}`, () => access.checkNamedTable(table));
  if (outTable) await list.check(`output ${outTable.name}`, () => access.checkNamedOutput(outTable, out, runners));
  else if (out) await list.check('output', () => access.checkOutput(out, runners));
}

async function reachDeployment(list: Checklist, flags: DoctorFlags): Promise<Deployment | undefined> {
  if (!(await list.check('region', () => checkRegion(flags)))) return undefined;
  if (!(await list.check('credentials', checkCredentials))) return undefined;
  let deployment: Deployment | undefined;
  await list.check('deployment', async () => {
    const found = await findDeployment(flags);
    checkVersion(found.dovetail);
    deployment = found;
    return `Dovetail ${found.dovetail} in ${regionOf(found)}, with the work bucket ${found.store}`;
  });
  return deployment;
}

/** The tables and the output that the flags name. A mistake in them ends the command before any check. */
function subjectsOf({ table = [], catalog, out, outTable }: DoctorFlags) {
  const inCatalog = (flag: string, name: string): Named => {
    if (catalog !== undefined) return { catalog: checkCatalog(catalog), name };
    throw new QueryError('BAD_OPTION', `${flag} ${name} names a table in a catalog; add --catalog`);
  };
  const [names, others] = partition(table, (text) => !text.includes('=') && looksLikeName(text));
  return {
    located: tableSources({ table: others }),
    named: names.map((name) => inCatalog('--table', name)),
    out: out === undefined ? undefined : resolveUri(out),
    outTable: outTable === undefined ? undefined : inCatalog('--out-table', outTable),
  };
}
