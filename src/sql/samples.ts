// USING SAMPLE and TABLESAMPLE. Each row draws a number, and a sample is the rows that drew low.
import { randomInt } from 'node:crypto';
import { QueryError } from '../common/errors.js';
import { uniqueBy } from '../common/lists.js';
import { freeColumns } from '../plan/correlation.js';
import {
  type Column,
  type ColumnMaker,
  call,
  cast,
  columnsIn,
  type Expr,
  literal,
  operation,
  syntax,
} from '../plan/expr.js';
import {
  type AggregateCall,
  ascending,
  columnsOf,
  extend,
  filter,
  type Plan,
  passThrough,
  type WindowCall,
} from '../plan/nodes.js';
import { isFloat, shapeOf } from '../plan/types.js';
import type { SampleAst } from './ast.js';
import type { BindContext } from './context.js';
import type { Relation } from './scope.js';

/** A relation whose plan has one more column: a DOUBLE from 0 up to 1, evenly spread. The fields do not name it. */
export type Drawn = Relation & Readonly<{ draw: Column }>;

/** No list of a row's copies is longer than this. */
const BATCH = literal('2048');
/** An exact share of the rows is ranked in this many slices of the draws, side by side. */
const SLICES = 4096;

const number = (value: number | bigint, type: string) => cast(literal(`'${value}'`), type);

export async function bindSample(input: Relation, ast: SampleAst, context: BindContext): Promise<Relation> {
  const size = Number(ast.sample_size.value);
  const isExact = ast.method === 'Reservoir';
  if (!(size >= 0) || (ast.is_percentage ? size > 100 : !Number.isInteger(size)))
    throw new QueryError(
      'BAD_QUERY',
      `cannot take a sample of ${size}; give a number of rows, or a percentage from 0 to 100`,
    );
  const seed = BigInt(ast.seed ?? -1);
  const { draw, ...drawn } = withDraw(input, seed < 0n ? undefined : seed, context);
  const plan: Plan = !ast.is_percentage
    ? {
        kind: 'limit',
        input: { kind: 'sort', input: drawn.plan, order: [ascending(draw, draw.type)] },
        count: size,
        offset: 0,
      }
    : isExact
      ? lowestShare(drawn.plan, draw, size, context)
      : filter(drawn.plan, [operation('<', draw, number(size / 100, 'DOUBLE'))]);
  return { ...input, plan: input.order ? { kind: 'sort', input: plan, order: input.order } : plan };
}

/**
 * Gives each row a random number. For a seed, that is the same for the same rows however they are stored, ordered or
 * shared out. Without one, a seed is chosen here and stays in the plan, for every attempt at every task. The rows may
 * lose their order.
 */
export function withDraw(input: Relation, seed: bigint | undefined, { columns }: BindContext): Drawn {
  const { plan, identity } = (seed === undefined && byPlace(input.plan, columns)) || byValues(input, columns);
  // DuckDB combines the hashes of several values too weakly for their bits to be independent, so each step is hashed.
  const start = call('hash', number(seed ?? randomInt(2 ** 47), 'HUGEINT'));
  const bits = identity.reduce((before, more) => call('hash', call('hash', before, ...more)), start);
  const draw = columns.make('draw', 'DOUBLE');
  const expr = call('/', cast(call('>>', bits, literal('11')), 'DOUBLE'), number(2 ** 53, 'DOUBLE'));
  return { fields: input.fields, hint: input.hint, plan: extend(plan, [{ column: draw, expr }]), draw };
}

/** The same rows, and lists of columns that together tell any two apart. */
type Identified = Readonly<{ plan: Plan; identity: readonly (readonly Column[])[] }>;

/** Rows that come straight from a table are known by where they are stored, which takes no shuffle. */
function byPlace(plan: Plan, columns: ColumnMaker): Identified | undefined {
  if (plan.kind === 'scan') {
    const place = plan.place ?? columns.make('place', 'UBIGINT');
    return { plan: { ...plan, place }, identity: [[place]] };
  }
  if (plan.kind !== 'filter' && plan.kind !== 'project') return undefined;
  const below = byPlace(plan.input, columns);
  if (!below) return undefined;
  if (plan.kind === 'filter') return { ...below, plan: { ...plan, input: below.plan } };
  const outputs = uniqueBy([...plan.outputs, ...passThrough(below.identity.flat())], ({ column }) => column.id);
  return { ...below, plan: { ...plan, input: below.plan, outputs } };
}

/** Equal rows are counted and their copies numbered, so that each copy draws on its own. */
function byValues(input: Relation, columns: ColumnMaker): Identified {
  const named = input.fields.flatMap(({ column, merged }) => [column, merged?.column ?? column]);
  const values = uniqueBy([...named, ...columnsIn(...(input.order ?? []).map(({ expr }) => expr))], ({ id }) => id);
  const marks = values.flatMap((value) => {
    const expr = markOf(value);
    return expr ? [{ column: columns.make('form', isFloat(value.type) ? 'BOOLEAN' : 'VARCHAR'), expr }] : [];
  });
  const groups = [...values, ...marks.map(({ column }) => column)];
  const copies = aggregateCall(columns.make('copies', 'BIGINT'), 'count_star');
  const [batch, copy] = [columns.make('batch', 'BIGINT'), columns.make('copy', 'BIGINT')];
  const counted: Plan = { kind: 'aggregate', input: extend(input.plan, marks), groups, calls: [copies] };
  const starts = call('range', literal('0'), copies.column, BATCH);
  const batches: Plan = { kind: 'unnest', input: counted, lists: [{ column: batch, expr: starts }], items: 1 };
  const numbers = call('range', batch, call('least', copies.column, call('+', batch, BATCH)));
  const rows: Plan = { kind: 'unnest', input: batches, lists: [{ column: copy, expr: numbers }], items: 2 };
  return { plan: rows, identity: [groups, [copy]] };
}

/** What tells apart values that are equal, or hash alike, and yet are not the same: -0.0 and 0.0, or a month and 30 days. */
function markOf(column: Column): Expr | undefined {
  if (isFloat(column.type)) return call('signbit', column);
  const isPlain =
    shapeOf(column.type).kind === 'scalar' && !/^(INTERVAL|TIME WITH TIME ZONE|VARIANT)$/.test(column.type);
  return isPlain ? undefined : cast(column, 'VARCHAR');
}

/** The `percent` of the rows that drew lowest. A row's rank is its rank in its slice, after the rows of lower slices. */
function lowestShare(input: Plan, draw: Column, percent: number, context: BindContext): Plan {
  if (freeColumns(input).length > 0)
    throw context.refuse('a reservoir sample of a percentage in a correlated subquery', undefined, 'use bernoulli');
  const make = (name: string, type = 'BIGINT') => context.columns.make(name, type);
  const [slice, group, rank] = [make('slice'), make('slice'), make('rank')];
  const [upTo, total] = [make('rows so far', 'HUGEINT'), make('all rows', 'HUGEINT')];
  const sliced = extend(input, [
    { column: slice, expr: cast(call('floor', call('*', draw, literal(String(SLICES)))), 'BIGINT') },
  ]);
  const stored = context.share(sliced);
  const rows = aggregateCall(make('rows'), 'count_star');
  const sum = syntax(['sum(', ')'], rows.column);
  const counted: Plan = {
    kind: 'window',
    input: { kind: 'aggregate', input: stored([{ column: group, from: slice }]), groups: [group], calls: [rows] },
    partition: [],
    calls: [windowCall(upTo, 'sum', sum, group), windowCall(total, 'sum', sum)],
  };
  const wanted = call('round', call('/', call('*', total, number(percent, 'DOUBLE')), literal('100')));
  const left = call('-', wanted, call('-', upTo, rows.column));
  const candidates: Plan = {
    kind: 'join',
    type: 'inner',
    left: stored(columnsOf(sliced).map((column) => ({ column, from: column }))),
    right: filter(counted, [operation('>', left, literal('0'))]),
    keys: [{ left: slice, right: group, type: 'BIGINT', nullSafe: false }],
    conditions: [],
    hint: { strategy: 'broadcast', side: 'right' },
  };
  const ranking = windowCall(rank, 'row_number', literal('row_number()'), draw);
  return filter({ kind: 'window', input: candidates, partition: [slice], calls: [ranking] }, [
    operation('<=', rank, left),
  ]);
}

function aggregateCall(column: Column, name: string): AggregateCall {
  return { column, name, args: [], argTypes: [], distinct: false, order: [] };
}

function windowCall(column: Column, name: string, head: Expr, by?: Column): WindowCall {
  return { column, name, head, order: by ? [ascending(by, by.type)] : [], frame: literal('') };
}
