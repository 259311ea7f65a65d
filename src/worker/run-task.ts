import fs from 'node:fs/promises';
import path from 'node:path';
import { present } from '../common/errors.js';
import { GB, sumOf } from '../common/numbers.js';
import { pipeline } from '../common/parallel.js';
import { FileTooLarge } from '../formats/folder/write.js';
import { fetchSegments } from '../formats/segment.js';
import { type Attempt, attemptTask, type TaskOutput } from '../job/attempt.js';
import type { TaskEvent } from '../job/invoker.js';
import { Job, tasksIn } from '../job/job.js';
import type { TaskMetrics } from '../job/records.js';
import { fetchCode } from '../job/user-code.js';
import { nodesOf, sourcesOf } from '../plan/nodes.js';
import { readsBroadcast } from '../stages/slices.js';
import { filesOf } from '../stages/splits.js';
import type { Stage } from '../stages/stage.js';
import { planOfTask, type Task } from '../stages/tasks.js';
import { wavesOf } from '../stages/waves.js';
import type { CountingStore } from '../store/stores.js';
import { isS3 } from '../store/uri.js';
import { compute, fetchInputs, settingsSql } from './compute.js';
import { explainShortage, limitsToTry, shortageOf, type TaskLimits } from './memory.js';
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

  async run(event: TaskEvent): Promise<TaskMetrics> {
    const { store } = this;
    const startedAt = Date.now();
    store.takeRequests();
    if (this.job?.id !== event.job || this.job.paths.root !== event.store)
      this.job = await Job.open(store, event.store, event.job);
    const { job } = this;
    return attemptTask(job, event, startedAt, (attempt) => this.attempt(job, attempt, event));
  }

  private async attempt(job: Job, attempt: Attempt, event: TaskEvent): Promise<TaskOutput[]> {
    const { store, workspace } = this;
    const { record, task, uri } = attempt;
    const { code, destination, settings } = job.record;
    const load = async () => UserFunctions.restore(await fetchCode(job, present(code)));
    await workspace.useCode(job.paths.records, code === undefined ? undefined : load);
    const { database, machine } = workspace;
    const tasks = tasksIn(record);
    const overlaps = machine.memoryBytes >= MIN_OVERLAP_MEMORY && !event.slice && mayOverlap(job, attempt);
    const runWithin = (limits: TaskLimits): Promise<TaskOutput[]> =>
      runOnce(limits).catch((error: unknown) =>
        error instanceof FileTooLarge ? runOnce(limits, true) : Promise.reject(error),
      );
    const runOnce = (limits: TaskLimits, holdsRows = false) =>
      workspace.enter(job.paths.scratch(record.folder), async (folder) => {
        await database.limit(limits);
        await database.run(settingsSql(record.stage));
        const waves = overlaps && !limits.isLowMemory ? wavesOf(record.stage, task, tasks, settings) : [task];
        const writing = { store, database, folder, uri, tasks: tasks * waves.length, destination, holdsRows };
        return (await concatenate(record.stage, task, writing)) ?? this.runWaves(record.stage, waves, writing, limits);
      });
    const isLowMemory = event.lowMemory ?? event.attempt > 1;
    const [first, fallback] = limitsToTry(workspace.memoryBytes, event.threads ?? machine.threads, isLowMemory);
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
        const fresh = inputs.filter((_, i) => index === 0 || !readsBroadcast(sourcesOf(planned)[i]));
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
function mayOverlap(job: Job, { task, uri }: Attempt): boolean {
  const files = filesOf(task.inputs.flatMap((input) => (input.kind === 'files' ? [input.parts] : [])));
  const crossesNetwork = isS3(uri) || files.some((file) => isS3(file.uri));
  return crossesNetwork && nodesOf(job.record.query.plan).every(({ kind }) => kind !== 'repartition');
}

/** Segments that only need to become one object are not decoded. */
async function concatenate(
  { fragment, output }: Stage,
  task: Task,
  writing: Writing,
): Promise<TaskOutput[] | undefined> {
  const [only] = task.inputs;
  if (fragment.kind !== 'exchange' || output.kind !== 'plain' || output.measure) return undefined;
  if (only?.kind !== 'segments' || only.slice) return undefined;
  const files = await fetchSegments(writing.store, only.runs, writing.folder);
  const written = await storeFiles(
    files.map((file) => ({ ...file, partition: 0, key: undefined, salt: undefined })),
    writing,
  );
  return [{ ...written, rowsIn: written.rowsOut, inputBytes: 0 }];
}
