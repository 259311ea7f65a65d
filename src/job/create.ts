import { mapParallel } from '../common/parallel.js';
import { DUCKDB_VERSION, VERSION } from '../common/version.js';
import { jsonBody } from '../store/json.js';
import type { CountingStore } from '../store/stores.js';
import { advance } from './advance.js';
import { openDestination } from './destination.js';
import { Job } from './job.js';
import { JobPaths, newJobId } from './paths.js';
import { prepareQuery, type QueryRequest } from './prepare.js';
import { JOB_FORMAT, type JobRecord, type Runner } from './records.js';
import { uploadInputs } from './upload.js';
import { storeCode } from './user-code.js';

export type JobRequest = QueryRequest &
  Pick<JobRecord, 'print'> &
  Readonly<{
    runner?: Runner;
    /** Gives the job the scratch folders of the caches and uploaded rows that it may read. */
    takeFolders?: () => string[];
    /** May refuse the job, once the locations of its tables are known. */
    checkInputs?: (inputs: readonly string[]) => Promise<void>;
  }>;

/** Plans a query and stores it as a job, with its first stage ready to run. A query that is refused stores nothing. */
export async function createJob(store: CountingStore, root: string, request: JobRequest): Promise<Job> {
  const { sql, settings, runner = 'local', print } = request;
  const now = new Date();
  const paths = new JobPaths(root, newJobId(now));
  const checkResult = request.destination && (await openDestination(store, request.destination, root, paths.id));
  const {
    query,
    splits: planned,
    destination,
    inputs,
    warnings,
  } = await prepareQuery(store, request, now, checkResult);
  await request.checkInputs?.(inputs);
  const shipment = await request.code?.pack(JSON.stringify(query.plan));
  const splits = runner === 'local' ? planned : await uploadInputs(store, paths, planned);
  await mapParallel([...splits], 8, ([scan, cut]) => store.write(paths.splits(scan), jsonBody(cut)));
  const record: JobRecord = {
    format: JOB_FORMAT,
    version: VERSION,
    duckdb: DUCKDB_VERSION,
    id: paths.id,
    createdAt: now.toISOString(),
    sql,
    query,
    settings,
    destination,
    runner,
    print,
    inputs,
    warnings,
    code: shipment && (await storeCode(store, paths, shipment)),
    folders: request.takeFolders?.(),
    requests: store.takeRequests(),
  };
  await store.write(paths.record('job'), jsonBody(record));
  const job = new Job(store, paths, record);
  await advance(job);
  return job;
}
