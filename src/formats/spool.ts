// DuckDB keeps a file open for each branch of a union, and Lambda allows a process 1,024.
import path from 'node:path';
import { mapInOrder } from '../common/lists.js';
import { indexes } from '../common/numbers.js';
import { quoteText } from '../common/quote.js';
import { type Column, columnSql } from '../plan/expr.js';
import { apart, type Fetched, type Fetching, selectList, together } from './fetched.js';
import { decodeValue } from './lossless.js';
import { writeSegment } from './segment.js';

const MAX_BRANCHES = 128;

/** Like `together`. If there are many fetches, their rows are first copied into a few files. */
export async function spooled(
  all: readonly Fetched[],
  columns: readonly Column[],
  fetching: Fetching,
): Promise<Fetched> {
  if (all.length <= MAX_BRANCHES) return together(all, columns);
  const items = columns.map((column) => `${decodeValue(columnSql(column), column.type)} AS ${columnSql(column)}`);
  const batches = await mapInOrder(indexes(Math.ceil(all.length / MAX_BRANCHES)), async (i) => {
    const batch = together(all.slice(i * MAX_BRANCHES, (i + 1) * MAX_BRANCHES), columns);
    const file = path.join((await apart(fetching)).folder, 'spool.parquet');
    const sql = `SELECT ${selectList(items)} FROM read_parquet(${quoteText(file)}, hive_partitioning = false)`;
    // The task's own query meets any fault in the data again, and knows which file to blame.
    return writeSegment(fetching.database, batch.sql, columns, file, 'lz4').then(
      () => ({ ...batch, sql }),
      () => batch,
    );
  });
  return together(batches, columns);
}
