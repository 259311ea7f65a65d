import { mapInOrder } from '../common/lists.js';
import { cast, columnsIn, conjunctsOf, type Expr } from '../plan/expr.js';
import type { ExprAst } from './ast.js';
import { bindExpr, type Clause, hasCollation } from './bind-expr.js';
import type { BindContext } from './context.js';
import { typeInequality } from './inequalities.js';

/** Binds WHERE, ON or HAVING as a list of conditions that must all hold. */
export async function bindConditions(ast: ExprAst | null, clause: Clause): Promise<Expr[]> {
  if (!ast) return [];
  const conditions = conjunctsOf(await bindExpr(ast, { ...clause, isCondition: true }));
  const types = await clause.context.typer.typesOf(conditions);
  return mapInOrder(conditions, async (condition, i) =>
    types[i] === 'BOOLEAN' ? typeEqualities(condition, clause.context) : cast(condition, 'BOOLEAN'),
  );
}

/** Notes the types on each equality that the optimizer, which cannot ask DuckDB, might make a join key. */
export async function typeEqualities(condition: Expr, context: BindContext): Promise<Expr> {
  if (condition.kind !== 'operation') return condition;
  if (condition.op === 'AND' || condition.op === 'OR') {
    return { ...condition, args: await mapInOrder(condition.args, (arg) => typeEqualities(arg, context)) };
  }
  if (condition.op !== '=' && condition.op !== 'IS NOT DISTINCT FROM') return typeInequality(condition, context);
  if (condition.args.some((arg) => columnsIn(arg).length === 0) || hasCollation(condition)) return condition;
  const [left = '', right = ''] = await context.typer.typesOf(condition.args);
  const common = await context.typer.comparedAs(left, right);
  return common === undefined ? condition : { ...condition, types: { left, right, common } };
}
