import { InternalError } from '../common/errors.js';
import type { Column } from './expr.js';
import { columnsOf, columnsUsedBy, inputsOf, mapInputs, nodesOf, type Plan, type Query } from './nodes.js';
import { pruneColumns } from './prune-columns.js';
import { carryFilterAcrossKeys } from './rules/carry-filter-across-keys.js';
import { deriveFiltersFromOr } from './rules/derive-filters-from-or.js';
import { dropIdleTests } from './rules/drop-idle-tests.js';
import { dropNeedlessSort } from './rules/drop-needless-sort.js';
import { extractJoinKeys } from './rules/extract-join-keys.js';
import { factorOr } from './rules/factor-or.js';
import { liftSemiJoin } from './rules/lift-semi-join.js';
import { limitWindowInput } from './rules/limit-window-input.js';
import { mergeFilters } from './rules/merge-filters.js';
import { narrowOuterJoin } from './rules/narrow-outer-join.js';
import { orderJoins } from './rules/order-joins.js';
import { pushFilterIntoDefinition } from './rules/push-filter-into-definition.js';
import { pushFilterIntoJoin } from './rules/push-filter-into-join.js';
import { pushFilterThroughAggregate } from './rules/push-filter-through-aggregate.js';
import { pushFilterThroughProject } from './rules/push-filter-through-project.js';
import { pushFilterThroughSort } from './rules/push-filter-through-sort.js';
import { pushFilterThroughUnion } from './rules/push-filter-through-union.js';
import { pushFilterThroughUnnest } from './rules/push-filter-through-unnest.js';
import { pushFilterThroughWindow } from './rules/push-filter-through-window.js';
import { pushJoinCondition } from './rules/push-join-condition.js';
import { pushSemiJoin } from './rules/push-semi-join.js';
import { skipLimitZero } from './rules/skip-limit-zero.js';
import { testEarly } from './rules/test-early.js';

/** Rewrites one node, or returns that same object. */
export type Rule = (node: Plan) => Plan;

const SIMPLIFY: readonly Rule[] = [
  skipLimitZero,
  mergeFilters,
  factorOr,
  narrowOuterJoin,
  pushFilterThroughProject,
  pushFilterThroughSort,
  pushFilterThroughAggregate,
  pushFilterThroughWindow,
  pushFilterThroughUnnest,
  pushFilterThroughUnion,
  limitWindowInput,
  pushFilterIntoJoin,
  pushJoinCondition,
  extractJoinKeys,
  dropNeedlessSort,
];

const MAX_WALKS = 100;

/** Each pass walks the plan from the top, until no rule fires or it has made this many `walks`. */
const PASSES: readonly Readonly<{ rules: readonly Rule[]; walks: number }>[] = [
  { rules: SIMPLIFY, walks: MAX_WALKS },
  // These add filters, and would add them again once the first had moved down.
  { rules: [pushFilterIntoDefinition], walks: 1 },
  { rules: SIMPLIFY, walks: MAX_WALKS },
  { rules: [deriveFiltersFromOr, testEarly], walks: 1 },
  { rules: SIMPLIFY, walks: MAX_WALKS },
  { rules: [dropIdleTests], walks: 1 },
  { rules: [...SIMPLIFY, carryFilterAcrossKeys], walks: 1 },
  { rules: SIMPLIFY, walks: MAX_WALKS },
  // Sizes can be estimated only now that the filters are in place.
  { rules: [orderJoins], walks: 1 },
  { rules: [liftSemiJoin, pushSemiJoin], walks: MAX_WALKS },
];

export const RULES: readonly Rule[] = [...new Set(PASSES.flatMap(({ rules }) => rules))];

function walk(node: Plan, rules: readonly Rule[], onFire?: (rule: Rule) => void): Plan {
  const rewritten = rules.reduce((before, rule) => {
    const after = rule(before);
    if (after !== before) onFire?.(rule);
    return after;
  }, node);
  return mapInputs(rewritten, (input) => walk(input, rules, onFire));
}

/** Applies the rules, then drops the columns that nothing uses. */
export function optimize(query: Query, onFire?: (rule: Rule) => void): Query {
  let plan = query.plan;
  for (const { rules, walks } of PASSES) {
    for (let done = 0, before: Plan | undefined; plan !== before && done < walks; done++) {
      before = plan;
      plan = walk(plan, rules, onFire);
    }
  }
  plan = pruneColumns(
    plan,
    query.result.map(({ column }) => column),
  );
  checkColumns(plan);
  return { ...query, plan };
}

/** A column that some node uses and none of its inputs has. */
export function lostColumn(plan: Plan): Column | undefined {
  for (const node of nodesOf(plan)) {
    const available = new Set(inputsOf(node).flatMap((input) => columnsOf(input).map(({ id }) => id)));
    const lost = columnsUsedBy(node).find(({ id }) => !available.has(id));
    if (lost) return lost;
  }
  return undefined;
}

export function checkColumns(plan: Plan): void {
  const lost = lostColumn(plan);
  if (lost) throw new InternalError(`the plan uses the column "${lost.name}" where it is not available`);
}
