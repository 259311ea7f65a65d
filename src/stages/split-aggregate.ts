import { present } from '../common/errors.js';
import { groupBy, partition, uniqueBy } from '../common/lists.js';
import {
  allOf,
  type Column,
  type ColumnMaker,
  call,
  cast,
  exprText,
  isVolatile,
  literal,
  operation,
  syntax,
} from '../plan/expr.js';
import {
  type Aggregate,
  type AggregateCall,
  ascending,
  extend,
  type Output,
  type Plan,
  passThrough,
} from '../plan/nodes.js';
import { callSql } from '../plan/print.js';
import { applyRecipe, type Phases } from './recipes.js';

type Parts = Readonly<{ partials: AggregateCall[]; merges: AggregateCall[]; outputs: Output[] }>;

function splitCalls(calls: readonly AggregateCall[], columns: ColumnMaker): Parts | undefined {
  const parts: Parts = { partials: [], merges: [], outputs: [] };
  const add = (list: AggregateCall[], type: string, added: Omit<AggregateCall, 'column'>): Column => {
    const same = list.find((known) => callSql(known) === callSql(added) && !added.args.some(isVolatile));
    const column = same?.column ?? columns.make(callSql(added, exprText), type);
    if (!same) list.push({ ...added, column });
    return column;
  };
  for (const whole of calls) {
    const steps: Phases = {
      partial: (name, type, changes) => add(parts.partials, type, { ...whole, name, ...changes }),
      merge: (name, type, { args = [], ...changes }) => {
        const argTypes = args.map((arg) => (arg.kind === 'column' ? arg.type : ''));
        return add(parts.merges, type, { name, args, argTypes, distinct: false, order: [], ...changes });
      },
    };
    const expr = whole.args.some(isVolatile) ? undefined : applyRecipe(whole, steps);
    if (!expr) return undefined;
    parts.outputs.push({
      column: whole.column,
      expr: expr.kind === 'column' && expr.type === whole.column.type ? expr : cast(expr, whole.column.type),
    });
  }
  return parts;
}

export type SplitAggregate = Readonly<{ partials: readonly AggregateCall[]; finish(partialRows: Plan): Plan }>;

/** Splits `avg(x)` into `sum(x), count(x)` before the shuffle, and the quotient of their sums after it. */
export function splitAggregate({ groups, calls }: Aggregate, columns: ColumnMaker): SplitAggregate | undefined {
  const parts = splitCalls(calls, columns);
  if (!parts) return undefined;
  const finish = (input: Plan): Plan => ({
    kind: 'project',
    input: { kind: 'aggregate', input, groups, calls: parts.merges, phase: 'final' },
    outputs: [...passThrough(groups), ...parts.outputs],
  });
  return { partials: parts.partials, finish };
}

/**
 * Groups by the value of a DISTINCT call first, and then aggregates those groups, so that a value crosses the shuffle
 * only once from each task. For calls over several values, each row is repeated once for each.
 */
export function splitDistinct({ input, groups, calls }: Aggregate, columns: ColumnMaker): Plan | undefined {
  const [distinct, plain] = partition(calls, (each) => each.distinct);
  if (
    distinct.length === 0 ||
    distinct.some(({ args, order }) => args.length !== 1 || order.length > 0 || args.some(isVolatile))
  )
    return undefined;
  const kinds = [...groupBy(distinct, (each) => callSql({ ...each, name: 'list', fold: undefined })).values()];
  const [only] = kinds.length === 1 && !distinct[0]?.filter ? kinds : [];
  const copy = columns.make('copy', 'INTEGER');
  const isCopy = (index: number) => operation('=', copy, literal(String(index)));
  const within = (each: AggregateCall, index: number) => allOf([isCopy(index), ...(each.filter ? [each.filter] : [])]);
  const parts = splitCalls(only ? plain : plain.map((each) => ({ ...each, filter: within(each, 0) })), columns);
  if (!parts) return undefined;

  const values = kinds.map((same, index) => {
    const first = present(same[0]);
    const [arg, type] = [present(first.args[0]), present(first.argTypes[0])];
    if (only)
      return { same, value: { column: arg.kind === 'column' ? arg : columns.make(exprText(arg), type), expr: arg } };
    const counts = {
      column: columns.make('counts', 'BOOLEAN'),
      expr: operation('COALESCE', within(first, index), literal('false')),
    };
    return {
      same,
      counts,
      value: {
        column: columns.make(exprText(arg), type),
        expr: syntax(['CASE WHEN ', ' THEN ', ' END'], counts.expr, arg),
      },
    };
  });
  const keys = values.flatMap(({ value, counts }) => (counts ? [counts, value] : [value]));
  const copies = call('list_value', ...kinds.map((_, index) => literal(String(index))));
  const rows: Plan = only ? input : { kind: 'unnest', input, lists: [{ column: copy, expr: copies }] };
  const grouped: Plan = {
    kind: 'aggregate',
    input: extend(
      rows,
      keys.filter(({ column, expr }) => column !== expr),
    ),
    groups: uniqueBy([...groups, ...keys.map(({ column }) => column)], (column) => column.id),
    calls: parts.partials,
  };
  const overValues = values.flatMap(({ same, value, counts }) =>
    same.map((each) => ({ ...each, args: [value.column], filter: counts?.column, distinct: false })),
  );
  return {
    kind: 'project',
    input: { kind: 'aggregate', input: grouped, groups, calls: [...parts.merges, ...overValues] },
    outputs: [...passThrough([...groups, ...distinct.map((each) => each.column)]), ...parts.outputs],
  };
}

/**
 * DuckDB's `approx_count_distinct` has 64 registers, chosen by a hash's low six bits, and keeps in each the longest run
 * of zeros that follows. Counting only the 64 values that set those records gives exactly its answer.
 */
export function splitApproximate({ input, groups, calls }: Aggregate, columns: ColumnMaker): Plan | undefined {
  const [[counted, ...more], plain] = partition(
    calls,
    ({ name, order }) => name === 'approx_count_distinct' && order.length === 0,
  );
  const [arg] = counted?.args ?? [];
  const parts = counted && arg && more.length === 0 && !isVolatile(arg) ? splitCalls(plain, columns) : undefined;
  if (!counted || !arg || !parts) return undefined;
  const register = columns.make('register', 'UBIGINT');
  const rest = syntax(['CAST(hash(', ') >> 6 | (1::UBIGINT << 58) AS BIGINT)'], arg);
  const record: AggregateCall = {
    ...counted,
    column: columns.make(exprText(arg), counted.argTypes[0] ?? ''),
    name: 'arg_max',
    args: [arg, call('&', rest, call('-', rest))],
    argTypes: [...counted.argTypes, 'BIGINT'],
    distinct: false,
  };
  const registers: Plan = {
    kind: 'aggregate',
    input: extend(input, [{ column: register, expr: call('&', call('hash', arg), cast(literal('63'), 'UBIGINT')) }]),
    groups: [...groups, register],
    calls: [...parts.partials, record],
  };
  // An ORDER BY changes nothing here, and keeps this call from being split a second time.
  const final = { ...counted, args: [record.column], filter: undefined, order: [ascending(register, 'UBIGINT')] };
  return {
    kind: 'project',
    input: { kind: 'aggregate', input: registers, groups, calls: [...parts.merges, final] },
    outputs: [...passThrough([...groups, counted.column]), ...parts.outputs],
  };
}
