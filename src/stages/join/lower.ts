import { estimate } from '../../plan/estimate.js';
import { bySide, type Join, otherSide, type Side } from '../../plan/nodes.js';
import { fragment, type Lowered, type Lowering, readWhole } from '../fragment.js';
import { taskCount } from '../sizing.js';
import { chooseJoin } from './choose.js';
import { endSide, type Joining } from './joining.js';
import { filterByKeys } from './key-filter.js';
import { keysToMeasure, withKeyRanges } from './key-ranges.js';
import { checkProduct, joinBlocks } from './nested-loop.js';
import { sharedPartitioning } from './partitioning.js';
import { shuffle } from './shuffle.js';

export function lowerJoin(written: Join, lowering: Lowering): Lowered {
  const join = withKeyRanges(written);
  const filtered = filterByKeys(join, lowering);
  if (filtered) return filtered;
  const left = lowering.lower(join.left);
  if (left.kind === 'blocked') return { ...left, rest: { ...join, left: left.rest } };
  const right = lowering.lower(join.right);
  if (right.kind === 'blocked') return { ...right, rest: { ...join, right: right.rest } };
  const inputs = { left, right };
  const joining = { join, inputs, bytes: bySide((side) => estimate(inputs[side].plan).bytes), lowering };
  if (join.purpose === 'bloom') return broadcast(joining, 'right', 'a Bloom filter');
  if (join.purpose === 'keys') return broadcast(joining, 'right', 'the keys that a later join can match');
  const counting = join.keys.length === 0 ? checkProduct(joining) : undefined;
  if (counting) return counting;

  const choice = chooseJoin(
    join,
    joining.bytes,
    lowering.settings,
    bySide((side) => taskCount(inputs[side].plan, lowering.settings)),
  );
  if (choice.meet === 'broadcast') {
    const isInPlace = lowering.settings.join === 'auto' && !join.hint && sharedPartitioning(joining);
    return isInPlace
      ? shuffle(joining, 'both sides are already partitioned by the keys')
      : broadcast(joining, choice.side, choice.reason);
  }
  return choice.meet === 'shuffle' ? shuffle(joining, choice.reason) : joinBlocks(joining, choice.reason);
}

function broadcast(joining: Joining, side: Side, reason: string): Lowered {
  const { join, inputs } = joining;
  const small = inputs[side].plan;
  const partitioning = { kind: 'plain', purpose: join.purpose === 'bloom' ? 'bloom' : 'broadcast' } as const;
  if (small.kind !== 'exchange')
    return endSide(joining, side, small, { ...partitioning, measure: keysToMeasure(join, side) });
  // One task joins the objects end to end, so that each of many workers has only one to fetch.
  if (small.objects > 1) return endSide(joining, side, readWhole(small), partitioning);
  const large = inputs[otherSide(side)];
  const method = { strategy: join.keys.length > 0 ? 'broadcast' : 'nested-loop', build: side, reason } as const;
  return fragment(
    { ...join, [side]: { ...small, read: 'broadcast' }, [otherSide(side)]: large.plan, method },
    large.distribution,
  );
}
