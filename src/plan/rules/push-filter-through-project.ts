import { argsOf, cast, columnsIn, type Expr, isVolatile, replaceExprs } from '../expr.js';
import { splitFilter } from '../failure.js';
import { filter, type Plan } from '../nodes.js';

/** Nested subqueries that each use a column twice would otherwise double a condition at every level. */
const MAX_NODES = 500;

const sizeOf = (expr: Expr): number => argsOf(expr).reduce((size, arg) => size + sizeOf(arg), 1);

/** Filters before computing, by writing each computed column's definition into the condition. */
export function pushFilterThroughProject(node: Plan): Plan {
  if (node.kind !== 'filter' || node.input.kind !== 'project') return node;
  const project = node.input;
  // A bare literal adapts its type to what it is compared with, which a column does not.
  const definitions = new Map(
    project.outputs.map(({ column, expr }) => [column.id, columnsIn(expr).length > 0 ? expr : cast(expr, column.type)]),
  );
  const inline = (condition: Expr) =>
    replaceExprs(condition, (expr) => (expr.kind === 'column' ? definitions.get(expr.id) : undefined));
  const [moved, kept] = splitFilter(node.conditions, (condition) => {
    const inlined = inline(condition);
    return !isVolatile(inlined) && sizeOf(inlined) <= Math.max(MAX_NODES, sizeOf(condition));
  });
  if (moved.length === 0) return node;
  return filter({ ...project, input: filter(project.input, moved.map(inline)) }, kept);
}
