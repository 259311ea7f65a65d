import { atLeastOne } from '../checks.js';
import {
  byDialect,
  Column,
  type ColumnOrName,
  type ColumnType,
  call,
  columnOf,
  type Names,
  toColumn,
} from '../column.js';
import { either, joined, type Piece, sql } from '../sql.js';
import type { Late } from '../types.js';
import { builder, type Keeping, type Unary, type Variadic } from './shapes.js';

/** Counts rows, or with a column, its values that are not null. */
export function count<C extends ColumnOrName = never>(column?: C): Column<bigint, Exclude<Names<NoInfer<C>>, '*'>> {
  return call('count', column ?? '*');
}

/** With several columns, it counts the combinations in which none is null. */
export const countDistinct: Variadic<bigint> = (...names) => {
  const columns = atLeastOne('countDistinct', names).map(toColumn);
  const plain = sql`count(DISTINCT ${columns})`;
  if (columns.length === 1) return columnOf(plain);
  const tests = columns.map((column) => sql`${column} IS NOT NULL`);
  const members = columns.map((column, i) => sql`v${i} := ${column}`);
  return byDialect(sql`count(DISTINCT CASE WHEN ${joined(tests, ' AND ')} THEN struct_pack(${members}) END)`, plain);
};

export const approxCountDistinct: Unary<bigint> = builder('approx_count_distinct');

type Summing = <C extends ColumnOrName>(column: C) => Column<Late<'sum', ColumnType<C>>, Names<C>>;

/** The sum of any integers is a bigint. */
export const sum: Summing = builder('sum');

export const sumDistinct: Summing = (column) => columnOf(sql`sum(DISTINCT ${toColumn(column)})`);

export const avg: Unary<number | null> = builder('avg');
export const min: Keeping = builder('min');
export const max: Keeping = builder('max');

/** Of a sample. */
export const variance: Unary<number | null> = builder('var_samp');
export const varSamp: Unary<number | null> = variance;
export const varPop: Unary<number | null> = builder('var_pop');
/** Of a sample. */
export const stddev: Unary<number | null> = builder('stddev_samp');
export const stddevSamp: Unary<number | null> = stddev;
export const stddevPop: Unary<number | null> = builder('stddev_pop');
/** Corrected for a sample, except in Spark's dialect. */
export const skewness: Unary<number | null> = builder('skewness');
/** Excess kurtosis, corrected for a sample, except in Spark's dialect. */
export const kurtosis: Unary<number | null> = builder('kurtosis');

type Picking = <C extends ColumnOrName>(
  column: C,
  options?: Readonly<{ ignoreNulls?: boolean }>,
) => Column<ColumnType<C> | null, Names<C>>;

function picking(name: 'first' | 'last'): Picking {
  return (column, { ignoreNulls = false } = {}) => {
    const [value, nulls] = [toColumn(column), ignoreNulls ? ' IGNORE NULLS' : ''];
    const spark = sql`${name}(${value})${nulls}`;
    return new Column({
      sql: either(sql`${name}(${value})${ignoreNulls ? sql` FILTER (WHERE ${value} IS NOT NULL)` : ''}`, spark),
      windowed: (over) => sql`${either(sql`${name}_value(${value}${nulls})`, spark)} ${over}`,
    });
  };
}

/** Which row is first is defined only over an ordered window. */
export const first: Picking = picking('first');
export const last: Picking = picking('last');

type Collecting = <C extends ColumnOrName>(column: C) => Column<Late<'list', ColumnType<C>>, Names<C>>;

function collecting(modifier: string, spark: string): Collecting {
  return (column) => {
    const value = toColumn(column);
    const windowed = (over: Piece) =>
      either(
        sql`coalesce(list(${modifier}${value}) FILTER (WHERE ${value} IS NOT NULL) ${over}, [])`,
        sql`${spark}(${value}) ${over}`,
      );
    return new Column({ sql: windowed(''), windowed });
  };
}

/** The values that are not null, in no promised order. */
export const collectList: Collecting = collecting('', 'collect_list');
export const collectSet: Collecting = collecting('DISTINCT ', 'collect_set');
