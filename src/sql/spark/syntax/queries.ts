// WITH, set operations, and what orders and cuts their rows.
import { sameName } from '../../../common/quote.js';
import { type OrderAst, objectsIn, pathOf, type QueryAst, type TableAst } from '../../ast.js';
import { rowCount, sortKeyOf, withoutColumnAll } from './bind/clauses.js';
import { distributed } from './bind/distribute.js';
import { recursiveStep } from './bind/recursion.js';
import type { Cursor } from './cursor.js';
import { parseExpr, parseExprs } from './expressions.js';
import { seesAll } from './group-by.js';
import { order, selectFrom, star, subqueryTable } from './nodes.js';
import { parsePipe } from './pipes.js';
import { parseSelect } from './select.js';
import { parseFrom, parseNames, parseTableName, parseValues } from './tables.js';
import { parseOrders, parseWindowClause } from './windows.js';

const STARTS = new Set(['SELECT', 'WITH', 'VALUES', 'FROM', 'TABLE']);
const GOES_ON = new Set(') |> UNION INTERSECT EXCEPT MINUS ORDER SORT CLUSTER DISTRIBUTE LIMIT OFFSET'.split(' '));

/** Whether a query in brackets lies `ahead`, and not an expression or a join that merely starts with one. */
export function seesQuery(cursor: Cursor, ahead = 0): boolean {
  if (cursor.key(ahead) !== '(') return false;
  let inner = ahead + 1;
  for (; cursor.key(inner) === '('; inner++) if (!GOES_ON.has(cursor.key(cursor.afterBrackets(inner)))) return false;
  return STARTS.has(cursor.key(inner)) && ![')', ',', '.'].includes(cursor.key(inner + 1));
}

const enclosed = (query: QueryAst) => selectFrom(subqueryTable(query));

export function parseQuery(cursor: Cursor): QueryAst {
  const ctes = cursor.take('WITH') ? parseCtes(cursor) : [];
  let body = parseOrganization(cursor, parseUnion(cursor));
  while (cursor.take('|>')) body = parsePipe(cursor, body);
  if (ctes.length === 0) return body;
  return { ...(body.cte_map.map.length > 0 ? enclosed(body) : body), cte_map: { map: ctes } };
}

function parseCtes(cursor: Cursor): QueryAst['cte_map']['map'] {
  const isRecursive = cursor.key(1) !== 'AS' && cursor.take('RECURSIVE');
  const keys: string[] = [];
  return cursor.list(() => {
    const at = cursor.here;
    const key = cursor.name();
    if (keys.some((other) => sameName(other, key))) throw cursor.mistake(`WITH defines "${key}" twice`, at);
    keys.push(key);
    const aliases = cursor.sees('(') && !seesQuery(cursor) ? parseNames(cursor) : [];
    // It only says when Spark gives up, and Dovetail has a limit of its own.
    if (cursor.take('MAX', 'RECURSION', 'LEVEL')) cursor.wholeNumber();
    cursor.take('AS');
    const query = cursor.inBrackets(() => parseQuery(cursor));
    // A table's alias checks the number of names.
    const named = (inner: QueryAst) =>
      aliases.length > 0 ? selectFrom({ ...subqueryTable(inner), column_name_alias: aliases }) : inner;
    if (isRecursive && reads(query, key)) {
      if (
        query.type !== 'SET_OPERATION_NODE' ||
        query.setop_type !== 'UNION' ||
        !query.setop_all ||
        reads(query.left, key)
      )
        throw cursor.mistake(`the recursive "${key}" must be its first rows, UNION ALL, and a step that reads it`, at);
      const { left, right, modifiers, cte_map } = query;
      const parts = {
        cte_name: key,
        union_all: true,
        left: named(left),
        right: recursiveStep(key, right),
        aliases,
        key_targets: [],
      };
      return { key, value: { aliases, query: { node: { type: 'RECURSIVE_CTE_NODE', modifiers, cte_map, ...parts } } } };
    }
    return { key, value: { aliases: [], query: { node: named(query) } } };
  });
}

function reads(query: QueryAst, name: string): boolean {
  if (query.cte_map.map.some(({ key }) => sameName(key, name))) return false;
  return ([...objectsIn(query)] as TableAst[]).some(
    (table) => table.type === 'BASE_TABLE' && sameName(pathOf(table).join('.'), name),
  );
}

export function parseUnion(cursor: Cursor, first = parseOperand(cursor)): QueryAst {
  const intersect = (left: QueryAst) => setOperations(cursor, ['INTERSECT'], left, () => parseOperand(cursor));
  return setOperations(cursor, ['UNION', 'EXCEPT', 'MINUS'], intersect(first), () => intersect(parseOperand(cursor)));
}

function setOperations(cursor: Cursor, words: string[], first: QueryAst, operand: () => QueryAst): QueryAst {
  let left = first;
  for (let word = cursor.takeOneOf(...words); word; word = cursor.takeOneOf(...words)) {
    const parts = {
      setop_type: word === 'MINUS' ? 'EXCEPT' : word,
      setop_all: cursor.takeOneOf('ALL', 'DISTINCT') === 'ALL',
    };
    left = { type: 'SET_OPERATION_NODE', modifiers: [], cte_map: { map: [] }, ...parts, left, right: operand() };
  }
  return left;
}

function parseOperand(cursor: Cursor): QueryAst {
  if (cursor.sees('(')) return cursor.inBrackets(() => parseQuery(cursor));
  if (cursor.sees('SELECT')) return parseSelect(cursor);
  if (cursor.sees('VALUES')) return selectFrom(parseValues(cursor));
  if (cursor.take('TABLE')) return selectFrom(parseTableName(cursor));
  if (!cursor.take('FROM')) throw cursor.unexpected('SELECT');
  const from = parseFrom(cursor);
  return cursor.sees('SELECT') ? parseSelect(cursor, from) : selectFrom(from);
}

function orderedByAll(query: QueryAst, orders: readonly OrderAst[]): QueryAst {
  const keys = orders.map((key) => ({ ...key, expression: { ...star(), columns: true } }));
  const inner = query.type === 'SELECT_NODE' ? { ...query, from_table: withoutColumnAll(query.from_table) } : query;
  return {
    ...selectFrom(withoutColumnAll(subqueryTable(inner))),
    modifiers: [{ type: 'ORDER_MODIFIER', orders: keys }],
  };
}

export const ORGANIZES = new Set(['ORDER', 'SORT', 'CLUSTER', 'DISTRIBUTE', 'WINDOW', 'LIMIT', 'OFFSET']);

export function parseOrganization(cursor: Cursor, body: QueryAst): QueryAst {
  if (!ORGANIZES.has(cursor.key())) return body;
  const query = parseOrdering(
    cursor,
    body.modifiers.some(({ type }) => type !== 'DISTINCT_MODIFIER') ? enclosed(body) : body,
  );
  parseWindowClause(cursor)?.(query);
  const limit = cursor.take('LIMIT') && !cursor.take('ALL') ? rowCount('LIMIT', parseExpr(cursor)) : null;
  const offset = cursor.take('OFFSET') ? rowCount('OFFSET', parseExpr(cursor)) : null;
  if (limit || offset) query.modifiers.push({ type: 'LIMIT_MODIFIER', limit, offset });
  return query;
}

function parseOrdering(cursor: Cursor, query: QueryAst): QueryAst {
  const isClustered = cursor.take('CLUSTER', 'BY');
  const keys = isClustered || cursor.take('DISTRIBUTE', 'BY') ? parseExprs(cursor).map((key) => order(key)) : [];
  // A total order is also one within each partition.
  const isSorted = !isClustered && (cursor.take('SORT', 'BY') || (keys.length === 0 && cursor.take('ORDER', 'BY')));
  const isByAll = isSorted && keys.length === 0 && seesAll(cursor);
  const orders = [...keys, ...(isSorted ? parseOrders(cursor) : isClustered ? keys : [])];
  if (orders.length === 0) return query;
  if (isByAll && orders.length === 1) return orderedByAll(query, orders);
  const isDistinct = query.modifiers.length > 0;
  // A set operation would drop a key that is there twice.
  const ordered = keys.length > 0 && query.type !== 'SELECT_NODE' ? enclosed(query) : query;
  ordered.modifiers.push({ type: 'ORDER_MODIFIER', orders: orders.map((key) => sortKeyOf(key, isDistinct)) });
  return keys.length > 0 ? selectFrom(distributed(ordered, keys.length)) : ordered;
}
