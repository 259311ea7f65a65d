// The checks that each party to a job can use the work bucket, read a table and write the output.
import { messageOf, present, QueryError } from '../../common/errors.js';
import { randomName } from '../../job/paths.js';
import { type Probe, type Probed, probeObject } from '../../job/probe.js';
import type { Runner } from '../../job/records.js';
import type { Deployment } from '../../runners/deployment.js';
import type { Party, Prober } from '../../runners/prober.js';
import { isS3, joinUri } from '../../store/uri.js';
import type { Finding } from './checklist.js';
import {
  bucketFix,
  catalogFix,
  type Fix,
  isInTableBucket,
  isRest,
  type Named,
  networkFix,
  takesToken,
  workBucketFix,
} from './fixes.js';

export class Access {
  constructor(
    private readonly prober: Prober,
    private readonly deployment: Deployment,
  ) {}

  async checkWorkBucket(): Promise<Finding> {
    await this.writeAsEach(joinUri(this.deployment.store, 'scratch'), 'write there', workBucketFix);
    return 'the three functions and the command wrote to it';
  }

  /** The command and the coordinator plan, and the mapper reads the rows. */
  async checkTable(uri: string, named?: Named): Promise<Finding> {
    const isOfCatalog = named && isS3(uri) && isInTableBucket(uri);
    const fix = isOfCatalog ? () => catalogFix(named, false) : bucketFix(this.deployment, uri, 'sources');
    const read = (party: Party, probe: Probe) => this.ask(party, probe, 'read it', fix);
    const sample = { step: 'sample', uri } as const;
    if (!isS3(uri))
      return `the command read ${(await read('command', sample)).location}, and uploads the table for each job`;
    const location = present((await read('coordinator', sample)).location);
    await read('mapper', { step: 'read', uri: location });
    await read('command', sample);
    return `the mapper, the coordinator and the command read ${location}`;
  }

  /** A job that the command plans needs no more of the catalog, so a REST catalog may be closed to the functions. */
  async checkNamedTable(named: Named): Promise<Finding> {
    const { location, closed } = await this.find({ step: 'findTable', ...named }, named, false);
    const finding = await this.checkTable(present(location), named);
    if (closed === undefined) return finding;
    return { warning: `the command can query it, but not an execution's JSON or a state of your own, as ${closed}` };
  }

  /** The command or the coordinator commits, and workers put a Delta or an Iceberg table's data files in place. */
  async checkOutput(uri: string, runners: readonly Runner[]): Promise<Finding> {
    if (!isS3(uri)) {
      if (runners.includes('lambda'))
        return { warning: 'not checked, as it is local; only --runner lambda can write there' };
      throw new QueryError(
        'BAD_OPTION',
        'Step Functions writes only to S3; give an s3:// --out, or use --runner lambda',
      );
    }
    if (isInTableBucket(uri))
      return { warning: 'found, but not written to, as a table bucket lets nothing be deleted' };
    await this.writeAsEach(uri, "write a table's data files there", bucketFix(this.deployment, uri, 'destinations'));
    return `the three functions and the command wrote to ${uri}`;
  }

  async checkNamedOutput(named: Named, uri: string | undefined, runners: readonly Runner[]): Promise<Finding> {
    const { location, closed } = await this.find({ step: 'findOutput', ...named, uri }, named, true);
    if (closed !== undefined && runners.includes('stepfunctions'))
      throw new Error(`only --runner lambda can commit to it, as ${closed}`);
    const fix = () => catalogFix(named, true);
    await this.ask('coordinator', { step: 'mayCommit', ...named }, 'change tables in its database', fix);
    if (location !== undefined) return this.checkOutput(location, runners);
    return { warning: 'the catalog answers, but the table has no location to try until it is made' };
  }

  private async writeAsEach(uri: string, workersAction: string, fix: Fix): Promise<void> {
    const target = { uri, id: randomName() };
    for (const party of ['coordinator', 'command'] as const)
      await this.ask(party, { step: 'write', ...target }, 'write, read and delete there', fix);
    try {
      for (const party of ['mapper', 'reducer'] as const)
        await this.ask(party, { step: 'put', ...target }, workersAction, fix);
    } finally {
      await this.ask('coordinator', { step: 'delete', ...target }, `delete ${probeObject(uri, target.id)}`, fix);
    }
  }

  /** `closed` says why the coordinator cannot use a REST catalog that the command can. */
  private async find(probe: Probe, named: Named, isWritten: boolean): Promise<Probed & Readonly<{ closed?: string }>> {
    const fix = () => catalogFix(named, isWritten);
    const ownFix = takesToken(named) ? 'set DOVETAIL_CATALOG_TOKEN or DOVETAIL_CATALOG_CREDENTIAL' : undefined;
    const own = await this.ask('command', probe, 'look it up', fix, ownFix);
    return this.ask('coordinator', probe, 'look it up', fix).catch((error: unknown) => {
      if (!isRest(named)) throw error;
      return { ...own, closed: messageOf(error) };
    });
  }

  /** `fix` is for a function that is denied, and `ownFix` for the command. */
  private async ask(
    party: Party,
    probe: Probe,
    action: string,
    fix: Fix,
    ownFix = 'use credentials that may, such as those of a role that grantRun() names',
  ): Promise<Probed> {
    try {
      return await this.prober(party, probe);
    } catch (error) {
      // There is no job to resume.
      const [problem, cause] = [`the ${party} cannot ${action}`, messageOf(error).replace(/; resume the job .*/, '')];
      if (error instanceof QueryError && error.code === 'NO_ACCESS')
        throw new Error(`${problem}; ${party === 'command' ? ownFix : fix(cause)} (${cause})`);
      const wayOut = party === 'command' ? undefined : networkFix(cause);
      throw new Error(`${problem}: ${cause}${wayOut ? `; ${wayOut}` : ''}`);
    }
  }
}
