import { usesOnly } from '../expr.js';
import { splitFilter } from '../failure.js';
import { filter, type Plan } from '../nodes.js';

/** A condition on the group keys drops whole groups, so it can drop their rows before they are aggregated. */
export function pushFilterThroughAggregate(node: Plan): Plan {
  if (node.kind !== 'filter' || node.input.kind !== 'aggregate') return node;
  const aggregate = node.input;
  // Without groups there is a result row even for no input.
  if (aggregate.groups.length === 0) return node;
  const [moved, kept] = splitFilter(node.conditions, (condition) => usesOnly(condition, aggregate.groups));
  if (moved.length === 0) return node;
  return filter({ ...aggregate, input: filter(aggregate.input, moved) }, kept);
}
