// What a job keeps in the store. Every record is written once. docs/architecture.md has the layout.
import type { ErrorCode } from '../common/errors.js';
import type { Destination } from '../formats/destination.js';
import type { OutputFile } from '../formats/output.js';
import type { Counted } from '../plan/exchange.js';
import type { Plan, Query } from '../plan/nodes.js';
import type { ShuffleOutput } from '../stages/count.js';
import type { Settings } from '../stages/settings.js';
import type { Stage } from '../stages/stage.js';
import type { Requests } from '../store/object-store.js';

/** The version of these records and of the segments that they point to. */
export const JOB_FORMAT = 1;

export const RUNNERS = ['local', 'lambda', 'stepfunctions'] as const;
export type Runner = (typeof RUNNERS)[number];

/** In each record, `requests` are those that the coordinator made since the record before. */
export type JobRecord = Readonly<{
  format: number;
  version: string;
  duckdb: string;
  id: string;
  createdAt: string;
  sql: string;
  query: Query;
  settings: Settings;
  /** Without one, the result stays in the store for the caller to read. */
  destination?: Destination;
  /** The runner that it was planned for. For any but `local`, its local inputs were uploaded. */
  runner: Runner;
  /** How the command that planned it was asked to print the result. */
  print?: string;
  /** The locations of the tables that it reads. */
  inputs?: readonly string[];
  /** What planning found that the user should know. */
  warnings?: readonly string[];
  /** The SHA-256 of its user code, if it has any. */
  code?: string;
  /** Other scratch folders that it reads, and that go with its own. */
  folders?: readonly string[];
  requests: Requests;
}>;

export type StageRecord = Readonly<{
  stage: Stage;
  /** The stage that must follow, if this is the first level of a two-level shuffle. */
  combining?: Stage;
  /** The plan that is left once this stage has run; absent for the last. */
  rest?: Plan;
  /** For each stage before it, the winners that its plan rests on. */
  earlier: readonly string[];
  /** The stage's folder under the job's scratch folder. Its name is random, so two plannings never share one. */
  folder: string;
  /** Where each task starts in the folder's task list, and last, where the list ends. */
  taskOffsets: readonly number[];
  requests: Requests;
}>;

export type TaskMetrics = Readonly<{
  rowsIn: number;
  rowsOut: number;
  /** The number of the attempt that won. */
  attempts: number;
  ms: number;
  /** When that attempt began, in milliseconds since 1970. */
  startedAt: number;
  /** Fetched from the user's tables. */
  inputBytes: number;
  bytesOut: number;
  puts: number;
  gets: number;
  /** The time that each step took. In a task that ran in waves they overlap, and may add up to more than `ms`. */
  steps?: StepTimes;
}>;

export type StepTimes = Readonly<Record<'fetchMs' | 'computeMs' | 'uploadMs', number>>;

/** What one attempt made. A task that was run in slices or waves has their results, and their metrics added up. */
export type TaskResult = ShuffleOutput &
  Readonly<{ metrics: TaskMetrics; files?: readonly OutputFile[]; slices?: readonly TaskResult[] }>;

/** Fixes a stage's winners. Later stages and the commit read only the results that it names. */
export type SealRecord = Readonly<{
  /** That of the planning which it seals. */
  folder: string;
  /** The object, under the job's scratch folder, that lists the winning results. */
  winners: string;
  tasks: readonly TaskMetrics[];
  /** How many objects those tasks wrote rows to. Absent: one for each task that had rows. */
  objects?: number;
  counted: Counted;
  requests: Requests;
}>;

/** `replacedFiles` is absent if the driver that made the commit died before it could say. */
export type SuccessRecord = Readonly<{ endedAt: string; replacedFiles?: number; requests: Requests }>;

/** Removed when the job is resumed. */
export type FailureRecord = Readonly<{ endedAt: string; message: string; code?: ErrorCode }>;

/** An attempt as its driver saw it. One that was `stopped` lost to another, or outlasted the job. */
export type AttemptRecord = Readonly<{
  stage: number;
  task: number;
  attempt: number;
  isBackup: boolean;
  startedAt: number;
  ms: number;
  outcome: 'succeeded' | 'failed' | 'stopped';
  error?: Readonly<{ name: string; message: string }>;
}>;
