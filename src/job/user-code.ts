import { createHash } from 'node:crypto';
import { QueryError } from '../common/errors.js';
import { mapParallel } from '../common/parallel.js';
import type { Database } from '../duckdb/database.js';
import { type Packed, SHIPMENT_FORMAT, type Shipment } from '../formats/shipment.js';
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
  pack(plan: string): Promise<Packed | undefined>;
}>;

const TRANSFERS = 4;

const hashOf = (body: Uint8Array) => createHash('sha256').update(body).digest('hex');
const codeUri = (paths: JobPaths, hash: string) => paths.scratch(`code-${hash}.json`);
const valueUri = (paths: JobPaths, hash: string) => paths.scratch(`value-${hash}.bin`);

/** Returns the hash that the code is stored under. */
export async function storeCode(
  store: ObjectStore,
  paths: JobPaths,
  { shipment, broadcasts }: Packed,
): Promise<string> {
  const body = jsonBody(shipment);
  const hash = hashOf(body);
  await mapParallel([...broadcasts], TRANSFERS, ([name, { buffer, byteOffset, length }]) =>
    store.write(valueUri(paths, name), Buffer.from(buffer, byteOffset, length)),
  );
  await store.write(codeUri(paths, hash), body);
  return hash;
}

/** `held` has the broadcast values that the caller has fetched before, for this job or for another. */
export async function fetchCode(job: Job, hash: string, held: Packed['broadcasts'] = new Map()): Promise<Packed> {
  const shipment: Shipment = JSON.parse((await readChecked(job, codeUri(job.paths, hash), hash)).toString());
  if (!(shipment.format <= SHIPMENT_FORMAT))
    throw new QueryError(
      'VERSION_MISMATCH',
      `the code of job ${job.id} was stored by Dovetail ${job.record.version}; finish it with that, or run the job again`,
    );
  const names = new Set(shipment.nodes.flatMap((node) => (node.kind === 'broadcast' ? [node.hash] : [])));
  const fetch = async (name: string) =>
    [name, held.get(name) ?? (await readChecked(job, valueUri(job.paths, name), name))] as const;
  return { shipment, broadcasts: new Map(await mapParallel([...names], TRANSFERS, fetch)) };
}

/** Workers may write to the scratch folder but not to the job's record, so the hash there is what is trusted. */
async function readChecked(job: Job, uri: string, hash: string): Promise<Buffer> {
  const body = await job.store.read(uri).catch((error: unknown) => {
    throw error instanceof ObjectMissingError ? job.scratchGone() : error;
  });
  if (hashOf(body) === hash) return body;
  throw new QueryError('INPUT_CHANGED', `the code in ${uri} was changed after the job was planned; run the job again`);
}
