import type { Column } from './column.js';
import type { DataFrame } from './data-frame.js';
import type { Schema } from './types.js';

/** Bytes, or text such as `500KB` or `2GB`. */
export type Size = number | string;

/** These mean what the command's flags of the same names do. Only `dialect` changes a query's rows. */
export type SessionOptions = Readonly<{
  /** Whose meaning SQL text, the functions and the methods of a Column have. @default 'duckdb' */
  dialect?: 'duckdb' | 'spark';
  /** A folder or `s3://` prefix for job state, shuffle data and caches. @default '.dovetail' */
  store?: string;
  endpoint?: string;
  /** Where names such as `db.orders` are looked up: `glue`, the URL of an Iceberg REST catalog, or the ARN of a table bucket. */
  catalog?: string;
  /** @default 'local' */
  runner?: 'local' | 'lambda' | 'stepfunctions';
  stack?: string;
  outputs?: string;
  workers?: number;
  workerMemory?: Size;
  join?: 'auto' | 'broadcast' | 'hash' | 'merge';
  partitions?: number;
  splitSize?: Size;
  broadcastLimit?: Size;
  salt?: 'auto' | 'off' | number;
  bloom?: 'auto' | 'on' | 'off';
  twoLevel?: 'auto' | 'on' | 'off';
  maxPairs?: number;
  /** Stops a job before its estimated cost passes this many US dollars. */
  maxCost?: number;
  /** The most that `collect` and `take` bring into this process. @default '256MB' */
  collectLimit?: Size;
}>;

/** Sent when a stage starts and as its tasks finish. An action that fills a cache runs more than one job. */
export type Progress = Readonly<{ job: string; stage: number; tasks: number; finishedTasks: number }>;

export type ActionOptions = Readonly<{
  /** Cancels the job. The action then rejects with the signal's reason. */
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
}>;

export type ReadOptions<S extends Schema | string = Schema | string> = Readonly<{
  /** An object gives the rows a type; text such as `k BIGINT, v VARCHAR` does not. @default inferred */
  schema?: S;
  header?: boolean;
  delimiter?: string;
  /** A character, or `none`. @default '"' */
  quote?: string;
  escape?: string;
  /** Lines before the header. @default detected */
  skip?: number;
  /** Needed only where the data leaves it open. */
  decimal?: '.' | ',';
  dates?: 'dmy' | 'mdy';
  encoding?: string;
  /** The text that stands for null. */
  null?: string;
  /** What to do with a row of text that cannot be read. Skipped rows are counted, and named in a warning. @default 'error' */
  badRows?: 'error' | 'skip';
  /** Adds a column of this name, with the location of each row's file. */
  filename?: string;
}>;

/** For a Delta or an Iceberg table. At most one of `version`, `asOf` and `ref` may be given. */
export type TableOptions = Readonly<{
  /** A Delta version, or an Iceberg snapshot's id. @default the latest when an action starts */
  version?: number | bigint | string;
  /** The version that was current at this time. Text without a zone is in UTC. */
  asOf?: Date | string;
  /** An Iceberg branch or tag. */
  ref?: string;
  /** For an Iceberg table that was copied from the location that its metadata names. @default false */
  moved?: boolean;
  /** Lets the table's metadata lead to files outside its folder. @default false */
  outside?: boolean;
  /** Adds a column of this name, with the location of each row's file. */
  filename?: string;
}>;

export type WriteOptions = ActionOptions &
  Readonly<{
    /** What to do if the folder holds files. The last replaces only the partitions that get rows. @default 'error' */
    mode?: 'error' | 'overwrite' | 'append' | 'overwrite-partitions';
    /** Writes one file of this name, and no folder. A name that ends in `.gz` or `.zst` is compressed. @default false */
    singleFile?: boolean;
    /** For CSV. @default ',' */
    delimiter?: string;
    /** For CSV. @default true */
    header?: boolean;
    /** For CSV: the text that stands for null. @default '' */
    null?: string;
    /** The last three are for Parquet alone. @default 'snappy' for Parquet, else 'none' */
    compression?: 'none' | 'gzip' | 'zstd' | 'snappy' | 'lz4' | 'brotli';
    /** Only a file of one row is ever larger. @default '512MB' */
    maxFileSize?: Size;
    /** The columns that become `name=value` folders. Iceberg also takes transforms, such as `day(at)` and `bucket(16, id)`. */
    partitionBy?: readonly string[];
    /** For CSV: puts an apostrophe before text that a spreadsheet would run. @default false */
    escapeFormulas?: boolean;
    bucketBy?: readonly string[];
    buckets?: number;
    /** For a Delta, an Iceberg or a Glue table: adds the columns that it lacks. @default false */
    addColumns?: boolean;
    /** Appends only what comes of the source's new rows. */
    incremental?: IncrementalOptions;
  }>;

export type SaveOptions = WriteOptions &
  Readonly<{
    /** For a new table. @default 'parquet' in Glue, else 'iceberg' */
    format?: 'iceberg' | 'delta' | 'parquet' | 'jsonl';
    /** For a new table. @default a folder of its name in its database's */
    location?: string;
  }>;

/** Reads only what is new in one of a frame's tables, and commits it exactly once. */
export type IncrementalOptions = Readonly<{
  /** The frame that `session.read` or `session.table` gave for that table. */
  source: DataFrame<unknown>;
  /** A folder of its own, in which runs remember what they have read. */
  checkpoint: string;
  /** More than this is taken in by several jobs, one after another. @default no limit */
  maxBatchFiles?: number;
  maxBatchSize?: Size;
  /** For a file that has changed since it was read, or a commit that did more than append. @default 'error' */
  onChange?: 'error' | 'ignore';
}>;

/** Without `set`, an update or an insert takes every column of the source by its name. Of a list, the first that applies counts. */
type When<Action extends string> = Action | WhenClause<Action> | readonly (Action | WhenClause<Action>)[];
type WhenClause<Action> = Readonly<{ action?: Action; condition?: Column; set?: Readonly<Record<string, Column>> }>;

/** In an expression, the frame is called `source` and the table `target`. */
export type MergeOptions = ActionOptions &
  Readonly<{
    /** The columns that must be equal, or a condition. */
    on: string | readonly string[] | Column;
    /** @default 'update' */
    whenMatched?: When<'update' | 'delete' | 'ignore'>;
    /** @default 'insert' */
    whenNotMatched?: When<'insert' | 'ignore'>;
    /** For the table's rows that no row of the frame matches. @default 'ignore' */
    whenNotMatchedBySource?: When<'update' | 'delete' | 'ignore'>;
    incremental?: IncrementalOptions;
  }>;

/**
 * `job` is the id that `dovetail status` takes. Of an incremental run it is the last batch's, or empty if nothing was new.
 * The `rows` of a merge are those of the files that it wrote, changed or not.
 */
export type WriteResult = Readonly<{ job: string; rows: number }>;
