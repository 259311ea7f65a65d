// What applies to a query's finished rows: DISTINCT and ORDER BY.
import { mapInOrder, uniqueBy } from '../common/lists.js';
import { sameName } from '../common/quote.js';
import {
  type Column,
  columnsIn,
  type Expr,
  literal,
  operation,
  replaceExprs,
  sameExpr,
  usesOnly,
} from '../plan/expr.js';
import { type AggregateCall, filter, type Plan, type SortKey } from '../plan/nodes.js';
import type { ExprAst, ModifierAst, OrderAst, QueryAst } from './ast.js';
import { bindExpr, type Clause, hasCollation } from './bind-expr.js';
import { expandColumns } from './columns.js';
import { compute } from './computed.js';
import type { BindContext } from './context.js';
import { sortKey } from './grouping.js';
import { type Item, ordinalOf } from './select-list.js';

export function modifier<Type extends ModifierAst['type']>(
  ast: QueryAst,
  type: Type,
): Extract<ModifierAst, { type: Type }> | undefined {
  return ast.modifiers.find((candidate): candidate is Extract<ModifierAst, { type: Type }> => candidate.type === type);
}

/** A select list and its bound expressions. */
export type Selection = Readonly<{ items: readonly Pick<Item, 'name' | 'aliased'>[]; exprs: readonly Expr[] }>;

/** Binds a key of ORDER BY or DISTINCT ON, where a position or a bare name first means a selected column. */
export async function bindKey(ast: ExprAst, { items, exprs }: Selection, clause: Clause): Promise<Expr> {
  const key = ast.class === 'COLLATE' ? ast.child : ast;
  const isNamed = ({ name }: { name: string }) =>
    key.class === 'COLUMN_REF' &&
    !key.meant &&
    key.column_names.length === 1 &&
    sameName(name, key.column_names[0] ?? '');
  const item =
    exprs[ordinalOf(key) ?? -1] ??
    exprs[items.findLastIndex((each) => each.aliased && isNamed(each))] ??
    exprs[items.findIndex(isNamed)];
  if (!item || key === ast) return item ?? bindExpr(ast, { ...clause, selection: { items, exprs } });
  const collated = await bindExpr(ast, clause);
  return 'args' in collated ? { ...collated, args: [item] } : collated;
}

export async function bindOrder(orders: readonly OrderAst[], selection: Selection, clause: Clause): Promise<SortKey[]> {
  const { context, fields } = clause;
  const [first, second] = orders;
  if (first && !second && isAll(first.expression))
    return mapInOrder(selection.exprs, (expr) => sortKey(expr, first, context));
  const keys = await mapInOrder(orders, async (key) =>
    mapInOrder(await expandColumns(key.expression, fields, context), async (ast) =>
      sortKey(await bindKey(ast, selection, clause), key, context),
    ),
  );
  return keys.flat();
}

/** ORDER BY ALL is parsed as `COLUMNS(*)`. */
function isAll(ast: ExprAst): boolean {
  return ast.class === 'STAR' && ast.columns && !ast.expr && ast.exclude_list.length + ast.replace_list.length === 0;
}

export type Ordered = Readonly<{ plan: Plan; order: readonly SortKey[] }>;

/** Makes a column of each sort key, so that it is computed once however often the rows are sorted. */
export async function computeOrder(input: Plan, keys: readonly SortKey[], context: BindContext): Promise<Ordered> {
  const plain = keys.filter((key) => !hasCollation(key.expr));
  const { plan, columns } = await compute(
    input,
    plain.map((key) => key.expr),
    context,
  );
  return { plan, order: keys.map((key) => ({ ...key, expr: columns[plain.indexOf(key)] ?? key.expr })) };
}

/** A sort key that is not selected takes its value from any one of the merged rows, as in DuckDB. */
export function distinct({ plan: input, order }: Ordered, selected: readonly Column[], context: BindContext): Ordered {
  const groups = uniqueBy(selected, (column) => column.id);
  const unselected = columnsIn(...order.map((key) => key.expr)).filter((column) => !usesOnly(column, groups));
  const calls = unselected.map(
    (arg): AggregateCall => ({
      column: context.columns.make(arg.name, arg.type),
      name: 'first',
      args: [arg],
      argTypes: [arg.type],
      distinct: false,
      order: [],
    }),
  );
  const lift = (expr: Expr) => calls[unselected.findIndex((column) => sameExpr(column, expr))]?.column;
  return {
    plan: { kind: 'aggregate', input, groups, calls },
    order: order.map((key) => ({ ...key, expr: replaceExprs(key.expr, lift) })),
  };
}

/** Keeps one whole row for each key: the first in the query's order, if it has one. */
export async function distinctOn(
  { plan, order }: Ordered,
  keys: readonly Expr[],
  context: BindContext,
): Promise<Ordered> {
  const { plan: input, columns } = await compute(plan, keys, context);
  const column = context.columns.make('row_number()', 'BIGINT');
  const call = { column, name: 'row_number', head: literal('row_number()'), order, frame: literal('') };
  const numbered: Plan = { kind: 'window', input, partition: uniqueBy(columns, ({ id }) => id), calls: [call] };
  return { plan: filter(numbered, [operation('=', column, literal('1'))]), order };
}
