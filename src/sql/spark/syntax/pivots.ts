import type { ExprAst, TableAst } from '../../ast.js';
import { pivotTable } from './bind/pivot.js';
import { unpivotTable } from './bind/unpivot.js';
import type { Cursor } from './cursor.js';
import { parseExpr } from './expressions.js';
import { columnRef } from './nodes.js';
import { parseNames, seesAlias } from './tables.js';

const aliasIn = (cursor: Cursor) => (cursor.take('AS') || seesAlias(cursor) ? cursor.name() : '');

const named = (cursor: Cursor, value: ExprAst) => Object.assign(value, { alias: aliasIn(cursor) });

const oneOrMoreNames = (cursor: Cursor) => (cursor.sees('(') ? parseNames(cursor) : [cursor.name()]);

export function parsePivot(cursor: Cursor, source: TableAst): TableAst {
  const at = cursor.here;
  cursor.expect('PIVOT');
  return cursor.inBrackets(() => {
    const namedExprs = () => cursor.list(() => named(cursor, parseExpr(cursor)));
    const aggregates = namedExprs();
    cursor.expect('FOR');
    const keys = oneOrMoreNames(cursor).map((name) => columnRef([name], at));
    cursor.expect('IN');
    return pivotTable({ source, aggregates, keys, values: cursor.inBrackets(namedExprs) }, at);
  });
}

export function parseUnpivot(cursor: Cursor, source: TableAst): TableAst {
  const at = cursor.here;
  cursor.expect('UNPIVOT');
  const keepsNulls = !cursor.take('EXCLUDE', 'NULLS') && cursor.take('INCLUDE', 'NULLS');
  return cursor.inBrackets(() => {
    const valueNames = oneOrMoreNames(cursor);
    cursor.expect('FOR');
    const labelName = cursor.name();
    cursor.expect('IN');
    const parseSet = () => {
      const start = cursor.here;
      const paths = cursor.sees('(') ? cursor.inBrackets(() => cursor.list(() => cursor.path())) : [cursor.path()];
      if (paths.length !== valueNames.length)
        throw cursor.mistake(`UNPIVOT needs one column here for each of ${valueNames.join(', ')}`, start);
      return { paths, label: aliasIn(cursor) || paths.map((path) => path.at(-1)).join('_') };
    };
    const sets = cursor.inBrackets(() => cursor.list(parseSet));
    return unpivotTable({ source, valueNames, labelName, sets, keepsNulls }, at);
  });
}
