import { foldName, sameName } from '../common/quote.js';
import type { ExprAst, QueryAst } from './ast.js';
import type { Field } from './scope.js';

/** Where a query selects an expression, among its columns `fields`. It is not bound, but compared as it was written. */
export function selectedPlace(key: ExprAst, query: QueryAst, fields: readonly Field[]): number | undefined {
  if (query.type === 'SET_OPERATION_NODE') {
    const right = query.setop_type === 'UNION_BY_NAME' ? undefined : selectedPlace(key, query.right, fields);
    return selectedPlace(key, query.left, fields) ?? right;
  }
  if (query.type !== 'SELECT_NODE') return undefined;
  const list = query.select_list;
  const index = list.findIndex((item) => isAlike(item, key));
  const hasStar = (items: readonly ExprAst[]) => items.some((item) => item.class === 'STAR');
  if (index >= 0 && !hasStar(list.slice(0, index))) return index;
  if (index >= 0 && !hasStar(list.slice(index))) return fields.length - list.length + index;
  if (key.class !== 'COLUMN_REF') return undefined;
  const [table = '', name = ''] = key.column_names.slice(-2);
  const starred = fields.findIndex((field) => sameName(field.name, name) && sameName(field.table ?? '', table));
  return starred < 0 ? undefined : starred;
}

/** A name is like one that qualifies it further. */
function isAlike(a: unknown, b: unknown, key = ''): boolean {
  if (key === 'query_location' || key === 'alias') return true;
  if (typeof a !== 'object' || typeof b !== 'object' || !a || !b) return a === b;
  if (key === 'column_names' && Array.isArray(a) && Array.isArray(b)) {
    const tail = (names: string[]) => foldName(JSON.stringify(names.slice(-Math.min(a.length, b.length))));
    return tail(a) === tail(b);
  }
  const [mine, theirs] = [Object.entries(a), new Map(Object.entries(b))];
  return mine.length === theirs.size && mine.every(([name, value]) => isAlike(value, theirs.get(name), name));
}
