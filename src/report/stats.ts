import { indexes, sumOf } from '../common/numbers.js';
import { mapParallel } from '../common/parallel.js';
import type { Job } from '../job/job.js';
import { NOT_RUN } from '../job/metrics.js';
import type { TaskMetrics } from '../job/records.js';
import { type JobState, type Overhead, overheadOf, type StageState, tasksIn } from '../job/state.js';
import type { JoinStrategy } from '../plan/join-method.js';
import { estimateUsd, platformUsage, type Usage } from '../stages/cost.js';
import { outputText } from '../stages/explain.js';
import type { Settings } from '../stages/settings.js';
import { isBroadcast, isShuffle, methodsOf, type Role, roleOf } from '../stages/stage.js';

export type StageStats = Readonly<{
  id: number;
  /** The stages of one round run at the same time. */
  round: number;
  role: Role;
  sealed: boolean;
  joins: readonly JoinStrategy[];
  /** Why each join ran as it did, and then every other decision that shaped the stage. */
  reasons: readonly string[];
  writes: string;
  /** A task that has not finished has 0 attempts. */
  tasks: readonly TaskMetrics[];
}>;

/** What `--stats` writes. Every figure but `usd` is counted, and covers the attempts that won. */
export type Stats = Readonly<{
  job: string;
  state: 'planned' | 'running' | 'succeeded' | 'failed' | 'cancelled';
  error?: string;
  warnings?: readonly string[];
  /** For each table, what was guessed or skipped in reading it. */
  notes?: readonly string[];
  /** How many files of the output's earlier version the commit removed. */
  replacedFiles?: number;
  stages: readonly StageStats[];
  totals: Readonly<
    Record<
      | 'inputBytes'
      | 'badRows'
      | 'shuffleRows'
      | 'shuffleBytes'
      | 'shuffleObjects'
      | 'broadcastBytes'
      | 'puts'
      | 'gets'
      | 'usd',
      number
    >
  >;
}>;

/** What some tasks, and a job's overhead besides, are billed for. */
export function usageOf(tasks: readonly TaskMetrics[], settings: Settings, besides?: Overhead): Usage {
  const total = (figure: 'ms' | 'attempts' | 'puts' | 'gets') => sumOf(tasks, (task) => task[figure]);
  const [puts, gets] = [total('puts') + (besides?.puts ?? 0), total('gets') + (besides?.gets ?? 0)];
  const run = tasks.filter(({ attempts }) => attempts > 0).length;
  return {
    ms: total('ms') + (besides?.ms ?? 0),
    invocations: total('attempts') + (besides?.invocations ?? 0),
    puts,
    gets,
    ...platformUsage(settings, { rounds: besides?.rounds, tasks: run, retries: total('attempts') - run }),
  };
}

export async function jobStats(job: Job): Promise<Stats> {
  const state = await job.state();
  const stages = await mapParallel(state.stages, 8, (stage) => stageStats(job, stage));
  const tasksWhere = (test: (stage: StageState) => boolean) =>
    state.stages.flatMap((stage, i) => (test(stage) ? (stages[i]?.tasks ?? []) : []));
  const all = tasksWhere(() => true);
  const shuffling = tasksWhere(({ stage }) => isShuffle(stage));
  const broadcasting = tasksWhere(({ stage }) => isBroadcast(stage));
  const objectsOf = (stage: StageState) =>
    stage.seal?.objects ?? tasksWhere((each) => each === stage).filter((task) => task.bytesOut > 0).length;
  const overhead = overheadOf(job.record, state);
  const usage = usageOf(all, job.record.settings, overhead);
  return {
    job: job.id,
    state: stateOf(
      state,
      all.some(({ attempts }) => attempts > 0),
    ),
    error: state.success ? undefined : state.failure?.message,
    warnings: job.record.warnings?.length ? job.record.warnings : undefined,
    notes: job.record.notes?.length ? job.record.notes : undefined,
    replacedFiles: job.record.destination?.mode.startsWith('overwrite') ? state.success?.replacedFiles : undefined,
    stages,
    totals: {
      inputBytes: overhead.inputBytes + sumOf(all, (task) => task.inputBytes),
      badRows: job.record.badRows ?? 0,
      shuffleRows: sumOf(shuffling, (task) => task.rowsOut),
      shuffleBytes: sumOf(shuffling, (task) => task.bytesOut),
      shuffleObjects: sumOf(state.stages, (each) => (isShuffle(each.stage) ? objectsOf(each) : 0)),
      broadcastBytes: sumOf(broadcasting, (task) => task.bytesOut),
      puts: usage.puts,
      gets: usage.gets,
      usd: estimateUsd(usage),
    },
  };
}

function stateOf({ success, failure, cleaned, cancelled }: JobState, hasRun: boolean): Stats['state'] {
  if (success) return 'succeeded';
  if (failure) return 'failed';
  return cleaned || cancelled ? 'cancelled' : hasRun ? 'running' : 'planned';
}

async function stageStats(job: Job, state: StageState): Promise<StageStats> {
  const { stage, seal } = state;
  const metrics = await job.metrics(state);
  return {
    id: stage.id,
    round: state.round,
    role: roleOf(stage),
    sealed: seal !== undefined,
    joins: methodsOf(stage).map((method) => method.strategy),
    reasons: [...methodsOf(stage).map((method) => method.reason), ...stage.notes],
    writes: outputText(stage),
    tasks: indexes(tasksIn(state)).map((task) => metrics.get(task) ?? NOT_RUN),
  };
}
