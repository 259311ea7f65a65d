// The pipe syntax: FROM t |> WHERE a > 1 |> SELECT b. Each step is a SELECT over the one before.
import type { ExprAst, QueryAst, SelectAst, TableAst } from '../../ast.js';
import { condition } from './bind/clauses.js';
import type { Cursor } from './cursor.js';
import { parseExpr } from './expressions.js';
import { constant, deferredTable, positional, selectFrom, star, subqueryTable } from './nodes.js';
import { ORGANIZES, parseOrganization, parseUnion } from './queries.js';
import { parseSample } from './samples.js';
import { parseSelect, parseSelectList } from './select.js';
import { parseExtensions } from './tables.js';

/** Unlike a subquery in FROM, it leaves the columns the names of their tables. */
const rowsOf = (query: QueryAst): TableAst => deferredTable([query], (context, bindQuery) => bindQuery(query, context));

export function parsePipe(cursor: Cursor, input: QueryAst): QueryAst {
  const from = rowsOf(input);
  const select = selectFrom(from);
  if (cursor.sees('SELECT')) return parseSelect(cursor, from);
  if (cursor.take('WHERE')) return { ...select, where_clause: condition('WHERE', parseExpr(cursor)) };
  if (cursor.take('EXTEND')) return { ...select, select_list: [star(), ...parseSelectList(cursor)] };
  if (cursor.take('SET')) return parseAssignments(cursor, input);
  if (cursor.take('DROP'))
    return {
      ...select,
      select_list: [
        star(
          [],
          cursor.here,
          cursor.list(() => cursor.path()),
        ),
      ],
    };
  if (cursor.take('AS')) return selectFrom({ ...subqueryTable(input), alias: cursor.name() });
  if (cursor.take('AGGREGATE')) return parseAggregate(cursor, select);
  if (cursor.sees('TABLESAMPLE')) return selectFrom(parseSample(cursor, from));
  if (ORGANIZES.has(cursor.key())) return parseOrganization(cursor, select);
  if (/^(UNION|INTERSECT|EXCEPT|MINUS)$/.test(cursor.key())) return parseUnion(cursor, select);
  const joined = parseExtensions(cursor, from);
  if (joined === from) throw cursor.unexpected('a step such as SELECT or WHERE');
  return selectFrom(joined);
}

/** Each assignment sees those before it. */
function parseAssignments(cursor: Cursor, input: QueryAst): QueryAst {
  let query = input;
  do {
    const key = cursor.name();
    cursor.expect('=');
    const value = Object.assign(parseExpr(cursor), { alias: key });
    query = { ...selectFrom(rowsOf(query)), select_list: [{ ...star(), replace_list: [{ key, value }] }] };
  } while (cursor.take(','));
  return query;
}

/** The keys come first, and a number among them is a position in the input. */
function parseAggregate(cursor: Cursor, select: SelectAst): QueryAst {
  const aggregates = cursor.sees('GROUP', 'BY') ? [] : parseSelectList(cursor);
  const isGrouped = cursor.take('GROUP', 'BY');
  if (isGrouped && ['ALL', 'ROLLUP', 'CUBE', 'GROUPING'].includes(cursor.key()))
    throw cursor.refuse(`GROUP BY ${cursor.key()} after |> AGGREGATE`, 'use SELECT');
  const keys = (isGrouped ? parseSelectList(cursor) : []).map((key): ExprAst => {
    if (key.class === 'STAR') throw cursor.mistake('a star cannot be a key of GROUP BY', key);
    const isPosition = key.class === 'CONSTANT' && key.value.type.id === 'INTEGER';
    return isPosition ? { ...positional(Number(key.value.value)), alias: key.alias } : key;
  });
  return {
    ...select,
    select_list: [...keys, ...aggregates],
    group_expressions: keys.map((_, i) => constant('INTEGER', i + 1)),
    group_sets: [keys.map((_, i) => i)],
  };
}
