import { earlyTest, mayFail } from '../failure.js';
import { filter, type Plan } from '../nodes.js';

/**
 * A condition that can fail stays above whatever guards it. A copy that cannot fail goes down in its place.
 *
 *     filter v::INT > 5        filter v::INT > 5
 *     └─ join            →     └─ join
 *        ├─ a                     ├─ filter v::INT > 5, or the cast fails
 *        └─ b                     │  └─ a
 *                                 └─ b
 */
export function testEarly(node: Plan): Plan {
  if (node.kind !== 'filter') return node;
  const tests = node.conditions.filter(mayFail).flatMap((condition) => earlyTest(condition) ?? []);
  return tests.length > 0 ? filter(node.input, [...node.conditions, ...tests]) : node;
}
