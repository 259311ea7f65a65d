import type { TableAst } from '../../ast.js';
import type { Cursor } from './cursor.js';
import { constant, selectFrom, subqueryTable } from './nodes.js';
import { plainType } from './types.js';

/** As in Spark, a number of rows is only a LIMIT. A seed makes a share repeatable, though not with Spark's rows. */
export function parseSample(cursor: Cursor, table: TableAst): TableAst {
  const at = cursor.here;
  cursor.expect('TABLESAMPLE');
  const size = cursor.inBrackets(() => parseSize(cursor));
  const seed = cursor.take('REPEATABLE') ? cursor.inBrackets(() => cursor.wholeNumber()) : -1;
  if ('rows' in size) {
    const first = selectFrom(table);
    first.modifiers.push({ type: 'LIMIT_MODIFIER', limit: constant('BIGINT', size.rows), offset: null });
    return { ...subqueryTable(first, at), alias: table.type === 'BASE_TABLE' ? table.table_name : '' };
  }
  if (!(size.percent <= 100)) throw cursor.mistake('a sample is from 0 to 100 percent of the rows', at);
  const sample_size = { type: plainType('DOUBLE'), is_null: false, value: size.percent };
  return { ...table, sample: { sample_size, is_percentage: true, method: 'Bernoulli', seed } };
}

function parseSize(cursor: Cursor): { rows: number } | { percent: number } {
  if (cursor.take('BUCKET')) {
    const taken = cursor.wholeNumber();
    cursor.expect('OUT', 'OF');
    const percent = (100 * taken) / cursor.wholeNumber();
    if (cursor.sees('ON')) throw cursor.refuse('TABLESAMPLE … ON', 'filter on a hash of the column');
    return { percent };
  }
  if (cursor.key(1) === 'PERCENT' && cursor.peek().kind === 'number') {
    const percent = Number(cursor.next().text);
    cursor.next();
    return { percent };
  }
  const rows = cursor.wholeNumber();
  cursor.expect('ROWS');
  return { rows };
}
