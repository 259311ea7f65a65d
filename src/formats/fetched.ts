import fs from 'node:fs/promises';
import path from 'node:path';
import { sumOf } from '../common/numbers.js';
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

/** A balanced tree, since DuckDB limits how deep a query may be. */
export function unionOf(selects: readonly string[]): string {
  if (selects.length <= 16) return selects.join(' UNION ALL ');
  const half = selects.length >> 1;
  return `FROM (${unionOf(selects.slice(0, half))}) UNION ALL FROM (${unionOf(selects.slice(half))})`;
}

/** The rows of several fetches, one after another. */
export function together(all: readonly Fetched[], columns: readonly Column[]): Fetched {
  return {
    sql: unionOf(all.map(({ sql }) => sql)) || noRows(columns).sql,
    rows: sumOf(all, ({ rows }) => rows),
    bytes: sumOf(all, ({ bytes }) => bytes),
    origins: new Map(all.flatMap(({ origins }) => [...(origins ?? [])])),
    surpriseIn: all.find((each) => each.surpriseIn)?.surpriseIn,
    probes: all.flatMap(({ probes }) => probes ?? []),
  };
}

/** For one of several fetches that would share a folder. */
export async function apart(fetching: Fetching): Promise<Fetching> {
  return { ...fetching, folder: await fs.mkdtemp(path.join(fetching.folder, 'part-')) };
}
