import type { Slice } from '../stages/slices.js';
import type { Role, Stage } from '../stages/stage.js';
import type { Task } from '../stages/tasks.js';
import type { JobRecord, TaskMetrics, TaskResult } from './records.js';

export type FunctionName = Role | 'coordinator';

/** All that a worker needs to know to run one task. `tasks` is the stage's number of them. */
export type Assignment = Pick<JobRecord, 'settings' | 'destination' | 'version' | 'duckdb'> &
  Readonly<{ stage: Stage; task: Task; tasks: number; hasCode: boolean; countsFiles: boolean }>;

/** A worker stores its result, and also returns it to a scheduler if it is small. */
export type TaskReply = TaskMetrics & Readonly<{ result?: TaskResult }>;

/** What a mapper or a reducer is sent. */
export type TaskEvent = Readonly<{
  version: string;
  store: string;
  job: string;
  stage: number;
  /** Which planning of the stage. Two drivers on a store without conditional writes may each have made one. */
  folder?: string;
  task: number;
  /** Absent if it is too large, or if Step Functions sends the event. The worker then reads it from the store. */
  assignment?: Assignment;
  slice?: Slice;
  /** Asks for the plan that needs the least memory and disk. */
  lowMemory?: boolean;
  /** Whether its sender looks out for a cancellation, and takes a large reply. Step Functions does neither. */
  isWatched?: boolean;
  /** From 1. */
  attempt: number;
  /** How many cores the task may use. Absent: as many as the function has. */
  threads?: number;
}>;

/** Calls the handlers in functions/, wherever they run. */
export interface Invoker {
  /** How many calls may be under way at once. */
  readonly concurrency: number;
  /** The cores that all calls share, where they run on one machine. */
  readonly cores?: number;
  /**
   * Resolves with the handler's reply, or rejects with what it threw or with the reason that it died. The signal stops
   * the call, where that is possible.
   */
  invoke(name: FunctionName, event: unknown, signal?: AbortSignal): Promise<unknown>;
  close(): Promise<void>;
}
