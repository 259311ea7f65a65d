import { sumOf } from '../common/numbers.js';
import type { Requests } from '../store/object-store.js';
import type {
  FailureRecord,
  JobRecord,
  Planning,
  RoundRecord,
  SealRecord,
  StageRecord,
  SuccessRecord,
  Winners,
} from './records.js';

/** `round` counts from 1. */
export type StageState = StageRecord &
  Readonly<{ round: number; isLast: boolean; seal?: SealRecord & Readonly<{ winners: Winners }> }>;

/** All of a job's records at one moment. */
export type JobState = Readonly<{
  rounds: readonly RoundRecord[];
  /** Those of all the rounds, in order. */
  stages: readonly StageState[];
  success?: SuccessRecord;
  failure?: FailureRecord;
  /** Whether the job was stepped through by hand, and so keeps its scratch data. */
  keep: boolean;
  /** Whether its scratch data was removed before it had succeeded, so that it cannot go on. */
  cleaned: boolean;
  /** Until it is resumed. */
  cancelled: boolean;
  /** In US dollars. */
  maxCost?: number;
}>;

export function tasksIn(stage: StageRecord): number {
  return stage.taskOffsets.length - 1;
}

/** Each stage with its seal, which is in the next round's record. */
export function stagesOf(rounds: readonly RoundRecord[]): StageState[] {
  return rounds.flatMap(({ stages, rest }, i) =>
    stages.map((record) => {
      const next = rounds[i + 1];
      // On a store without conditional writes, the next record may follow from another driver's planning.
      const seal = next?.seals.find(({ folder }) => folder === record.folder);
      const winners = next?.earlier[record.stage.id - 1];
      return { ...record, round: i + 1, isLast: !rest, seal: seal && winners ? { ...seal, winners } : undefined };
    }),
  );
}

/** What a job has done outside its tasks: in planning, in sealing, and in its commit. `rounds` counts the last record too. */
export type Overhead = Planning & Readonly<{ rounds: number }>;

export function overheadOf(job: JobRecord, { rounds, success }: JobState): Overhead {
  const requests = (price: keyof Requests) =>
    sumOf([job, ...rounds, success], (record) => record?.requests?.[price] ?? 0);
  const planning = (metric: keyof Planning) => sumOf([job, ...rounds], (record) => record.planning?.[metric] ?? 0);
  return {
    puts: requests('puts') + planning('puts'),
    gets: requests('gets') + planning('gets'),
    inputBytes: planning('inputBytes'),
    ms: planning('ms') + sumOf([...rounds, success], (record) => record?.coordinatorMs ?? 0),
    invocations: planning('invocations') + (job.settings.hasStateMachine ? rounds.length : 0),
    rounds: rounds.length,
  };
}
