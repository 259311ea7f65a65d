// ASOF and range joins whose sides are both large. A sample cuts the compared values into bands with equally many rows,
// and each band is a partition. An ASOF join's bands run through the keys too, so that a hot key gets several.
import { present } from '../../common/errors.js';
import { indexes, sumOf } from '../../common/numbers.js';
import { estimate } from '../../plan/estimate.js';
import type { Counted, Partitioning } from '../../plan/exchange.js';
import { type Column, call, cast, type Expr, keyHash, literal, operation, syntax, typedNull } from '../../plan/expr.js';
import { type Range, rangeOf } from '../../plan/join-range.js';
import { joinByNumbers, type Share } from '../../plan/join-unmatched.js';
import {
  type AsOf,
  ascending,
  type BySide,
  bySide,
  columnsOf,
  extend,
  filter,
  type Join,
  keepColumns,
  mayReplicate,
  otherSide,
  type Plan,
  SIDES,
  type Side,
  type SortKey,
  unionAll,
  type With,
} from '../../plan/nodes.js';
import { asOfKey, isByteComparable, rangeNumber, sortKeyOf } from '../../plan/sort-key.js';
import {
  ANY,
  asSingle,
  endStage,
  fragment,
  GATHER,
  isRereadable,
  type Lowered,
  SINGLE,
  together,
  withNotes,
} from '../fragment.js';
import { partitionsFor, USUAL_MAX_PARTITIONS } from '../sizing.js';
import { type Joining, smallerSide, withProgress } from './joining.js';

const SAMPLE_ROWS = 50_000;

/** `of` gives the band of a value, in a row of that side. */
type Bands = Readonly<{ count: number; of(side: Side, value: Expr): Expr }>;

export function partitionByBands(joining: Joining, reason: string): Lowered {
  const { join, inputs, bytes, lowering } = joining;
  const { sample } = join.progress ?? {};
  const range = rangeOf(join);
  if (!sample) {
    const isFew = partitionsFor(bytes.left + bytes.right, lowering.settings) === 1;
    if (isFew || !isByteComparable(present(range ?? join.asOf).type)) return inOneBand(joining, reason);
    const values = range ? { [range.points]: range.point } : bySide((side) => present(join.asOf)[side]);
    const isReady = (side: Side) => !values[side] || isRereadable(inputs[side].plan, lowering);
    return SIDES.every(isReady)
      ? drawSample(joining, values)
      : store(joining, isReady, { kind: 'plain', purpose: 'blocks' });
  }
  // The sample also tells how far the estimates were off.
  const { size = sample, sample: keys = [] } = sample.counted ?? {};
  const scale = size.rows / Math.max(1, sample.rows);
  const total = sumOf(SIDES, (side) => bytes[side] * (!range || side === range.points ? scale : 1));
  const count = Math.min(USUAL_MAX_PARTITIONS, partitionsFor(total, lowering.settings));
  const cuts = indexes(count - 1).flatMap((i) => keys[Math.floor(((i + 1) * keys.length) / count)] ?? []);
  const bands: Bands = { count, of: (side, value) => rangeNumber(sortKeyOf(orderOf(join, side, value)), cuts) };
  const banded = { ...join, progress: { ...join.progress, sample: undefined, banded: `${reason}; ${count} bands` } };
  return range
    ? lowering.lower(partitionRange({ ...joining, join: banded }, range, bands))
    : partitionAsOf({ ...joining, join: banded }, present(join.asOf), bands);
}

/** Joins two sides that are partitioned into the same bands. */
export function joinBands({ join, inputs, bytes }: Joining, reason: string): Lowered {
  const method = join.asOf
    ? ({ strategy: 'asof', build: 'right' } as const)
    : ({ strategy: 'band', build: smallerSide(bytes) } as const);
  return fragment({ ...join, left: inputs.left.plan, right: inputs.right.plan, method: { ...method, reason } }, ANY);
}

/** Hands a join the sample that a stage has drawn for it. */
export function withSampleCounted(join: Join, counts: ReadonlyMap<number, Counted>): Join {
  const sample = join.progress?.sample;
  const counted = sample && counts.get(sample.stage);
  return counted ? { ...join, progress: { ...join.progress, sample: { ...sample, counted } } } : join;
}

function inOneBand(joining: Joining, reason: string): Lowered {
  const singles = bySide((side) => asSingle(joining.inputs[side], joining.lowering.settings));
  const { left, right } = singles;
  if (!left || !right) return store(joining, (side) => singles[side] !== undefined, GATHER);
  const joined = joinBands({ ...joining, inputs: { left, right } }, `${reason}; one band`);
  return joined.kind === 'fragment' ? { ...joined, distribution: SINGLE } : joined;
}

function store({ join, inputs, lowering }: Joining, isReady: (side: Side) => boolean, output: Partitioning): Lowered {
  const sides = SIDES.map((side) =>
    isReady(side) ? inputs[side] : endStage(inputs[side].plan, output, lowering, (rows) => rows),
  );
  return together([join.left, join.right], sides, ([left, right]) => ({
    ...join,
    left: present(left),
    right: present(right),
  }));
}

/** The order that bands follow. In it, the partner of an ASOF join's row comes at or before that row. */
function orderOf(join: Join, side: Side, value: Expr): SortKey[] {
  const keys = join.keys.map((key) => key[side]);
  const { type } = present(join.asOf ?? rangeOf(join));
  const last = { ...ascending(value, type), descending: join.asOf?.op.startsWith('<') === true };
  return keys.length > 0 ? [ascending(keyHash(keys), 'UBIGINT'), last] : [last];
}

function drawSample(joining: Joining, values: Partial<BySide<Expr>>): Lowered {
  const { join, inputs, lowering } = joining;
  const sides = SIDES.filter((side) => values[side]);
  const rows = sumOf(sides, (side) => estimate(inputs[side].plan).rows);
  const share = Math.min(1, SAMPLE_ROWS / Math.max(1, rows));
  const orders = sides.map((side) => orderOf(join, side, present(values[side])));
  const order = present(orders[0]).map((key) => ({ ...key, expr: lowering.columns.make('sampled', key.type) }));
  const drawn = sides.map((side, i): Plan => {
    const outputs = order.map(({ expr: column }, k) => ({ column, expr: present(orders[i]?.[k]).expr }));
    const kept = filter(inputs[side].plan, [operation('<', call('random'), cast(literal(`'${share}'`), 'DOUBLE'))]);
    return { kind: 'project', input: kept, outputs };
  });
  const all = {
    ...unionAll(
      drawn,
      order.map(({ expr }) => expr),
    ),
    isDivided: true,
  };
  const sampled = endStage(
    all,
    { kind: 'sampled', order },
    lowering,
    ({ stage }) => withProgress(joining, { sample: { stage, rows: rows * share } }).join,
  );
  return withNotes(sampled, 'draws the rows by which a join is cut into bands');
}

const partitioningBy = (band: Column, side: Side, { count }: Bands): Partitioning => ({
  kind: 'hash',
  keys: [band],
  partitions: count,
  isBanded: true,
  side,
});

/** Repeats each row for the bands from one to another. */
function inBands(input: Plan, band: Column, from: Expr, to: Expr): Plan {
  return { kind: 'unnest', input, lists: [{ column: band, expr: call('generate_series', from, to) }], items: 1 };
}

/** A point goes to its band, and an interval to each band that it touches, so a pair can meet in only one. */
function partitionRange({ join, lowering }: Joining, range: Range, bands: Bands): Plan {
  const { points, point, low, high } = range;
  const intervals = otherSide(points);
  const band = bySide(() => lowering.columns.make('band', 'BIGINT'));
  const meet = (each: Join): Plan => {
    const proper = filter(each[intervals], [operation('<=', low, high)]);
    const rows = {
      [points]: extend(each[points], [{ column: band[points], expr: cast(bands.of(points, point), 'BIGINT') }]),
      [intervals]: inBands(proper, band[intervals], bands.of(intervals, low), bands.of(intervals, high)),
    };
    const sides = bySide(
      (side): Plan => ({
        kind: 'repartition',
        input: present(rows[side]),
        keys: [band[side]],
        partitions: bands.count,
        bandsOf: side,
      }),
    );
    return keepColumns({ ...each, ...sides, keys: [{ ...band, type: 'BIGINT', nullSafe: false }] }, columnsOf(each));
  };
  if (mayReplicate(join.type, intervals)) return meet(join);
  const definitions: Pick<With, 'id' | 'definition'>[] = [];
  const share: Share = (definition) => {
    const id = lowering.newDefinitionId();
    definitions.push({ id, definition });
    return (outputs) => ({ kind: 'ref', id, outputs, rows: estimate(definition).rows });
  };
  const joined = joinByNumbers(join, intervals, meet, lowering.columns, share);
  return definitions.reduceRight<Plan>((input, added) => ({ kind: 'with', ...added, input }), joined);
}

/**
 * Each row goes to its band. The nearest right row may lie in an earlier one, so each mapper also sends the last row
 * that it has of a key in a band on to that key's later bands. With further conditions, any row could be the nearest.
 */
function partitionAsOf({ join, inputs, lowering }: Joining, asOf: AsOf, bands: Bands): Lowered {
  const make = (name: string, type = 'BIGINT') => lowering.columns.make(name, type);
  const [band, own, last] = [bySide(() => make('band')), make('own band'), make('last band')];
  const placed = (side: Side, input: Plan, column: Column, value = asOf[side]) =>
    extend(input, [{ column, expr: cast(bands.of(side, value), 'BIGINT') }]);
  const timed = () => filter(structuredClone(inputs.right.plan), [operation('IS NOT NULL', asOf.right)]);
  // Nulls sort last.
  const reaching = placed('right', placed('right', timed(), own), last, typedNull(asOf.type));
  const columns = [...columnsOf(join.right), band.right];

  const carried = (): Plan => {
    const keys = join.keys.map(({ right, type }) => ({ column: make('key', type), expr: right }));
    const partition = keys.map(({ column }) => column);
    const neighbour = make('next band');
    const early = extend(filter(reaching, [operation('<', own, last)]), keys);
    const order = orderOf(join, 'right', asOfKey(asOf.right, asOf.type)).slice(-1);
    const lead = { column: neighbour, name: 'lead', head: syntax(['lead(', ')'], own), order, frame: literal('') };
    const ordered: Plan = { kind: 'window', input: early, partition, calls: [lead] };
    const lasts = filter(ordered, [operation('IS DISTINCT FROM', neighbour, own)]);
    return inBands(lasts, band.right, call('+', own, literal('1')), operation('COALESCE', neighbour, last));
  };
  const right =
    join.conditions.length > 0
      ? keepColumns(inBands(reaching, band.right, own, last), columns)
      : { ...unionAll([placed('right', timed(), band.right), carried()], columns), isDivided: true };
  const rows = { left: placed('left', inputs.left.plan, band.left), right };
  const written = SIDES.map((side) =>
    endStage(rows[side], partitioningBy(band[side], side, bands), lowering, (each) => each),
  );
  return together([join.left, join.right], written, ([left, right]) =>
    keepColumns({ ...join, left: present(left), right: present(right) }, columnsOf(join)),
  );
}
