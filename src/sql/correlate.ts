import { present } from '../common/errors.js';
import { type Decorrelated, freeColumns, joinAggregate, pullUp, pushDomain, sameValues } from '../plan/correlation.js';
import { type Column, cast, type Expr, isVolatile, replaceExprs, usesOnly } from '../plan/expr.js';
import { mayFail } from '../plan/failure.js';
import { type Aggregate, columnsOf, exprsOf, nodesOf, type Plan } from '../plan/nodes.js';
import { pruneColumns } from '../plan/prune-columns.js';
import type { Located } from './ast.js';
import type { BindContext } from './context.js';

/** A subquery that is ready to be joined to `outer`, which gives the same rows as the outer plan did. */
export type Correlated = Decorrelated & Readonly<{ outer: Plan }>;

/** `wanted` are the columns of `inner` that will be used. With `isLenient`, it is an aggregate that may lose its row. */
export function correlate(
  outer: Plan,
  inner: Plan,
  wanted: readonly Column[],
  at: Located,
  context: BindContext,
  isLenient = false,
): Correlated {
  const maker = context.columns;
  const direct = pullUp(inner, maker, isLenient ? inner : undefined);
  if (direct && !computesTooMuch(inner)) return { ...direct, outer };
  const pruned = pruneColumns(inner, wanted);
  const lenient = isLenient ? pruned : undefined;
  const pulled = direct ?? pullUp(pruned, maker, lenient);
  if (pulled && (!computesTooMuch(pruned) || freeColumns(outer).length > 0)) return { ...pulled, outer };

  const refusal = context.refuse('this correlated subquery', at, 'write it as a join');
  const columns = freeColumns(pruned).filter((column) => usesOnly(column, columnsOf(outer)));
  if (columns.length === 0) return { plan: inner, conditions: [], outer };
  if (freeColumns(outer).length > 0) throw refusal;
  // The outer rows are stored, so that the values and the rows that they are joined back to cannot differ.
  const shared = context.share(outer);
  const newDomain = () => {
    const copies = columns.map(({ name, type }) => maker.make(name, type));
    const input = shared(columns.map((from, i) => ({ from, column: present(copies[i]) })));
    return { columns: copies, plan: { kind: 'aggregate', input, groups: copies, calls: [] } as const };
  };
  const pushed = pushDomain(pruned, { outer: columns, newDomain, maker, lenient });
  if (!pushed && pulled) return { ...pulled, outer };
  if (!pushed) throw refusal;
  return {
    plan: pushed.plan,
    conditions: sameValues(columns, pushed.columns),
    outer: shared(columnsOf(outer).map((column) => ({ column, from: column }))),
  };
}

/** With its conditions pulled up, a subquery also computes rows that no outer row asks for, which must then not fail. */
function computesTooMuch(inner: Plan): boolean {
  return nodesOf(inner).some(
    (node) => node.kind !== 'filter' && exprsOf(node).some(mayFail) && freeColumns(node).length > 0,
  );
}

/** Adds the columns of an aggregate without groups to each outer row. */
export function attachAggregate(outer: Plan, aggregate: Aggregate, at: Located, context: BindContext): Plan {
  if (aggregate.calls.length === 0) return outer;
  const { plan, conditions, outer: left } = correlate(outer, aggregate, columnsOf(aggregate), at, context, true);
  if (plan.kind === 'aggregate' && conditions.length > 0) return joinAggregate(left, plan, conditions, context.columns);
  return {
    kind: 'join',
    type: 'inner',
    left,
    right: plan,
    keys: [],
    conditions,
    hint: { strategy: 'broadcast', side: 'right', isOneRow: true },
  };
}

/** A subquery with at most one row: an aggregate, its other columns in terms of that, and what keeps the row. */
export type OneRow = Readonly<{ aggregate: Aggregate; inline(expr: Expr): Expr; guards: readonly Expr[] }>;

export function asOneRow(plan: Plan): OneRow | undefined {
  if (plan.kind === 'aggregate')
    return plan.groups.length === 0 ? { aggregate: plan, inline: (expr) => expr, guards: [] } : undefined;
  if (plan.kind === 'sort' || (plan.kind === 'limit' && plan.count !== 0 && plan.offset === 0))
    return asOneRow(plan.input);
  const below = plan.kind === 'filter' || plan.kind === 'project' ? asOneRow(plan.input) : undefined;
  if (!below) return undefined;
  if (plan.kind === 'filter')
    return plan.conditions.some(isVolatile)
      ? undefined
      : { ...below, guards: [...below.guards, ...plan.conditions.map(below.inline)] };
  if (plan.kind !== 'project' || plan.outputs.some(({ expr }) => isVolatile(expr))) return undefined;
  const definitions = new Map(
    plan.outputs.map(({ column, expr }) => [column.id, expr.kind === 'column' ? expr : cast(expr, column.type)]),
  );
  return {
    ...below,
    inline: (expr) =>
      below.inline(replaceExprs(expr, (inner) => (inner.kind === 'column' ? definitions.get(inner.id) : undefined))),
  };
}
