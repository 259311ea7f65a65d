// What writing to a table, and following its appends, need of its format.
import type { Database } from '../../duckdb/database.js';
import type { Expr } from '../../plan/expr.js';
import type { ObjectStore } from '../../store/object-store.js';
import type { Batch } from '../destination.js';
import type { OutputFile } from '../output.js';
import type { ReadOptions } from '../read-options.js';
import type { DataFile } from './part.js';
import type { LakeField, LakeType } from './schema.js';
import type { Snapshot } from './table.js';

/** `column` is the source column's name, and then those of any members. `source` is its type, and `type` the value's. */
export type PartitionField = Readonly<{
  name: string;
  kind: string;
  size: number;
  column: readonly string[];
  source: string;
  type: string;
}>;

/** `lastId` is the highest field id that was ever given, and is absent if the table's files need no ids. */
export type Definition = Readonly<{
  fields: readonly LakeField[];
  partitions: readonly PartitionField[];
  lastId?: number;
}>;

export type Operation = 'WRITE' | 'MERGE' | 'UPDATE' | 'DELETE' | 'OPTIMIZE';

/** The table as a job writes it. `basis` is the table as it was found, if there was one. */
export type Target = Definition &
  Readonly<{
    basis?: Readonly<{ identity: string; version: string; isEmpty: boolean; definition: string }>;
    /** Set if the job reads the table. It has read only the rows that meet these conditions. */
    reads?: readonly Expr[];
  }>;

/** What a format makes of a query's columns. */
export interface Dialect {
  readonly title: string;
  /** The folder below the table for data files. */
  readonly dataFolder: string;
  /** Whether data files hold the columns that are a partition's values. */
  readonly storesPartitions: boolean;
  /** The format's types, and DuckDB's for each. */
  readonly types: Readonly<Record<string, string>>;
  /** The field id that a new table starts after, if it has ids. */
  readonly firstId?: number;
  /** One item of `--partition-by`. */
  partitionBy(text: string, fields: readonly LakeField[]): PartitionField;
  /** SQL for a partition's value as text, in which `§` stands for the source column. */
  partitionSql(field: PartitionField, type: LakeType): string;
}

/** Stands for the partition of a file that was written under an earlier partitioning. */
export const OUTDATED = 'outdated';

/** One commit. `removed` has the locations of data files. */
export type Change = Readonly<{
  job: string;
  operation: Operation;
  mode: string;
  target: Target;
  added: readonly OutputFile[];
  removed: ReadonlySet<string>;
  batch?: Batch;
}>;

/** A commit since some version. Unless it only added `files` or rearranged rows, `change` says what it did. */
export type Appended = Readonly<{ version: string; files: readonly DataFile[]; change?: string }>;

/** The latest version of a table. */
export interface Head {
  readonly root: string;
  readonly identity: string;
  readonly version: string;
  /** Whether nothing was ever written to it. */
  readonly isEmpty: boolean;
  readonly definition: Definition;
  /** Refuses a table whose rules Dovetail could break. */
  checkWritable(operation: Operation, mayRemove: boolean): void;
  snapshot(version?: string): Promise<Snapshot>;
  /** Names the partition of each file, and of a new file with these values. `isOutdated` is set if some are of an earlier partitioning. */
  partitions(version?: string): Promise<Readonly<{ of: ReadonlyMap<string, string>; isOutdated: boolean }>>;
  partitionWith(values: readonly (string | null)[]): string;
  /** Whether a job has committed since a version. Undefined if the history no longer tells. */
  hasCommit(job: string, since: string | undefined): Promise<boolean | undefined>;
  /** The number of a checkpoint's last batch. */
  batchOf(checkpoint: string): Promise<number | undefined>;
  commitsSince(version: string): AsyncIterable<Appended>;
}

/** `unknown` is for a write that may or may not have taken effect, with what is known of why. */
export type Outcome = 'committed' | 'conflict' | Readonly<{ unknown: unknown }>;

/** `table` is what messages call it. */
export type LogContext = Readonly<{ store: ObjectStore; database: Database; table: string; options?: ReadOptions }>;

export interface TableLog {
  /** Undefined if there is no table yet. */
  load(): Promise<Head | undefined>;
  /** Set if a table must be made before any of its files, as where a catalog chooses its ids and its location. */
  create?(definition: Definition): Promise<void>;
  /** One conditional write, on top of what `load` last gave. */
  commit(change: Change): Promise<Outcome>;
  /** Brings hints, checkpoints and the catalog up to date. It is called after a commit, by any driver that finds it made. */
  settle(): Promise<void>;
}
