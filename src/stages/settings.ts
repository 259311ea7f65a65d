import type { DialectName } from '../common/dialects.js';

export const JOIN_CHOICES = ['auto', 'broadcast', 'hash', 'merge'] as const;
export const SWITCH_CHOICES = ['auto', 'on', 'off'] as const;

/** What decides how a job is cut into stages and tasks. Only the dialect changes the rows. */
export type Settings = Readonly<{
  /** Absent: `duckdb`. */
  dialect?: DialectName;
  join: (typeof JOIN_CHOICES)[number];
  /** Absent: from the size of the data. */
  partitions?: number;
  /** The most bytes of input files for one task. Absent: from the size of the data. */
  splitSize?: number;
  /** The largest side that `auto` broadcasts, as bytes in a worker's memory. */
  broadcastLimit: number;
  /** A number spreads the most frequent join keys that many ways, however few their rows. */
  salt: 'auto' | 'off' | number;
  bloom: (typeof SWITCH_CHOICES)[number];
  /** Whether a combining stage stands between a shuffle's writers and its readers. */
  twoLevel: (typeof SWITCH_CHOICES)[number];
  /** The most pairs of rows that a join without an equality may compare. */
  maxPairs: number;
  /** The estimated cost, in US dollars, before which the job is stopped. */
  maxCost?: number;
  /** How many tasks run at once. */
  workers: number;
  /** A worker's whole resident size. */
  workerMemory: number;
  /** Whether shuffles go through S3. */
  isRemote?: boolean;
  /** The deployed functions' processor, which sets the price of their time. Absent: `x86_64`. */
  architecture?: 'x86_64' | 'arm64';
  /** Where the deployed functions are. */
  region?: string;
  /** Whether the job is planned for Step Functions, whose transitions and coordinator are billed too. */
  hasStateMachine?: boolean;
}>;

export type Workers = Pick<
  Settings,
  'workers' | 'workerMemory' | 'isRemote' | 'architecture' | 'region' | 'hasStateMachine'
>;

/** What a user may choose for one query. */
export type Tuning = Partial<Omit<Settings, keyof Workers>>;

export const TUNING_KEYS = [
  'dialect',
  'join',
  'partitions',
  'splitSize',
  'broadcastLimit',
  'salt',
  'bloom',
  'twoLevel',
  'maxPairs',
  'maxCost',
] as const satisfies (keyof Tuning)[];

export function withDefaults(tuning: Tuning, given: Workers): Settings {
  const { workers, workerMemory, isRemote, architecture, region, hasStateMachine } = given;
  const { join = 'auto', partitions, splitSize, salt = 'auto', bloom = 'auto', maxPairs = 1e10 } = tuning;
  // A hash table takes about twice the bytes of its rows, and one task may hold several.
  const { broadcastLimit = Math.floor(workerMemory / 12) } = tuning;
  return {
    dialect: tuning.dialect,
    join,
    partitions,
    splitSize,
    broadcastLimit,
    salt,
    bloom,
    twoLevel: tuning.twoLevel ?? 'auto',
    maxPairs,
    maxCost: tuning.maxCost,
    workers,
    workerMemory,
    isRemote,
    architecture,
    region,
    hasStateMachine,
  };
}
