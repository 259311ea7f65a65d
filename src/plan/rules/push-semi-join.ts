import { estimateRows } from '../estimate.js';
import { isVolatile, usesOnly } from '../expr.js';
import { mayFail } from '../failure.js';
import { columnsOf, exprsOf, type Join, keepsUnmatched, otherSide, type Plan, SIDES } from '../nodes.js';

/** A semi or anti join that acts as a filter of its left side, and so may be moved like one. */
export function isRowTest(plan: Plan): plan is Join {
  if (plan.kind !== 'join' || (plan.type !== 'semi' && plan.type !== 'anti')) return false;
  return !plan.hint && !plan.conditions.some(isVolatile);
}

/** Runs a semi or anti join on the one input that it looks at, unless the join below it would leave fewer rows. */
export function pushSemiJoin(node: Plan): Plan {
  if (!isRowTest(node) || node.left.kind !== 'join' || exprsOf(node).some(mayFail)) return node;
  const below = node.left;
  if (below.hint || below.type === 'semi' || below.type === 'anti' || below.conditions.some(isVolatile)) return node;
  for (const side of SIDES.filter((each) => !keepsUnmatched(below.type, otherSide(each)))) {
    const columns = [...columnsOf(below[side]), ...columnsOf(node.right)];
    if (!exprsOf(node).every((expr) => usesOnly(expr, columns))) continue;
    const pushed = { ...node, left: below[side] };
    if (estimateRows(pushed) <= estimateRows(below)) return { ...below, [side]: pushed };
  }
  return node;
}
