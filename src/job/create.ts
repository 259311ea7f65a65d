import { mapParallel } from '../common/parallel.js';
import { DUCKDB_VERSION, VERSION } from '../common/version.js';
import { writerOf } from '../formats/connectors.js';
import { jsonBody } from '../store/json.js';
import type { CountingStore } from '../store/stores.js';
import { beginRound } from './advance.js';
import { writerFor } from './commit.js';
import { Job } from './job.js';
import { JobPaths, newJobId } from './paths.js';
import { planRound } from './plan-round.js';
import { prepareQuery, type QueryRequest } from './prepare.js';
import { JOB_FORMAT, type JobRecord } from './records.js';
import { resolveRequest } from './resolve.js';
import { uploadInputs } from './upload.js';
import { storeCode } from './user-code.js';

export type JobRequest = QueryRequest &
  Pick<JobRecord, 'print'> &
  Pick<Job, 'billedSince'> &
  Readonly<{
    /** Gives the job the scratch folders of the caches and uploaded rows that it may read. */
    takeFolders?: () => string[];
    /** May refuse the job, once the locations of its tables are known. */
    checkInputs?: (inputs: readonly string[]) => Promise<void>;
  }>;

/** Plans a query and stores it as a job, with its first round ready to run. A query that is refused stores nothing. */
export async function createJob(store: CountingStore, root: string, asked: JobRequest): Promise<Job> {
  const { request, recordBatch } = await resolveRequest(store, asked);
  const { sql, tables, settings, runner = 'local', print, destination: given } = request;
  const now = new Date();
  const paths = new JobPaths(root, newJobId(now));
  const checkResult = given && (await writerOf(given).open(writerFor(store, paths), given, root));
  const {
    query,
    splits: planned,
    destination,
    inputs,
    ...found
  } = await prepareQuery(store, request, now, { checkResult });
  await request.checkInputs?.(inputs);
  const shipment = await request.code?.pack(JSON.stringify(query.plan));
  const splits = runner === 'local' ? planned : await uploadInputs(store, paths, planned);
  const batch = await recordBatch?.();
  const record: JobRecord = {
    format: JOB_FORMAT,
    version: VERSION,
    duckdb: DUCKDB_VERSION,
    id: paths.id,
    createdAt: now.toISOString(),
    sql,
    tables: tables && [...tables].filter(([, { uri, catalog }]) => catalog || request.changing || inputs.includes(uri)),
    catalog: request.catalog,
    query,
    settings,
    destination: destination && { ...destination, batch },
    incremental: request.incremental && { ...request.incremental, source: undefined },
    runner,
    print,
    inputs,
    ...found,
    code: shipment && (await storeCode(store, paths, shipment)),
    folders: request.takeFolders?.(),
    requests: store.takeRequests(),
  };
  const job = Object.assign(Job.begin(store, paths, record), { request, billedSince: asked.billedSince });
  job.recallSplits(splits);
  const first = await planRound(job);
  // Until it is returned, no other process knows the job's id, so these need no order.
  await mapParallel(
    [
      () => store.write(paths.record('job'), jsonBody(record)),
      () => beginRound(job, 1, first),
      ...[...splits].map(
        ([listing, cut]) =>
          () =>
            job.storeSplits(listing, cut),
      ),
    ],
    32,
    (write) => write(),
  );
  return job;
}
