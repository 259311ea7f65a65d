import { QueryError } from '../../common/errors.js';
import { clamp, formatCount } from '../../common/numbers.js';
import { estimate, isKnown } from '../../plan/estimate.js';
import { isVolatile } from '../../plan/expr.js';
import { bySide, otherSide, SIDES } from '../../plan/nodes.js';
import { type Blocked, fragment, type Lowered, readWhole, SINGLE } from '../fragment.js';
import { PAIRS_PER_TASK } from '../one-task.js';
import { taskBytes, tasksFor } from '../sizing.js';
import { joinGrid, shapeGrid } from './grid.js';
import { endSide, type Joining, smallerSide } from './joining.js';

const BLOCKS = { kind: 'plain', purpose: 'blocks' } as const;

const bySize = ({ bytes }: Joining) => [smallerSide(bytes), otherSide(smallerSide(bytes))];
const rowsOf = ({ inputs }: Joining) => bySide((side) => estimate(inputs[side].plan).rows);

/** Refuses a product past the limit. A guess is no ground for that, so a side that is only guessed at is run first. */
export function checkProduct(joining: Joining): Blocked | undefined {
  const { inputs, lowering } = joining;
  const { maxPairs } = lowering.settings;
  const { left, right } = rowsOf(joining);
  if (left * right <= maxPairs || Math.min(left, right) <= 1) return undefined;
  const guessed = bySize(joining).find((side) => !isKnown(inputs[side].plan));
  if (guessed)
    return inputs[guessed].plan.kind === 'exchange'
      ? undefined
      : endSide(joining, guessed, inputs[guessed].plan, BLOCKS);
  throw new QueryError(
    'LIMIT_EXCEEDED',
    `a join with no equality would compare about ${formatCount(left * right, 'pair')} (${formatCount(left, 'row')} by ${formatCount(right, 'row')}), ` +
      `over the limit of ${formatCount(maxPairs, 'pair')}; add an equality between the two sides, or raise --max-pairs`,
  );
}

/** Joins each block of one side with each block of the other. */
export function joinBlocks(joining: Joining, reason: string): Lowered {
  const { join, inputs, bytes, lowering } = joining;
  const { settings } = lowering;
  const unwritten = bySize(joining).find((side) => inputs[side].plan.kind !== 'exchange');
  if (unwritten) return endSide(joining, unwritten, inputs[unwritten].plan, BLOCKS);

  const rows = rowsOf(joining);
  const toKeepBusy = clamp(Math.floor((rows.left * rows.right) / PAIRS_PER_TASK), 1, settings.workers);
  const even = shapeGrid(
    join,
    { rows },
    settings.partitions ?? Math.max(toKeepBusy, tasksFor(bytes.left + bytes.right, settings)),
  );
  const toFit = (side: 'left' | 'right') =>
    join.conditions.some(isVolatile) ? 1 : Math.min(rows[side], Math.ceil(bytes[side] / taskBytes(settings)));
  const blocks = bySide((side) => Math.max(even[side], toFit(side)));
  const method = {
    strategy: 'nested-loop',
    build: smallerSide(bytes),
    reason: `${reason}; ${blocks.left} by ${blocks.right} blocks`,
  } as const;
  if (blocks.left * blocks.right > 1 && SIDES.every((side) => rows[side] > 0))
    return joinGrid(joining, [{ rows, blocks }], method);
  return fragment({ ...join, left: readWhole(inputs.left.plan), right: readWhole(inputs.right.plan), method }, SINGLE);
}
