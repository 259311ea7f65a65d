import { formatBytes, formatCount, MB } from '../../common/numbers.js';
import { estimate } from '../../plan/estimate.js';
import type { Exchange } from '../../plan/exchange.js';
import { call, cast, columnsIn, type Expr, keyHash, literal, operation } from '../../plan/expr.js';
import {
  columnsOf,
  extend,
  type Join,
  keepColumns,
  keepsUnmatched,
  otherSide,
  type Plan,
  type Side,
  type Size,
} from '../../plan/nodes.js';
import { BLOOM_WORD } from '../../plan/print.js';
import { type Blocked, endStage, withNotes } from '../fragment.js';
import type { Settings } from '../settings.js';
import { type Joining, withProgress } from './joining.js';

/** Five bits in one 64-bit word, at 12 bits a key, let through about 1.1% of the keys that are absent. */
const BITS_PER_KEY = 12;
const BITS_SET = 5;
/** What a word takes in a hash table. */
const WORD_BYTES = 40;

export type BloomFacts = Readonly<{
  /** The side that would be filtered. */
  large: Size;
  smallRows: number;
  /** How many different keys the large side may have, if anything is known of it. */
  largeKeys?: number;
}>;

/** Costs are in bytes of shuffle: a probe costs about as much as moving 12 bytes, and the stages as much as 8 MB. */
export function chooseBloom(
  { large, smallRows, largeKeys }: BloomFacts,
  { bloom, workerMemory }: Settings,
): Readonly<{ use: boolean; reason: string }> {
  if (((smallRows * BITS_PER_KEY) / 64) * WORD_BYTES > workerMemory / 4) {
    return { use: false, reason: `no Bloom filter: one of ${formatCount(smallRows, 'key')} would not fit a worker` };
  }
  if (bloom === 'on') return { use: true, reason: 'a Bloom filter, asked for with --bloom on' };
  const kept = Math.min(1, smallRows / Math.max(1, largeKeys ?? smallRows));
  const saved = (1 - kept) * (large.bytes + 16 * large.rows);
  const cost = 12 * large.rows + 24 * smallRows + 8 * MB;
  const effect = `about ${Math.round(100 * (1 - kept))}% of ${formatBytes(large.bytes)}`;
  return saved > cost
    ? { use: true, reason: `a Bloom filter, expected to drop ${effect}` }
    : { use: false, reason: `no Bloom filter: dropping ${effect} would not repay it` };
}

/** Builds a filter from the side that has been partitioned, if that is worth it, for the side that is about to be. */
export function considerBloom(joining: Joining, side: Side, partitions: number): Joining | Blocked {
  const { join, inputs, lowering } = joining;
  const small = inputs[otherSide(side)].plan;
  const isWritten =
    small.kind === 'exchange' &&
    small.partitioning.kind === 'hash' &&
    small.partitioning.partitions === partitions &&
    small.partitioning.side === otherSide(side);
  if (!isWritten || lowering.settings.bloom === 'off' || join.progress?.notes?.bloom) return joining;
  const { use, reason } = bloomChoice(joining, side, small.size.rows);
  const noted = withProgress(joining, { notes: { bloom: reason } });
  return use ? withNotes(buildFilter(noted, side, small, partitions), reason) : noted;
}

/** Whether to filter `side` by the keys of the other, which has `smallRows`. */
export function bloomChoice(
  { join, inputs, lowering }: Joining,
  side: Side,
  smallRows: number,
): ReturnType<typeof chooseBloom> {
  if (keepsUnmatched(join.type, side))
    return { use: false, reason: `no Bloom filter: the ${side} side keeps its unmatched rows` };
  const facts = { large: estimate(inputs[side].plan), smallRows, largeKeys: distinctKeys(join, side) };
  return chooseBloom(facts, lowering.settings);
}

/** By the span of an integer key, or else on the guess that it refers to a row of the other side's table. */
export function distinctKeys({ keys }: Join, side: Side): number | undefined {
  const originOf = (expr: Expr) => (columnsIn(expr).length === 1 ? columnsIn(expr)[0]?.origin : undefined);
  const guesses = keys.flatMap((key) => {
    const own = originOf(key[side]);
    return own?.span === undefined ? (originOf(key[otherSide(side)])?.rows ?? []) : Math.min(own.span, own.rows);
  });
  return guesses.length > 0 ? Math.max(...guesses) : undefined;
}

/**
 * The filter is a table of words, probed by a join. There are a multiple of `partitions` of them, so a key's word
 * lies with its partition: each task builds words that no other does, and the parts merge by being put end to end.
 */
function buildFilter({ join, lowering }: Joining, side: Side, small: Exchange, partitions: number): Blocked {
  const { columns } = lowering;
  const words = partitions * Math.ceil(Math.max(1, small.size.rows * BITS_PER_KEY) / 64 / partitions);
  const number = (value: number) => cast(literal(String(value)), 'UBIGINT');
  const wordOf = (hash: Expr) => call('%', hash, number(words));
  const bitsOf = (hash: Expr) =>
    Array.from(
      { length: BITS_SET },
      (_, i): Expr => call('<<', number(1), call('&', call('>>', hash, number(58 - 6 * i)), number(63))),
    ).reduce((a, b) => call('|', a, b));
  const hashed = (input: Plan, of: Side) => {
    const column = columns.make('key hash', 'UBIGINT');
    return { column, plan: extend(input, [{ column, expr: keyHash(join.keys.map((key) => key[of])) }]) };
  };

  const [word, bits] = [columns.make(BLOOM_WORD, 'UBIGINT'), columns.make('bits', 'UBIGINT')];
  const keys = hashed({ ...small, skew: undefined }, otherSide(side));
  const build: Plan = {
    kind: 'aggregate',
    input: extend(keys.plan, [{ column: word, expr: wordOf(keys.column) }]),
    groups: [word],
    calls: [
      { column: bits, name: 'bit_or', args: [bitsOf(keys.column)], argTypes: ['UBIGINT'], distinct: false, order: [] },
    ],
  };
  return endStage(build, { kind: 'plain', purpose: 'bloom' }, lowering, (filter) => {
    const rows = hashed(join[side], side);
    const probe: Join = {
      kind: 'join',
      type: 'inner',
      purpose: 'bloom',
      left: rows.plan,
      right: filter,
      keys: [{ left: wordOf(rows.column), right: word, type: 'UBIGINT', nullSafe: false }],
      conditions: [operation('=', call('&', call('~', bits), bitsOf(rows.column)), number(0))],
    };
    return { ...join, [side]: keepColumns(probe, columnsOf(join[side])) };
  });
}
