import { partition } from '../../common/lists.js';
import { isVolatile, usesOnly } from '../expr.js';
import { columnsOf, filter, keepsUnmatched, type Plan, SIDES } from '../nodes.js';
import { mayEnter } from './push-filter-into-join.js';

/** A part of ON that looks at one side only becomes a filter of that side, or of an inner join if it can fail. */
export function pushJoinCondition(node: Plan): Plan {
  if (node.kind !== 'join') return node;
  let join = node;
  const above = [];
  for (const side of SIDES) {
    // A row of this side that fails the condition must still appear, unmatched.
    if (keepsUnmatched(join.type, side)) continue;
    const columns = columnsOf(join[side]);
    const [own, conditions] = partition(join.conditions, (c) => usesOnly(c, columns) && !isVolatile(c));
    const [moved, guarded] = partition(own, (condition) => node.type !== 'inner' || mayEnter(condition, node));
    if (own.length > 0) join = { ...join, [side]: filter(join[side], moved), conditions };
    above.push(...guarded);
  }
  return filter(join, above);
}
