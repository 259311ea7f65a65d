// What a task learns of the rows that it has written, for the planner.
import { mapInOrder } from '../common/lists.js';
import type { Database } from '../duckdb/database.js';
import type { TypedKey } from '../plan/exchange.js';
import { columnSql, columnsIn, exprSql, literal } from '../plan/expr.js';
import { ascending, type SortKey } from '../plan/nodes.js';
import { sortKeyOf } from '../plan/sort-key.js';
import { MAX_LISTED_VALUES, type Measured } from '../stages/count.js';

/** A prefix of a sort key is as good a boundary as the whole key. */
const SAMPLE_HEX_DIGITS = 128;
const MAX_RANGE_END_LENGTH = 200;

export async function drawSample(
  database: Database,
  rows: string,
  order: readonly SortKey[],
  size: number,
): Promise<string[]> {
  const key = sortKeyOf(order);
  const keys = await database.rows<{ key: string }>(`
    SELECT left(hex(${exprSql(key)}), ${SAMPLE_HEX_DIGITS}) AS key
    FROM (SELECT ${columnsIn(key).map(columnSql).join(', ')} FROM (${rows}))
    USING SAMPLE reservoir(${size} ROWS) REPEATABLE (1)`);
  return keys.map((row) => row.key);
}

export function measureRanges(database: Database, rows: string, keys: readonly TypedKey[]): Promise<Measured[]> {
  return mapInOrder(keys, async ({ expr, type, listsValues }): Promise<Measured> => {
    const describe = (end: string) =>
      `CAST(${end} AS VARCHAR), hex(${exprSql(sortKeyOf([ascending(literal(end), type)]))})`;
    const key = exprSql(expr);
    const texts = await database.texts(
      `SELECT ${describe('low')}, ${describe('high')} FROM (SELECT min(${key}) AS low, max(${key}) AS high FROM (${rows}))`,
    );
    const [low, lowOrder, high, highOrder] = texts;
    if (typeof low !== 'string' || typeof high !== 'string' || !lowOrder || !highOrder) return 'none';
    if (Math.max(low.length, high.length) > MAX_RANGE_END_LENGTH) return 'unknown';
    const values = listsValues ? await distinctValues(database, rows, key) : undefined;
    return { least: { text: low, order: lowOrder }, greatest: { text: high, order: highOrder }, values };
  });
}

async function distinctValues(database: Database, rows: string, key: string): Promise<string[] | undefined> {
  const found = await database.rows<{ value: string }>(
    `SELECT DISTINCT CAST(${key} AS VARCHAR) AS value FROM (${rows}) WHERE value IS NOT NULL LIMIT ${MAX_LISTED_VALUES + 1}`,
  );
  const values = found.map(({ value }) => value).sort();
  return values.length <= MAX_LISTED_VALUES && values.every(({ length }) => length <= MAX_RANGE_END_LENGTH)
    ? values
    : undefined;
}
