import { present } from '../common/errors.js';
import { mapInOrder, uniqueBy } from '../common/lists.js';
import {
  type Column,
  columnsIn,
  type Expr,
  exprSql,
  exprText,
  isVolatile,
  replaceExprs,
  sameExpr,
  text,
} from '../plan/expr.js';
import { SHAPE_FOLDS } from '../plan/moments.js';
import { type AggregateCall, exprsOfCall, type Plan, type SortKey } from '../plan/nodes.js';
import { callSql } from '../plan/print.js';
import { isCastable, shapeOf } from '../plan/types.js';
import type { FunctionAst, OrderAst } from './ast.js';
import { bindExpr, bindExprs, type Clause } from './bind-expr.js';
import { reference } from './build.js';
import { compute, refuseCollated } from './computed.js';
import type { BindContext } from './context.js';
import { JSON_GROUPS, type JsonGroup, ORDER_SENSITIVE } from './functions.js';

export async function sortKey(given: Expr, ast: OrderAst, context: BindContext): Promise<SortKey> {
  const own = await context.typer.typeOf(given);
  const isNested = shapeOf(own).kind !== 'scalar' && isCastable(own);
  const expr = (isNested && (await context.dialect.sortable?.(given, context))) || given;
  const type = expr === given ? own : await context.typer.typeOf(expr);
  return { expr, type, descending: ast.type === 'DESCENDING', nullsFirst: /FIRST$/.test(ast.null_order) };
}

/** Collects the aggregate calls of one SELECT, giving each a column. */
export class Aggregates {
  readonly calls: AggregateCall[] = [];
  /** The calls of GROUPING(). */
  readonly groupings: Readonly<{ column: Column; args: readonly Expr[] }>[] = [];

  constructor(
    private readonly clause: Clause,
    /** The order of the input rows, which a shuffle would lose unless the calls that depend on it state it. */
    private readonly inputOrder: readonly SortKey[] = [],
  ) {}

  bindGrouping(args: readonly Expr[]): Column {
    const column = this.clause.context.columns.make(`GROUPING(${args.map(exprText).join(', ')})`, 'BIGINT');
    this.groupings.push({ column, args });
    return column;
  }

  async bind(ast: FunctionAst): Promise<Expr> {
    const { context } = this.clause;
    if (ast.export_state) throw context.refuse('EXPORT_STATE', ast);
    const args = await bindExprs(ast.children, this.clause);
    const used = columnsIn(...args);
    if (context.outer && used.length > 0 && used.every(({ id }) => context.outer?.used.has(id)))
      return context.outer.aggregate(ast);
    const spelled = this.inputOrder.length > 0 && !ast.distinct ? JSON_GROUPS[ast.function_name] : undefined;
    if (spelled && !context.folds.has(ast.function_name)) return this.bindJsonGroup(ast, args, spelled);
    const argTypes = await context.typer.typesOf(args);
    for (const [i, arg] of args.entries()) refuseCollated(arg, present(argTypes[i]), context);
    const stated = await mapInOrder(ast.order_bys.orders, async (key) =>
      sortKey(await bindExpr(key.expression, this.clause), key, context),
    );
    const inherits = stated.length === 0 && !ast.distinct && ORDER_SENSITIVE.has(ast.function_name);
    const call = {
      name: ast.function_name === 'count' && args.length === 0 ? 'count_star' : ast.function_name,
      args,
      argTypes,
      distinct: ast.distinct,
      filter: ast.filter ? await bindExpr(ast.filter, this.clause) : undefined,
      order: inherits ? this.inputOrder : stated,
      fold: context.folds.get(ast.function_name) ?? SHAPE_FOLDS.get(ast.function_name),
    };
    const sql = callSql(call);
    const same = this.calls.find((known) => callSql(known) === sql && !args.some(isVolatile));
    if (same) return same.column;
    const [type] = await context.typer.typesOfSql([sql], columnsIn(...exprsOfCall(call)));
    const column = context.columns.make(callSql(call, exprText), present(type));
    this.calls.push({ ...call, column });
    return column;
  }

  private async bindJsonGroup(ast: FunctionAst, args: readonly Expr[], { item, whole }: JsonGroup): Promise<Expr> {
    const children = [item(args), text(',')].map((expr) => reference([], expr));
    return whole(await this.bind({ ...ast, function_name: 'string_agg', children }));
  }
}

export type Grouped = Readonly<{
  plan: Plan;
  /** Restates an expression over the input rows as one over the groups. */
  lift(expr: Expr): Expr;
}>;

export async function group(
  input: Plan,
  keys: readonly Expr[],
  calls: readonly AggregateCall[],
  context: BindContext,
): Promise<Grouped> {
  // Two calls of random() are two keys.
  const distinct = uniqueBy(keys, (key) => (isVolatile(key) ? key : exprSql(key)));
  const { plan, columns, outputs } = await compute(input, distinct, context);
  // A constant stays as written, since some functions insist on one.
  const varying = outputs.filter(({ expr }) => columnsIn(expr).length > 0 || isVolatile(expr));
  const keyOf = (expr: Expr) =>
    varying.find((key) => key.expr === expr) ?? varying.find((key) => sameExpr(key.expr, expr));
  return {
    plan: { kind: 'aggregate', input: plan, groups: columns, calls },
    lift: (expr) => replaceExprs(expr, (inner) => keyOf(inner)?.column),
  };
}
