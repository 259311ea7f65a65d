import { atLeastOne, checked, fraction, knownKeys, someFlag } from '../checks.js';
import {
  byDialect,
  Column,
  type ColumnOrName,
  type ColumnType,
  call,
  columnOf,
  lit,
  type Names,
  toColumn,
} from '../column.js';
import { either, joined, type Piece, sql } from '../sql.js';
import type { Late } from '../types.js';
import { builder, type Keeping, type Unary, type Variadic } from './shapes.js';

/**
 * Counts rows, or with a column, its values that are not null.
 * @example orders.groupBy('user').agg({ orders: count(), paid: count('total') })
 */
export const count = checked(
  'count',
  'any',
  <C extends ColumnOrName = never>(column?: C): Column<bigint, Exclude<Names<NoInfer<C>>, '*'>> =>
    call('count', column ?? '*'),
);

/**
 * Counts different values. With several columns, it counts the combinations in which none is null.
 * @example orders.agg({ buyers: countDistinct('user') })
 */
export const countDistinct: Variadic<bigint> = (...names) => {
  const columns = atLeastOne('countDistinct', names).map(toColumn);
  const plain = sql`count(DISTINCT ${columns})`;
  if (columns.length === 1) return columnOf(plain);
  const tests = columns.map((column) => sql`${column} IS NOT NULL`);
  const members = columns.map((column, i) => sql`v${i} := ${column}`);
  return byDialect(sql`count(DISTINCT CASE WHEN ${joined(tests, ' AND ')} THEN struct_pack(${members}) END)`, plain);
};

/**
 * Estimates the number of different values, with far less work than `countDistinct`.
 * @example orders.agg({ buyers: approxCountDistinct('user') })
 */
export const approxCountDistinct: Unary<bigint> = builder('approx_count_distinct');

type Summing = <C extends ColumnOrName>(column: C) => Column<Late<'sum', ColumnType<C>>, Names<C>>;

/**
 * Adds up the values that are not null. The sum of any integers is a bigint.
 * @example orders.groupBy('user').agg({ spent: sum('total') })
 */
export const sum: Summing = builder('sum');

/**
 * Adds up each different value once.
 * @example orders.agg(sumDistinct('total'))
 */
export const sumDistinct: Summing = checked('sumDistinct', 'any', (column: ColumnOrName) =>
  columnOf<never>(sql`sum(DISTINCT ${toColumn(column)})`),
);

/**
 * The mean of the values that are not null.
 * @example orders.agg(avg('total'))
 */
export const avg: Unary<number | null> = builder('avg');
/**
 * The least value.
 * @example orders.groupBy('user').agg({ since: min('day') })
 */
export const min: Keeping = builder('min');
/**
 * The greatest value.
 * @example orders.groupBy('user').agg({ latest: max('day') })
 */
export const max: Keeping = builder('max');

/**
 * The variance of a sample.
 * @example orders.agg(variance('total'))
 */
export const variance: Unary<number | null> = builder('var_samp');
/**
 * Another name for `variance`.
 * @example orders.agg(varSamp('total'))
 */
export const varSamp: Unary<number | null> = variance;
/**
 * The variance of a whole population.
 * @example orders.agg(varPop('total'))
 */
export const varPop: Unary<number | null> = builder('var_pop');
/**
 * The standard deviation of a sample.
 * @example orders.agg(stddev('total'))
 */
export const stddev: Unary<number | null> = builder('stddev_samp');
/**
 * Another name for `stddev`.
 * @example orders.agg(stddevSamp('total'))
 */
export const stddevSamp: Unary<number | null> = stddev;
/**
 * The standard deviation of a whole population.
 * @example orders.agg(stddevPop('total'))
 */
export const stddevPop: Unary<number | null> = builder('stddev_pop');
/**
 * How lopsided the values are. It is corrected for a sample, except in Spark's dialect.
 * @example orders.agg(skewness('total'))
 */
export const skewness: Unary<number | null> = builder('skewness');
/**
 * The excess kurtosis. It is corrected for a sample, except in Spark's dialect.
 * @example orders.agg(kurtosis('total'))
 */
export const kurtosis: Unary<number | null> = builder('kurtosis');

type Picking = <C extends ColumnOrName>(
  column: C,
  options?: Readonly<{ ignoreNulls?: boolean }>,
) => Column<ColumnType<C> | null, Names<C>>;

function picking(name: 'first' | 'last'): Picking {
  return checked(name, 'any any', (column: ColumnOrName, options: Readonly<{ ignoreNulls?: boolean }> = {}) => {
    knownKeys(name, options, ['ignoreNulls']);
    const ignoreNulls = someFlag('ignoreNulls', options.ignoreNulls ?? false);
    const [value, nulls] = [toColumn(column), ignoreNulls ? ' IGNORE NULLS' : ''];
    const spark = sql`${name}(${value})${nulls}`;
    return new Column<never, never>({
      sql: either(sql`${name}(${value})${ignoreNulls ? sql` FILTER (WHERE ${value} IS NOT NULL)` : ''}`, spark),
      windowed: (over) => sql`${either(sql`${name}_value(${value}${nulls})`, spark)} ${over}`,
    });
  });
}

/**
 * The value in the first row of a sorted frame's group, or of an ordered window. Otherwise it is that of any row.
 * @example orders.orderBy('day').groupBy('user').agg(first('status', { ignoreNulls: true }))
 */
export const first: Picking = picking('first');
/**
 * The value in the last row of a sorted frame's group, or of a window's frame. Otherwise it is that of any row.
 * @example orders.select(last('status', { ignoreNulls: true }).over(Window.partitionBy('user').orderBy('day')))
 */
export const last: Picking = picking('last');

type Collecting = <C extends ColumnOrName>(column: C) => Column<Late<'list', ColumnType<C>>, Names<C>>;

function collecting(modifier: string, spark: string): Collecting {
  return checked(modifier ? 'collectSet' : 'collectList', 'any', (column: ColumnOrName) => {
    const value = toColumn(column);
    const windowed = (over: Piece) =>
      either(
        sql`coalesce(list(${modifier}${value}) FILTER (WHERE ${value} IS NOT NULL) ${over}, [])`,
        sql`${spark}(${value}) ${over}`,
      );
    return new Column<never, never>({ sql: windowed(''), windowed });
  });
}

/**
 * The values that are not null, as an array. They are in order only if the frame is sorted.
 * @example orders.groupBy('user').agg({ ids: collectList('id') })
 */
export const collectList: Collecting = collecting('', 'collect_list');
/**
 * The different values that are not null, as an array in no promised order.
 * @example orders.groupBy('user').agg({ days: collectSet('day') })
 */
export const collectSet: Collecting = collecting('DISTINCT ', 'collect_set');

type Fractions = number | readonly number[];

function fractionsOf(given: Fractions): Column {
  return lit(
    typeof given === 'object' ? given.map((each) => fraction('a percentile', each)) : fraction('a percentile', given),
  );
}

/**
 * The exact value below which a fraction of the numbers lie, interpolated between two if need be. An array of
 * fractions gives an array. All of a group's rows go to one task.
 * @example orders.groupBy('status').agg(percentile('total', [0.5, 0.95]))
 */
export const percentile = checked(
  'percentile',
  'any any',
  <C extends ColumnOrName, F extends Fractions>(
    column: C,
    fractions: F,
  ): Column<(F extends number ? number : number[]) | null, Names<C>> => {
    const [value, at] = [toColumn(column), fractionsOf(fractions)];
    return byDialect(call('quantile_cont', value.cast('DOUBLE'), at), call('percentile', value, at));
  },
);

/**
 * The least value of the column that a fraction of its values do not exceed. It is exact, so all of a group's rows go to
 * one task; `approxQuantile` needs far less. An array of fractions gives an array.
 * @example orders.agg(percentileApprox('total', 0.99))
 */
export const percentileApprox = checked(
  'percentileApprox',
  'any any',
  <C extends ColumnOrName, F extends Fractions>(
    column: C,
    fractions: F,
  ): Column<(F extends number ? ColumnType<C> : Late<'list', ColumnType<C>>) | null, Names<C>> =>
    call(['quantile_disc', 'percentile_approx'], column, fractionsOf(fractions)),
);

/**
 * The middle number, or the mean of the middle two.
 * @example orders.agg(median('total'))
 */
export const median: Unary<number | null> = checked(
  'median',
  'any',
  (column: ColumnOrName) => percentile(column, 0.5) as never,
);

/**
 * After `rollup` or `cube`, 1 in a row that totals over this key, and otherwise 0.
 * @example orders.rollup('status').agg({ isTotal: grouping('status'), orders: count() })
 */
export const grouping: Unary<bigint> = checked('grouping', 'any', (column: ColumnOrName) =>
  columnOf<never>(call('grouping', column).cast('BIGINT').sql),
);
