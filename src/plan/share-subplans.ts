import { present } from '../common/errors.js';
import { groupBy } from '../common/lists.js';
import { sumOf } from '../common/numbers.js';
import { estimate } from './estimate.js';
import { columnsOf, inputsOf, mapInputs, nodesOf, type Plan, type Query, type With } from './nodes.js';
import { hasEffects, propertiesOf } from './properties.js';
import { signatureOf } from './signature.js';

type Definition = Pick<With, 'id' | 'definition'>;

/**
 * Computes equal aggregates and joins once, as if the query had named them in WITH.
 *
 *     join                        with shared rows 0
 *     ├─ aggregate by k           ├─ aggregate by k
 *     │  └─ scan t         →      │  └─ scan t
 *     └─ aggregate by k           └─ join
 *        └─ scan t                   ├─ read shared rows 0
 *                                    └─ read shared rows 0
 */
export function shareEqualSubplans(query: Query): Query {
  let { plan } = query;
  for (let equal = largestRepeat(query, plan); equal; equal = largestRepeat(query, plan)) plan = share(plan, equal);
  return { ...query, plan };
}

function largestRepeat({ userFunctions }: Query, plan: Plan): Plan[] | undefined {
  const candidates = nodesOf(plan).filter((node) => propertiesOf(node).hashesRows);
  const alike = [
    ...groupBy(candidates, (node) => `${node.kind} ${nodesOf(node).length} ${columnsOf(node).length}`).values(),
  ];
  return alike
    .flatMap((nodes) => (nodes.length > 1 ? [...groupBy(nodes, (node) => signatureOf(node).hash).values()] : []))
    .filter(([first, second]) => first && second && isWorthStoring(first) && !hasEffects(first, userFunctions))
    .sort(([a], [b]) => nodesOf(present(b)).length - nodesOf(present(a)).length)[0];
}

/** A join that passes on most of what it reads is computed again sooner than it is written and read. */
function isWorthStoring(node: Plan): boolean {
  const leaves = nodesOf(node).filter((each) => inputsOf(each).length === 0);
  return node.kind === 'aggregate' || 2 * estimate(node).bytes <= sumOf(leaves, (leaf) => estimate(leaf).bytes);
}

function share(plan: Plan, equal: readonly Plan[]): Plan {
  const definition = present(equal[0]);
  const id = Math.max(-1, ...nodesOf(plan).map((node) => (node.kind === 'with' ? node.id : -1))) + 1;
  const [stored, { rows }] = [columnsOf(definition), estimate(definition)];
  const replace = (node: Plan): Plan =>
    equal.includes(node)
      ? { kind: 'ref', id, rows, outputs: columnsOf(node).map((column, i) => ({ column, from: present(stored[i]) })) }
      : mapInputs(node, replace);
  return define(replace(plan), { id, definition });
}

/** The definitions stand in a chain at the top of a plan. The new one goes just above the first that reads it. */
function define(plan: Plan, added: Definition): Plan {
  const reads = (node: Plan) => nodesOf(node).some((each) => each.kind === 'ref' && each.id === added.id);
  return plan.kind === 'with' && !reads(plan.definition)
    ? { ...plan, input: define(plan.input, added) }
    : { kind: 'with', ...added, input: plan };
}
