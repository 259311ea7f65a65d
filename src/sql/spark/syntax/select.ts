import type { ExprAst, SelectAst, TableAst } from '../../ast.js';
import { condition, groupKeyOf } from './bind/clauses.js';
import { keepToRealGroups } from './bind/grouping.js';
import { linkGenerators } from './bind/select-items.js';
import type { Cursor } from './cursor.js';
import { parseExpr, parseExprs } from './expressions.js';
import { parseGroupBy } from './group-by.js';
import { applyHints } from './hints.js';
import { selectFrom } from './nodes.js';
import { parseFrom, parseLateralViews, parseNames, seesAlias } from './tables.js';
import { parseWindowClause } from './windows.js';

/** `given` is the FROM, if that came first. */
export function parseSelect(cursor: Cursor, given?: TableAst): SelectAst {
  cursor.expect('SELECT');
  const hints: string[] = [];
  while (cursor.peek().kind === 'hint') hints.push(cursor.next().value);
  const select = selectFrom(given);
  if (cursor.takeOneOf('DISTINCT', 'ALL') === 'DISTINCT') {
    const on = cursor.isGenerated && cursor.take('ON') ? cursor.inBrackets(() => parseExprs(cursor)) : [];
    select.modifiers.push({ type: 'DISTINCT_MODIFIER', distinct_on_targets: on.map(groupKeyOf) });
  }
  if (cursor.sees('TRANSFORM', '(') && cursor.key(cursor.afterBrackets(1)) === 'USING')
    throw cursor.refuse('TRANSFORM … USING', "use a DataFrame's mapPartitions");
  select.select_list = parseSelectList(cursor);
  if (!given && cursor.take('FROM')) select.from_table = parseFrom(cursor);
  select.from_table = parseLateralViews(cursor, select.from_table);
  applyHints(hints, select.from_table);
  if (cursor.take('WHERE')) select.where_clause = condition('WHERE', parseExpr(cursor));
  if (cursor.take('GROUP', 'BY')) parseGroupBy(cursor, select);
  if (cursor.take('HAVING')) select.having = condition('HAVING', parseExpr(cursor));
  keepToRealGroups(select);
  const defineWindows = parseWindowClause(cursor);
  if (cursor.take('QUALIFY')) select.qualify = condition('QUALIFY', parseExpr(cursor));
  defineWindows?.(select);
  return select;
}

/** A generator may have a name for each of its columns. */
export type Selected = ExprAst & { aliases?: string[] };

export function parseSelectList(cursor: Cursor): Selected[] {
  const list = cursor.list(() => parseItem(cursor));
  for (const generator of linkGenerators(list)) cursor.strayGenerators.delete(generator);
  return list;
}

function parseItem(cursor: Cursor): Selected {
  const item: Selected = parseExpr(cursor);
  const hasAs = cursor.take('AS');
  if (cursor.sees('(')) item.aliases = parseNames(cursor);
  else if (hasAs || seesAlias(cursor)) item.alias = cursor.name();
  if (item.class === 'STAR' && (item.alias || item.aliases)) throw cursor.mistake('a star cannot have a name', item);
  return item;
}
