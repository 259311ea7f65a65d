import { type Expr, operation } from '../expr.js';
import { bySide, columnsOf, type JoinType, keepsUnmatched, mapInputs, otherSide, type Plan, SIDES } from '../nodes.js';

/** An outer join need not pad rows with nulls that a filter, or a join above it, is sure to drop. */
export function narrowOuterJoin(node: Plan): Plan {
  if (node.kind === 'filter') return mapInputs(node, (input) => narrow(input, node.conditions));
  if (node.kind !== 'join') return node;
  let join = node;
  for (const side of SIDES.filter((each) => !keepsUnmatched(node.type, each))) {
    const keys = node.keys.filter(({ nullSafe }) => !nullSafe).map((key) => operation('IS NOT NULL', key[side]));
    const narrowed = narrow(node[side], [...keys, ...node.conditions]);
    if (narrowed !== node[side]) join = { ...join, [side]: narrowed };
  }
  return join;
}

function narrow(plan: Plan, conditions: readonly Expr[]): Plan {
  if (plan.kind === 'project' || plan.kind === 'filter') return mapInputs(plan, (input) => narrow(input, conditions));
  // An ASOF join is always a left join, so that no rule drops its right rows before the nearest is found.
  if (plan.kind !== 'join' || plan.asOf) return plan;
  if (plan.type === 'semi' || plan.type === 'anti') {
    const left = narrow(plan.left, conditions);
    return left === plan.left ? plan : { ...plan, left };
  }
  const keeps = bySide((side) => {
    if (!keepsUnmatched(plan.type, side)) return false;
    const padded = new Set(columnsOf(plan[otherSide(side)]).map(({ id }) => id));
    return !conditions.some((condition) => rejects(condition, padded));
  });
  const type: JoinType = keeps.left ? (keeps.right ? 'full' : 'left') : keeps.right ? 'right' : 'inner';
  return mapInputs(type === plan.type ? plan : { ...plan, type }, (input) => narrow(input, conditions));
}

/** Whether a condition cannot be true when all of these columns are null. */
function rejects(condition: Expr, nulls: ReadonlySet<number>): boolean {
  if (condition.kind !== 'operation') return isNull(condition, nulls);
  const { op, args } = condition;
  if (op === 'AND') return args.some((arg) => rejects(arg, nulls));
  if (op === 'OR') return args.every((arg) => rejects(arg, nulls));
  if (op === 'IS NOT NULL' || op === 'BETWEEN') return args.some((arg) => isNull(arg, nulls));
  return isNull(condition, nulls);
}

/** Functions and operators that give null if any argument is null. Many others, such as `concat`, do not. */
const STRICT = new Set(
  '= <> < <= > >= NOT + - * / // % ~~ !~~ ~~* !~~* abs lower upper length year month day starts_with'.split(' '),
);

function isNull(expr: Expr, nulls: ReadonlySet<number>): boolean {
  if (expr.kind === 'column') return nulls.has(expr.id);
  if (expr.kind === 'literal' || expr.kind === 'syntax') return false;
  const args = expr.args.map((arg) => isNull(arg, nulls));
  const name = expr.kind === 'cast' ? undefined : expr.kind === 'call' ? expr.name : expr.op;
  if (name === undefined || name === 'IN' || name === 'BETWEEN') return args[0] === true;
  return name === 'COALESCE' ? args.every(Boolean) : STRICT.has(name) && args.some(Boolean);
}
