import { checked, wholeNumber } from '../checks.js';
import {
  byDialect,
  bySpark,
  Column,
  type ColumnOrName,
  call,
  lit,
  type Names,
  type Operand,
  operand,
  type Reads,
  toColumn,
} from '../column.js';
import type { Binary, Text, Unary } from './shapes.js';

function datePart(name: string, spark = name): Unary<number | null> {
  return checked(spark, 'any', (column: ColumnOrName) =>
    byDialect<never>(call(name, column).cast('INTEGER'), call(spark, column)),
  );
}

/**
 * The year of a date or a timestamp.
 * @example orders.groupBy(year('day')).count()
 */
export const year: Unary<number | null> = datePart('year');
/**
 * The quarter of the year, from 1 to 4.
 * @example orders.select(quarter('day'))
 */
export const quarter: Unary<number | null> = datePart('quarter');
/**
 * The month, from 1 to 12.
 * @example orders.select(month('day'))
 */
export const month: Unary<number | null> = datePart('month');
/**
 * The day of the month, from 1.
 * @example orders.select(dayOfMonth('day'))
 */
export const dayOfMonth: Unary<number | null> = datePart('day', 'dayofmonth');
/**
 * The day of the year, from 1.
 * @example orders.select(dayOfYear('day'))
 */
export const dayOfYear: Unary<number | null> = datePart('dayofyear');
/**
 * The hour of a timestamp, from 0 to 23, in UTC.
 * @example orders.select(hour('placed'))
 */
export const hour: Unary<number | null> = datePart('hour');
/**
 * The minute of a timestamp, from 0 to 59.
 * @example orders.select(minute('placed'))
 */
export const minute: Unary<number | null> = datePart('minute');
/**
 * The second of a timestamp, from 0 to 59.
 * @example orders.select(second('placed'))
 */
export const second: Unary<number | null> = datePart('second');

/**
 * The day of the week, from 1 for Sunday to 7 for Saturday.
 * @example orders.filter(dayOfWeek('day').isIn([1, 7]))
 */
export const dayOfWeek: Unary<number | null> = checked('dayOfWeek', 'any', (column: ColumnOrName) =>
  byDialect<never>(datePart('dayofweek')(column).plus(1), call('dayofweek', column)),
);

/**
 * The date, in UTC, on which the job was planned.
 * @example orders.filter(col('day').lt(currentDate()))
 */
export const currentDate = checked(
  'currentDate',
  '',
  (): Column<string, never> => byDialect('current_date', 'current_date()'),
);
/**
 * The moment at which the job was planned, which is the same in all its tasks.
 * @example orders.withColumn('loaded', currentTimestamp())
 */
export const currentTimestamp = checked(
  'currentTimestamp',
  '',
  (): Column<string, never> => call(['now', 'current_timestamp']),
);

function parsed<C extends ColumnOrName>(type: string, column: C, format: string | undefined): Text<C> {
  const [name, args] = [`to_${type.toLowerCase()}`, [column, ...(format === undefined ? [] : [lit(format)])]];
  if (format !== undefined && !format.includes('%')) return bySpark(name, ...args);
  const value = format === undefined ? toColumn(column) : call('strptime', ...args);
  return byDialect(value.cast(type), call(name, ...args));
}

/**
 * Reads text as a date. A format is Spark's, such as `dd/MM/yyyy`; in the default dialect, one with a `%` is
 * strptime's, such as `%d/%m/%Y`.
 * @example orders.select(toDate(lit('04/03/2031'), 'dd/MM/yyyy'))
 */
export const toDate = checked(
  'toDate',
  'any text?',
  <C extends ColumnOrName>(column: C, format?: string): Text<C> => parsed('DATE', column, format),
);

/**
 * Reads text as a timestamp, with a format as `toDate` takes it.
 * @example orders.select(toTimestamp(lit('04/03/2031 09:30'), 'dd/MM/yyyy HH:mm'))
 */
export const toTimestamp = checked(
  'toTimestamp',
  'any text?',
  <C extends ColumnOrName>(column: C, format?: string): Text<C> => parsed('TIMESTAMP', column, format),
);

/**
 * Writes a date or a timestamp as text. The format is Spark's, such as `yyyy-MM`; in the default dialect, one with a
 * `%` is strftime's, such as `%Y-%m`.
 * @example orders.groupBy(dateFormat('day', 'yyyy-MM').as('month')).count()
 */
export const dateFormat = checked(
  'dateFormat',
  'any text',
  <C extends ColumnOrName>(column: C, format: string): Text<C> =>
    format.includes('%')
      ? call(['strftime', 'date_format'], column, lit(format))
      : bySpark('date_format', column, lit(format)),
);

/**
 * The start of the year, month, hour or other unit that a moment lies in. A week starts on Monday.
 * @example orders.groupBy(dateTrunc('week', 'placed')).count()
 */
export const dateTrunc = checked(
  'dateTrunc',
  'text any',
  <C extends ColumnOrName>(
    unit: 'year' | 'quarter' | 'month' | 'week' | 'day' | 'hour' | 'minute' | 'second',
    column: C,
  ): Text<C> => call('date_trunc', lit(unit), column),
);

type Adding = <C extends ColumnOrName, O extends Column | number>(
  column: C,
  amount: O,
) => Column<string | null, Names<C> | Reads<O>>;

const amountOf = (what: string, amount: unknown) =>
  amount instanceof Column
    ? amount
    : lit(wholeNumber(what, typeof amount === 'bigint' ? Number(amount) : amount, -(2 ** 31), 2 ** 31 - 1));

/**
 * The date some days later, or earlier if the number is negative.
 * @example orders.withColumn('due', dateAdd('day', 30))
 */
export const dateAdd: Adding = checked('dateAdd', 'any any', (column: ColumnOrName, days: unknown) => {
  const amount = amountOf('a number of days', days);
  return byDialect<never>(toDate(column).plus(amount.cast('INTEGER')), call('date_add', column, amount));
});

/**
 * The date some months later. If that month is too short, it is the month's last day.
 * @example orders.withColumn('renewal', addMonths('day', 12))
 */
export const addMonths: Adding = checked('addMonths', 'any any', (column: ColumnOrName, months: unknown) =>
  bySpark<never>('add_months', column, amountOf('a number of months', months)),
);

/**
 * The days from the second date to the first.
 * @example orders.select(dateDiff(currentDate(), 'day'))
 */
export const dateDiff: Binary<bigint | null> = checked(
  'dateDiff',
  'any any',
  (end: ColumnOrName, start: ColumnOrName) =>
    byDialect<never>(call('date_diff', lit('day'), toDate(start), toDate(end)), call('datediff', end, start)),
);

const formatOf = (format: string | undefined) => (format === undefined ? [] : [lit(format)]);

/**
 * The whole seconds since 1970 of a date, a timestamp, or text in one of Spark's formats (by default `yyyy-MM-dd
 * HH:mm:ss`).
 * @example orders.select(unixTimestamp('placed'))
 */
export const unixTimestamp = checked(
  'unixTimestamp',
  'any text?',
  <C extends ColumnOrName>(column: C, format?: string): Column<bigint | null, Names<C>> =>
    bySpark('unix_timestamp', column, ...formatOf(format)),
);

/**
 * Seconds since 1970 as text in one of Spark's formats (by default `yyyy-MM-dd HH:mm:ss`), in UTC.
 * @example orders.select(fromUnixtime('id', 'yyyy-MM-dd'))
 */
export const fromUnixtime = checked(
  'fromUnixtime',
  'any text?',
  <C extends ColumnOrName>(column: C, format?: string): Text<C> =>
    bySpark('from_unixtime', column, ...formatOf(format)),
);

/**
 * The milliseconds since 1970 of a timestamp.
 * @example orders.select(unixMillis('placed'))
 */
export const unixMillis: Unary<bigint | null> = (...columns) => bySpark('unix_millis', ...columns);
/**
 * The timestamp that is some seconds after the start of 1970.
 * @example orders.select(timestampSeconds('id'))
 */
export const timestampSeconds: Unary<string | null> = (...columns) => bySpark('timestamp_seconds', ...columns);
/**
 * The timestamp that is some milliseconds after the start of 1970.
 * @example orders.select(timestampMillis('id'))
 */
export const timestampMillis: Unary<string | null> = (...columns) => bySpark('timestamp_millis', ...columns);

type Zoning = <C extends ColumnOrName, O extends Column | string>(
  column: C,
  zone: O,
) => Column<string | null, Names<C> | Reads<O>>;

/**
 * What the clocks of a time zone show at a moment that is given in UTC.
 * @example orders.select(fromUtcTimestamp('placed', 'Europe/Lisbon'))
 */
export const fromUtcTimestamp: Zoning = checked('fromUtcTimestamp', 'any any', (column: ColumnOrName, zone: Operand) =>
  bySpark<never>('from_utc_timestamp', column, operand(zone)),
);

/**
 * The moment, in UTC, at which the clocks of a time zone show a time.
 * @example orders.select(toUtcTimestamp('placed', 'Asia/Tokyo'))
 */
export const toUtcTimestamp: Zoning = checked('toUtcTimestamp', 'any any', (column: ColumnOrName, zone: Operand) =>
  bySpark<never>('to_utc_timestamp', column, operand(zone)),
);
