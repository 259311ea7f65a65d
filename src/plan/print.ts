import { shorten } from '../common/printable.js';
import { quoteName } from '../common/quote.js';
import { allOf, type Expr, exprSql, exprText, operation, sequence } from './expr.js';
import { type AggregateCall, inputsOf, type Join, type Plan, type SortKey, type WindowCall } from './nodes.js';

/** The column that numbers a Bloom filter's words. */
export const BLOOM_WORD = 'Bloom word';

const MAX_BOUNDS_LENGTH = 300;

type Printer = (expr: Expr) => string;

export function orderExpr(order: readonly SortKey[]): Expr {
  return sequence(
    ...order.flatMap((key, i) => [
      i > 0 ? ', ' : '',
      key.expr,
      key.descending ? ' DESC' : '',
      key.nullsFirst ? ' NULLS FIRST' : '',
    ]),
  );
}

export function orderSql(order: readonly SortKey[], print: Printer = exprSql): string {
  return print(orderExpr(order));
}

export function callSql(call: Omit<AggregateCall, 'column'>, print: Printer = exprSql): string {
  const order = call.order.length > 0 ? ` ORDER BY ${orderSql(call.order, print)}` : '';
  const filter = call.filter ? ` FILTER (WHERE ${print(call.filter)})` : '';
  const applied = (name: string, args: string) =>
    `${name}(${call.distinct ? 'DISTINCT ' : ''}${args}${order})${filter}`;
  const args = call.args.map(print).join(', ');
  if (call.fold && print === exprSql)
    return call.fold.whole.split('§').join(applied('list', call.args.length > 1 ? `row(${args})` : args));
  if (call.name === 'count_star') return applied('count', '*');
  return applied(/^\w+$/.test(call.name) ? call.name : quoteName(call.name), args);
}

export function windowExpr({ head, order, frame }: Omit<WindowCall, 'column'>, partition: readonly Expr[]): Expr {
  const keys = partition.flatMap((key, i) => [i > 0 ? ', ' : 'PARTITION BY ', key]);
  return sequence(
    head,
    ' OVER (',
    ...keys,
    ...(order.length > 0 ? [' ORDER BY ', orderExpr(order)] : []),
    ' ',
    frame,
    ')',
  );
}

/** The keys and the other conditions, joined by AND. */
export function joinConditionSql({ keys, asOf, ...join }: Join, print: Printer = exprSql): string {
  const conditions = asOf ? [operation(asOf.op, asOf.left, asOf.right), ...join.conditions] : join.conditions;
  const equalities = keys.map(
    (key) => `${print(key.left)} ${key.nullSafe ? 'IS NOT DISTINCT FROM' : '='} ${print(key.right)}`,
  );
  if (keys.length === 0) return print(allOf(conditions));
  // Text for people has lost its outer parentheses, which an OR needs here.
  const rest = conditions.map((each) =>
    each.kind === 'operation' && each.op === 'OR' ? `(${print(each)})` : print(each),
  );
  return [...equalities, ...rest].join(' AND ');
}

export function listText(exprs: readonly Expr[]): string {
  return exprs.map(exprText).join(', ');
}

function label(plan: Plan): string {
  switch (plan.kind) {
    case 'scan': {
      const buckets = plan.buckets ? `, by bucket of ${listText(plan.buckets.keys)}` : '';
      const bounds = plan.bounds
        ? `, skipping row groups unless ${shorten(exprText(allOf(plan.bounds)), MAX_BOUNDS_LENGTH)}`
        : '';
      const who =
        plan.read === 'broadcast'
          ? ', whole in each task'
          : plan.deferred
            ? ', listed once the keys of a join are known'
            : '';
      return `scan ${plan.table} (${listText(plan.columns)})${who}${buckets}${bounds}`;
    }
    case 'exchange':
      return `read stage ${plan.stage}${plan.read === 'broadcast' ? ', broadcast' : ''}`;
    case 'oneRow':
      return 'one row';
    case 'filter':
      return `filter ${exprText(allOf(plan.conditions))}`;
    case 'project':
      return `compute ${listText(plan.outputs.map(({ expr }) => expr).filter((expr) => expr.kind !== 'column'))}`;
    case 'window':
      return `window ${plan.calls.map(({ column }) => column.name).join(', ')}${plan.partition.length > 0 ? ` by ${listText(plan.partition)}` : ''}${plan.top ? `, for the top ${plan.top.count}` : ''}`;
    case 'unnest':
      return `unnest ${listText(plan.lists.map((list) => list.expr))}`;
    case 'with':
      return `with shared rows ${plan.id}`;
    case 'ref':
      return `read shared rows ${plan.id}`;
    case 'recursive':
      return `recursive ${plan.name}, union${plan.isDistinct ? '' : ' all'}, as shared rows ${plan.id}`;
    case 'union':
      return 'union all';
    case 'mapPartitions':
      return `map partitions with ${plan.name}`;
    case 'repartition':
      return `repartition by ${listText(plan.keys)}`;
    case 'join': {
      if (plan.purpose === 'bloom') return 'probe a Bloom filter';
      const join = `${plan.asOf && !plan.method ? 'asof ' : ''}${plan.type} join on ${joinConditionSql(plan, exprText)}`;
      return plan.method ? `${plan.method.strategy} ${join} [${plan.method.reason}]` : join;
    }
    case 'aggregate': {
      if (plan.groups[0]?.name === BLOOM_WORD) return 'build a Bloom filter';
      const calls = plan.calls.map((call) => callSql(call, exprText)).join(', ');
      const groups = plan.groups.length > 0 ? ` by ${listText(plan.groups)}` : '';
      return `${plan.phase ? `${plan.phase} ` : ''}${calls ? `aggregate ${calls}` : 'distinct'}${groups}`;
    }
    case 'sort':
      return `sort${plan.local ? ' each partition' : ''} by ${orderSql(plan.order, exprText)}`;
    case 'lateLimit':
      return plan.isPercent ? 'limit to a percentage' : 'limit by a subquery';
    case 'limit':
      return `limit ${plan.count ?? 'all'}${plan.offset > 0 ? ` offset ${plan.offset}` : ''}`;
  }
}

/** The plan as a tree, a line for each node. Projections that compute nothing are left out. */
export function planLines(plan: Plan): string[] {
  if (plan.kind === 'project' && plan.outputs.every(({ expr }) => expr.kind === 'column')) return planLines(plan.input);
  const inputs = inputsOf(plan).flatMap((input, i, all) => {
    const [first, rest] = i === all.length - 1 ? ['└─ ', '   '] : ['├─ ', '│  '];
    return planLines(input).map((line, n) => (n === 0 ? first : rest) + line);
  });
  return [label(plan), ...inputs];
}
