import { QueryError } from '../../../../common/errors.js';
import { typedNull } from '../../../../plan/expr.js';
import type { ExprAst } from '../../../ast.js';
import { bindExpr } from '../../../bind-expr.js';
import { isTypeText } from '../../../spelling.js';
import { printedAs } from '../names.js';
import { castNode, deferred } from '../nodes.js';
import { plainType, sparkTypeIn } from '../types.js';

/** A cast to a type by Spark's name for it, or else by DuckDB's, which is how a table's columns and the API name types. */
export function castToEither(value: ExprAst, type: string, isTry: boolean): ExprAst {
  try {
    return castNode(value, sparkTypeIn(type), undefined, isTry);
  } catch (error) {
    if (!(error instanceof QueryError && isTypeText(type))) throw error;
  }
  const node = deferred([value], async (clause) => {
    const canonical = await clause.context.typer.typeOf(typedNull(type));
    return bindExpr(castNode(value, plainType(canonical), undefined, isTry), clause);
  });
  return printedAs(node, (print) => print(castNode(value, plainType(type), undefined, isTry)));
}
