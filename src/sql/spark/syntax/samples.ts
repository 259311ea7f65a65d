import type { TableAst } from '../../ast.js';
import type { Cursor } from './cursor.js';

export function parseSample(cursor: Cursor, _: TableAst): TableAst {
  throw cursor.refuse('TABLESAMPLE', 'filter on a hash of a column');
}
