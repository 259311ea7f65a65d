import { present } from '../common/errors.js';
import { groupBy, mapInOrder, uniqueBy } from '../common/lists.js';
import { foldName, quoteName } from '../common/quote.js';
import { call, type Expr, exprSql, exprText, isVolatile, literal, sequence, syntax } from '../plan/expr.js';
import type { Plan, SortKey, WindowCall } from '../plan/nodes.js';
import { orderExpr, windowExpr } from '../plan/print.js';
import type { OrderAst, WindowAst } from './ast.js';
import { bindExpr, bindExprs, type Clause } from './bind-expr.js';
import { compute } from './computed.js';
import type { BindContext } from './context.js';
import { ORDER_SENSITIVE } from './functions.js';
import { sortKey } from './grouping.js';

type Collected = WindowCall & Readonly<{ partition: readonly Expr[] }>;

/** With no ORDER BY of their own, these follow the order of their input. */
const POSITIONAL = new Set(['row_number', 'ntile', 'lag', 'lead']);

/** These tell rows apart only by their ORDER BY, so that with none all rows are equal. */
const RANKING = new Set(['rank', 'rank_dense', 'dense_rank', 'percent_rank', 'cume_dist']);

const WHOLE_PARTITION = 'ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING';

/** Collects the window calls of one SELECT, giving each a column. */
export class Windows {
  /** Whether some call sorts or partitions the rows, so that they lose their order. */
  reorders = false;
  private readonly calls: Collected[] = [];

  constructor(private readonly inputOrder: () => readonly SortKey[] = () => []) {}

  async bind(ast: WindowAst, outer: Clause): Promise<Expr> {
    const clause = { ...outer, window: undefined };
    const { context } = clause;
    const name = foldName(ast.function_name);
    const fold = context.folds.get(name);
    const bindOrder = (orders: readonly OrderAst[]) =>
      mapInOrder(orders, async (key) => sortKey(await bindExpr(key.expression, clause), key, context));
    const given = await bindExprs([...ast.children, ast.offset_expr ?? [], ast.default_expr ?? []].flat(), clause);
    const args = fold && given.length > 1 ? [call('row', ...given)] : given;
    const argOrder = await bindOrder(ast.arg_orders ?? []);
    const head = sequence(
      `${quoteName(fold ? 'list' : name === 'count' && args.length === 0 ? 'count_star' : name)}(${ast.distinct ? 'DISTINCT ' : ''}`,
      ...args.flatMap((arg, i) => (i > 0 ? [', ', arg] : [arg])),
      ...(argOrder.length > 0 ? [' ORDER BY ', orderExpr(argOrder)] : []),
      `${ast.ignore_nulls ? ' IGNORE NULLS' : ''})`,
      ...(ast.filter_expr ? [' FILTER (WHERE ', await bindExpr(ast.filter_expr, clause), ')'] : []),
    );
    const stated = await bindOrder(ast.orders);
    const countsRows = /_ROWS\b/.test(`${ast.start} ${ast.end}`);
    const followsInput =
      stated.length === 0 &&
      !RANKING.has(name) &&
      !/GROUP|TIES/.test(ast.exclude_clause) &&
      (POSITIONAL.has(name) ||
        countsRows ||
        name.endsWith('_value') ||
        ORDER_SENSITIVE.has(name) ||
        fold !== undefined);
    const order = followsInput ? this.inputOrder() : stated;
    // With no ORDER BY all rows are peers, and must stay in one frame once they have the input's order.
    const isWhole = followsInput && order.length > 0 && !countsRows && !POSITIONAL.has(name);
    this.reorders ||= stated.length + ast.partitions.length > 0;
    const parts = {
      name: argOrder.length > 0 ? `ordered ${name}` : name,
      head,
      order,
      frame: isWhole ? sequence(WHOLE_PARTITION, EXCLUSIONS[ast.exclude_clause] ?? '') : await bindFrame(ast, clause),
    };
    const partition = await bindExprs(ast.partitions, clause);
    const whole = windowExpr(parts, partition);
    const same = isVolatile(whole)
      ? undefined
      : this.calls.find((known) => exprSql(windowExpr(known, known.partition)) === exprSql(whole));
    const column =
      same?.column ??
      context.columns.make(`${name}(${given.map(exprText).join(', ')})`, await context.typer.typeOf(whole));
    if (!same) this.calls.push({ ...parts, partition, column });
    return fold ? sequence(...fold.whole.split('§').flatMap((text, i) => (i > 0 ? [column, text] : [text]))) : column;
  }

  /** Adds a node for each PARTITION BY. `lift` restates an expression over the rows that the windows see. */
  async apply(input: Plan, lift: (expr: Expr) => Expr, context: BindContext): Promise<Plan> {
    const keysOf = ({ partition }: Collected) => uniqueBy(partition.map(lift), exprSql);
    // Rows that are partitioned by fewer keys need not move for more. A window over all the rows comes last.
    const rank = (calls: Collected[]) => keysOf(present(calls[0])).length || Infinity;
    const groups = [...groupBy(this.calls, (each) => keysOf(each).map(exprSql).sort().join()).values()].sort(
      (a, b) => Math.sign(rank(a) - rank(b)) || 0,
    );
    let plan = input;
    for (const group of groups) {
      const keyed = await compute(plan, keysOf(present(group[0])), context);
      const calls = group.map(({ column, name, head, order, frame }) => ({
        column,
        name,
        head: lift(head),
        order: order.map((key) => ({ ...key, expr: lift(key.expr) })),
        frame: lift(frame),
      }));
      plan = { kind: 'window', input: keyed.plan, partition: keyed.columns, calls };
    }
    return plan;
  }

  get exprs(): Expr[] {
    return this.calls.map((each) => windowExpr(each, each.partition));
  }
}

const EXCLUSIONS: Readonly<Record<string, string>> = {
  CURRENT_ROW: ' EXCLUDE CURRENT ROW',
  GROUP: ' EXCLUDE GROUP',
  TIES: ' EXCLUDE TIES',
};

async function bindFrame(
  { start, end, start_expr, end_expr, exclude_clause }: WindowAst,
  clause: Clause,
): Promise<Expr> {
  const exclusion = EXCLUSIONS[exclude_clause] ?? '';
  if (start === 'UNBOUNDED_PRECEDING' && end === 'CURRENT_ROW_RANGE' && !exclusion) return literal('');
  const unit = /_(ROWS|RANGE|GROUPS)\b/.exec(`${start} ${end}`)?.[1] ?? 'ROWS';
  const edge = async (kind: string, offset: WindowAst['start_expr']): Promise<Expr> => {
    const words = kind.replace(/_(ROWS|RANGE|GROUPS)$/, '').replace('_', ' ');
    return offset ? syntax(['', words.replace('EXPR', '')], await bindExpr(offset, clause)) : literal(words);
  };
  return sequence(`${unit} BETWEEN `, await edge(start, start_expr), ' AND ', await edge(end, end_expr), exclusion);
}
