import { QueryError } from '../common/errors.js';
import type { Database } from '../duckdb/database.js';
import type { Table, TableOpener } from '../formats/table.js';
import { type Column, type ColumnMaker, columnsIn, type Expr } from '../plan/expr.js';
import type { Fold, Plan, Ref, Scan } from '../plan/nodes.js';
import type { FunctionAst, Located } from './ast.js';
import type { Dialect } from './dialect.js';
import { positionAfter } from './position.js';
import type { Relation } from './scope.js';
import type { Typer } from './typer.js';

/** What every part of binding one piece of SQL shares. */
export type BindContext = Readonly<{
  database: Database;
  dialect: Dialect;
  typer: Typer;
  columns: ColumnMaker;
  /** The value of `now()`. */
  startedAt: string;
  /** The user's aggregates, by folded name. */
  folds: ReadonlyMap<string, Fold>;
  scan(open: TableOpener): Promise<Relation>;
  /** What each name in FROM stands for, by folded name. Each use is bound anew. */
  tables: ReadonlyMap<string, () => Promise<Relation>>;
  /** The SQL of each parameter's value, by its number or folded name. */
  parameters: ReadonlyMap<string, string>;
  /** Has a plan computed once. Each call of the result reads some of its columns. */
  share(plan: Plan): (outputs: Ref['outputs']) => Plan;
  /** Runs a plan now, as a job of its own, for a query whose columns depend on one column of its few rows. */
  runFirst(plan: Plan, column: Column): Promise<(string | null)[]>;
  /** In a subquery, what a name means in the queries around it. `used` has the ids of the columns found so. */
  outer?: Readonly<{
    lookUp(names: readonly string[]): Promise<Expr | undefined>;
    aggregate(ast: FunctionAst): Promise<Expr>;
    used: ReadonlySet<number>;
  }>;
  /** The error for SQL that is valid but cannot be run, with its place in the query. */
  refuse(what: string, at?: Located, wayOut?: string): QueryError;
}>;

/** The context of a subquery, where `find` knows the names of the query around it and `aggregate` binds that query's. */
export function within(
  context: BindContext,
  find: (names: readonly string[]) => Promise<Expr | undefined>,
  aggregate?: (ast: FunctionAst) => Promise<Expr>,
): BindContext {
  const used = new Set<number>();
  const noted = <T extends Expr | undefined>(expr: T) => {
    for (const { id } of expr ? columnsIn(expr) : []) used.add(id);
    return expr;
  };
  const outer: BindContext['outer'] = {
    used,
    lookUp: async (names) => noted(await find(names)),
    async aggregate(ast) {
      if (aggregate) return noted(await aggregate(ast));
      throw context.refuse("an aggregate of an outer query's columns in FROM", ast, 'compute it in a subquery first');
    },
  };
  return { ...context, outer };
}

export function refusalIn(sql: string): BindContext['refuse'] {
  return (what, at, wayOut) => {
    const offset = at?.query_location;
    const where =
      typeof offset === 'number' ? ` ${positionAfter(Buffer.from(sql).subarray(0, offset).toString())}` : '';
    return new QueryError('UNSUPPORTED', `${what} is not supported${where}${wayOut ? `; ${wayOut}` : ''}`);
  };
}

export function scanOf(table: Table, ids: Pick<Scan, 'id' | 'tableId'>, maker: ColumnMaker): Relation {
  const columns = table.fields.map(({ name, type, width, remark: _, isUntyped: __, ...statistics }) => ({
    ...maker.make(name, type, width),
    origin: { scan: ids.id, rows: table.rows, ...statistics },
  }));
  return {
    plan: { kind: 'scan', ...ids, table: table.name, columns, rows: table.rows, splits: 1 },
    fields: columns.map((column) => ({ name: column.name, table: table.name, column })),
  };
}
