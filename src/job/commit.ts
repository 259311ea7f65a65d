// Tasks never write what a reader of the destination takes for rows, so no late or duplicate attempt can change what a reader sees. Any number of
// drivers may come to commit a job, at once or after a crash, and the result of one of them stands.
import { type Clock, REAL_CLOCK } from '../common/clock.js';
import { present } from '../common/errors.js';
import { mapParallel } from '../common/parallel.js';
import { processName } from '../common/temporary.js';
import { checksumOf } from '../formats/checksum.js';
import type { Writer } from '../formats/connector.js';
import { writerOf } from '../formats/connectors.js';
import type { OutputFile } from '../formats/output.js';
import { ObjectMissingError, type ObjectStore, sameEtag } from '../store/object-store.js';
import { foldersAbove, isS3 } from '../store/uri.js';
import type { Job } from './job.js';
import type { JobPaths } from './paths.js';
import type { TaskResult } from './records.js';

/** The signal ends only a wait for another job's commit. */
export type Committing = Readonly<{ clock?: Clock; signal?: AbortSignal }>;

export function writerFor(
  store: ObjectStore,
  paths: JobPaths,
  { clock = REAL_CLOCK, signal }: Committing = {},
): Writer {
  return {
    store,
    job: paths.id,
    folders: { records: paths.records, scratch: paths.scratchFolder },
    clock,
    signal,
    process: processName(),
  };
}

/** Puts the last stage's results in place and calls `succeed`, unless another driver has done both. */
export async function commitOutput(
  job: Job,
  results: readonly TaskResult[],
  succeed: (replacedFiles?: number) => Promise<void>,
  committing: Committing,
): Promise<void> {
  const { query, destination } = job.planned;
  const files = results.map((result) => result.files ?? []);
  const checked = checkStored(job.store, destination?.tableFormat ? [] : files.flat());
  const settled = checked.catch(() => undefined);
  try {
    await writerOf(present(destination)).commit(writerFor(job.store, job.paths, committing), {
      destination: present(destination),
      columns: query.result,
      files,
      oldMarker: await oldMarkerOf(job),
      checked,
      isDone: () => job.hasSucceeded(),
      succeed,
    });
  } finally {
    await settled;
  }
}

/** Nothing old is touched for a result that is not as its tasks wrote it. The files are all in their stage's folder. */
async function checkStored(store: ObjectStore, files: readonly OutputFile[]): Promise<void> {
  const [folder] = files.slice(0, 1).flatMap(({ uri }) => foldersAbove(uri));
  const stored = new Map((folder ? await store.list(folder) : []).map((object) => [object.uri, object]));
  await mapParallel(files, 4, async ({ uri, size, etag, checksum }) => {
    const found = stored.get(uri);
    const refuse = (cause: string) =>
      new Error(`the result in ${uri} is ${cause}, so the output was left as it was; run the query again`);
    if (!found) throw refuse('missing');
    if (found.size !== size) throw refuse(`${found.size} bytes long in place of ${size}`);
    if (!etag || !found.etag || sameEtag(etag, found.etag)) return;
    // A local ETag is a time, which changes when a store is copied.
    if (isS3(uri) || (await checksumOf(uri, size)) !== checksum) throw refuse('corrupt: its checksum is wrong');
  });
}

/** A commit of job format 1 put the output's `_SUCCESS` aside in its scratch folder. */
async function oldMarkerOf({ store, paths, record }: Job): Promise<string | undefined> {
  if (record.format !== 1) return undefined;
  return store
    .read(paths.scratch('commit', 'old-marker'))
    .then(String, (error: unknown) => (error instanceof ObjectMissingError ? undefined : Promise.reject(error)));
}

/** Finishes or undoes the job's own commit, if one was abandoned. */
export async function settleCommit(job: Job, committing: Committing = {}): Promise<void> {
  const { destination } = job.record;
  const { stages, success } = await job.recall();
  if (!destination || !stages.at(-1)?.isLast) return;
  await writerOf(destination).settle(
    { ...writerFor(job.store, job.paths, committing), hasSucceeded: success !== undefined },
    destination,
  );
}

/** Deletes what failed attempts left in the destination. */
export async function sweepDestination(job: Job): Promise<void> {
  const destination = present(job.planned.destination);
  await writerOf(destination).sweep?.(
    { ...writerFor(job.store, job.paths), hasSucceeded: await job.hasSucceeded() },
    destination,
  );
}

/** Lets a later run tell a target that has lost a batch from one that never got it. */
export async function noteBatch({ store, record: { incremental, destination } }: Job): Promise<void> {
  if (!incremental || !destination?.batch) return;
  await new (await import('../incremental/checkpoint.js')).Checkpoint(store, incremental.checkpoint).noteDone(
    destination.batch.number,
  );
}
