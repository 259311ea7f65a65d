import type { Counted, HotKey, TypedKey } from './exchange.js';
import type { BySide, JoinType, Side } from './nodes.js';

export type JoinStrategy = 'broadcast' | 'hash' | 'merge' | 'nested-loop' | 'band' | 'asof';

/** How a join runs in its stage. */
export type JoinMethod = Readonly<{
  strategy: JoinStrategy;
  /** The smaller side, which a hash join holds in memory. */
  build: Side;
  reason: string;
  /** The sides whose rows are stored in ascending order of the keys, nulls last, so that a merge need not sort them. */
  sorted?: readonly Side[];
  grid?: Grid;
  /** Keys of the build side that each task measures, to skip what they rule out of the other side. */
  measure?: readonly TypedKey[];
}>;

/** What earlier stages have settled about a join that has not run yet. */
export type JoinProgress = Readonly<{
  /** Each decision with its reason, by topic. */
  notes?: Readonly<Partial<Record<'bloom' | 'keys' | 'skew' | 'partitions', string>>>;
  hotKeys?: readonly HotKey[];
  /** The stage that found which rows of a side have a partner in some block of the other. */
  marks?: Partial<BySide<number>>;
  /** The stage that drew the rows by which bands are cut, how many it was expected to draw, and what it found. */
  sample?: Readonly<{ stage: number; rows: number; counted?: Counted }>;
  /** Set once both sides are partitioned into bands. It says why. */
  banded?: string;
}>;

/**
 * Rows that no one task can join, cut into blocks on each side: the rows of a hot key, or all the rows of a join that
 * has no key. Each cell is a task.
 */
export type Grid = Readonly<{
  groups: readonly Readonly<{ key?: HotKey; blocks: BySide<number> }>[];
  cells: readonly Cell[];
}>;

/** Joins one block of each side of a group. A side that has no block is empty. */
export type Cell = Partial<BySide<number>> &
  Readonly<{
    group: number;
    /** Stands in for the join's type, since a cell cannot always tell that a row has no partner. */
    type: JoinType;
    /** Every right row matches every left one, and one is enough. */
    oneRightRow?: boolean;
    /** Keeps only the rows that these tasks of a marking stage found a partner for, or only those that they did not. */
    marks?: Readonly<{ stage: number; tasks: readonly number[]; keep: 'marked' | 'unmarked' }>;
  }>;
