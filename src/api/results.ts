import { present, QueryError } from '../common/errors.js';
import { formatBytes, formatCount, MB, sumOf } from '../common/numbers.js';
import { distinctNames } from '../common/quote.js';
import { borrowDatabase, type Loan } from '../duckdb/borrow.js';
import { type Database, translate } from '../duckdb/database.js';
import { toJs } from '../duckdb/values.js';
import { asTable } from '../formats/text-table.js';
import type { Job } from '../job/job.js';
import { readResult } from '../job/result.js';
import { columnSql } from '../plan/expr.js';
import { isCastable, replaceTypes } from '../plan/types.js';
import type { Engine } from './engine.js';
import type { Row, Value } from './types.js';

const COLLECT_LIMIT = 256 * MB;
/** About what V8 spends on a value, apart from its text. */
const VALUE_BYTES = 16;

export async function rowsWritten(job: Job): Promise<number> {
  return sumOf(present((await job.state()).rounds.at(-1)?.seals[0]).tasks, (task) => task.rowsOut);
}

/** Reads a finished job's result, and removes it however the reading ends. */
async function* reading<T>(
  engine: Engine,
  job: Job,
  read: (database: Database) => AsyncIterable<T>,
): AsyncGenerator<T> {
  let loan: Loan | undefined;
  let isFinished = false;
  try {
    loan = await borrowDatabase();
    for await (const item of read(loan.database)) {
      yield item;
      engine.checkOpen();
    }
    isFinished = true;
  } finally {
    await Promise.all([loan?.end(isFinished), engine.release(job.paths.scratchFolder)]);
  }
}

/** The rows in order, a couple of thousand at a time. */
export function rowBatches(engine: Engine, job: Job, signal?: AbortSignal): AsyncGenerator<Row[]> {
  const { result } = job.planned.query;
  const names = distinctNames(result.map(({ name }) => name));
  // The members of row(1, 2) have no names, and would overwrite each other in an object.
  const items = result.map(({ column }) =>
    isCastable(column.type)
      ? columnSql(column)
      : `CAST(${columnSql(column)} AS ${replaceTypes(column.type, () => undefined)})`,
  );
  // A copy of this has each name as its own property, even `__proto__`.
  const blank: Row = Object.fromEntries(names.map((name) => [name, null]));
  return reading(engine, job, async function* (database) {
    for await (const sql of readResult(job, database)) {
      const stream = await translate(database.connection.stream(`SELECT ${items.join(', ')} FROM (${sql})`));
      const columns = stream.columnTypes().map((type, i) => ({ name: present(names[i]), read: toJs(type), i }));
      for await (const batch of stream.yieldRows()) {
        signal?.throwIfAborted();
        yield batch.map((values) => {
          const row = { ...blank };
          for (const { name, read, i } of columns) row[name] = read(values[i] ?? null);
          return row;
        });
      }
    }
  });
}

export async function collectRows(engine: Engine, job: Job, signal?: AbortSignal): Promise<Row[]> {
  const limit = engine.settings.collectLimit ?? COLLECT_LIMIT;
  const total = await rowsWritten(job);
  const least = total * (job.planned.query.result.length + 1) * VALUE_BYTES;
  const rows: Row[] = [];
  let bytes = 0;
  for await (const batch of rowBatches(engine, job, signal)) {
    bytes += sumOf(batch, bytesOf);
    if (Math.max(bytes, least) > limit) {
      throw new QueryError(
        'LIMIT_EXCEEDED',
        `the result, of ${formatCount(total, 'row')}, would take more than ${formatBytes(limit)} of memory; read it with "for await (const row of frame)", write it to files, or raise the session's collectLimit`,
      );
    }
    rows.push(...batch);
  }
  return rows;
}

function bytesOf(value: Value): number {
  if (typeof value === 'string' || value instanceof Uint8Array) return VALUE_BYTES + value.length;
  if (typeof value !== 'object' || value === null) return VALUE_BYTES;
  return VALUE_BYTES + sumOf(value instanceof Map ? [...value] : Object.values(value), bytesOf);
}

/** The first `most` rows as a table, and a note if the result has more. */
export async function tableText(engine: Engine, job: Job, most: number): Promise<string> {
  let text = '';
  const table = (database: Database) => asTable(database, readResult(job, database), job.planned.query.result);
  for await (const part of reading(engine, job, table)) text += part;
  const lines = text.split('\n').slice(0, -1);
  const shown = lines.slice(0, most + 2);
  return [...shown, ...(lines.length > shown.length ? [`(the first ${formatCount(most, 'row')})`] : [])].join('\n');
}
