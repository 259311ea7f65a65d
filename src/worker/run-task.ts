import fs from 'node:fs/promises';
import path from 'node:path';
import { GB, sumOf } from '../common/numbers.js';
import { pipeline } from '../common/parallel.js';
import { FileTooLarge } from '../formats/folder/write.js';
import { fetchSegments } from '../formats/segment.js';
import { type Attempt, attemptTask, type TaskOutput } from '../job/attempt.js';
import type { TaskEvent, TaskReply } from '../job/invoker.js';
import { Job } from '../job/job.js';
import { isBroadcastSource, sourcesOf } from '../plan/nodes.js';
import { filesOf } from '../stages/splits.js';
import type { Stage } from '../stages/stage.js';
import { planOfTask, type Task } from '../stages/tasks.js';
import { wavesOf } from '../stages/waves.js';
import type { CountingStore } from '../store/stores.js';
import { isS3 } from '../store/uri.js';
import { compute, settingsSql } from './compute.js';
import { fetchInputs } from './inputs.js';
import { explainShortage, limitsToTry, shortageOf, type TaskLimits, widened } from './memory.js';
import { storeFiles, type Writing } from './outputs.js';
import { UserFunctions } from './user/functions.js';
import type { Workspace } from './workspace.js';

/** A smaller worker has no room for the buffers of a download and an upload beside a running query. */
const MIN_OVERLAP_MEMORY = 0.9 * GB;

/** Runs tasks one after another, keeping what is the same for all of a job's. */
export class Worker {
  private job?: Job;

  constructor(
    private readonly store: CountingStore,
    private readonly workspace: Workspace,
  ) {}

  run(event: TaskEvent): Promise<TaskReply> {
    const { store } = this;
    store.takeRequests();
    const openJob = async () => {
      if (this.job?.id !== event.job || this.job.paths.root !== event.store)
        this.job = await Job.open(store, event.store, event.job);
      return this.job;
    };
    return attemptTask({ store, openJob, startedAt: Date.now() }, event, (attempt) =>
      this.attempt(attempt, event, openJob),
    );
  }

  private async attempt(attempt: Attempt, event: TaskEvent, openJob: () => Promise<Job>): Promise<TaskOutput[]> {
    const { store, workspace } = this;
    const { stage, task, tasks, settings, destination, paths, uri } = attempt;
    const load = () => openJob().then(UserFunctions.load);
    await workspace.useCode(paths.records, attempt.hasCode ? load : undefined);
    const { database, machine } = workspace;
    const overlaps = machine.memoryBytes >= MIN_OVERLAP_MEMORY && !event.slice && mayOverlap(attempt);
    const runOnce = (limits: TaskLimits, holdsRows = false) =>
      workspace.enter(paths.records, stage.id, async (folder) => {
        await database.limit(widened(limits, planOfTask(stage.fragment, task)));
        await database.run(settingsSql(stage));
        const waves = overlaps && !limits.isLowMemory ? wavesOf(stage, task, tasks, settings) : [task];
        const writing = {
          store,
          database,
          folder,
          job: paths.id,
          uri,
          tasks: tasks * waves.length,
          destination,
          holdsRows,
        };
        return (await concatenate(stage, task, writing)) ?? this.runWaves(stage, waves, writing, limits);
      });
    const runWithin = (limits: TaskLimits) =>
      runOnce(limits).catch((error: unknown) =>
        error instanceof FileTooLarge ? runOnce(limits, true) : Promise.reject(error),
      );
    const { threads = machine.threads, lowMemory = false } = event;
    const [first, fallback] = limitsToTry(workspace.memoryBytes, threads, lowMemory);
    return runWithin(first)
      .catch((error: unknown) => (shortageOf(error) === 'OutOfMemory' ? runWithin(fallback) : Promise.reject(error)))
      .catch((error: unknown) => Promise.reject(explainShortage(error, machine.memoryBytes)));
  }

  private runWaves(stage: Stage, waves: readonly Task[], writing: Writing, limits: TaskLimits): Promise<TaskOutput[]> {
    const { workspace } = this;
    // A fetch has queries of its own, which must not wait for the one that is computing.
    return writing.database.beside((database) =>
      pipeline(waves, async (wave, index) => {
        const folder = await fs.mkdtemp(path.join(writing.folder, 'wave-'));
        const planned = planOfTask(stage.fragment, wave);
        const [inputs, fetchMs] = await timed(fetchInputs(planned, wave, { ...writing, database, folder }, workspace));
        const fresh = inputs.filter((_, i) => index === 0 || !isBroadcastSource(sourcesOf(planned)[i]));
        const read = { rowsIn: sumOf(fresh, ({ rows }) => rows), inputBytes: sumOf(fresh, ({ bytes }) => bytes) };
        return async () => {
          const own = { ...writing, folder, uri: index === 0 ? writing.uri : `${writing.uri}-wave${index}` };
          const [upload, computeMs] = await timed(
            compute(stage, planned, inputs, own, { functions: workspace.functions, limits }),
          );
          return async () => {
            const [written, uploadMs] = await timed(upload());
            await fs.rm(folder, { recursive: true, force: true });
            return { ...written, ...read, steps: { fetchMs, computeMs, uploadMs } };
          };
        };
      }),
    );
  }
}

async function timed<T>(work: Promise<T>): Promise<[T, number]> {
  const start = Date.now();
  return [await work, Date.now() - start];
}

/** Each wave writes its own files, so a query that asks for a number of them has none. */
function mayOverlap({ task, uri, countsFiles }: Attempt): boolean {
  const files = filesOf(task.inputs.flatMap((input) => (input.kind === 'files' ? [input.parts] : [])));
  return !countsFiles && (isS3(uri) || files.some((file) => isS3(file.uri)));
}

/** Segments that only need to become one object are not decoded. */
async function concatenate(
  { fragment, output }: Stage,
  task: Task,
  writing: Writing,
): Promise<TaskOutput[] | undefined> {
  const [only] = task.inputs;
  if (fragment.kind !== 'exchange' || fragment.storedAs || output.kind !== 'plain' || output.measure) return undefined;
  if (only?.kind !== 'segments' || only.slice) return undefined;
  const files = await fetchSegments(writing.store, only.runs, writing.folder);
  const written = await storeFiles(
    files.map((file) => ({ ...file, partition: 0, key: undefined, salt: undefined })),
    writing,
  );
  return [{ ...written, rowsIn: written.rowsOut, inputBytes: 0 }];
}
