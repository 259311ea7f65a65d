import { mapInputs, type Plan } from '../nodes.js';
import { propertiesOf } from '../properties.js';

/** Drops a sort whose order a shuffle or another sort would lose at once. */
export function dropNeedlessSort(node: Plan): Plan {
  return propertiesOf(node).losesOrder ? mapInputs(node, unsorted) : node;
}

function unsorted(plan: Plan): Plan {
  if (plan.kind === 'sort') return plan.input;
  // A limit depends on the order below it.
  return propertiesOf(plan).isStreaming ? mapInputs(plan, unsorted) : plan;
}
