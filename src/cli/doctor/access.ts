// The checks that each party to a job can read a table and write the output.
import { GLUE, TABLE_BUCKET } from '../../catalogs/address.js';
import { messageOf, present, QueryError } from '../../common/errors.js';
import { randomName } from '../../job/paths.js';
import { type Probe, type Probed, probeObject } from '../../job/probe.js';
import type { Runner } from '../../job/records.js';
import type { Party, Prober } from '../../runners/prober.js';
import { isS3, isWithin, splitS3 } from '../../store/uri.js';
import type { Finding } from './checklist.js';

export type Named = Readonly<{ catalog: string; name: string }>;

/** A table bucket keeps each table's files in a bucket of such a name, where nothing can be deleted. */
const isInTableBucket = (uri: string) => splitS3(uri).Bucket.endsWith('--table-s3');

const addTo = (prop: string, value: string) =>
  `add ${value} to ${prop} (the prop, or -c ${prop}=…,${value}) and deploy again`;

function catalogFix({ catalog, name }: Named, isWritten: boolean): string {
  const [database = name] = name.split('.');
  if (GLUE.test(catalog)) return addTo(isWritten ? 'destinationDatabases' : 'databases', database);
  if (TABLE_BUCKET.test(catalog)) return addTo(isWritten ? 'destinationTableBuckets' : 'tableBuckets', catalog);
  return 'set DOVETAIL_CATALOG_TOKEN or DOVETAIL_CATALOG_CREDENTIAL in its environment';
}

export class Access {
  constructor(
    private readonly prober: Prober,
    private readonly workBucket: string,
  ) {}

  /** The command and the coordinator plan, and the mapper reads the rows. */
  async checkTable(uri: string, named?: Named): Promise<Finding> {
    const read = (party: Party, probe: Probe) =>
      this.ask(party, probe, 'read it', isS3(uri) ? this.bucketFix(uri, 'sources', named) : '');
    const sample = { step: 'sample', uri } as const;
    if (!isS3(uri))
      return `the command read ${(await read('command', sample)).location}, and uploads the table for each job`;
    const location = present((await read('coordinator', sample)).location);
    await read('mapper', { step: 'read', uri: location });
    await read('command', sample);
    return `the mapper, the coordinator and the command read ${location}`;
  }

  async checkNamedTable(named: Named): Promise<Finding> {
    const location = await this.find({ step: 'findTable', ...named }, catalogFix(named, false));
    return this.checkTable(present(location), named);
  }

  /** The command or the coordinator commits, and workers put a Delta or an Iceberg table's data files in place. */
  async checkOutput(uri: string, runners: readonly Runner[]): Promise<Finding> {
    const target = { uri, id: randomName() };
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
    const fix = this.bucketFix(uri, 'destinations');
    for (const party of ['coordinator', 'command'] as const)
      await this.ask(party, { step: 'write', ...target }, 'write, read and delete there', fix);
    try {
      for (const party of ['mapper', 'reducer'] as const)
        await this.ask(party, { step: 'put', ...target }, "write a table's data files there", fix);
    } finally {
      await this.ask('coordinator', { step: 'delete', ...target }, `delete ${probeObject(uri, target.id)}`, fix);
    }
    return `the three functions and the command wrote to ${uri}`;
  }

  async checkNamedOutput(named: Named, uri: string | undefined, runners: readonly Runner[]): Promise<Finding> {
    const fix = catalogFix(named, true);
    const location = await this.find({ step: 'findOutput', ...named, uri }, fix);
    await this.ask('coordinator', { step: 'mayCommit', ...named }, 'change tables in its database', fix);
    if (location !== undefined) return this.checkOutput(location, runners);
    return { warning: 'the catalog answers, but the table has no location to try until it is made' };
  }

  private async find(probe: Probe, fix: string): Promise<string | undefined> {
    const { location } = await this.ask('coordinator', probe, 'look it up', fix);
    await this.ask('command', probe, 'look it up', fix);
    return location;
  }

  private bucketFix(uri: string, prop: 'sources' | 'destinations', named?: Named): string {
    if (named && isInTableBucket(uri)) return catalogFix(named, false);
    if (isWithin(this.workBucket, uri)) return `of the work bucket, use only ${this.workBucket}/results/`;
    return `${addTo(prop, splitS3(uri).Bucket)}; if it is there, see that the bucket's policy and KMS key admit the function's role`;
  }

  /** `fix` is for a function that is denied. */
  private async ask(party: Party, probe: Probe, action: string, fix: string): Promise<Probed> {
    try {
      return await this.prober(party, probe);
    } catch (error) {
      const [problem, cause] = [`the ${party} cannot ${action}`, messageOf(error)];
      if (error instanceof QueryError && error.code === 'NO_ACCESS') {
        const own = 'use credentials that may, such as those of a role that grantRun() names';
        throw new Error(`${problem}; ${party === 'command' ? own : fix} (${cause})`);
      }
      const isCutOff = party !== 'command' && cause.includes('cannot reach');
      throw new Error(`${problem}: ${cause}${isCutOff ? '; a VPC needs an endpoint or a NAT gateway for it' : ''}`);
    }
  }
}
