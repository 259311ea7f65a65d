import { present, QueryError } from '../common/errors.js';
import { freeColumns } from '../plan/correlation.js';
import { call, cast, columnsIn, type Expr, literal, operation, sequence, text } from '../plan/expr.js';
import type { Plan, SortKey } from '../plan/nodes.js';
import type { ExprAst, QueryAst } from './ast.js';
import { bindExpr, type Clause } from './bind-expr.js';
import type { QueryBinder } from './bind-from.js';
import { compute } from './computed.js';
import type { BindContext } from './context.js';
import { modifier, type Ordered } from './modifiers.js';
import { Subqueries } from './subqueries.js';

/** `inherited` is the order that the rows are in already. */
export async function sortAndLimit(
  { plan, order }: Ordered,
  ast: QueryAst,
  context: BindContext,
  bindQuery: QueryBinder,
  inherited: readonly SortKey[] = [],
): Promise<Plan> {
  const percent = modifier(ast, 'LIMIT_PERCENT_MODIFIER');
  const limit = percent ?? modifier(ast, 'LIMIT_MODIFIER');
  const subqueries = new Subqueries(context, bindQuery);
  const clause: Clause = { context, fields: [], subquery: (query, inner) => subqueries.bind(query, inner) };
  const bind = (written: ExprAst | null | undefined) => (written ? bindExpr(written, clause) : literal('NULL'));
  const bounds = [await bind(limit?.limit), await bind(limit?.offset)] as const;
  if (!percent && columnsIn(...bounds).length === 0) {
    const [count, offset = 0] = [await evaluate(bounds[0], context), await evaluate(bounds[1], context)];
    const input: Plan = order.length > 0 ? { kind: 'sort', input: plan, order } : plan;
    return count === undefined && offset === 0 ? input : { kind: 'limit', input, count, offset };
  }
  const checked = [
    percent ? between(cast(bounds[0], 'DOUBLE'), 100, 'a LIMIT must be from 0 to 100 percent') : notNegative(bounds[0]),
    notNegative(bounds[1]),
  ];
  const rows = await compute(await subqueries.attach(plan, bounds), checked, context);
  if (freeColumns(rows.plan).length > 0)
    throw context.refuse(
      'a subquery or a percentage in the LIMIT of a correlated subquery',
      undefined,
      'give a number',
    );
  const [count, offset] = rows.columns;
  return {
    kind: 'lateLimit',
    input: rows.plan,
    order: order.length > 0 ? order : inherited,
    count: present(count),
    offset: present(offset),
    isPercent: percent !== undefined,
  };
}

async function evaluate(bound: Expr, { typer }: BindContext): Promise<number | undefined> {
  const value = bound.kind === 'literal' && bound.sql === 'NULL' ? null : await typer.evaluate(bound, 'BIGINT');
  if (Number(value) < 0) throw new QueryError('BAD_QUERY', `LIMIT and OFFSET cannot be negative, as ${value} is`);
  return value === null ? undefined : Math.min(Number(value), 2 ** 51);
}

const notNegative = (bound: Expr) => between(cast(bound, 'BIGINT'), 2 ** 62, 'LIMIT and OFFSET cannot be negative');

function between(value: Expr, most: number, complaint: string): Expr {
  const isWrong = operation('NOT', operation('BETWEEN', value, literal('0'), literal(String(most))));
  return sequence('CASE WHEN ', isWrong, ' THEN ', call('error', text(complaint)), ' ELSE ', value, ' END');
}
