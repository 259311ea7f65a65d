import { present } from '../common/errors.js';
import { mapInOrder } from '../common/lists.js';
import { columnsIn, type Expr, replaceExprs, sameExpr, usesOnly } from '../plan/expr.js';
import { exprsOfCall, type Plan, type SortKey } from '../plan/nodes.js';
import type { ExprAst, QueryAst, SelectAst } from './ast.js';
import { bindExpr, type Clause } from './bind-expr.js';
import { bindFrom } from './bind-from.js';
import { expandColumns } from './columns.js';
import { compute } from './computed.js';
import { bindConditions } from './conditions.js';
import type { BindContext } from './context.js';
import { withCtes } from './ctes.js';
import { Aggregates, type Grouped, group } from './grouping.js';
import { bracketed, groupBySets } from './grouping-sets.js';
import { sortAndLimit } from './limit-clause.js';
import { bindKey, bindOrder, computeOrder, distinct, distinctOn, modifier } from './modifiers.js';
import { bindRecursive } from './recursive-cte.js';
import { bindSample } from './samples.js';
import type { Field, Relation } from './scope.js';
import { expandSelectList, type Item, ordinalOf, withAliases } from './select-list.js';
import { bindSetOperation } from './set-operations.js';
import { Subqueries } from './subqueries.js';
import { Unnests } from './unnests.js';
import { Windows } from './windows.js';

export async function bindQuery(ast: QueryAst, outer: BindContext): Promise<Relation> {
  const context = withCtes(ast, outer, bindQuery);
  if (ast.type === 'RECURSIVE_CTE_NODE') return bindRecursive(ast, context, bindQuery);
  if (ast.type === 'SET_OPERATION_NODE') return bindSetOperation(ast, context, bindQuery);
  return bindSelectOver(await bindFrom(ast.from_table, context, bindQuery), ast, context);
}

/** A SELECT's clauses as expressions over its input rows, in which each aggregate, window and unnest is a column. */
type Clauses = Readonly<{
  items: readonly Item[];
  where: readonly Expr[];
  /** Absent if the rows are not grouped. */
  keys?: readonly Expr[];
  having: readonly Expr[];
  qualify: readonly Expr[];
  selected: readonly Expr[];
  distinctOn: readonly Expr[];
  order: readonly SortKey[];
  aggregates: Aggregates;
  windows: Windows;
  unnests: Unnests;
  subqueries: Subqueries;
}>;

/** A select list's clause, for learning an expression's type. What it collects is thrown away. */
function scratch(fields: readonly Field[], before: readonly Item[], context: BindContext): Clause {
  const subqueries = new Subqueries(context, bindQuery);
  const base: Clause = { context, fields, subquery: (query, clause) => subqueries.bind(query, clause) };
  const [aggregates, windows] = [new Aggregates(withAliases(base, before)), new Windows()];
  const collecting: Clause = {
    ...base,
    aggregate: (call) => aggregates.bind(call),
    grouping: (args) => aggregates.bindGrouping(args),
    window: (call, clause) => windows.bind(call, clause),
  };
  return withAliases(collecting, before);
}

async function bindClauses(from: Relation, ast: SelectAst, context: BindContext): Promise<Clauses> {
  const { fields } = from;
  const listed = await expandSelectList(ast.select_list, fields, context, (before) => scratch(fields, before, context));
  const items = ast.group_sets.length > 1 ? listed.map(bracketed) : listed;
  const expand = (expr: ExprAst) => expandColumns(expr, fields, context);
  const subqueries = new Subqueries(context, bindQuery);
  const base: Clause = { context, fields, subquery: (query, clause) => subqueries.bind(query, clause) };
  const overRows = withAliases(base, items);
  const tests = ast.where_clause ? await expand(ast.where_clause) : [];
  const where = (await mapInOrder(tests, (test) => bindConditions(test, overRows))).flat();

  const statesGroups = ast.group_sets.length > 0 || ast.having !== null;
  const groupsAll = ast.aggregate_handling === 'FORCE_AGGREGATES';
  const aggregates = new Aggregates(overRows, from.order);
  const windows = new Windows(() => (statesGroups || groupsAll ? [] : (from.order ?? [])));
  const unnests = new Unnests();
  const overGroups: Clause = {
    ...base,
    aggregate: (call) => aggregates.bind(call),
    rows: overRows,
    grouping: (args) => aggregates.bindGrouping(args),
  };
  const overAll: Clause = {
    ...overGroups,
    window: (call, clause) => windows.bind(call, clause),
    unnest: (call, clause) => unnests.bind(call, clause),
  };
  const selected = await mapInOrder(items, (item, i) => item.bind(withAliases(overAll, items.slice(0, i))));
  const isKey = (expr: Expr) =>
    columnsIn(expr).length > 0 &&
    usesOnly(
      expr,
      fields.flatMap(({ column, merged }) => [column, merged?.column ?? column]),
    );
  const isOfOneRow = (expr: Expr) =>
    columnsIn(expr).every(
      (used) => isKey(used) || subqueries.usedBy([used]).length > 0 || context.outer?.used.has(used.id),
    );
  const keys = groupsAll
    ? selected.filter(context.dialect.groupsByAllSelected ? isOfOneRow : isKey)
    : await mapInOrder(ast.group_expressions, async (key) => selected[ordinalOf(key) ?? -1] ?? bindExpr(key, overRows));
  const isGrouped = () => statesGroups || keys.length > 0 || aggregates.calls.length > 0;

  const having = await bindConditions(
    ast.having,
    withAliases(overGroups, items, (input) => !keys.some((key) => sameExpr(key, input))),
  );
  // In DuckDB, GROUP BY ALL also groups by each input column that HAVING uses, even inside a selected expression.
  if (groupsAll && !context.dialect.groupsByAllSelected) keys.push(...columnsIn(...having).filter(isKey));
  // Past GROUP BY, a name means an alias unless it is a column that was grouped on.
  const afterwards = withAliases(overAll, items, (input) => isGrouped() && !usesOnly(input, columnsIn(...keys)));
  const selection = { items, exprs: selected };
  const qualify = await bindConditions(ast.qualify, afterwards);
  const targets = await mapInOrder(modifier(ast, 'DISTINCT_MODIFIER')?.distinct_on_targets ?? [], expand);
  const on = await mapInOrder(targets.flat(), (key) => bindKey(key, selection, afterwards));
  const order = await bindOrder(modifier(ast, 'ORDER_MODIFIER')?.orders ?? [], selection, afterwards);
  return {
    items,
    where,
    keys: isGrouped() ? keys : undefined,
    having,
    qualify,
    selected,
    distinctOn: on,
    order,
    aggregates,
    windows,
    unnests,
    subqueries,
  };
}

async function groupRows(
  input: Plan,
  { keys, aggregates, subqueries }: Clauses,
  ast: SelectAst,
  context: BindContext,
): Promise<Grouped> {
  if (!keys) return { plan: input, lift: (expr) => expr };
  const rows = await subqueries.attach(input, [...keys, ...aggregates.calls.flatMap(exprsOfCall)]);
  const isPlain = ast.group_sets.length <= 1 && ast.group_sets.every((set) => keys.every((_, i) => set.includes(i)));
  if (isPlain && aggregates.groupings.length === 0) return group(rows, keys, aggregates.calls, context);
  return groupBySets(
    rows,
    keys,
    ast.group_sets.length > 0 ? ast.group_sets : [keys.map((_, i) => i)],
    aggregates,
    context,
  );
}

/** Builds the clauses in the order that they apply. */
export async function bindSelectOver(from: Relation, ast: SelectAst, context: BindContext): Promise<Relation> {
  if (ast.sample) return bindSelectOver(await bindSample(from, ast.sample, context), { ...ast, sample: null }, context);
  const clauses = await bindClauses(from, ast, context);
  const { items, keys, windows, unnests, subqueries } = clauses;
  const { plan: grouped, lift } = await groupRows(
    await subqueries.filter(from.plan, clauses.where),
    clauses,
    ast,
    context,
  );
  const kept = await subqueries.filter(grouped, clauses.having, lift);
  const windowed = await windows.apply(await subqueries.attach(kept, windows.exprs, lift), lift, context);
  const qualified = await subqueries.filter(windowed, clauses.qualify, lift);
  const shown = [...clauses.selected, ...clauses.distinctOn, ...clauses.order.map((key) => key.expr)];
  const isDistinct = modifier(ast, 'DISTINCT_MODIFIER') !== undefined;
  const keepsRows = !keys && !isDistinct;
  const inherited = keepsRows && !windows.reorders && clauses.order.length === 0 ? from.order : undefined;
  const unnested = unnests.apply(await subqueries.attach(qualified, unnests.exprs, lift), lift, inherited, context);
  const rows = await subqueries.attach(unnested.plan, shown, lift);
  const { plan, columns, outputs } = await compute(
    // A subquery is a join, which does not keep the order of rows.
    unnested.order && !subqueries.isEmpty ? { kind: 'sort', input: rows, order: unnested.order } : rows,
    clauses.selected.map(lift),
    context,
    items.map((item) => item.name),
  );

  const selectedAs = (expr: Expr) =>
    columnsIn(expr).length > 0 || expr.kind === 'call'
      ? outputs.find((output) => sameExpr(output.expr, expr))?.column
      : undefined;
  const reuse = (expr: Expr) => replaceExprs(lift(expr), selectedAs);
  let ordered = await computeOrder(
    plan,
    clauses.order.map((key) => ({ ...key, expr: reuse(key.expr) })),
    context,
  );
  if (clauses.distinctOn.length > 0) {
    const first = await distinctOn(
      { ...ordered, order: [...ordered.order, ...((keys ? undefined : from.order) ?? [])] },
      clauses.distinctOn.map(reuse),
      context,
    );
    ordered = { ...ordered, plan: first.plan };
  } else if (isDistinct) {
    ordered = distinct(ordered, columns, context);
  }

  const [only, ...others] = ast.select_list;
  const isEverything =
    keepsRows &&
    only?.class === 'STAR' &&
    others.length === 0 &&
    !only.relation_name &&
    !only.columns &&
    items.every((item) => !item.aliased) &&
    !only.exclude_list.length &&
    !only.qualified_exclude_list?.length;
  const tableOf = (index: number) =>
    items[index]?.aliased ? undefined : from.fields.find(({ column }) => column.id === columns[index]?.id)?.table;
  return {
    plan: await sortAndLimit(ordered, ast, context, bindQuery, unnested.order),
    fields: isEverything
      ? from.fields
      : items.map((item, i) => ({ name: item.name, table: tableOf(i), column: present(columns[i]) })),
    order: ordered.order.length > 0 ? ordered.order : unnested.order,
    hint: from.hint,
  };
}
