// Writes flat rows into partitions by copying each value from DuckDB's vectors to its partition's place in a buffer.
// DuckDB's own partitioned write boxes each row's partition number, copies each row twice, and for hundreds of partitions
// must sort first.
import fs from 'node:fs/promises';
import path from 'node:path';
import { present } from '../../common/errors.js';
import { noteGarbage } from '../../common/garbage.js';
import { MB, sumOf } from '../../common/numbers.js';
import { quoteText } from '../../common/quote.js';
import type { Database } from '../../duckdb/database.js';
import { drain } from '../../duckdb/sink.js';
import { rowWidth } from '../../plan/estimate.js';
import { type Column, columnSql } from '../../plan/expr.js';
import { FlatFile, type FlatSchema, flatSchema } from '../parquet/flat-file.js';
import { footerIn } from '../parquet/footer.js';
import type { Codec, SegmentFile } from '../segment.js';
import { type Holding, holdingOf } from './holding.js';
import { Scatter, type ScatterLimits } from './scatter.js';

/** The buffers lie outside DuckDB's limit, for which a smaller worker has no room. */
const MIN_MEMORY_BYTES = 512 * MB;
/** All values pass through one thread, which cannot keep up with more of DuckDB's. */
const MAX_THREADS = 6;
const MAX_COLUMNS = 100;
/** A full collection also discards optimized code, so it is not asked for to free less than this. */
const MAX_LEFT_BYTES = 128 * MB;
/** Node has no lz4. What stands in for it compresses only strings, at one of zstd's fast levels. */
const COMPRESSION = { small: { strings: 1, others: 1 }, quick: { strings: -4 } } as const;
const MIN_GROUP_ROWS = 256;
/** A table of strings takes about the least of these however short they are. */
const [MIN_TABLE_BYTES, MAX_TABLE_BYTES] = [MB / 4, 2 * MB];
const MAX_GROUP_BYTES = 2 * MB;

/** `count` partitions, and SQL for each row's. */
export type Partitions = Readonly<{ sql: string; count: number }>;

export type ScatterPlan = ScatterLimits & Readonly<{ holdings: readonly Holding[]; isStreaming: boolean }>;

/** Nothing if DuckDB must write these rows. A query that `isStreaming` leaves most of DuckDB's memory unused. */
export function planScatter(
  { limits: { memoryBytes = 0, threads = 1, isLowMemory } }: Database,
  columns: readonly Column[],
  partitions: number,
  isStreaming: boolean,
): ScatterPlan | undefined {
  if (isLowMemory || memoryBytes < MIN_MEMORY_BYTES || threads > MAX_THREADS) return undefined;
  const holdings = columns.flatMap(({ type }) => holdingOf(type) ?? []);
  if (holdings.length < Math.max(1, columns.length) || columns.length > MAX_COLUMNS) return undefined;
  // Values of a fixed size may take this much, and so may strings.
  const bytes = Math.min(memoryBytes / (isStreaming ? 4 : 24), 512 * MB);
  const groupBytes = Math.min(bytes / partitions, MAX_GROUP_BYTES);
  const tableBytes = Math.min(bytes / 4 / holdings.filter(({ kind }) => kind === 'string').length, MAX_TABLE_BYTES);
  const fitting = Math.floor(groupBytes / sumOf(holdings, ({ width }) => 4 * width + 1));
  if (Math.min(fitting, groupBytes / rowWidth(columns)) < MIN_GROUP_ROWS || tableBytes < MIN_TABLE_BYTES)
    return undefined;
  // Places that lie a power of two apart would compete for the same lines of the CPU's cache.
  const groupRows = fitting - (fitting % 32) - 16;
  return { holdings, isStreaming, groupRows, groupBytes, tableBytes, chunkBytes: bytes };
}

/** Writes a query's rows as one segment for each partition that has any, in partition order. */
export async function writeScattered(
  database: Database,
  sql: string,
  columns: readonly Column[],
  partitions: Partitions,
  folder: string,
  codec: Codec,
  plan: ScatterPlan,
): Promise<SegmentFile[]> {
  await fs.mkdir(folder);
  const schema = await schemaOf(database, columns, path.join(folder, 'model'));
  const items = columns.map((column, i) => {
    const { kind, type } = present(plan.holdings[i]);
    const value = `CAST(${columnSql(column)} AS ${type})`;
    if (kind !== 'string' || plan.isStreaming) return value;
    // A join or a sort leaves its strings all over memory. Copies of them lie side by side, and so take fewer pages.
    return `${value} || ''::${type}`;
  });
  const newFile = (partition: number) => new FlatFile(path.join(folder, `${partition}.parquet`), schema);
  const write = async () => {
    const scatter = new Scatter(
      plan.holdings,
      partitions.count,
      plan,
      codec === 'zstd' ? COMPRESSION.small : COMPRESSION.quick,
      newFile,
    );
    await drain(database, [`CAST(${partitions.sql} AS INTEGER)`, ...items], sql, (vectors, rows) =>
      scatter.add(vectors, rows),
    );
    return scatter.end();
  };
  const files = await write();
  // Left alone, the collector might keep the buffers until the next wave had taken as much again.
  const held = sumOf(files, ({ rows }) => Math.min(rows, plan.groupRows)) * rowWidth(columns);
  if (held > MAX_LEFT_BYTES) noteGarbage(held, MAX_LEFT_BYTES, 0);
  return files;
}

/** DuckDB spells the schema, so that these segments can be read together with those that it writes. */
async function schemaOf(database: Database, columns: readonly Column[], file: string): Promise<FlatSchema> {
  const items = columns.map((column) => `CAST(NULL AS ${column.type}) AS ${columnSql(column)}`);
  await database.run(`COPY (SELECT ${items.join(', ')} LIMIT 0) TO ${quoteText(file)} (FORMAT parquet)`);
  return flatSchema(present(footerIn(await fs.readFile(file))));
}
