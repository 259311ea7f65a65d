import { partition } from '../../common/lists.js';
import { usesOnly } from '../expr.js';
import { isHarmless } from '../failure.js';
import { columnsOf, filter, type Plan } from '../nodes.js';

/** A condition that does not look at a list's items drops the row before it is multiplied. */
export function pushFilterThroughUnnest(node: Plan): Plan {
  if (node.kind !== 'filter' || node.input.kind !== 'unnest') return node;
  const unnest = node.input;
  // An empty list drops its row, and so guards a condition that can fail.
  const [moved, kept] = partition(
    node.conditions,
    (condition) => usesOnly(condition, columnsOf(unnest.input)) && isHarmless(condition),
  );
  return moved.length === 0 ? node : filter({ ...unnest, input: filter(unnest.input, moved) }, kept);
}
