// Rules out files, and lists of files, by what a table's log says of their values.
import { quoteText } from '../../common/quote.js';
import { type Database, DuckError } from '../../duckdb/database.js';
import { allOf, type Column, columnSql, columnsIn, type Expr, exprSql, isVolatile, usesOnly } from '../../plan/expr.js';
import { isFloat, shapeOf } from '../../plan/types.js';
import { mayHold } from '../may-hold.js';

/** Null is unknown. The ends are text that casts to the column's type. With `isOnly`, every row has the value `min`. */
export type Bounds = readonly [min: string | null, max: string | null, nulls: number | null, isOnly?: boolean];

/** `bounds` is by the name of a column. */
export type FileBounds = Readonly<{ rows?: number; bounds?: Readonly<Record<string, Bounds>> }>;

/** SQL for each of those. */
export type BoundsSql = Readonly<Record<'min' | 'max' | 'nulls' | 'isOnly', string>>;

const BATCH = 20_000;

export const onlyValue = (text: string | null, rows = 1): Bounds => [text, text, text === null ? rows : 0, true];

export const boundsFor = ({ bounds = {} }: FileBounds, name: string) =>
  Object.hasOwn(bounds, name) ? bounds[name] : undefined;

/** The columns of some conditions that bounds could say something of. */
export function boundedColumns(conditions: readonly Expr[]): Column[] {
  return columnsIn(...conditions.filter((condition) => !isVolatile(condition))).filter(
    ({ type }) => shapeOf(type).kind === 'scalar',
  );
}

/**
 * Runs `use` with SQL for the rows of `from` that may stand for a row that meets the conditions. `from` must have a
 * column `row_count`. A condition that fails to evaluate rules nothing out: it is for the tasks to report.
 */
export async function pruning<T>(
  from: string,
  conditions: readonly Expr[],
  boundsOf: (column: Column) => BoundsSql,
  use: (sql: string) => Promise<T>,
): Promise<T> {
  const columns = boundedColumns(conditions);
  const items = columns.flatMap((column) => {
    const [{ min, max, nulls, isOnly }, name, { type }] = [boundsOf(column), columnSql(column), column];
    const typed = (text: string) => `TRY_CAST(${text} AS ${type})`;
    const end = (text: string) => (isFloat(type) ? `nullif(${typed(text)}, 'NaN')` : typed(text));
    return [
      `${end(min)} AS ${name}_min, ${end(max)} AS ${name}_max, TRY_CAST(${nulls} AS BIGINT) AS ${name}_nulls`,
      `${typed(min)} AS ${name}, ${isOnly} AND (${typed(min)} IS NULL) = (${min} IS NULL) AS ${name}_only`,
    ];
  });
  const exact = conditions
    .filter((condition) => !isVolatile(condition) && usesOnly(condition, columns) && columnsIn(condition).length > 0)
    .map((condition) => {
      const isKnown = columnsIn(condition).map((column) => `${columnSql(column)}_only`);
      return `CASE WHEN ${isKnown.join(' AND ')} THEN (${exprSql(condition)}) IS TRUE END`;
    });
  const tests = [mayHold(allOf(conditions), new Set(columns.map(({ id }) => id))) ?? [], exact].flat();
  if (tests.length === 0) return use(`FROM ${from}`);
  return use(`FROM (SELECT *, ${items.join(', ')} FROM ${from}) WHERE (${tests.join(' AND ')}) IS NOT FALSE`).catch(
    (error: unknown) => (error instanceof DuckError && error.isMistake ? use(`FROM ${from}`) : Promise.reject(error)),
  );
}

/** Those of the files that may hold a row for which all the conditions are true. */
export async function keepPossible<T extends FileBounds>(
  database: Database,
  files: readonly T[],
  conditions: readonly Expr[],
): Promise<T[]> {
  const columns = boundedColumns(conditions);
  if (columns.length === 0) return [...files];
  const boundsOf = (column: Column): BoundsSql => {
    const at = (i: number) => `figures[${4 * columns.findIndex(({ id }) => id === column.id) + i + 2}]`;
    return { min: at(0), max: at(1), nulls: at(2), isOnly: `${at(3)} = 'true'` };
  };
  const kept: T[] = [];
  for (let start = 0; start < files.length; start += BATCH) {
    const batch = files.slice(start, start + BATCH);
    const rows = batch.map((file) => [
      file.rows,
      ...columns.flatMap(({ name }) => {
        const [min, max, nulls, isOnly] = boundsFor(file, name) ?? [];
        return [min, max, nulls, isOnly];
      }),
    ]);
    const from = `(SELECT *, figures[1]::BIGINT AS row_count
      FROM unnest(from_json(${quoteText(JSON.stringify(rows))}, '[["VARCHAR"]]')) WITH ORDINALITY files(figures, place))`;
    const places = await pruning(from, conditions, boundsOf, (sql) =>
      database.text(`SELECT coalesce(to_json(list(place ORDER BY place)), '[]') FROM (${sql})`),
    );
    for (const place of JSON.parse(places) as number[]) kept.push(batch[place - 1] as T);
  }
  return kept;
}
