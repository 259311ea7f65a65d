import { partition } from '../../common/lists.js';
import { columnsIn, type Expr, isVolatile, usesOnly } from '../expr.js';
import { failsOnlyByOverflow, isHarmless } from '../failure.js';
import { columnsOf, filter, inputsOf, type Join, keepsUnmatched, otherSide, type Plan, SIDES } from '../nodes.js';

/** Filters a join's inputs, so that fewer rows are shuffled. An inner join takes the rest as its own conditions. */
export function pushFilterIntoJoin(node: Plan): Plan {
  if (node.kind !== 'filter' || node.input.kind !== 'join') return node;
  let join = node.input;
  const below = join;
  const [movable, guarded] = partition(node.conditions, (condition) => mayEnter(condition, below));
  let rest = movable;
  for (const side of SIDES) {
    // Dropping a row early would bring its partner back, padded with nulls.
    if (keepsUnmatched(join.type, otherSide(side))) continue;
    const columns = columnsOf(join[side]);
    const [moved, kept] = partition(rest, (condition) => usesOnly(condition, columns));
    join = { ...join, [side]: filter(join[side], moved) };
    rest = kept;
  }
  if (join.type === 'inner') {
    join = { ...join, conditions: [...join.conditions, ...rest] };
    rest = [];
  }
  return rest.length === movable.length ? node : filter(join, [...rest, ...guarded]);
}

/**
 * A condition that can fail must not see the rows that a join drops, unless it is what joins two tables. It is taken to
 * be that if nothing else joins them, or if it is only arithmetic, as in `a.week = b.week - 52`.
 */
export function mayEnter(condition: Expr, join: Join): boolean {
  if (isHarmless(condition)) return true;
  if (isVolatile(condition) || columnsIn(condition).length === 0) return false;
  const own = joinOf(condition, join);
  return own?.type === 'inner' && (own.keys.length + own.conditions.length === 0 || failsOnlyByOverflow(condition));
}

/** The join at which a condition's columns meet. */
function joinOf(condition: Expr, plan: Plan): Join | undefined {
  if (plan.kind !== 'join' && plan.kind !== 'filter' && plan.kind !== 'project') return undefined;
  const input = inputsOf(plan).find((each) => usesOnly(condition, columnsOf(each)));
  if (input) return joinOf(condition, input);
  return plan.kind === 'join' ? plan : undefined;
}
