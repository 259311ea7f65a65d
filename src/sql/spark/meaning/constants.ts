// Literals, and expressions that can be computed while planning.
import { DuckError } from '../../../duckdb/database.js';
import { type Expr, literal, someExpr } from '../../../plan/expr.js';
import { isDecimal, NULL_TYPE } from '../../../plan/types.js';
import type { ValueAst } from '../../ast.js';
import type { BindContext } from '../../context.js';
import { typeSql, valueSql } from '../../literals.js';
import { isAtomic, isIntegral, isInterval, sparkType } from './types.js';
import { as, constantValue, isRandom, isVariable, nullValue, typed, type Value } from './value.js';

export function literalValue(ast: ValueAst): Value {
  const { id, type_info: info } = ast.type;
  const type = id === 'INTERVAL' && info?.name ? `INTERVAL ${info.name}` : sparkType(typeSql(ast.type));
  if (ast.is_null) return nullValue(type);
  if (!isIntegral(type) && !isDecimal(type))
    return constantValue(type, Object.is(ast.value, -0) ? '-0.0' : String(ast.value));
  const written = valueSql(ast);
  const constant = written.replace(/[()]|\.(?=\)?$)/g, '').replace(/(?<!\d)\./, '0.');
  // DuckDB types a number by its digits, so one that has a suffix in Spark needs a cast.
  const byDigits = id === 'DECIMAL' ? type : Math.abs(Number(constant)) < 2 ** 31 ? 'INTEGER' : 'BIGINT';
  return { ...(type === byDigits ? typed : as)(type, literal(written)), constant, isLiteral: true };
}

export function mayHoldNullConstant({ expr, constant }: Value, context: BindContext): boolean {
  const isNull = (inner: Expr) => inner.kind === 'literal' && /^(CAST\()?NULL\b/.test(inner.sql) && !isVariable(inner);
  return typeof constant !== 'string' && (isConstant(expr, context) || someExpr(expr, isNull));
}

function isConstant(expr: Expr, { dialect }: BindContext): boolean {
  const varies = (inner: Expr) =>
    inner.kind === 'column' ||
    isVariable(inner) ||
    (inner.kind === 'call' && dialect.userFunctions?.includes(inner.name) === true);
  return !someExpr(expr, varies) && !isRandom(expr);
}

export async function evaluate(value: Value, context: BindContext): Promise<Value> {
  if (value.constant !== undefined || !isAtomic(value.type) || !isConstant(value.expr, context)) return value;
  return constantValue(value.type, await context.typer.evaluate(value.expr, 'VARCHAR'));
}

const MAX_FOLDED_LENGTH = 10_000;

/** DuckDB computes a constant for every row if it holds `error()`, and no file could be pruned by it. */
export async function fold(value: Value, context: BindContext): Promise<Value> {
  if (isInterval(value.type) || value.type === NULL_TYPE || !isConstant(value.expr, context)) return value;
  if (!someExpr(value.expr, (inner) => inner.kind === 'call' && inner.name === 'error')) return value;
  try {
    const folded = await evaluate(value, context);
    return (folded.constant?.length ?? 0) > MAX_FOLDED_LENGTH ? value : folded;
  } catch (error) {
    // It may stand in a branch that no row takes.
    if (error instanceof DuckError && error.isMistake) return value;
    throw error;
  }
}
