import { groupBy } from '../../common/lists.js';
import { quoteList } from '../../common/quote.js';
import { type Database, DuckError } from '../../duckdb/database.js';
import { allOf, type Column, columnSql, columnsIn, type Expr } from '../../plan/expr.js';
import { isFloat, isNumeric, shapeOf } from '../../plan/types.js';
import { mayHold } from '../may-hold.js';
import type { Field } from '../table.js';

/** Files of one schema. `copies` hold their footers, and `placeOf` finds a column among their `fields`. */
export type Footers = Readonly<{
  copies: readonly string[];
  fields: readonly Field[];
  leafPlaces: readonly number[];
  placeOf(column: Column): number;
}>;

/** For each copy, the row groups whose statistics show that no row in them meets all the conditions. */
export async function ruledOutRowGroups(
  database: Database,
  footers: Footers,
  conditions: readonly Expr[],
): Promise<Map<string, Set<number>>> {
  const found = groupBy(await findRuledOut(database, footers, conditions), ({ copy }) => copy);
  return new Map([...found].map(([copy, groups]) => [copy, new Set(groups.map(({ rowGroup }) => Number(rowGroup)))]));
}

async function findRuledOut(
  database: Database,
  { copies, fields, leafPlaces, placeOf }: Footers,
  conditions: readonly Expr[],
): Promise<{ copy: string; rowGroup: string }[]> {
  // Statistics are in the file's own type, so they say nothing sure of a column that is cast on reading.
  const leafOf = (column: Column) =>
    fields[placeOf(column)]?.type === column.type ? leafPlaces.indexOf(placeOf(column)) : undefined;
  const columns = columnsIn(...conditions).filter(
    (column) => shapeOf(column.type).kind === 'scalar' && leafOf(column) !== undefined,
  );
  const test = mayHold(allOf(conditions), new Set(columns.map(({ id }) => id)));
  if (test === undefined) return [];
  const figures = columns.flatMap((column) => {
    const pick = (value: string, suffix: string) =>
      `any_value(${value}) FILTER (column_id = ${leafOf(column)}) AS ${columnSql(column)}_${suffix}`;
    return [
      pick(bound('stats_min_value', column.type), 'min'),
      pick(bound('stats_max_value', column.type), 'max'),
      pick('stats_null_count', 'nulls'),
    ];
  });
  try {
    return await database.rows(`
      SELECT copy, "rowGroup" FROM (
        SELECT file_name AS copy, row_group_id AS "rowGroup", any_value(row_group_num_rows) AS row_count, ${figures.join(', ')}
        FROM parquet_metadata(${quoteList(copies)}) GROUP BY ALL)
      WHERE (${test}) IS FALSE`);
  } catch (error) {
    // A constant that fails to evaluate is for the tasks to report, should a row reach it.
    if (error instanceof DuckError && error.isMistake) return [];
    throw error;
  }
}

/** A minimum or maximum as a value of the column's type, or null where it cannot be trusted. */
function bound(statistic: string, type: string): string {
  const value = `TRY_CAST(${statistic} AS ${type})`;
  if (isFloat(type)) return `nullif(${value}, 'NaN')`;
  if (isNumeric(type) || /^(DATE|TIMESTAMP|BOOLEAN)/.test(type)) return value;
  // Text that was cut in the middle of a character is shown with backslash escapes, which do not sort as it does.
  return type === 'VARCHAR' ? `CASE WHEN NOT contains(${statistic}, '\\') THEN ${statistic} END` : 'NULL';
}
