import { setMaxListeners } from 'node:events';
import { type Clock, REAL_CLOCK } from '../common/clock.js';
import { mapParallel } from '../common/parallel.js';
import { roleOf, type Stage } from '../stages/stage.js';
import { advance } from './advance.js';
import { AttemptLog } from './attempt-log.js';
import { Budget } from './budget.js';
import { recordingFailure } from './failure.js';
import type { Invoker, TaskEvent } from './invoker.js';
import { type Job, tasksIn } from './job.js';
import type { StageRecord, TaskMetrics } from './records.js';
import { withRetries } from './retry.js';
import { TaskRunner } from './task-runner.js';

/** How often a running stage is checked for a cancellation, its budget and stragglers. */
const WATCH_MS = 500;
/** Once half a stage has finished, a task straggles if it has run this long, and this many times the slowest of those. */
const STRAGGLER_MS = 5000;
const STRAGGLER_FACTOR = 3;

export type StageProgress = Readonly<{
  job: string;
  stage: Stage;
  tasks: number;
  /** The metrics of the tasks that have finished. The map goes on changing. */
  finished: ReadonlyMap<number, TaskMetrics>;
  /** The failed attempts that this driver has seen. */
  failures: number;
}>;

export type Watching = Readonly<{
  /** Once it is aborted no task starts, and the run ends with its reason. */
  signal?: AbortSignal;
  /** Called when a stage starts, as its tasks finish, and when one is to be tried again. */
  onStage?: (progress: StageProgress) => void;
  attempts?: number;
  clock?: Clock;
}>;

/** Runs a job to its end, from wherever it stands. */
export function runJob(job: Job, invoker: Invoker, watching: Watching = {}): Promise<void> {
  const next = () => withRetries('moving the job on', watching, () => advance(job, watching));
  return recordingFailure(job, async () => {
    try {
      for (let step = await next(); !step.done; step = await next())
        await runTasks(job, invoker, step.stage, step.tasks, watching);
    } catch (error) {
      // Another driver may have ended the job, and removed the data that this one was still reading.
      if (!(await job.hasSucceeded().catch(() => false))) throw error;
    }
  });
}

/** A task that is under way. `backUp` starts a second attempt beside it, and is gone once used. */
type Running = { since: number; backUp?: () => void };

/** Runs tasks until each has a result. The first to fail for good stops the others. */
export async function runTasks(
  job: Job,
  invoker: Invoker,
  record: StageRecord,
  tasks: readonly number[],
  watching: Watching = {},
): Promise<void> {
  const { onStage, clock = REAL_CLOCK } = watching;
  const stop = linked(watching.signal);
  const budget = await withRetries('reading the budget', watching, () => Budget.open(job, clock));
  const threads = invoker.cores && Math.max(1, Math.floor(invoker.cores / Math.min(tasks.length, invoker.concurrency)));
  const isResumed = onStage !== undefined && tasks.length < tasksIn(record);
  const finished = isResumed
    ? await withRetries('reading what has run', watching, () => job.metrics(record))
    : new Map<number, TaskMetrics>();
  const log = new AttemptLog(clock);
  const report = () =>
    onStage?.({ job: job.id, stage: record.stage, tasks: tasksIn(record), finished, failures: log.failures });
  const invoke = (event: TaskEvent, signal: AbortSignal | undefined, isBackup: boolean) => {
    const { stage, task, attempt } = event;
    if (attempt > 1) report();
    const call = () =>
      log.watch(
        { stage, task, attempt, isBackup },
        signal,
        () => invoker.invoke(roleOf(record.stage), { ...event, threads }, signal) as Promise<TaskMetrics>,
      );
    return budget ? budget.spend(call) : call();
  };
  const [running, durations] = [new Set<Running>(), [] as number[]];

  const watch = async () => {
    budget?.check(0, WATCH_MS);
    if (await job.store.head(job.paths.record('cancelled')).catch(() => undefined)) throw job.wasCancelled();
    const patience = Math.max(STRAGGLER_MS, STRAGGLER_FACTOR * durations.reduce((a, b) => Math.max(a, b), 0));
    const isNearlyDone = 2 * durations.length >= tasks.length && durations.length + running.size === tasks.length;
    const spare = invoker.concurrency - [...running].reduce((used, { backUp }) => used + (backUp ? 1 : 2), 0);
    const late = [...running].filter(({ since, backUp }) => backUp && clock.now() - since > patience);
    for (const { backUp } of isNearlyDone ? late.slice(0, Math.max(0, spare)) : []) backUp?.();
  };
  const watcher = (async () => {
    for (await clock.sleep(WATCH_MS, stop.signal); !stop.signal.aborted; await clock.sleep(WATCH_MS, stop.signal)) {
      await watch().catch((error: unknown) => stop.abort(error));
    }
  })();

  try {
    report();
    await mapParallel(tasks, invoker.concurrency, async (task) => {
      const entry: Running = { since: clock.now() };
      running.add(entry);
      await runWithBackup(new TaskRunner(job, record, task, invoke), entry, { ...watching, signal: stop.signal }).then(
        (metrics) => finished.set(task, metrics),
        (error: unknown) => stop.abort(error),
      );
      stop.signal.throwIfAborted();
      running.delete(entry);
      durations.push(clock.now() - entry.since);
      report();
    });
  } finally {
    stop.end();
    await watcher;
    await log.save(job);
  }
}

/** Whichever attempt succeeds first stops the other. A backup that fails is of no account. */
async function runWithBackup(runner: TaskRunner, entry: Running, watching: Watching): Promise<TaskMetrics> {
  const race = linked(watching.signal);
  const backedUp = new Promise<TaskMetrics>((resolve) => {
    entry.backUp = () => {
      entry.backUp = undefined;
      runner.attempt(race.signal, true).then(resolve, () => undefined);
    };
  });
  try {
    return await Promise.race([runner.run({ ...watching, signal: race.signal }), backedUp]);
  } finally {
    race.end();
  }
}

/** A signal that follows another until `end` aborts it and lets go. */
function linked(
  parent: AbortSignal | undefined,
): Readonly<{ signal: AbortSignal; abort(reason: unknown): void; end(): void }> {
  const controller = new AbortController();
  // Each running task listens to it.
  setMaxListeners(0, controller.signal);
  const forward = () => controller.abort(parent?.reason);
  if (parent?.aborted) forward();
  parent?.addEventListener('abort', forward);
  const end = () => {
    parent?.removeEventListener('abort', forward);
    controller.abort('ended');
  };
  return { signal: controller.signal, abort: (reason) => controller.abort(reason), end };
}

/** Returns a function that reports what has become of a job that is run elsewhere. A finished stage is told of once. */
export function progressPoller(job: Job, { onStage }: Watching): () => Promise<void> {
  let told = 0;
  return async () => {
    if (!onStage) return;
    for (const record of (await job.state()).stages.slice(told)) {
      const finished = await job.metrics(record);
      onStage({ job: job.id, stage: record.stage, tasks: tasksIn(record), finished, failures: 0 });
      if (record.seal) told = record.stage.id;
    }
  };
}
