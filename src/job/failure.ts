import { messageOf, QueryError } from '../common/errors.js';
import { mapParallel } from '../common/parallel.js';
import { jsonBody, readJsonIfPresent } from '../store/json.js';
import type { ObjectStore } from '../store/object-store.js';
import { baseName, joinUri } from '../store/uri.js';
import type { Job } from './job.js';
import type { JobPaths } from './paths.js';
import type { FailureRecord, StageRecord } from './records.js';

function toRecord(error: unknown): FailureRecord {
  return {
    endedAt: new Date().toISOString(),
    message: messageOf(error),
    code: error instanceof QueryError ? error.code : undefined,
  };
}

/** If the store is what failed, the first error is the one worth reporting, so this never throws. */
function storeQuietly(store: ObjectStore, uri: string, error: unknown): Promise<void> {
  return store.write(uri, jsonBody(toRecord(error))).catch(() => undefined);
}

/** A cancellation is no failure, and has its own marker. */
export async function recordFailure(job: Job, error: unknown): Promise<void> {
  if (error instanceof QueryError && error.code === 'CANCELLED') await job.mark('cancelled').catch(() => undefined);
  else await storeQuietly(job.store, job.paths.record('failure'), error);
}

/** Clears an earlier failure or cancellation, and stores the one that `work` ends in, if any. */
export async function recordingFailure<T>(job: Job, work: () => Promise<T>): Promise<T> {
  const { cleaned, failure, cancelled, success } = await job.recall();
  if (cleaned && !success) throw job.scratchGone();
  if (failure || cancelled) await job.reopen();
  try {
    return await work();
  } catch (error) {
    await recordFailure(job, error);
    throw error;
  }
}

/** A Distributed Map reports only that a task failed, so the reason is left in the store. */
export async function leaveTaskError(
  store: ObjectStore,
  paths: JobPaths,
  folder: string,
  task: number,
  error: unknown,
): Promise<void> {
  const isCleaned = error instanceof QueryError && error.code === 'NOT_READY';
  if (!isCleaned) await storeQuietly(store, joinUri(paths.errors(folder), `${task}.json`), error);
}

/** What an unfinished task of the current round left behind. A mistake comes before a fault, as it is sure to recur. */
export async function findTaskError(job: Job): Promise<Error | undefined> {
  const stages = (await job.state()).rounds.at(-1)?.stages ?? [];
  const errors = (await mapParallel(stages, 8, (stage) => errorsLeftIn(job, stage))).flat();
  return errors.find((error) => error instanceof QueryError) ?? errors[0];
}

async function errorsLeftIn(job: Job, stage: StageRecord): Promise<Error[]> {
  const [left, finished] = await Promise.all([
    job.store.list(job.paths.errors(stage.folder)),
    job.finishedTasks(stage),
  ]);
  const unfinished = left.filter(({ uri }) => !finished.has(Number.parseInt(baseName(uri), 10))).slice(0, 20);
  const records = await Promise.all(unfinished.map(({ uri }) => readJsonIfPresent<FailureRecord>(job.store, uri)));
  return records
    .filter((record) => record !== undefined)
    .map(({ code, message }) => (code ? new QueryError(code, message) : new Error(message)));
}
