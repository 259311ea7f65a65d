import { sumOf } from '../common/numbers.js';
import { mapParallel } from '../common/parallel.js';
import { type Job, type JobState, type StageState, tasksIn } from '../job/job.js';
import type { TaskFigures } from '../job/records.js';
import type { JoinStrategy } from '../plan/join-method.js';
import { estimateUsd } from '../stages/cost.js';
import { outputText } from '../stages/explain.js';
import { isBroadcast, isShuffle, methodsOf, type Role, roleOf } from '../stages/stage.js';
import { ObjectMissingError } from '../store/object-store.js';

export type StageStats = Readonly<{
  id: number;
  role: Role;
  sealed: boolean;
  joins: readonly JoinStrategy[];
  /** Why each join ran as it did, and then every other decision that shaped the stage. */
  reasons: readonly string[];
  writes: string;
  /** A task that has not finished has 0 attempts. */
  tasks: readonly TaskFigures[];
}>;

/** What `--stats` writes. Every figure but `usd` is counted, and covers the attempts that won. */
export type Stats = Readonly<{
  job: string;
  state: 'planned' | 'running' | 'succeeded' | 'failed' | 'cancelled';
  error?: string;
  stages: readonly StageStats[];
  totals: Readonly<
    Record<
      'inputBytes' | 'shuffleRows' | 'shuffleBytes' | 'shuffleObjects' | 'broadcastBytes' | 'puts' | 'gets' | 'usd',
      number
    >
  >;
}>;

const NOT_RUN: TaskFigures = {
  rowsIn: 0,
  rowsOut: 0,
  attempts: 0,
  ms: 0,
  startedAt: 0,
  inputBytes: 0,
  bytesOut: 0,
  puts: 0,
  gets: 0,
};

export async function jobStats(job: Job): Promise<Stats> {
  const state = await job.state();
  const stages = await mapParallel(state.stages, 1, (stage) => stageStats(job, stage));
  const tasksWhere = (test: (stage: StageState) => boolean) =>
    state.stages.flatMap((stage, i) => (test(stage) ? (stages[i]?.tasks ?? []) : []));
  const all = tasksWhere(() => true);
  const shuffling = tasksWhere(({ stage }) => isShuffle(stage));
  const broadcasting = tasksWhere(({ stage }) => isBroadcast(stage));
  const objectsOf = (stage: StageState) =>
    stage.seal?.objects ?? tasksWhere((each) => each === stage).filter((task) => task.bytesOut > 0).length;
  const coordinator = [job.record, ...state.stages.flatMap((stage) => [stage, stage.seal]), state.success].flatMap(
    (record) => record?.requests ?? [],
  );
  const [puts, gets] = [sumOf([...all, ...coordinator], (r) => r.puts), sumOf([...all, ...coordinator], (r) => r.gets)];
  const work = { ms: sumOf(all, (task) => task.ms), invocations: sumOf(all, (task) => task.attempts) };
  return {
    job: job.id,
    state: stateOf(state, work.invocations > 0),
    error: state.success ? undefined : state.failure?.message,
    stages,
    totals: {
      inputBytes: sumOf(all, (task) => task.inputBytes),
      shuffleRows: sumOf(shuffling, (task) => task.rowsOut),
      shuffleBytes: sumOf(shuffling, (task) => task.bytesOut),
      shuffleObjects: sumOf(state.stages, (each) => (isShuffle(each.stage) ? objectsOf(each) : 0)),
      broadcastBytes: sumOf(broadcasting, (task) => task.bytesOut),
      puts,
      gets,
      usd: estimateUsd({ ...work, memoryBytes: job.record.settings.workerMemory, puts, gets }),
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
  return {
    id: stage.id,
    role: roleOf(stage),
    sealed: seal !== undefined,
    joins: methodsOf(stage).map((method) => method.strategy),
    reasons: [...methodsOf(stage).map((method) => method.reason), ...stage.notes],
    writes: outputText(stage),
    tasks: seal?.tasks ?? (await figuresSoFar(job, state)),
  };
}

async function figuresSoFar(job: Job, stage: StageState): Promise<TaskFigures[]> {
  const figures = Array.from({ length: tasksIn(stage) }, () => NOT_RUN);
  await mapParallel([...(await job.finishedTasks(stage))], 32, async (task) => {
    try {
      figures[task] = (await job.result(stage, task)).figures;
    } catch (error) {
      // The job may have ended and removed its scratch data since the listing.
      if (!(error instanceof ObjectMissingError)) throw error;
    }
  });
  return figures;
}
