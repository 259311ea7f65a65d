import type { Database } from '../duckdb/database.js';
import { type Column, cast, columnSql, exprSql, literal } from '../plan/expr.js';
import { nullOf } from '../plan/types.js';
import type { ObjectStore } from '../store/object-store.js';

/** `folder` is empty, and for this input alone. */
export type Fetching = Readonly<{ store: ObjectStore; database: Database; folder: string }>;

/** An input that is on local disk. `sql` selects its rows, under their generated column names. */
export type Fetched = Readonly<{
  sql: string;
  rows: number;
  bytes: number;
  /** The user's file behind each local copy, for error messages. */
  origins?: ReadonlyMap<string, string>;
  /** What to make of a failure of the query, if it could be due to a guess in planning. */
  surpriseIn?(error: Error): Error | undefined;
  /** Queries that each decode one of the user's files, to find which is at fault after a failure. */
  probes?: readonly Readonly<{ uri: string; copy: string; sql: string }>[];
}>;

/** SQL cannot select nothing, so rows without columns get one that nobody reads. */
export function selectList(items: readonly string[]): string {
  return items.length > 0 ? items.join(', ') : 'true AS present';
}

/** Selects each column from its value in a file, or as null where the file has none. */
export function selectAs(
  columns: readonly Column[],
  sqlOf: (index: number) => string | undefined,
  from: string,
): string {
  const items = columns.map((column, i) => {
    const value = sqlOf(i);
    return `${value === undefined ? nullOf(column.type) : exprSql(cast(literal(value), column.type))} AS ${columnSql(column)}`;
  });
  return `SELECT ${selectList(items)} FROM ${from}`;
}

export function noRows(columns: readonly Column[]): Fetched {
  return { sql: selectAs(columns, () => undefined, 'range(0)'), rows: 0, bytes: 0 };
}
