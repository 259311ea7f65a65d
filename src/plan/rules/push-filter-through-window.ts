import { usesOnly } from '../expr.js';
import { splitFilter } from '../failure.js';
import { filter, type Plan } from '../nodes.js';

/** A condition on the PARTITION BY columns drops whole partitions, and so changes no other row's window. */
export function pushFilterThroughWindow(node: Plan): Plan {
  if (node.kind !== 'filter' || node.input.kind !== 'window') return node;
  const window = node.input;
  const [moved, kept] = splitFilter(node.conditions, (condition) => usesOnly(condition, window.partition));
  return moved.length === 0 ? node : filter({ ...window, input: filter(window.input, moved) }, kept);
}
