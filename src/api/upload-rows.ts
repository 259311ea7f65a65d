import path from 'node:path';
import type { DuckDBType, DuckDBValue } from '@duckdb/node-api';
import { messageOf, present, QueryError } from '../common/errors.js';
import { indexes } from '../common/numbers.js';
import { withDatabase } from '../duckdb/borrow.js';
import { type Database, DuckError, duckdb } from '../duckdb/database.js';
import { fromJs } from '../duckdb/values.js';
import { segmentTable } from '../formats/generated.js';
import { type SegmentFile, storeSegments, writeSegment } from '../formats/segment.js';
import type { TableOpener } from '../formats/table.js';
import { JobPaths, newJobId } from '../job/paths.js';
import { type Column, columnSql } from '../plan/expr.js';
import type { Engine } from './engine.js';
import type { Declared } from './schema.js';

/** A segment is the least that a task reads, so many rows need several. */
const SEGMENT_ROWS = 100_000;
/** The most that DuckDB's data chunk holds. */
const CHUNK_ROWS = 2048;

/** Writes rows to the store, where they stay until the session closes. */
export function uploadRows(
  engine: Engine,
  declared: readonly Declared[],
  rows: readonly (readonly unknown[])[],
): Promise<TableOpener> {
  return withDatabase(async (database) => {
    const columns = await createTable(database, declared);
    const files: SegmentFile[] = [];
    for (const part of indexes(Math.ceil(rows.length / SEGMENT_ROWS))) {
      const start = part * SEGMENT_ROWS;
      await append(database, declared, rows.slice(start, start + SEGMENT_ROWS), start);
      files.push(await writeSegment(database, 'FROM given', columns, path.join(database.folder, `${part}`), 'zstd'));
      await database.run('TRUNCATE given');
    }
    const connection = await engine.connect();
    const paths = new JobPaths(connection.root, `rows-${newJobId(new Date())}`);
    engine.keep(paths.scratchFolder);
    const run = await storeSegments(connection.newStore(), paths.scratch('rows'), files);
    const runs = run?.segments.map((segment) => ({ uri: run.uri, segments: [segment] })) ?? [];
    return segmentTable(
      'rows',
      columns,
      runs,
      declared.map(({ name }) => name),
    );
  });
}

async function createTable(database: Database, declared: readonly Declared[]): Promise<Column[]> {
  const columns = declared.map(({ name, type }, id): Column => ({ kind: 'column', id, name, type }));
  const items = columns.map((column) => `CAST(NULL AS ${column.type}) AS ${columnSql(column)}`);
  await database.runOne(`CREATE TABLE given AS SELECT ${items.join(', ')} LIMIT 0`).catch((error: unknown) => {
    throw error instanceof DuckError ? new QueryError('BAD_OPTION', `cannot read the schema: ${error.message}`) : error;
  });
  const described = await database.describe('given');
  return columns.map((column, i) => ({ ...column, type: present(described[i]).type }));
}

async function append(
  database: Database,
  declared: readonly Declared[],
  rows: readonly (readonly unknown[])[],
  firstRow: number,
): Promise<void> {
  const appender = await database.connection.createAppender('given');
  try {
    const types = declared.map((_, i) => appender.columnType(i));
    const writers = declared.map((column, i) => writerOf(column, present(types[i])));
    for (let start = 0; start < rows.length; start += CHUNK_ROWS) {
      const some = rows.slice(start, start + CHUNK_ROWS);
      const chunk = duckdb().DuckDBDataChunk.create(types, some.length);
      chunk.setColumns(writers.map((write, c) => some.map((row, r) => write(row[c], firstRow + start + r))));
      appender.appendDataChunk(chunk);
    }
  } finally {
    appender.closeSync();
  }
}

function writerOf({ name, required }: Declared, type: DuckDBType): (value: unknown, row: number) => DuckDBValue {
  const write = fromJs(type);
  return (value, row) => {
    try {
      if (required && (value ?? null) === null) throw new Error('it is null, and declared NOT NULL');
      return write(value);
    } catch (error) {
      throw new QueryError(
        'BAD_DATA',
        `cannot use "${name}" of rows[${row}]: ${messageOf(error)}; change the value or the schema`,
      );
    }
  };
}
