import { sumOf } from '../../common/numbers.js';
import { estimateRows } from '../estimate.js';
import { isVolatile, sameExpr, usesOnly } from '../expr.js';
import { mayFail } from '../failure.js';
import { greedyOrder } from '../join-order.js';
import { columnsOf, type Join, type Plan, SIDES } from '../nodes.js';

/** Estimates are rough, so the written order stands unless another promises to be this much cheaper. */
const WORTHWHILE = 0.9;

/** Orders a run of inner joins so that few rows pass between them. The columns may come out in another order. */
export function orderJoins(node: Plan): Plan {
  if (!isMovable(node)) return node;
  const written = flatten(node);
  const ids = written.inputs.flatMap((input) => columnsOf(input).map(({ id }) => id));
  if (written.inputs.length < 3 || new Set(ids).size < ids.length) return node;
  const ordered = greedyOrder(written.inputs, written.joins);
  const [before, after] = [costOf(written.joins), costOf(flatten(ordered).joins)];
  if (after.keyless !== before.keyless) return after.keyless < before.keyless ? ordered : node;
  return after.rows < WORTHWHILE * before.rows && keepsGuards(written.joins, flatten(ordered).joins) ? ordered : node;
}

/** Whether each key or condition that can fail still comes after all the inputs that it came after. */
function keepsGuards(written: readonly Join[], ordered: readonly Join[]): boolean {
  const uses = (joins: readonly Join[]) =>
    joins.flatMap((join) => [
      ...SIDES.flatMap((side) => join.keys.map((key) => ({ expr: key[side], over: join[side] }))),
      ...join.conditions.map((expr) => ({ expr, over: join })),
    ]);
  const earlier = uses(written).filter(({ expr }) => mayFail(expr));
  return uses(ordered).every(({ expr, over }) =>
    earlier.every(
      (use) => !sameExpr(use.expr, expr) || columnsOf(use.over).every((column) => usesOnly(column, columnsOf(over))),
    ),
  );
}

function isMovable(plan: Plan): plan is Join {
  return plan.kind === 'join' && plan.type === 'inner' && !plan.hint && !plan.conditions.some(isVolatile);
}

/** The top join comes first. */
function flatten(plan: Plan): { inputs: Plan[]; joins: Join[] } {
  const join = underSelections(plan);
  if (!isMovable(join)) return { inputs: [plan], joins: [] };
  const [left, right] = [flatten(join.left), flatten(join.right)];
  return { inputs: [...left.inputs, ...right.inputs], joins: [join, ...left.joins, ...right.joins] };
}

/** A projection that only picks columns can go, since unused columns are dropped later. */
function underSelections(plan: Plan): Plan {
  const onlyPicks =
    plan.kind === 'project' &&
    plan.outputs.every(({ column, expr }) => expr.kind === 'column' && expr.id === column.id);
  return onlyPicks ? underSelections(plan.input) : plan;
}

/** The top join gives the same rows in any order. */
function costOf(joins: readonly Join[]): { keyless: number; rows: number } {
  return { keyless: joins.filter(({ keys }) => keys.length === 0).length, rows: sumOf(joins.slice(1), estimateRows) };
}
