import { indexes, sumOf } from '../../common/numbers.js';
import { estimate } from '../../plan/estimate.js';
import type { Exchange, HotKey, Salting, SkewCounts } from '../../plan/exchange.js';
import type { JoinMethod } from '../../plan/join-method.js';
import { rangeOf } from '../../plan/join-range.js';
import { bySide, otherSide, type Plan, SIDES, type Side } from '../../plan/nodes.js';
import { type Blocked, type Fragment, type Lowered, withNotes } from '../fragment.js';
import { type Group, joinGrid, shapeGrid } from './grid.js';
import { cellsForKeys, chooseHotKeys, rowsOfKey, totalRows } from './hot-keys.js';
import { endSide, type Joining, withProgress } from './joining.js';

const skewOf = (plan: Plan) => (plan.kind === 'exchange' ? plan.skew : undefined);

/** A side that stays where it is has no counts. It still adds to every task's share, so it is taken to be even. */
function countsOf({ plan, distribution }: Fragment): SkewCounts {
  const partitions = distribution.kind === 'hash' ? distribution.partitions : 1;
  const rows = estimate(plan).rows / partitions;
  return skewOf(plan) ?? { partitionRows: indexes(partitions).map(() => rows), keys: [] };
}

/** What a side's tasks are told of skew. The second side to be written sets apart the keys that are hot on the first. */
export function saltingFor({ join, inputs, lowering }: Joining, side: Side, partitions: number): Salting | undefined {
  const { salt } = lowering.settings;
  const types = join.keys.map((key) => key.type);
  if (salt === 'off' || (salt === 'auto' && partitions === 1)) return undefined;
  const first = skewOf(inputs[otherSide(side)].plan);
  const isLargest = first && (salt !== 'auto' || first.keys.some(({ rows }) => rows * 4 > totalRows({ left: first })));
  const known =
    isLargest && first.partitionRows.length === partitions ? chooseHotKeys({ left: first }, partitions, salt).keys : [];
  return { types, ways: salt, keys: join.progress?.hotKeys ?? known };
}

/**
 * Takes a partitioned join's hot keys out of their partitions, and gives each a grid of tasks. Mappers will have set
 * most such rows apart already; where they have not, a stage rewrites just the partitions concerned.
 */
export function saltHotKeys(
  given: Joining,
  method: JoinMethod,
  tasks: number,
  partitionSide: (side: Side, joining: Joining) => Blocked,
): Lowered | undefined {
  const { join, inputs, lowering } = given;
  const { salt } = lowering.settings;
  if (salt === 'off') return undefined;
  const counts = bySide((side) => countsOf(inputs[side]));
  // A task joins ranges by bands, in time that grows with a key's rows and not with its pairs.
  const isRange = rangeOf(join) !== undefined;
  const chosen = join.progress?.hotKeys ? undefined : chooseHotKeys(counts, tasks, salt, !isRange);
  const hotKeys = join.progress?.hotKeys ?? chosen?.keys ?? [];
  if (hotKeys.length === 0) return undefined;
  const joining = chosen ? withProgress(given, { hotKeys, notes: { skew: chosen.reason } }) : given;

  for (const side of SIDES) {
    const { plan } = inputs[side];
    if (plan.kind !== 'exchange' || !plan.skew)
      return withNotes(
        partitionSide(side, joining),
        `the ${side} side is partitioned already, but moves so that hot keys can be salted`,
      );
    const mixed = hotKeys.filter(({ id }) => !plan.skew?.keys.some(({ key, isApart }) => key.id === id && isApart));
    if (mixed.length > 0) return setApart(joining, side, plan, hotKeys, mixed);
  }
  const rows = hotKeys.map((key) => rowsOfKey(counts, key));
  const emitsPairs = join.conditions.length > 0 || (join.type !== 'semi' && join.type !== 'anti');
  const cells = cellsForKeys(rows, totalRows(counts), tasks, emitsPairs && !isRange);
  const groups = hotKeys.map((key, i): Group => {
    const group = {
      key,
      rows: rowsOfKey(counts, key),
      isMatchless: join.keys.some(({ nullSafe }, k) => !nullSafe && key.nulls[k]),
    };
    return { ...group, blocks: shapeGrid(join, group, salt === 'auto' ? (cells[i] ?? 1) : salt) };
  });
  return joinGrid(joining, groups, method);
}

/** The new stage's output takes in, unread, all of the old one's that it does not rewrite. */
function setApart(
  joining: Joining,
  side: Side,
  exchange: Exchange,
  keys: readonly HotKey[],
  mixed: readonly HotKey[],
): Lowered {
  const { partitioning, skew, size } = exchange;
  const only = [...new Set(mixed.map((key) => key.partition))];
  const rows = sumOf(only, (partition) => skew?.partitionRows[partition] ?? 0);
  const part: Exchange = {
    ...exchange,
    read: 'splits',
    only,
    skew: undefined,
    size: { rows, bytes: (size.bytes * rows) / Math.max(1, size.rows) },
  };
  const salted =
    partitioning.kind === 'hash' && partitioning.salting
      ? { ...partitioning, measure: undefined, salting: { ...partitioning.salting, keys } }
      : partitioning;
  return withNotes(
    endSide(joining, side, part, salted),
    `sets apart the ${side} side's rows of the hot keys, rewriting only their partitions`,
  );
}
