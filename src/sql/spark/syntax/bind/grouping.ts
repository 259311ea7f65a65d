// grouping() and grouping_id().
import { present, QueryError } from '../../../../common/errors.js';
import { mapInOrder, uniqueBy } from '../../../../common/lists.js';
import { sameName } from '../../../../common/quote.js';
import { cast, columnsIn, type Expr, exprSql, literal, operation, sameExpr } from '../../../../plan/expr.js';
import { type ExprAst, type FunctionAst, objectsIn, type QueryAst, type SelectAst } from '../../../ast.js';
import { bindExpr, type Clause } from '../../../bind-expr.js';
import { ordinalOf } from '../../../select-list.js';
import { printedAs } from '../names.js';
import { callNode, conjunction, deferred } from '../nodes.js';
import { findColumn } from './columns.js';

/** The call needs the keys of its SELECT, which come later in the text. */
type Linked = ExprAst & { link?(select: SelectAst): void };

export function groupingCall(ast: FunctionAst): ExprAst {
  let own: SelectAst | undefined;
  const node: Linked = deferred([ast], (clause) => bindGrouping(ast, own, clause), ast);
  node.link = (select) => {
    own = select;
  };
  return printedAs(node, (print) => print(ast));
}

/** Parents come first, so each call is left with the innermost SELECT around it. */
export function linkGroupings(query: QueryAst): void {
  const objects = [...objectsIn(query)];
  if (!objects.some((each) => each.link)) return;
  for (const select of (objects as QueryAst[]).filter((each) => each.type === 'SELECT_NODE'))
    for (const node of objectsIn(select) as Iterable<Linked>) node.link?.(select);
}

async function bindGrouping(ast: FunctionAst, select: SelectAst | undefined, clause: Clause): Promise<Expr> {
  const name = ast.function_name;
  if (!clause.grouping || !select?.group_expressions.length)
    throw new QueryError('BAD_QUERY', `${name}() belongs after a GROUP BY with ROLLUP, CUBE or GROUPING SETS`);
  const bindKey = keyBinder(select, clause);
  const keys = uniqueBy(await mapInOrder(select.group_expressions, bindKey), exprSql);
  const args = await mapInOrder(ast.children, bindKey);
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

/** Unlike the standard, Spark makes no row for the empty set of no rows, unless that is the only set. */
export function keepToRealGroups(select: SelectAst): void {
  const { group_sets: sets, group_expressions: keys, having } = select;
  if (sets.length <= 1 && sets.every((set) => set.length === keys.length)) return;
  const test = deferred([], async (clause) => {
    // Spark would put null for that constant wherever it is selected.
    if ((await mapInOrder(keys, keyBinder(select, clause))).some((key) => columnsIn(key).length === 0))
      throw clause.context.refuse(
        'a constant as a key of ROLLUP, CUBE or GROUPING SETS',
        undefined,
        'select it in a subquery first',
      );
    if (sets.length === 1 || sets.every((set) => set.length > 0)) return literal('true');
    return operation('>', await present(clause.aggregate)(callNode('count', [])), literal('0'));
  });
  select.having = conjunction('AND', having ? [test, having] : [test]);
}

function keyBinder(select: SelectAst, clause: Clause): (key: ExprAst) => Promise<Expr> {
  const overRows = { ...clause, aliases: undefined, selection: undefined, grouping: undefined };
  return (key) => bindExpr(selectedAs(key, select, clause), overRows);
}

/** What a key stands for, if it is a position or an alias. */
function selectedAs(key: ExprAst, { select_list }: SelectAst, { fields }: Clause): ExprAst {
  if (key.class !== 'COLUMN_REF') return select_list[ordinalOf(key) ?? -1] ?? key;
  if (findColumn(fields, key.column_names)) return key;
  return select_list.find(({ alias }) => sameName(alias, key.column_names.join('.'))) ?? key;
}
