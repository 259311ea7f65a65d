// What Spark asks of the expressions in a query's clauses, and which names it lets each see.
import { QueryError } from '../../../../common/errors.js';
import { sameName } from '../../../../common/quote.js';
import { columnsIn, type Expr, literal, replaceExprs, sameExpr } from '../../../../plan/expr.js';
import { isNumeric, NULL_TYPE } from '../../../../plan/types.js';
import type { ExprAst, OrderAst, TableAst } from '../../../ast.js';
import { bindExpr, type Clause } from '../../../bind-expr.js';
import { bindFrom } from '../../../bind-from.js';
import type { Condition } from '../in-subqueries.js';
import { printedAs } from '../names.js';
import { bound, castNode, deferred, deferredTable } from '../nodes.js';
import { plainType } from '../types.js';

export function condition(word: 'WHERE' | 'ON' | 'HAVING' | 'QUALIFY', ast: ExprAst): Condition {
  const node = deferred([ast], async (clause) => {
    const test = await bindExpr(ast, { ...clause, aliases: aliasesIn(word, clause) });
    const type = await clause.context.typer.typeOf(test);
    if (type === 'BOOLEAN' || type === NULL_TYPE) return test;
    if (word === 'HAVING') return bindExpr(castNode(bound(test), plainType('BOOLEAN')), clause);
    throw new QueryError('BAD_QUERY', `the condition after ${word} is of the type ${type}; compare it with something`);
  });
  return { ...node, isCondition: true };
}

function aliasesIn(word: string, { aliases, context }: Clause): Clause['aliases'] {
  // Such a name may mean an outer query's column here.
  if (word === 'WHERE' || !aliases) return undefined;
  if (word !== 'QUALIFY') return aliases;
  // Spark takes the alias outside a window, and the column inside one.
  const bind = async (name: string, input: Expr | undefined) => {
    const alias = await aliases.bind(name, undefined);
    if (!alias || !input || sameExpr(alias, input)) return alias;
    throw context.refuse(
      `"${name}" in QUALIFY, where it is both a column and an alias,`,
      undefined,
      'choose another alias',
    );
  };
  return { ...aliases, bind };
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

/** A name is kept from the binder, whose rules for finding it among the selected columns are DuckDB's. */
export function sortKeyOf(key: OrderAst, isDistinct = false): OrderAst {
  const { expression } = key;
  if (expression.class === 'CONSTANT') return { ...key, expression: groupKeyOf(expression) };
  const bind = async (clause: Clause) => {
    const expr = await bindExpr(expression, clause);
    const isSelected = (inner: Expr) => clause.selection?.exprs.some((each) => sameExpr(each, inner));
    const [other] = isDistinct
      ? columnsIn(replaceExprs(expr, (inner) => (isSelected(inner) ? literal('') : undefined)))
      : [];
    if (other)
      throw new QueryError('BAD_QUERY', `SELECT DISTINCT cannot be ordered by "${other.name}"; select that too`);
    return expr;
  };
  return { ...key, expression: deferred([expression], bind) };
}

/** The table, which must have no column called `all`: in ORDER BY and GROUP BY, Spark would take the word for that. */
export function withoutColumnAll(table: TableAst): TableAst {
  return deferredTable([table], async (context, bindQuery) => {
    const relation = await bindFrom(table, context, bindQuery);
    if (!relation.fields.some(({ name }) => sameName(name, 'all'))) return relation;
    throw context.refuse('BY ALL beside a column called all', undefined, 'put that name in backticks');
  });
}

/** The distance of a frame's edge. In a RANGE it takes the type of the `key`, if that is a number. */
export function frameOffset(ast: ExprAst, key?: ExprAst): ExprAst {
  const node = deferred([ast], async (clause) => {
    const { typer } = clause.context;
    const offset = await bindExpr(ast, clause);
    const type = await typer.typeOf(offset);
    if (
      columnsIn(offset).length > 0 ||
      (await typer.evaluate(offset, 'VARCHAR')) === null ||
      (!key && type !== 'INTEGER')
    )
      throw new QueryError(
        'BAD_QUERY',
        `the edge of a window's frame needs a constant${key ? '' : ' INT'} that is not null`,
      );
    const keyType = key && (await typer.typeOf(await bindExpr(key, clause)));
    return keyType && isNumeric(keyType) ? bindExpr(castNode(bound(offset), plainType(keyType)), clause) : offset;
  });
  return printedAs(node, (print) => print(ast));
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
