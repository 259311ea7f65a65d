import { estimateRows } from '../estimate.js';
import { isHarmless } from '../failure.js';
import { exprsOf, type Plan, SIDES } from '../nodes.js';
import { isRowTest } from './push-semi-join.js';

/** Puts off a semi or anti join until after an inner join that drops far more rows than it does. */
export function liftSemiJoin(node: Plan): Plan {
  if (node.kind !== 'join' || node.type !== 'inner' || node.hint || !exprsOf(node).every(isHarmless)) return node;
  for (const side of SIDES) {
    const test = node[side];
    if (!isRowTest(test)) continue;
    const first = { ...node, [side]: test.left };
    if (2 * estimateRows(first) < estimateRows(test)) return { ...test, left: first };
  }
  return node;
}
