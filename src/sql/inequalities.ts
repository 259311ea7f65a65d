import { columnsIn, type Expr, type Operation } from '../plan/expr.js';
import { isInequality } from '../plan/join-range.js';
import { hasCollation } from './bind-expr.js';
import type { BindContext } from './context.js';

/** Notes the type on an inequality that the planner, which cannot ask DuckDB, might join by. */
export async function typeInequality(condition: Operation, { typer }: BindContext): Promise<Expr> {
  if (condition.op !== 'BETWEEN' && !isInequality(condition.op)) return condition;
  const varying = condition.args.filter((arg) => columnsIn(arg).length > 0);
  // A bare literal adapts its type to what it is compared with.
  if (varying.length < condition.args.length || hasCollation(condition)) return condition;
  const [first, ...others] = await typer.typesOf(condition.args);
  let comparedAs = first;
  for (const type of others) comparedAs &&= await typer.comparedAs(comparedAs, type);
  return comparedAs === undefined ? condition : { ...condition, comparedAs };
}
