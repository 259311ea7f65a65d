import { uniqueBy } from '../../../common/lists.js';
import { sameName } from '../../../common/quote.js';
import type { ExprAst, SelectAst } from '../../ast.js';
import { groupKeyOf, withoutColumnAll } from './bind/clauses.js';
import type { Cursor } from './cursor.js';
import { parseExpr, parseExprs } from './expressions.js';
import { seesQuery } from './queries.js';

const MAX_SETS = 4096;

/** Each set has the keys that it groups by. */
type Sets = ExprAst[][];

/** Whether the word ALL comes next, and is no part of a longer list or expression. */
export function seesAll(cursor: Cursor): boolean {
  const after = cursor.peek(1);
  const isOperator = /^(DIV|AND|OR|IS|IN|NOT|BETWEEN|I?LIKE|RLIKE|REGEXP|WITH)$/.test(after.value);
  return cursor.sees('ALL') && (after.kind === 'sign' ? [')', ';', '|>'].includes(after.value) : !isOperator);
}

export function parseGroupBy(cursor: Cursor, select: SelectAst): void {
  if (seesAll(cursor) && !select.select_list.some(({ alias }) => sameName(alias, 'all'))) {
    cursor.next();
    select.from_table = withoutColumnAll(select.from_table);
    select.aggregate_handling = 'FORCE_AGGREGATES';
    return;
  }
  const elements = cursor.list(() => parseAnalytic(cursor) ?? [[parseExpr(cursor)]]);
  // ROLLUP lists its whole set first, so this is the order in which the keys were written.
  const written = elements.flat(2);
  const singly = written.map((key) => [key]);
  let sets: Sets;
  if (cursor.take('WITH', 'ROLLUP')) sets = rollup(singly);
  else if (cursor.take('WITH', 'CUBE')) sets = cube(cursor, singly);
  else if (cursor.sees('GROUPING', 'SETS')) sets = parseAnalytic(cursor) ?? [];
  else sets = product(cursor, elements);
  const keys = uniqueBy([...written, ...sets.flat()], identityOf);
  const identities = keys.map(identityOf);
  select.group_expressions = keys.map(groupKeyOf);
  select.group_sets = sets.map((set) => [...new Set(set.map((key) => identities.indexOf(identityOf(key))))]);
}

const known = new WeakMap<ExprAst, unknown>();

/** Equal for two keys that are written alike. */
function identityOf(key: ExprAst): unknown {
  if (!known.has(key)) {
    const text = JSON.stringify(key, (name, value) => (name === 'query_location' ? undefined : value));
    known.set(key, text.includes('"DEFERRED"') ? key : text);
  }
  return known.get(key);
}

function parseAnalytic(cursor: Cursor): Sets | undefined {
  const inner = <T>(item: () => T) => cursor.inBrackets(() => cursor.list(item));
  if (cursor.take('GROUPING', 'SETS')) return inner(() => parseAnalytic(cursor) ?? [parseSet(cursor)]).flat();
  const word = cursor.key(1) === '(' ? cursor.takeOneOf('ROLLUP', 'CUBE') : undefined;
  if (!word) return undefined;
  const parts = inner(() => parseSet(cursor));
  return word === 'ROLLUP' ? rollup(parts) : cube(cursor, parts);
}

function parseSet(cursor: Cursor): ExprAst[] {
  if (cursor.take('(', ')')) return [];
  const isList = cursor.sees('(') && !seesQuery(cursor) && [',', ')'].includes(cursor.key(cursor.afterBrackets()));
  return isList ? cursor.inBrackets(() => parseExprs(cursor)) : [parseExpr(cursor)];
}

const rollup = (parts: Sets): Sets => [...parts.map((_, i) => parts.slice(0, parts.length - i).flat()), []];

function cube(cursor: Cursor, parts: Sets): Sets {
  return product(
    cursor,
    parts.map((part) => [part, []]),
  );
}

function product(cursor: Cursor, choices: readonly Sets[]): Sets {
  if (choices.reduce((count, sets) => count * sets.length, 1) > MAX_SETS)
    throw cursor.refuse(`a GROUP BY of more than ${MAX_SETS} sets`, 'name the sets that you need');
  return choices.reduce((sets, next) => sets.flatMap((set) => next.map((more) => [...set, ...more])), [[]]);
}
