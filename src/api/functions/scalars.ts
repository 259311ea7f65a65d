import { unsupported } from '../../common/errors.js';
import { atLeastOne, badOption, wholeNumber } from '../checks.js';
import {
  byDialect,
  Column,
  type ColumnOrName,
  type ColumnType,
  call,
  columnOf,
  lit,
  type Names,
  type NullOrder,
  type Operand,
  type OperandType,
  operand,
  type Reads,
  type SortKey,
  toColumn,
} from '../column.js';
import { structSql } from '../literal.js';
import { joined, type Sql, sql } from '../sql.js';
import type { Late, Row, Value } from '../types.js';
import { type Binary, builder, type Keeping, type Unary, type Variadic } from './shapes.js';

/** Calls any function or aggregate of the dialect. Strings are text here: `fn('quantile_cont', col('delay'), 0.9)`. */
export function fn<const O extends Operand[]>(name: string, ...args: O): Column<Value, Reads<O[number]>> {
  if (!/^[a-z_]\w*$/i.test(name)) throw badOption("a function's name", name, 'letters, digits and underscores');
  return call(name, ...args.map(operand));
}

export function asc<C extends ColumnOrName>(column: C, options?: NullOrder): SortKey<Names<C>> {
  return toColumn(column).asc(options) as SortKey<Names<C>>;
}

export function desc<C extends ColumnOrName>(column: C, options?: NullOrder): SortKey<Names<C>> {
  return toColumn(column).desc(options) as SortKey<Names<C>>;
}

// Conditions and nulls

/** A chain of conditions. It is null where none holds, unless it ends in `otherwise`. */
export class When<T, Columns extends string> extends Column<T | null, Columns> {
  readonly #cases: readonly (readonly [Column, Column])[];

  /** @internal */
  constructor(cases: readonly (readonly [Column, Column])[]) {
    super({ sql: sql`CASE ${casesSql(cases)} END` });
    this.#cases = cases;
  }

  when<C extends Column, O extends Operand>(condition: C, value: O): When<T | OperandType<O>, Columns | Reads<C | O>> {
    return new When([...this.#cases, [toColumn(condition), operand(value)]]);
  }

  otherwise<O extends Operand>(value: O): Column<T | OperandType<O>, Columns | Reads<O>> {
    return columnOf(sql`CASE ${casesSql(this.#cases)} ELSE ${operand(value)} END`);
  }
}

function casesSql(cases: readonly (readonly [Column, Column])[]): Sql {
  return joined(
    cases.map(([condition, value]) => sql`WHEN ${condition} THEN ${value}`),
    ' ',
  );
}

export function when<C extends Column, O extends Operand>(condition: C, value: O): When<OperandType<O>, Reads<C | O>> {
  return new When([[toColumn(condition), operand(value)]]);
}

type Choosing = <const C extends ColumnOrName[]>(...columns: C) => Column<ColumnType<C[number]>, Names<C[number]>>;

/** The first value that is not null. */
export const coalesce: Choosing = builder('coalesce');
export const greatest: Choosing = builder('greatest');
export const least: Choosing = builder('least');
export const isNan: Unary<boolean | null> = builder('isnan');

export function nullIf<C extends ColumnOrName, O extends Operand>(
  column: C,
  value: O,
): Column<ColumnType<C> | null, Names<C> | Reads<O>> {
  return call('nullif', column, operand(value));
}

// Numbers

type Rounding = <C extends ColumnOrName>(column: C) => Column<Late<'arithmetic', ColumnType<C>>, Names<C>>;

export const abs: Keeping = builder('abs');
export const floor: Rounding = builder('floor');
export const ceil: Rounding = builder('ceil');
export const sqrt: Unary<number | null> = builder('sqrt');
export const exp: Unary<number | null> = builder('exp');
export const ln: Unary<number | null> = builder('ln');

/**
 * A random number from 0 up to but not including 1, drawn anew for each row. It takes no seed.
 * @example frame.withColumn('salt', floor(rand().times(4)))
 */
export function rand(...seed: never[]): Column<number, never> {
  if (seed.length > 0) throw unsupported('a seed for rand()', 'for repeatable numbers, hash a key of each row');
  return call(['random', 'rand']);
}

export function round<C extends ColumnOrName>(column: C, places = 0): Column<ColumnType<C>, Names<C>> {
  return call('round', column, lit(places));
}

export function pow<C extends ColumnOrName, O extends Operand>(
  base: C,
  exponent: O,
): Column<number | null, Names<C> | Reads<O>> {
  return call('pow', base, operand(exponent));
}

// Strings

type Text<C> = Column<string | null, Names<C>>;

export const upper: Unary<string | null> = builder('upper');
export const lower: Unary<string | null> = builder('lower');
export const trim: Unary<string | null> = builder('trim');
export const ltrim: Unary<string | null> = builder('ltrim');
export const rtrim: Unary<string | null> = builder('rtrim');
export const length: Unary<bigint | null> = builder('length');

/** Null if any part is, as in Spark. */
export const concat: Variadic<string | null> = (...parts) => {
  const columns = atLeastOne('concat', parts).map(toColumn);
  const texts = columns.map((column) => column.cast('VARCHAR'));
  return byDialect(sql`(${joined(texts, ' || ')})`, call('concat', ...columns));
};

/** Skips the parts that are null. */
export function concatWs<const C extends ColumnOrName[]>(
  separator: string,
  ...parts: C
): Column<string, Names<C[number]>> {
  return call('concat_ws', lit(separator), ...parts);
}

/** `start` counts from 1. */
export function substring<C extends ColumnOrName>(column: C, start: number, characters?: number): Text<C> {
  return call('substring', column, lit(start), ...(characters === undefined ? [] : [lit(characters)]));
}

export function lpad<C extends ColumnOrName>(column: C, width: number, padding = ' '): Text<C> {
  return call('lpad', column, lit(width), lit(padding));
}

export function rpad<C extends ColumnOrName>(column: C, width: number, padding = ' '): Text<C> {
  return call('rpad', column, lit(width), lit(padding));
}

export function replace<C extends ColumnOrName>(column: C, text: string, replacement: string): Text<C> {
  return call('replace', column, lit(text), lit(replacement));
}

/** Replaces every match. `\1` in the replacement is the first group, or `$1` in Spark's dialect. */
export function regexpReplace<C extends ColumnOrName>(column: C, pattern: string, replacement: string): Text<C> {
  const args = [column, lit(pattern), lit(replacement)];
  return byDialect(call('regexp_replace', ...args, lit('g')), call('regexp_replace', ...args));
}

export function regexpExtract<C extends ColumnOrName>(column: C, pattern: string, group = 0): Text<C> {
  return call('regexp_extract', column, lit(pattern), lit(group));
}

/** Splits at each match of a regular expression. */
export function split<C extends ColumnOrName>(column: C, pattern: string): Column<string[] | null, Names<C>> {
  return call(['regexp_split_to_array', 'split'], column, lit(pattern));
}

// Dates and times

function datePart(name: string, spark = name): Unary<number | null> {
  return (column) => byDialect(call(name, column).cast('INTEGER'), call(spark, column));
}

export const year: Unary<number | null> = datePart('year');
export const quarter: Unary<number | null> = datePart('quarter');
export const month: Unary<number | null> = datePart('month');
export const dayOfMonth: Unary<number | null> = datePart('day', 'dayofmonth');
export const dayOfYear: Unary<number | null> = datePart('dayofyear');
export const hour: Unary<number | null> = datePart('hour');
export const minute: Unary<number | null> = datePart('minute');
export const second: Unary<number | null> = datePart('second');

/** From 1 for Sunday, as in Spark. */
export const dayOfWeek: Unary<number | null> = (column) =>
  byDialect(datePart('dayofweek')(column).plus(1), call('dayofweek', column));

export const currentDate = (): Column<string, never> => byDialect('current_date', 'current_date()');
export const currentTimestamp = (): Column<string, never> => call(['now', 'current_timestamp']);

function parsed<C extends ColumnOrName>(type: string, column: C, format: string | undefined): Text<C> {
  const value = format === undefined ? toColumn(column) : call('strptime', column, lit(format));
  return byDialect(
    value.cast(type),
    call(`to_${type.toLowerCase()}`, column, ...(format === undefined ? [] : [lit(format)])),
  );
}

/** `format` is strptime's, such as `%d/%m/%Y`, or in Spark's dialect a pattern such as `dd/MM/yyyy`. */
export function toDate<C extends ColumnOrName>(column: C, format?: string): Text<C> {
  return parsed('DATE', column, format);
}

export function toTimestamp<C extends ColumnOrName>(column: C, format?: string): Text<C> {
  return parsed('TIMESTAMP', column, format);
}

/** `format` is strftime's, such as `%Y-%m`, or in Spark's dialect a pattern such as `yyyy-MM`. */
export function dateFormat<C extends ColumnOrName>(column: C, format: string): Text<C> {
  return call(['strftime', 'date_format'], column, lit(format));
}

export function dateTrunc<C extends ColumnOrName>(
  unit: 'year' | 'quarter' | 'month' | 'week' | 'day' | 'hour' | 'minute' | 'second',
  column: C,
): Text<C> {
  return call('date_trunc', lit(unit), column);
}

export function dateAdd<C extends ColumnOrName, O extends Column | number>(
  column: C,
  days: O,
): Column<string | null, Names<C> | Reads<O>> {
  return byDialect(toDate(column).plus(operand(days).cast('INTEGER')), call('date_add', column, operand(days)));
}

/** The days from the second date to the first. */
export const dateDiff: Binary<bigint | null> = (end, start) =>
  byDialect(call('date_diff', lit('day'), toDate(start), toDate(end)), call('datediff', end, start));

// Structs, arrays and maps

export function struct<const M extends Readonly<Record<string, ColumnOrName>>>(
  members: M,
): Column<Row, Names<M[keyof M]>> {
  return columnOf(
    structSql(atLeastOne('struct', Object.entries(members)).map(([name, value]) => [name, toColumn(value)])),
  );
}

export const array: Variadic<Value[]> = builder(['list_value', 'array']);
export const arrayDistinct: Keeping = builder(['list_distinct', 'array_distinct']);
export const arraySort: Keeping = builder(['list_sort', 'array_sort']);
export const flatten: Unary<Value[] | null> = builder('flatten');
/** The number of items in an array. */
export const size: Unary<bigint | null> = builder(['len', 'size']);

export function arrayContains<C extends ColumnOrName, O extends Operand>(
  column: C,
  value: O,
): Column<boolean | null, Names<C> | Reads<O>> {
  return call(['list_contains', 'array_contains'], column, operand(value));
}

export function arrayJoin<C extends ColumnOrName>(column: C, separator: string): Text<C> {
  return call(['array_to_string', 'array_join'], column, lit(separator));
}

/** `start` counts from 1. */
export function slice<C extends ColumnOrName>(
  column: C,
  start: number,
  items: number,
): Column<ColumnType<C>, Names<C>> {
  const end = wholeNumber('the start of a slice', start, 1) + wholeNumber('the length of a slice', items) - 1;
  return byDialect(call('list_slice', column, lit(start), lit(end)), call('slice', column, lit(start), lit(items)));
}

/** An array's item, counted from 1 or back from -1, or a map's value. Null if there is none; in Spark's dialect, a missing item is an error. */
export function elementAt<C extends ColumnOrName, O extends Operand>(
  column: C,
  key: O,
): Column<Late<'item', ColumnType<C>> | null, Names<C> | Reads<O>> {
  const [whole, part] = [toColumn(column), operand(key)];
  return byDialect(sql`(${whole})[${part}]`, call('element_at', whole, part));
}

type Exploding<Extra> = <C extends ColumnOrName>(column: C) => Column<Late<'item', ColumnType<C>> | Extra, Names<C>>;

/** A row for each item of an array. */
export const explode: Exploding<never> = builder(['unnest', 'explode']);

/** Like `explode`, but an empty or null array gives one row, with null. */
export const explodeOuter: Exploding<null> = (column) => {
  const list = toColumn(column);
  return byDialect(sql`unnest(CASE WHEN len(${list}) > 0 THEN ${list} ELSE [NULL] END)`, call('explode_outer', list));
};

export const mapFromArrays: Binary<Map<Value, Value> | null> = builder(['map', 'map_from_arrays']);
export const mapKeys: Unary<Value[] | null> = builder('map_keys');
export const mapValues: Unary<Value[] | null> = builder('map_values');
export const mapEntries: Unary<{ key: Value; value: Value }[] | null> = builder('map_entries');
