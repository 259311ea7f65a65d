import { present } from '../../common/errors.js';
import { estimate } from '../../plan/estimate.js';
import type { JoinStrategy } from '../../plan/join-method.js';
import { comparesAllPairs } from '../../plan/join-range.js';
import { type BySide, bySide, type Join, mayReplicate, otherSide, SIDES, type Side } from '../../plan/nodes.js';
import {
  asSingle,
  type Blocked,
  endStage,
  type Fragment,
  fragment,
  type Lowered,
  type Lowering,
  readWhole,
  SINGLE,
  together,
} from '../fragment.js';
import { multipliesRows } from '../one-task.js';
import { taskCount } from '../sizing.js';
import { joinBands, partitionByBands } from './bands.js';
import { chooseJoin, type JoinChoice } from './choose.js';
import { endSide, type Joining, smallerSide } from './joining.js';
import { filterByKeys, writeSide } from './key-filter.js';
import { keysToMeasure, scansPrunedBy, withKeyRanges } from './key-ranges.js';
import { checkProduct, joinBlocks } from './nested-loop.js';
import { sharedPartitioning } from './partitioning.js';
import { mayInline, replicated } from './replicate.js';
import { shuffle } from './shuffle.js';

export function lowerJoin(written: Join, lowering: Lowering): Lowered {
  const { settings } = lowering;
  const join = withKeyRanges(written);
  const early = join.progress?.banded ? undefined : (pruneByKeys(join, lowering) ?? filterByKeys(join, lowering));
  if (early) return early;
  const lowered = bySide((side) => lowering.lower(join[side]));
  const { left, right } = lowered;
  if (left.kind === 'blocked' || right.kind === 'blocked') return awaitInputs(join, lowered, lowering);
  const inputs = { left, right };
  const joining = { join, inputs, bytes: bySide((side) => estimate(inputs[side].plan).bytes), lowering };
  if (join.progress?.banded) return joinBands(joining, join.progress.banded);
  if (join.purpose === 'bloom') return broadcast(joining, 'right', 'a Bloom filter');
  if (join.purpose === 'keys') return broadcast(joining, 'right', 'the keys that a later join can match');
  const counting = comparesAllPairs(join) ? checkProduct(joining) : undefined;
  if (counting) return counting;

  const choice = chooseJoin(
    join,
    joining.bytes,
    settings,
    bySide((side) => taskCount(inputs[side].plan, settings)),
  );
  if (choice.meet === 'broadcast') {
    const isInPlace = settings.join === 'auto' && !join.hint && !join.asOf && sharedPartitioning(joining);
    return isInPlace
      ? shuffle(joining, 'both sides are already partitioned by the keys')
      : broadcast(joining, choice.side, choice.reason);
  }
  const fused =
    isLeftToUs(joining) &&
    inOneTask(joining, smallerSide(joining.bytes), `${choice.reason}; both are small enough for one task`);
  if (fused) return fused;
  if (choice.meet === 'blocks') return joinBlocks(joining, choice.reason);
  return (keylessStrategy(join) ? partitionByBands : shuffle)(joining, choice.reason);
}

/** A side whose keys can rule out folders of the other runs first, and alone, so that those are never listed. */
function pruneByKeys(join: Join, lowering: Lowering): Lowered | undefined {
  const isAwaited = (side: Side) =>
    join[side].kind !== 'exchange' &&
    estimate(join[side]).bytes <= lowering.settings.workerMemory / 12 &&
    scansPrunedBy(join, side).some((scan) => scan.deferred);
  const [side] = SIDES.filter(isAwaited).sort((a, b) => estimate(join[a]).bytes - estimate(join[b]).bytes);
  return side && writeSide(join, side, lowering);
}

/** A side that is ready, and will need a stage to be broadcast, has that stage now. */
function awaitInputs(join: Join, lowered: BySide<Lowered>, lowering: Lowering): Blocked {
  const choice: JoinChoice = chooseJoin(
    join,
    bySide((side) => estimate(join[side]).bytes),
    lowering.settings,
  );
  const sides = SIDES.map((side) => {
    const input = lowered[side];
    if (input.kind === 'blocked' || join.progress?.banded || choice.meet !== 'broadcast' || choice.side !== side)
      return input;
    if (input.plan.kind === 'exchange' || mayInline(input.plan, lowering.settings.workers, lowering)) return input;
    const output = { kind: 'plain', purpose: 'broadcast', measure: keysToMeasure(join, side) } as const;
    return endStage(input.plan, output, lowering, (exchange) => exchange);
  });
  return together([join.left, join.right], sides, ([left, right]) => ({
    ...join,
    left: present(left),
    right: present(right),
  }));
}

function broadcast(joining: Joining, side: Side, reason: string): Lowered {
  const { join, inputs, lowering } = joining;
  const [small, large] = [inputs[side].plan, inputs[otherSide(side)]];
  const isStored = small.kind === 'exchange';
  if ((isStored && small.objects <= 1) || mayInline(small, taskCount(large.plan, lowering.settings), lowering)) {
    const measure =
      isStored && small.ranges ? undefined : keysToMeasure({ ...join, [otherSide(side)]: large.plan }, side);
    const method = {
      strategy: keylessStrategy(join) ?? 'broadcast',
      build: side,
      reason,
      measure,
    } as const;
    return fragment({ ...join, [side]: replicated(small), [otherSide(side)]: large.plan, method }, large.distribution);
  }
  const fused = inOneTask(joining, side, reason);
  if (fused) return fused;
  const output = { kind: 'plain', purpose: join.purpose === 'bloom' ? 'bloom' : 'broadcast' } as const;
  // One task joins the objects end to end, so that each of many workers has only one to fetch.
  if (isStored) return endSide(joining, side, readWhole(small), output);
  return endSide(joining, side, small, { ...output, measure: keysToMeasure(join, side) });
}

/** The strategy of a join that its keys alone cannot carry out. */
function keylessStrategy(join: Join): JoinStrategy | undefined {
  if (join.asOf) return 'asof';
  if (join.keys.length > 0) return undefined;
  return comparesAllPairs(join) ? 'nested-loop' : 'band';
}

/** Whether the user has asked for no shuffle, and nothing that only a shuffle can do. */
function isLeftToUs({ join, bytes, lowering: { settings } }: Joining): boolean {
  const { partitions = 1, salt, bloom, broadcastLimit } = settings;
  const isAsked = join.hint || settings.join !== 'auto' || partitions > 1 || typeof salt === 'number' || bloom === 'on';
  return !isAsked && broadcastLimit > 0 && Math.min(bytes.left, bytes.right) <= broadcastLimit;
}

/** Two sides that each run as one task are computed and joined by the same one. */
function inOneTask({ join, inputs, lowering }: Joining, build: Side, reason: string): Fragment | undefined {
  const { left, right } = bySide((side) => asSingle(inputs[side], lowering.settings));
  if (!left || !right || multipliesRows(join, lowering.settings)) return undefined;
  const strategy = keylessStrategy(join) ?? (mayReplicate(join.type, build) ? 'broadcast' : 'hash');
  return fragment({ ...join, left: left.plan, right: right.plan, method: { strategy, build, reason } }, SINGLE);
}
