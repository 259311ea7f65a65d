// grouping() and grouping_id().
import { QueryError } from '../../../../common/errors.js';
import { mapInOrder, uniqueBy } from '../../../../common/lists.js';
import { foldName, sameName } from '../../../../common/quote.js';
import { cast, type Expr, exprSql, sameExpr } from '../../../../plan/expr.js';
import { type ExprAst, objectsIn, type QueryAst, type SelectAst } from '../../../ast.js';
import { bindExpr, type Clause } from '../../../bind-expr.js';
import { ordinalOf } from '../../../select-list.js';
import { findColumn } from './columns.js';

const selects = new WeakMap<ExprAst, SelectAst>();

export function isGrouping(ast: ExprAst): boolean {
  if (ast.class === 'COLUMN_REF') return foldName(ast.column_names.join('.')) === 'grouping__id';
  return ast.class === 'FUNCTION' && /^grouping(_id)?$/.test(ast.function_name);
}

/** Notes the SELECT that each call belongs to. Parents come first, so the innermost is noted last. */
export function linkGroupings(query: QueryAst): void {
  const objects = [...objectsIn(query)];
  if (!(objects as ExprAst[]).some(isGrouping)) return;
  for (const select of (objects as QueryAst[]).filter((each) => each.type === 'SELECT_NODE'))
    for (const call of ([...objectsIn(select)] as ExprAst[]).filter(isGrouping)) selects.set(call, select);
}

export async function bindGrouping(ast: ExprAst, clause: Clause): Promise<Expr> {
  const select = selects.get(ast);
  const name = ast.class === 'FUNCTION' ? ast.function_name : 'grouping_id';
  if (!clause.grouping || !select?.group_expressions.length)
    throw new QueryError('BAD_QUERY', `${name}() belongs after a GROUP BY with ROLLUP, CUBE or GROUPING SETS`);
  const overRows = { ...clause, aliases: undefined, grouping: undefined };
  const bindKey = (key: ExprAst) => bindExpr(selectedAs(key, select, clause), overRows);
  const keys = uniqueBy(await mapInOrder(select.group_expressions, bindKey), exprSql);
  const args = await mapInOrder(ast.class === 'FUNCTION' ? ast.children : [], bindKey);
  if (name === 'grouping') {
    if (args.length === 1 && keys.some((key) => args.every((arg) => sameExpr(key, arg))))
      return cast(clause.grouping(args), 'TINYINT');
    throw new QueryError('BAD_QUERY', 'grouping() takes one of the keys of GROUP BY');
  }
  if (args.length > 0 && args.map(exprSql).join() !== keys.map(exprSql).join())
    throw new QueryError('BAD_QUERY', 'grouping_id() takes no arguments, or all the keys of GROUP BY in their order');
  if (keys.length > 52) throw clause.context.refuse('grouping_id() of more than 52 keys', ast, 'use grouping()');
  return clause.grouping(keys);
}

/** What a key stands for, if it is a position or an alias. */
function selectedAs(key: ExprAst, { select_list }: SelectAst, { fields }: Clause): ExprAst {
  if (key.class !== 'COLUMN_REF') return select_list[ordinalOf(key) ?? -1] ?? key;
  if (findColumn(fields, key.column_names)) return key;
  return select_list.find(({ alias }) => sameName(alias, key.column_names.join('.'))) ?? key;
}
