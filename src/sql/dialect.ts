import type { DialectName } from '../common/dialects.js';
import { distinctNames } from '../common/quote.js';
import type { Database } from '../duckdb/database.js';
import { type Comparison, cast, type Expr, operation } from '../plan/expr.js';
import type { ExprAst, QueryAst } from './ast.js';
import type { Clause } from './bind-expr.js';
import type { BindContext } from './context.js';
import { parseQuery } from './parse.js';
import type { Field } from './scope.js';
import type { Item } from './select-list.js';

/** What SQL text means. The binder builds the plan, and asks the dialect wherever engines differ. */
export type Dialect = Readonly<{
  name: DialectName;
  /** The folded names of the user's own functions, where the dialect must tell them from its own. */
  userFunctions?: readonly string[];
  /**
   * Parses one query. `own` has the names of the user's aggregates. If there is a `text`, DuckDB judges that and names
   * its columns; if not, the binder's own checks and names are all that there is. Text that `isGenerated` was
   * written by Dovetail, around the user's.
   */
  parse(
    database: Database,
    sql: string,
    own: ReadonlyMap<string, unknown>,
    isGenerated?: boolean,
  ): Promise<{ ast: QueryAst; text?: string }>;
  /** What an expression means. Undefined leaves it to the binder, which gives it DuckDB's meaning. */
  bindExpr(ast: ExprAst, clause: Clause): Promise<Expr | undefined>;
  /** What a name means, if the binder's own rules do not hold. */
  lookUp?(names: readonly string[], clause: Clause): Promise<Expr | undefined>;
  /** The columns that one entry of a select list gives. Undefined leaves them to the binder. `scratch` serves only to learn types. */
  selectItems(
    ast: ExprAst,
    fields: readonly Field[],
    context: BindContext,
    scratch: () => Clause,
  ): Promise<Item[] | undefined>;
  /** A comparison that the binder writes itself, for USING, IN or ANY. */
  compare(op: Comparison, left: Expr, right: Expr, context: BindContext): Promise<Expr>;
  /** A value that DuckDB orders as the dialect orders this array or struct. */
  sortable?(expr: Expr, context: BindContext): Promise<Expr>;
  /** The type of a set operation's column. */
  commonType(types: readonly string[], context: BindContext): Promise<string>;
  /** A value as the type that `commonType` gave. */
  widen(expr: Expr, type: string, context: BindContext): Promise<Expr>;
  /** The names of a table's columns in FROM, given their own and any in `AS t(a, b)`. */
  aliasColumns(names: readonly string[], aliases?: readonly string[]): readonly string[];
  /** Whether `(a, b) NOT IN (subquery)` compares column by column, so that a null in one need not make it unknown. */
  comparesRowsByColumn: boolean;
  /** Whether the columns of USING come first in `*`. */
  putsUsingFirst: boolean;
  /** Whether GROUP BY ALL groups by constants and subqueries too, and by nothing that is not selected. */
  groupsByAllSelected: boolean;
}>;

export const DUCKDB: Dialect = {
  name: 'duckdb',
  parse: parseQuery,
  bindExpr: async () => undefined,
  selectItems: async () => undefined,
  compare: async (op, left, right) => operation(op, left, right),
  commonType: (types, { typer }) => typer.unionType(types),
  widen: async (expr, type) => cast(expr, type),
  aliasColumns: (names, aliases) => distinctNames(names.map((name, i) => aliases?.[i] ?? name)),
  comparesRowsByColumn: false,
  putsUsingFirst: false,
  groupsByAllSelected: false,
};

/** Spark's is loaded only when it is asked for, since it is large. */
export async function loadDialect(name: DialectName = 'duckdb'): Promise<Dialect> {
  return name === 'spark' ? (await import('./spark/dialect.js')).SPARK : DUCKDB;
}
