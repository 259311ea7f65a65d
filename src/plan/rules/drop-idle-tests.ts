import { partition } from '../../common/lists.js';
import { argsOf, type Expr, sameExpr } from '../expr.js';
import { isEarlyTest } from '../failure.js';
import { filter, type Plan } from '../nodes.js';

/** Drops the copies of `testEarly` that got no further than their conditions, or than the join just below those. */
export function dropIdleTests(node: Plan): Plan {
  if (node.kind !== 'filter' && node.kind !== 'join') return node;
  const isCopyOf = (test: Expr, condition: Expr) => argsOf(test).some((arg) => sameExpr(arg, condition));
  const [idle, conditions] = partition(
    node.conditions,
    (test) => isEarlyTest(test) && (node.kind === 'join' || node.conditions.some((other) => isCopyOf(test, other))),
  );
  if (idle.length === 0) return node;
  return node.kind === 'join' ? { ...node, conditions } : filter(node.input, conditions);
}
