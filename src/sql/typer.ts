import { present } from '../common/errors.js';
import { quoteText } from '../common/quote.js';
import { type Database, DuckError } from '../duckdb/database.js';
import { type Column, columnSql, columnsIn, type Expr, exprSql, withOwnNames } from '../plan/expr.js';
import { isCastable, nullOf } from '../plan/types.js';
import type { TypeAst } from './ast.js';
import { typeSql } from './literals.js';
import { parseWideJson } from './parse.js';

/** Asks DuckDB for the types of expressions, so that its rules are never restated here. */
export class Typer {
  constructor(private readonly database: Database) {}

  async typesOf(exprs: readonly Expr[]): Promise<string[]> {
    const unknown = exprs.filter((expr) => expr.kind !== 'column');
    const types = await this.typesOfSql(unknown.map(exprSql), columnsIn(...unknown));
    return exprs.map((expr) => (expr.kind === 'column' ? expr.type : present(types.shift())));
  }

  async typeOf(expr: Expr): Promise<string> {
    return present((await this.typesOf([expr]))[0]);
  }

  /** `typeof` is settled while binding, so its argument is never evaluated. */
  async typesOfSql(exprs: readonly string[], columns: readonly Column[]): Promise<string[]> {
    if (exprs.length === 0) return [];
    const row = ['1', ...columns.map((column) => `${nullOf(column.type)} AS ${columnSql(column)}`)].join(', ');
    const types = await this.database
      .texts(`SELECT ${exprs.map((sql) => `typeof(${sql})`).join(', ')} FROM (SELECT ${row})`)
      .catch((error: unknown) => {
        if (error instanceof DuckError) error.message = withOwnNames(error.message, columns);
        throw error;
      });
    return types.map((type) => present(type));
  }

  /** The value of a constant expression, as text. */
  async evaluate(expr: Expr, type: string): Promise<string | null> {
    return (await this.database.texts(`SELECT CAST(${exprSql(expr)} AS ${type})`))[0] ?? null;
  }

  /** The type that UNION gives a column of these types. */
  async unionType(types: readonly string[]): Promise<string> {
    const distinct = [...new Set(types)];
    if (distinct.length === 1) return present(distinct[0]);
    return this.database.text(
      `SELECT typeof(u) FROM (${distinct.map((type) => `SELECT ${nullOf(type)} AS u`).join(' UNION ALL ')})`,
    );
  }

  /** The type that `=` casts both operands to, which is not always the type of `coalesce` over them. */
  async comparedAs(left: string, right: string): Promise<string | undefined> {
    if (left === right) return left;
    if (!isCastable(left) || !isCastable(right)) return undefined;
    const query = `SELECT a = b FROM (SELECT ${nullOf(left)} AS a, ${nullOf(right)} AS b)`;
    const json = await this.database.text(`SELECT json_serialize_plan(${quoteText(query)}, optimize := false)`);
    let operand = parseWideJson<BoundPlan>(json).plans?.[0]?.expressions[0]?.left;
    // Some types are wrapped in a function that makes equal values identical, such as `normalized_interval`.
    while (operand?.expression_class === 'BOUND_FUNCTION') operand = operand.children?.[0];
    return operand && (await this.typesOfSql([`CAST(NULL AS ${typeSql(operand.return_type)})`], []))[0];
  }
}

type BoundExpr = { expression_class: string; return_type: TypeAst; left?: BoundExpr; children?: BoundExpr[] };
type BoundPlan = { plans?: { expressions: BoundExpr[] }[] };
