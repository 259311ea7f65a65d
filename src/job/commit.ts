// Tasks never write to the destination, so no late or duplicate attempt can change what a reader sees. Any number of
// drivers may come to commit a job, at once or after a crash, and the result of one of them stands.
import { type Clock, REAL_CLOCK } from '../common/clock.js';
import { present } from '../common/errors.js';
import { mapParallel } from '../common/parallel.js';
import { processName } from '../common/temporary.js';
import { checksumOf } from '../formats/checksum.js';
import type { Destination } from '../formats/destination.js';
import { changeFor } from '../formats/folder/change.js';
import { dataFiles } from '../formats/folder/check.js';
import { commitToFolder, tidyAfterJob, tidyFolder } from '../formats/folder/commit.js';
import { isUnfinished } from '../formats/folder/log.js';
import { tablesAbove } from '../formats/folder/names.js';
import { commitSingleFile } from '../formats/folder/single-file.js';
import { readSnapshot, type Snapshot } from '../formats/folder/snapshot.js';
import type { Writer } from '../formats/folder/turn.js';
import type { OutputFile } from '../formats/output.js';
import { type ObjectStore, sameEtag } from '../store/object-store.js';
import { isS3, isWithin } from '../store/uri.js';
import { withOldMarker } from './format-1.js';
import type { Job } from './job.js';
import type { SealRecord } from './records.js';

/** The signal ends only a wait for another job's commit. */
export type Committing = Readonly<{ clock?: Clock; signal?: AbortSignal }>;

function writerFor(store: ObjectStore, job: string, { clock = REAL_CLOCK, signal }: Committing): Writer {
  return { store, job, clock, signal, process: processName() };
}

/** Puts the result in place and calls `succeed`, unless another driver has done both. */
export async function commitOutput(
  job: Job,
  destination: Destination,
  seal: SealRecord,
  succeed: (replacedFiles?: number) => Promise<void>,
  committing: Committing,
): Promise<void> {
  const files = (await job.winners(seal)).map((result) => result.files ?? []);
  await checkStored(job, seal.folder, files.flat());
  if (destination.singleFile) return succeed(await commitSingleFile(job.store, destination, present(files.flat()[0])));
  const result = { job: job.id, destination, columns: job.record.query.result, files };
  await commitToFolder(writerFor(job.store, job.id, committing), {
    folder: destination.uri,
    decide: async (snapshot, turn) => changeFor(result, await withOldMarker(job, destination, snapshot), turn),
    isDone: () => job.hasSucceeded(),
    onPublished: (change) => succeed(change && dataFiles(destination.uri, change.removed).length),
  });
}

/** Nothing old is touched for a result that is not as its tasks wrote it. */
async function checkStored(job: Job, folder: string, files: readonly OutputFile[]): Promise<void> {
  const stored = new Map((await job.store.list(job.paths.scratch(folder))).map((object) => [object.uri, object]));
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

/** An output folder as it is once any commit to it has been finished or undone. That of a live job is waited for. */
export async function settledSnapshot(
  store: ObjectStore,
  folder: string,
  job: string,
  committing: Committing = {},
): Promise<Snapshot> {
  const read = () => readSnapshot(store, folder, { keepsLinks: true });
  const snapshot = await read();
  const tables = tablesAbove(folder);
  const untidy = snapshot.logs.filter(
    (log) => isUnfinished(log) && (isWithin(folder, log.root) || tables.includes(log.root)),
  );
  for (const { root } of untidy) await tidyFolder(writerFor(store, job, committing), root);
  return untidy.length > 0 ? read() : snapshot;
}

/** Finishes or undoes the job's own commit, if one was abandoned. */
export async function settleCommit(job: Job, committing: Committing = {}): Promise<void> {
  const { destination } = job.record;
  const { stages, success } = await job.state();
  if (!destination || destination.singleFile || !stages.some(({ seal, rest }) => seal && !rest)) return;
  const writer = { ...writerFor(job.store, job.id, committing), hasSucceeded: success !== undefined };
  await tidyAfterJob(writer, destination.uri);
}
