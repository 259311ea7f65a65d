import { QueryError, suggest, unsupported } from '../common/errors.js';
import { distinctNames, foldName, quoteName, sameName } from '../common/quote.js';
import { DuckError } from '../duckdb/database.js';
import { columnsOf } from '../plan/nodes.js';
import { lostColumn } from '../plan/optimize.js';
import { nullOf } from '../plan/types.js';
import { objectsIn, pathOf, type QueryAst, type TableAst } from './ast.js';
import { bindQuery } from './bind-select.js';
import type { BindContext } from './context.js';
import { GENERATORS } from './generators.js';
import { type Relation, visibleFields } from './scope.js';

/** The tables that a query may name. `find` begins to open one, and also knows those of a catalog. */
export type Tables = Readonly<{ known: readonly string[]; find(name: string): (() => Promise<Relation>) | undefined }>;

/** Binds a whole query. Of the `tables` that it may name, only those that it does name are opened. */
export async function compileSql(sql: string, tables: Tables, base: BindContext): Promise<Relation> {
  const { database } = base;
  const { ast, text } = await base.dialect.parse(database, sql, base.folds);
  const named = tablesNamed(ast, tables);
  const standIns: string[] = [];
  for (const { path, bind } of named) {
    const fields = visibleFields((await bind()).fields);
    const columns = fields.map((field) => `${nullOf(field.column.type)} AS ${quoteName(field.name)}`).join(', ');
    const names = path.map(quoteName);
    if (names.length > 2) standIns.push(`ATTACH IF NOT EXISTS ':memory:' AS ${names[0]}`);
    // DuckDB has a database of each of these names, and `memory.t` means a table in that.
    if (names.length > 1 && !/^(memory|temp)$/i.test(path.slice(0, -1).join('.')))
      standIns.push(`CREATE SCHEMA IF NOT EXISTS ${names.slice(0, -1).join('.')}`);
    standIns.push(
      `CREATE OR REPLACE ${/^temp$/i.test(path.slice(0, -1).join('.')) ? 'TEMP ' : ''}VIEW ${names.join('.')} AS SELECT ${columns}`,
    );
  }
  // DuckDB judges the query over stand-ins for its tables, so the binder may assume that it is valid.
  for (const standIn of text === undefined ? [] : standIns) await database.run(standIn);
  // DuckDB does not know the user's aggregates, so a query with one is checked as a DataFrame's step is.
  const hasFold = [...objectsIn(ast)].some((object) => base.folds.has(String(object.function_name)));
  const isJudged = text !== undefined && !hasFold;
  const names = !isJudged ? [] : await settle(database.columnNames(text));
  const context = { ...base, tables: new Map(named.map(({ path, bind }) => [foldName(path.join('.')), bind])) };
  const bound = await settle(bindQuery(ast, context));
  if (bound instanceof Error || names instanceof Error) throw clearest(bound, names);
  if (!isJudged) refuseUngrouped(bound);
  const lost = lostColumn(bound.plan);
  if (lost) throw unsupported(`a subquery's use of "${lost.name}" after GROUP BY`, 'group in a subquery first');
  const fields = visibleFields(bound.fields);
  // DuckDB names no column while a parameter's type is open.
  const unique = distinctNames(fields.map(({ name }, i) => (base.parameters.size > 0 ? name : (names[i] ?? name))));
  return { ...bound, fields: fields.map(({ column }, i) => ({ name: unique[i] ?? column.name, column })) };
}

export function refuseUngrouped({ plan, fields }: Relation): void {
  const given = new Set(columnsOf(plan).map(({ id }) => id));
  const lost = lostColumn(plan) ?? visibleFields(fields).find(({ column }) => !given.has(column.id));
  if (!lost) return;
  throw new QueryError(
    'BAD_QUERY',
    `the column "${lost.name}" is neither grouped by nor inside an aggregate; make it one or the other`,
  );
}

function settle<T>(work: Promise<T>): Promise<T | Error> {
  return work.catch((error: unknown) => (error instanceof Error ? error : new Error(String(error))));
}

/** The binder words unknown names and refusals best, and DuckDB all other mistakes. */
function clearest(ours: unknown, theirs: unknown): unknown {
  const error =
    ours instanceof QueryError && ours.code !== 'BAD_QUERY' ? ours : theirs instanceof Error ? theirs : ours;
  return error instanceof DuckError && error.isMistake ? new QueryError('BAD_QUERY', error.message) : error;
}

/** Where DuckDB keeps the tables that have only a name. */
const OWN_SCHEMA = /^(memory\.main|memory|main)\./i;

type Named = Readonly<{ path: readonly string[]; bind(): Promise<Relation> }>;

/** Checked before DuckDB sees the query, since binding a table function or a file name would open it. */
function tablesNamed(ast: QueryAst, { known, find }: Tables): Named[] {
  const objects = [...objectsIn(ast)];
  const ctes = objects.flatMap(
    (object) => (object.cte_map as QueryAst['cte_map'] | undefined)?.map.map(({ key }) => key) ?? [],
  );
  const named = new Map<string, Named>();
  for (const table of objects as TableAst[]) {
    if (table.type === 'TABLE_FUNCTION' && !GENERATORS.has(foldName(table.function.function_name))) {
      throw unsupported(
        `the table function ${table.function.function_name}()`,
        'a query reads only the tables given with --table NAME=URI',
      );
    }
    if (table.type !== 'BASE_TABLE') continue;
    if (sameName(table.schema_name, 'recurring') && ctes.some((cte) => sameName(cte, table.table_name)))
      throw unsupported(`recurring.${table.table_name} in a recursive CTE`, 'carry what a step needs in its rows');
    const path = pathOf(table);
    const written = path.join('.');
    const isCte = path.length === 1 && ctes.some((cte) => sameName(cte, written));
    const bind =
      isCte && !known.some((name) => sameName(name, written))
        ? undefined
        : (find(written) ?? find(written.replace(OWN_SCHEMA, '')));
    if (bind) named.set(foldName(JSON.stringify(path)), { path, bind });
    else if (!isCte) {
      const hint = suggest(written, known);
      const wayOut = path.length > 1 ? 'its catalog with --catalog, or a table' : 'a table';
      throw new QueryError(
        'UNKNOWN_TABLE',
        `unknown table "${written}"${hint}${hint.includes('?') ? ' Add' : '; add'} ${wayOut} with --table NAME=URI`,
      );
    }
  }
  return [...named.values()];
}
