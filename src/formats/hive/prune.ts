import { groupBy } from '../../common/lists.js';
import { foldName, quoteList } from '../../common/quote.js';
import { type Database, DuckError } from '../../duckdb/database.js';
import { allOf, type Column, columnSql, columnsIn, type Expr, exprSql, isVolatile, usesOnly } from '../../plan/expr.js';
import { valuesIn } from './names.js';

/** Tells by their paths, such as `year=2031/month=3`, which folders of a table may hold rows that meet some conditions. */
export type FolderFilter = Readonly<{
  /** Whether a condition depends on folders further down. */
  looksDeeper(path: string): boolean;
  keep(paths: readonly string[]): Promise<string[]>;
}>;

export const isOnFolders = (condition: Expr) => columnsIn(condition).every(({ origin }) => origin?.isPartitionKey);

export function folderFilter(database: Database, all: readonly Expr[]): FolderFilter {
  const conditions = all.filter((condition) => isOnFolders(condition) && !isVolatile(condition));
  const columns = columnsIn(...conditions);
  const valuesAt = (path: string) =>
    new Map(valuesIn(path.split('/')).map(({ name, value }) => [foldName(name), value]));
  const knownAt = (path: string) => columns.filter(({ name }) => valuesAt(path).has(foldName(name)));
  return {
    looksDeeper: (path) => knownAt(path).length < columns.length,
    async keep(paths) {
      const dropped = new Set<string>();
      for (const alike of groupBy(paths, (path) => String(knownAt(path).map(({ id }) => id))).values()) {
        const known = knownAt(alike[0] ?? '');
        const rows = alike.map((path) => known.map(({ name }) => valuesAt(path).get(foldName(name)) ?? null));
        const failed = await ruleOut(database, known, rows, conditions);
        for (const [i, path] of alike.entries()) if (failed.has(JSON.stringify(rows[i]))) dropped.add(path);
      }
      return paths.filter((path) => !dropped.has(path));
    },
  };
}

/** Those of the rows of values, as JSON, that fail a condition. */
export async function ruleOut(
  database: Database,
  columns: readonly Column[],
  rows: readonly (readonly (string | null)[])[],
  conditions: readonly Expr[],
): Promise<Set<string>> {
  const tests = conditions.filter((condition) => usesOnly(condition, columns) && !isVolatile(condition));
  if (tests.length === 0 || columns.length === 0) return new Set();
  const distinct = [...new Set(rows.map((row) => JSON.stringify(row)))];
  const values = columns.map((column, i) => `CAST(j ->> ${i} AS ${column.type}) AS ${columnSql(column)}`);
  try {
    const failed = await database.rows<{ j: string }>(`
      SELECT j FROM (SELECT j, ${values.join(', ')} FROM unnest(${quoteList(distinct)}::VARCHAR[]) t(j))
      WHERE (${exprSql(allOf(tests))}) IS NOT TRUE`);
    return new Set(failed.map(({ j }) => j));
  } catch (error) {
    // A condition that fails to evaluate is for the tasks to report, should a row reach it.
    if (error instanceof DuckError && error.isMistake) return new Set();
    throw error;
  }
}
