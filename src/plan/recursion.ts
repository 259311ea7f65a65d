import { QueryError } from '../common/errors.js';
import { formatCount } from '../common/numbers.js';
import { isVolatile } from './expr.js';
import { exprsOf, inputsOf, nodesOf, type Plan, type Recursive } from './nodes.js';

/** A step in a task takes some microseconds, and a round at least a chain of requests. */
export const MAX_STEPS = { inOneTask: 100_000, inRounds: 1000 } as const;

export function tooManySteps({ name }: Recursive, how: keyof typeof MAX_STEPS): QueryError {
  const where = how === 'inRounds' ? ' for one that is too large for a single task' : '';
  return new QueryError(
    'LIMIT_EXCEEDED',
    `the recursive CTE ${name} still makes rows after ${formatCount(MAX_STEPS[how], 'step')}, which is the limit${where}; ` +
      'give it a condition that ends it, or if its rows form a cycle, use UNION in place of UNION ALL',
  );
}

const definedIn = (plan: Plan) =>
  new Set(nodesOf(plan).flatMap((node) => (node.kind === 'with' || node.kind === 'recursive' ? [node.id] : [])));

/** The largest parts of a recursion's step that read stored rows, and give the same rows in every step. */
export function constantParts(recursive: Recursive): Plan[] {
  const changing = definedIn(recursive.step).add(recursive.id);
  const partsOf = (plan: Plan): Plan[] => {
    const [nodes, own] = [nodesOf(plan), definedIn(plan)];
    const changes = (node: Plan) =>
      node.kind === 'ref' ? changing.has(node.id) && !own.has(node.id) : exprsOf(node).some(isVolatile);
    // These two come of a DataFrame, which cannot name the recursion, and no SQL can repeat them.
    if (plan.kind !== 'mapPartitions' && plan.kind !== 'repartition' && nodes.some(changes))
      return inputsOf(plan).flatMap(partsOf);
    return nodes.some(({ kind }) =>
      ['scan', 'exchange', 'ref', 'mapPartitions', 'repartition', 'lateLimit'].includes(kind),
    )
      ? [plan]
      : [];
  };
  return partsOf(recursive.step);
}
