import { QueryError } from '../common/errors.js';
import { type Database, DuckError } from '../duckdb/database.js';
import type { Column, Expr, Statistics } from '../plan/expr.js';
import type { ObjectInfo, ObjectStore } from '../store/object-store.js';
import type { Input } from './folder/guards.js';
import type { ReadOptions } from './read-options.js';
import type { SegmentRun } from './segment.js';
import type { Dialect, Span } from './text/dialect.js';
import type { Inspector } from './text/inspect.js';
import type { ReadingName } from './text/readings.js';

export type Field = Statistics & Readonly<{ name: string; type: string; width?: number }>;

/** Some row groups of a Parquet file. */
export type ParquetPart = Readonly<{
  format: 'parquet';
  file: ObjectInfo;
  footerBytes: number;
  rowGroups: readonly number[];
  /** Files with the same number have the same schema. */
  schema: number;
  /** For each column of the scan, its place in the file, or -1 if the file lacks it. */
  places: readonly number[];
}>;

/** Some records of a CSV or JSON file. */
export type TextPart = Span &
  Readonly<{
    format: 'csv' | 'jsonl';
    table: string;
    dialect: Dialect;
    options: ReadOptions;
    /** For each column of the scan: what the file calls it, if it has it, and how its text is read. */
    sources: readonly Readonly<{ names: readonly string[]; reading?: ReadingName }>[];
  }>;

/** `rows` numbers, from `start` on. */
export type RangePart = Readonly<{ format: 'range'; start: string; step: string; rows: number }>;

/** Rows in the store. `stored` has, for each column of the scan, that column as the segments know it. */
export type SegmentsPart = Readonly<{ format: 'segments'; run: SegmentRun; stored: readonly Column[] }>;

/** All that a worker needs to read a part of a table. */
export type Part = ParquetPart | TextPart | RangePart | SegmentsPart;

/** The smallest part that can be read alone. `bytes` counts every column, and `fetched` only those of the scan. */
export type Piece = Readonly<{ part: Part; rows: number; bytes: number; fetched: number; bucket?: number }>;

export interface Table {
  readonly name: string;
  readonly fields: readonly Field[];
  readonly rows: number;
  /** Set if it is made of the user's files. */
  readonly input?: Input;
  readonly warnings?: readonly string[];
  /** Set if every piece has a bucket. It is sorted if no bucket has more than one file. */
  readonly buckets?: Readonly<{ keys: readonly string[]; count: number; sorted: boolean }>;
  /** The pieces that may hold a row for which all the conditions are true, in table order. */
  pieces(columns: readonly Column[], conditions: readonly Expr[]): Promise<Piece[]>;
}

/** How a job wants text files prepared. */
export type TextSettings = Readonly<{
  splitSize?: number;
  /** Workers that can inspect these files, if there are any. */
  inspector?(files: readonly ObjectInfo[]): Inspector | undefined;
}>;

export type TableOpener = (store: ObjectStore, database: Database, text?: TextSettings) => Promise<Table>;

/** What it takes to open a table. */
export type Opening = TextSettings &
  Readonly<{
    name: string;
    uri: string;
    files: readonly ObjectInfo[];
    /** The text of a file such as `_BUCKETS` in the table's folder. */
    metadata(name: string): Promise<string | undefined>;
    options: ReadOptions;
    store: ObjectStore;
    database: Database;
  }>;

/** Reads `k BIGINT, v VARCHAR`. */
export async function parseSchema({ database, name }: Opening, schema: string): Promise<Field[]> {
  try {
    // After a constraint, the text can only be columns, and cannot turn this into CREATE TABLE … AS a query.
    await database.runOne(`CREATE OR REPLACE TEMP TABLE "declared schema" (CHECK (true), ${schema}\n)`);
    return await database.describe('"declared schema"');
  } catch (error) {
    if (!(error instanceof DuckError)) throw error;
    throw new QueryError(
      'BAD_OPTION',
      `cannot read the schema of table ${name}: ${error.message}; write it as "k BIGINT, v VARCHAR"`,
    );
  }
}

/** Runs a step that reads the local copy of a file, and words DuckDB's complaints in terms of the original. */
export async function blameFile<T>(uri: string, copy: string, step: Promise<T>): Promise<T> {
  try {
    return await step;
  } catch (error) {
    if (!(error instanceof DuckError) || error.category === 'Out of Memory') throw error;
    const cause = error.message
      .replaceAll(copy, uri)
      .split(/\n+\s*(Possible (fixes|solutions?)|The search space|file =|Try )/i)[0];
    throw new QueryError('BAD_DATA', `cannot read ${uri}: ${cause?.replace(/\s*\n\s*/g, '; ').slice(0, 500)}`);
  }
}
