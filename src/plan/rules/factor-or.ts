import { uniqueBy } from '../../common/lists.js';
import { allOf, conjunctsOf, type Expr, exprSql, isVolatile, operation } from '../expr.js';
import { mayFail } from '../failure.js';
import type { Plan } from '../nodes.js';
import { disjunctsOf } from '../value-tests.js';

/** `(a AND b) OR (a AND c)` becomes `a AND (b OR c)`, where `a` may be a join key or a filter of one table. */
export function factorOr(node: Plan): Plan {
  if (node.kind !== 'filter' && node.kind !== 'join') return node;
  const factored = node.conditions.map(factors);
  if (factored.every((each) => each === undefined)) return node;
  return { ...node, conditions: node.conditions.flatMap((condition, i) => factored[i] ?? condition) };
}

function factors(condition: Expr): Expr[] | undefined {
  const branches = disjunctsOf(condition).map(conjunctsOf);
  if (branches.length < 2 || isVolatile(condition)) return undefined;
  const names = branches.map((branch) => new Set(branch.map(nameOf)));
  // In its branch, a part that can fail is guarded by those before it. A join key is still worth having.
  const mayLeave = (part: Expr) => !mayFail(part) || (part.kind === 'operation' && part.types !== undefined);
  const isCommon = (part: Expr) => names.every((branch) => branch.has(nameOf(part))) && mayLeave(part);
  const common = uniqueBy(branches[0]?.filter(isCommon) ?? [], nameOf);
  if (common.length === 0) return undefined;
  const rests = branches.map((branch) => branch.filter((part) => !isCommon(part)));
  return rests.some((rest) => rest.length === 0) ? common : [...common, operation('OR', ...rests.map(allOf))];
}

/** The same for a join equality written either way round. */
function nameOf(expr: Expr): string {
  return expr.kind === 'operation' && expr.types ? expr.args.map(exprSql).sort().join(` ${expr.op} `) : exprSql(expr);
}
