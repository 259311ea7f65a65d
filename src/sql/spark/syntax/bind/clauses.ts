// What Spark asks of the expressions in a query's clauses, and which names it lets each see.
import { QueryError } from '../../../../common/errors.js';
import { columnsIn } from '../../../../plan/expr.js';
import { NULL_TYPE } from '../../../../plan/types.js';
import type { ExprAst, OrderAst } from '../../../ast.js';
import { bindExpr, type Clause } from '../../../bind-expr.js';
import { deferred } from '../nodes.js';

/** The select list's aliases are out of sight in WHERE, where such a name may mean an outer query's column. */
export function condition(word: 'WHERE' | 'ON' | 'HAVING' | 'QUALIFY', ast: ExprAst): ExprAst {
  return deferred([ast], async (clause) => {
    const test = await bindExpr(ast, word === 'WHERE' ? { ...clause, aliases: undefined } : clause);
    const type = await clause.context.typer.typeOf(test);
    if (type === 'BOOLEAN' || type === NULL_TYPE) return test;
    throw new QueryError('BAD_QUERY', `the condition after ${word} is of the type ${type}; compare it with something`);
  });
}

const ordinals = new WeakSet<ExprAst>();

/** The binder takes an ordinal from the select list, so it binds one as a value only if the list is too short. */
export function refuseOrdinal(ast: ExprAst): void {
  if (ast.class === 'CONSTANT' && ordinals.has(ast))
    throw new QueryError('BAD_QUERY', `the select list has no column number ${ast.value.value}; count from 1`);
}

/** Only an INT is a position in the select list. */
export function groupKeyOf(ast: ExprAst): ExprAst {
  if (ast.class !== 'CONSTANT') return ast;
  if (ast.value.type.id !== 'INTEGER') return deferred([ast], (clause) => bindExpr(ast, clause));
  const ordinal = { ...ast };
  ordinals.add(ordinal);
  return ordinal;
}

/** Also inside an expression, a name in ORDER BY first means a selected column. */
export function sortKeyOf(key: OrderAst): OrderAst {
  const { expression } = key;
  const isPlain = expression.class === 'COLUMN_REF' && expression.column_names.length === 1;
  if (isPlain || expression.class === 'CONSTANT') return { ...key, expression: groupKeyOf(expression) };
  return { ...key, expression: deferred([expression], (clause) => bindExpr(expression, aliasesFirst(clause))) };
}

function aliasesFirst(clause: Clause): Clause {
  const { aliases } = clause;
  return { ...clause, aliases: aliases && { ...aliases, bind: (name) => aliases.bind(name, undefined) } };
}

export function rowCount(word: 'LIMIT' | 'OFFSET', ast: ExprAst): ExprAst {
  return deferred([ast], async (clause) => {
    const { typer } = clause.context;
    const count = await bindExpr(ast, clause);
    const isInt = columnsIn(count).length === 0 && (await typer.typeOf(count)) === 'INTEGER';
    if (isInt && (await typer.evaluate(count, 'INTEGER')) !== null) return count;
    throw new QueryError('BAD_QUERY', `${word} needs a constant INT that is not null`);
  });
}
