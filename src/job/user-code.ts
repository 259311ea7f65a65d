import { createHash } from 'node:crypto';
import { QueryError } from '../common/errors.js';
import type { Database } from '../duckdb/database.js';
import { SHIPMENT_FORMAT, type Shipment } from '../formats/shipment.js';
import type { Fold } from '../plan/nodes.js';
import { jsonBody } from '../store/json.js';
import { ObjectMissingError, type ObjectStore } from '../store/object-store.js';
import type { Job } from './job.js';
import type { JobPaths } from './paths.js';

export type UserCode = Readonly<{
  /** What the functions are called in SQL. */
  names: readonly string[];
  /** Registers the functions so that DuckDB can type them, and returns the user's aggregates by folded name. */
  declare(database: Database): Promise<ReadonlyMap<string, Fold>>;
  /** The functions that are named in `plan`, as the workers will get them. Nothing if there are none. */
  pack(plan: string): Promise<Shipment | undefined>;
}>;

const hashOf = (body: Buffer) => createHash('sha256').update(body).digest('hex');
const uriOf = (paths: JobPaths, hash: string) => paths.scratch(`code-${hash}.json`);

/** Returns the hash that the code is stored under. */
export async function storeCode(store: ObjectStore, paths: JobPaths, shipment: Shipment): Promise<string> {
  const body = jsonBody(shipment);
  const hash = hashOf(body);
  await store.write(uriOf(paths, hash), body);
  return hash;
}

/** Workers may write to the scratch folder but not to the job's record, so the hash there is what is trusted. */
export async function fetchCode(job: Job, hash: string): Promise<Shipment> {
  const uri = uriOf(job.paths, hash);
  const body = await job.store.read(uri).catch((error: unknown) => {
    throw error instanceof ObjectMissingError ? job.scratchGone() : error;
  });
  if (hashOf(body) !== hash)
    throw new QueryError(
      'INPUT_CHANGED',
      `the code in ${uri} was changed after the job was planned; run the job again`,
    );
  const shipment: Shipment = JSON.parse(body.toString());
  if (shipment.format === SHIPMENT_FORMAT) return shipment;
  throw new QueryError(
    'VERSION_MISMATCH',
    `the code of job ${job.id} was stored by Dovetail ${job.record.version}; finish it with that, or run the job again`,
  );
}
