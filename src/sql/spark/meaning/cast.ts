import { QueryError, unsupported } from '../../../common/errors.js';
import { call, type Expr, text } from '../../../plan/expr.js';
import { isDecimal, isFloat, isNumeric, NULL_TYPE, shapeOf } from '../../../plan/types.js';
import { numberToDecimal, readText, readTimestamp } from './from-text.js';
import { amountOf, intervalOf, UNIT_SIZES } from './intervals.js';
import { mapItems, mapOf, memberValues, structOf } from './nested.js';
import { sql, unlessNull } from './template.js';
import { printText } from './to-text.js';
import {
  bitsOf,
  countsMonths,
  countsTime,
  digitsOf,
  isDatetime,
  isIntegral,
  isInterval,
  listType,
  membersOf,
  typeName,
  unitsOf,
  widerType,
} from './types.js';
import { as, constantValue, nullValue, share, typed, type Value } from './value.js';

/** Constants that DuckDB reads as Spark does. They stay constants, so that a comparison with one prunes files. */
function isPlainText(constant: string, type: string): boolean {
  if (isDatetime(type)) {
    const [, day, time] = /^([1-9]\d{3}-\d\d-\d\d)( (?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d)?$/.exec(constant) ?? [];
    const date = new Date(`${day}T00:00:00Z`);
    return !(time && type === 'DATE') && !Number.isNaN(date.getTime()) && date.toISOString().startsWith(`${day}T`);
  }
  if (isIntegral(type))
    return /^(0|-?[1-9]\d{0,17})$/.test(constant) && Math.abs(Number(constant)) < 2 ** (bitsOf(type) - 1);
  return isFloat(type) && /^-?\d+(\.\d+)?(e[+-]?\d+)?$/i.test(constant);
}

/** A value as another type. Where Spark's CAST would fail, so does this, or with `orNull` it gives null. */
export function castTo(value: Value, type: string, orNull = false): Value {
  const { type: from, constant } = value;
  if (from === type) return value;
  if (constant === null) return nullValue(type);
  if (from === NULL_TYPE) return as(type, value);
  if (
    constant !== undefined &&
    (from === 'VARCHAR' || isIntegral(from) || isDecimal(from)) &&
    isPlainText(constant, type)
  )
    return constantValue(type, constant);
  if (isDatetime(type) && /^\s*(epoch|now|today|yesterday|tomorrow)\b/i.test(constant ?? ''))
    throw unsupported(`a cast of '${constant}' to ${typeName(type)}`, 'write the date, or use current_date()');
  if (type === 'VARCHAR') return typed(type, printText(value));
  const expr = share([value], (shared) => convert(shared, type, orNull));
  return typed(type, expr);
}

/** `error` of a null is null, so a value that was null already passes. */
function failIfNull(attempt: Expr, shown: Value | Expr, type: string): Expr {
  const complaint = text(`" to ${typeName(type)}; try_cast gives null instead`);
  return sql(`COALESCE($1, error('cannot cast "' || $2 || $3))`, attempt, shown, complaint);
}

/** A cast to TIMESTAMP_NTZ, which drops a zone that text names where one to TIMESTAMP applies it. */
export function castToLocalTimestamp(value: Value, orNull = false): Value {
  if (value.type !== 'VARCHAR' || isPlainText(value.constant ?? '', 'TIMESTAMP'))
    return castTo(value, 'TIMESTAMP', orNull);
  return share([value], (shared) => {
    const attempt = readTimestamp(shared, true);
    return typed('TIMESTAMP', orNull ? attempt : failIfNull(attempt, shared, 'TIMESTAMP'));
  });
}

function convert(value: Value, type: string, orNull: boolean): Expr {
  const from = value.type;
  const native = (operand: Value | Expr, to = type) =>
    orNull ? sql(`TRY_CAST($1 AS ${to})`, operand) : as(to, operand).expr;
  const orFail = (attempt: Expr, shown: Value | Expr) => (orNull ? attempt : failIfNull(attempt, shown, type));

  if (from === 'VARCHAR') {
    if (type === 'BLOB') return call('encode', value.expr);
    if (isInterval(type))
      throw unsupported('a cast of text to an interval', 'write an interval literal, or use make_dt_interval()');
    const attempt = readText(value, type);
    if (attempt) return orFail(attempt, value);
  }
  if (isNumeric(from) && isNumeric(type)) {
    if (isIntegral(type) && !isIntegral(from)) return toIntegral(value, type, native);
    if (isFloat(from) && isDecimal(type)) {
      // Spark rounds the shortest decimal that names the double, not the double's exact value.
      const written = as('VARCHAR', as('DOUBLE', value));
      return sql('CASE WHEN isfinite($1) THEN $2 END', value, orFail(numberToDecimal(written, type), written));
    }
    if (isDecimal(from) && isFloat(type)) return decimalToFloat(value, type);
    if (from === 'DOUBLE' && type === 'FLOAT')
      return sql("COALESCE(TRY_CAST($1 AS FLOAT), CAST(sign($1) AS FLOAT) * CAST('inf' AS FLOAT))", value);
    return native(value);
  }
  if (from === 'BOOLEAN' && isNumeric(type)) return native(as('INTEGER', value));
  if (isNumeric(from) && type === 'BOOLEAN') return sql('$1 <> 0', value);
  if (isDatetime(from) && isDatetime(type)) return native(value);
  if (from === 'TIMESTAMP' && isNumeric(type)) {
    if (isIntegral(type)) return native(epochSeconds(value));
    return castTo(typed('DOUBLE', sql('epoch_us($1) / 1000000', value)), type, orNull).expr;
  }
  if (isNumeric(from) && type === 'TIMESTAMP') {
    const micros = isFloat(from)
      ? 'trunc(CAST($1 AS DOUBLE) * 1000000)'
      : `trunc(CAST($1 AS DECIMAL(38,${digitsOf(from).scale})) * 1000000)`;
    return sql('make_timestamp($1)', native(sql(micros, value), 'BIGINT'));
  }
  if (isInterval(from) || isInterval(type)) return convertInterval(value, type, orNull);
  return convertNested(value, type, orNull);
}

/** Whole seconds since 1970, rounded down. */
export const epochSeconds = (timestamp: Value | Expr): Expr =>
  sql("epoch_us(date_trunc('second', $1)) // 1000000", timestamp);

function toIntegral(value: Value, type: string, native: (operand: Expr) => Expr): Expr {
  // Spark takes a wide decimal to a narrow integer through a double, so 0.999… may become 1.
  const isWide = isDecimal(value.type) && digitsOf(value.type).precision > 18 && type !== 'BIGINT';
  const whole = native(call('trunc', isWide ? decimalToFloat(value, 'DOUBLE') : value.expr));
  // Java's largest long becomes 2^63 as a double, and Spark takes that back.
  return type === 'BIGINT' && isFloat(value.type)
    ? sql('CASE WHEN $1 = 9223372036854775808 THEN 9223372036854775807 ELSE $2 END', value, whole)
    : whole;
}

/** DuckDB rounds twice once the digits do not fit the float, which text avoids. */
function decimalToFloat(value: Value, type: string): Expr {
  const { precision, scale } = digitsOf(value.type);
  const exact = type === 'DOUBLE' ? 15 : 7;
  if (precision <= exact) return as(type, value).expr;
  const careful = as(type, as('VARCHAR', value));
  if (scale >= exact) return careful.expr;
  return sql(`CASE WHEN abs($1) < 1${'0'.repeat(exact - scale)} THEN CAST($1 AS ${type}) ELSE $2 END`, value, careful);
}

function convertInterval(value: Value, type: string, orNull: boolean): Expr {
  const from = value.type;
  const unit = (interval: string) => UNIT_SIZES[unitsOf(interval).at(-1) ?? ''];
  if (type === 'INTERVAL' && isInterval(from)) return value.expr;
  if (isInterval(from) && isIntegral(type))
    return castTo(typed('BIGINT', sql(`$1 // ${unit(from)}`, amountOf(value, 'a cast of'))), type, orNull).expr;
  if ((countsMonths(from) && countsMonths(type)) || (countsTime(from) && countsTime(type))) {
    if (widerType(from, type) === type) return value.expr;
    return intervalOf(sql(`$1 // ${unit(type)} * ${unit(type)}`, amountOf(value, 'a cast of')), type).expr;
  }
  throw unsupported(`a cast of ${typeName(from)} to ${typeName(type)}`);
}

function convertNested(value: Value, type: string, orNull: boolean): Expr {
  const [from, to] = [shapeOf(value.type), shapeOf(type)];
  const items = (list: Value, item: string) =>
    list.type === listType(item) ? list : mapItems(list, (each) => castTo(each, item, orNull));
  if (from.kind === 'list' && to.kind === 'list')
    return as(type, from.item === NULL_TYPE ? value : items(value, to.item)).expr;
  if (from.kind === 'map' && to.kind === 'map') {
    const part = (name: string, item: string) => typed(listType(item), call(name, value.expr));
    return as(type, mapOf(items(part('map_keys', from.key), to.key), items(part('map_values', from.value), to.value)))
      .expr;
  }
  // Members are matched by their place, where DuckDB goes by their names.
  const members = membersOf(type);
  if (from.kind === 'struct' && from.members.length === members.length) {
    const values = memberValues(value).map((each, i) => castTo(each, members[i]?.type ?? '', orNull));
    return unlessNull(
      [value],
      structOf(
        members.map(({ name }) => name),
        values,
      ),
    );
  }
  throw new QueryError('BAD_QUERY', `${typeName(value.type)} cannot be cast to ${typeName(type)} in Spark's ANSI mode`);
}

/** The type that Spark brings all of these to. `what` names their place, for the error if there is none. */
export function commonType(types: readonly string[], what: string): string {
  return types.reduce((known, type) => {
    const wider = widerType(known, type);
    if (wider) return wider;
    throw new QueryError('BAD_QUERY', `${what} cannot mix ${typeName(known)} and ${typeName(type)}; cast one of them`);
  }, NULL_TYPE);
}

/** The values, all as their common type. */
export function unify(values: readonly Value[], what: string): { type: string; values: Value[] } {
  const type = commonType(
    values.map((value) => value.type),
    what,
  );
  return { type, values: values.map((value) => castTo(value, type)) };
}
