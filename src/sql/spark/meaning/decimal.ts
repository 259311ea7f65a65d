// Spark's decimal arithmetic. DuckDB divides decimals as doubles and never gives up scale, so both are done on integers.
import { type Expr, literal } from '../../../plan/expr.js';
import { isDecimal } from '../../../plan/types.js';
import { reduceList } from './nested.js';
import { refusal, sql } from './template.js';
import { type Digits, decimalType, digitsOf, MAX_PRECISION } from './types.js';
import { as, share, typed, type Value } from './value.js';

const MIN_ADJUSTED_SCALE = 6;
/** DuckDB keeps up to this many digits in 64 bits, and does not widen a result past them by itself. */
const MAX_NARROW_PRECISION = 18;

/** Past 38 digits, Spark gives up scale, down to six places. */
function adjusted(precision: number, scale: number): Digits {
  if (precision <= MAX_PRECISION) return { precision, scale };
  const kept = Math.max(MAX_PRECISION - (precision - scale), Math.min(scale, MIN_ADJUSTED_SCALE));
  return { precision: MAX_PRECISION, scale: kept };
}

const typeOf = ({ precision, scale }: Digits) => decimalType(precision, scale);
const wholeDigits = ({ precision, scale }: Digits) => precision - scale;
export const powerOfTen = (exponent: number): string => `CAST(1${'0'.repeat(exponent)} AS HUGEINT)`;

/** A double holds this many digits with room to spare. */
const SAFE_DOUBLE_DIGITS = 14;

/** The digits of a decimal, as a HUGEINT. DuckDB divides 128 bits slowly, so small values go by a double. */
export function unscaled(value: Value): Value {
  const { precision, scale } = digitsOf(value.type);
  if (scale === 0 && !isDecimal(value.type)) return as('HUGEINT', value);
  if (precision + scale <= MAX_NARROW_PRECISION) {
    const shift = `CAST(1${'0'.repeat(scale)} AS ${decimalType(scale + 1, 0)})`;
    return as('HUGEINT', sql(`CAST($1 AS ${decimalType(MAX_NARROW_PRECISION, scale)}) * ${shift}`, value));
  }
  const any = "CAST(replace(CAST($1 AS VARCHAR), '.', '') AS HUGEINT)";
  if (scale >= SAFE_DOUBLE_DIGITS) return typed('HUGEINT', sql(any, value));
  const small = `CAST(CAST($1 AS DOUBLE) * 1e${scale} AS BIGINT)`;
  const isSmall = `abs(CAST($1 AS DOUBLE)) < 1e${SAFE_DOUBLE_DIGITS - scale}`;
  return typed('HUGEINT', sql(`CASE WHEN ${isSmall} THEN ${small} ELSE ${any} END`, value));
}

/** The decimal with these digits. */
export function scaled(digits: Value | Expr, type: string): Value {
  const { scale } = digitsOf(type);
  if (scale === 0) return as(type, digits);
  const unit = `CAST('0.${'1'.padStart(scale, '0')}' AS ${decimalType(scale, scale)})`;
  return as(type, sql(`CAST($1 AS DECIMAL(38,0)) * ${unit}`, digits));
}

/** A quotient of HUGEINTs, with a half rounded away from zero. Those that fit are divided in 64 bits, for speed. */
export function roundedQuotient(dividend: Value | Expr, divisor: Value | Expr): Expr {
  const quotient = (a: string, b: string) => `(${a} + sign(${a}) * (abs(${b}) >> 1)) // ${b}`;
  const fits = (each: string) => `abs(${each}) < ${2n ** 62n}`;
  return sql(
    `CASE WHEN ${fits('$1')} AND ${fits('$2')} THEN ${quotient('CAST($1 AS BIGINT)', 'CAST($2 AS BIGINT)')}
      ELSE ${quotient('$1', '$2')} END`,
    dividend,
    divisor,
  );
}

export function addDecimals(op: '+' | '-', a: Value, b: Value): Value {
  const [x, y] = [digitsOf(a.type), digitsOf(b.type)];
  const scale = Math.max(x.scale, y.scale);
  const precision = Math.max(wholeDigits(x), wholeDigits(y)) + scale + 1;
  const result = adjusted(precision, scale);
  const exact = decimalType(Math.min(precision, MAX_PRECISION), scale);
  if (result.scale === scale) return as(exact, sql(`$1 ${op} $2`, as(exact, a), as(exact, b)));
  // The whole parts are added apart, since they may not fit beside all of the fractions' places.
  const sum = share([a, b], (left, right) => {
    const fraction = (value: Value) =>
      as(decimalType(Math.min(scale + 1, MAX_PRECISION), scale), sql('$1 - trunc($1)', value));
    const fractions = unscaled(
      as(decimalType(MAX_PRECISION, scale), sql(`$1 ${op} $2`, fraction(left), fraction(right))),
    );
    const wholes = sql(`CAST(trunc($1) AS HUGEINT) ${op} CAST(trunc($2) AS HUGEINT)`, left, right);
    const dropped = powerOfTen(scale - result.scale);
    // A half goes away from zero by the sign of the whole sum, so that and the rest are first given one sign.
    return sql(
      `$1 + CASE WHEN 2 * abs($2) > ${dropped} OR 2 * abs($2) = ${dropped} AND sign($1) * sign($2) >= 0 THEN sign($2) ELSE 0 END`,
      ...[
        sql(`$1 * ${powerOfTen(result.scale)} + $2 // ${dropped}`, wholes, fractions),
        sql(`$1 % ${dropped}`, fractions),
      ],
    );
  });
  return scaled(sum, typeOf(result));
}

export function multiplyDecimals(a: Value, b: Value): Value {
  const [x, y] = [digitsOf(a.type), digitsOf(b.type)];
  const [precision, scale] = [x.precision + y.precision + 1, x.scale + y.scale];
  const result = adjusted(precision, scale);
  const dropped = scale - result.scale;
  if (dropped === 0) {
    const wide = precision > MAX_NARROW_PRECISION ? as(decimalType(MAX_PRECISION, x.scale), a) : a;
    return as(typeOf(result), sql('$1 * $2', wide, b));
  }
  return scaled(
    share([unscaled(a), unscaled(b)], (left, right) => roundedProduct(left, right, dropped)),
    typeOf(result),
  );
}

/** A product of HUGEINTs without its last digits. All of it may need 76 digits, so then each factor is cut in two. */
function roundedProduct(a: Value, b: Value, dropped: number): Expr {
  const without = (value: Expr, digits: number) => roundedQuotient(value, literal(powerOfTen(digits)));
  if (dropped === 1) return without(sql('$1 * $2', a, b), dropped);
  const half = Math.ceil(Math.min(dropped, MAX_PRECISION) / 2);
  const base = powerOfTen(half);
  const high = sql(`$1 // ${base} * ($2 // ${base})`, a, b);
  const low = sql(
    `$1 // ${base} * ($2 % ${base}) + $1 % ${base} * ($2 // ${base}) + $1 % ${base} * ($2 % ${base}) // ${base}`,
    a,
    b,
  );
  if (dropped > MAX_PRECISION) return without(sql(`$1 + $2 // ${base}`, high, low), dropped - MAX_PRECISION);
  return sql(
    `CASE WHEN abs(CAST($1 AS DOUBLE) * CAST($2 AS DOUBLE)) < 1e38 THEN $3 ELSE $4 * ${powerOfTen(2 * half - dropped)} + $5 END`,
    a,
    b,
    without(sql('$1 * $2', a, b), dropped),
    high,
    without(low, dropped - half),
  );
}

/**
 * `a * factor / b`, rounded, where the product fits no integer. The factor is built up by doubling and adding one, and
 * the remainder is kept below `b` at each step.
 */
function longQuotient(a: Value, factor: bigint, b: Value): Expr {
  const bits = [...factor.toString(2)].slice(1);
  const doubles = typed(
    'BOOLEAN[]',
    sql(`[${bits.flatMap((bit) => (bit === '1' ? [true, false] : [true])).join(', ')}]`),
  );
  const size = (value: Value) => as('UHUGEINT', sql('abs($1)', value));
  const start = typed('UHUGEINT[]', sql('[$1 // $2, $1 % $2]', size(a), size(b)));
  const end = share([start, size(b)], (unit, divisor) =>
    reduceList(doubles, unit, (state, isDoubling) => {
      const added = (place: number) =>
        sql(`$1[${place}] + CASE WHEN $2 THEN $1[${place}] ELSE $3[${place}] END`, state, isDoubling, unit);
      const template = 'CASE WHEN $2 >= $3 THEN [$1 + CAST(1 AS UHUGEINT), $2 - $3] ELSE [$1, $2] END';
      return typed(state.type, sql(template, added(1), added(2), divisor));
    }),
  );
  return sql(
    '(CAST($1[1] AS HUGEINT) + CAST($1[2] >= $2 - $1[2] AS INTEGER)) * sign($3) * sign($4)',
    end,
    size(b),
    a,
    b,
  );
}

/** Null for a divisor of zero. */
export function divideDecimals(a: Value, b: Value, wanted?: Digits): Value {
  const [x, y] = [digitsOf(a.type), digitsOf(b.type)];
  const scale = Math.max(MIN_ADJUSTED_SCALE, x.scale + y.precision + 1);
  const result = wanted ?? adjusted(wholeDigits(x) + y.scale + scale, scale);
  const places = result.scale - x.scale + y.scale;
  const quotient = share([unscaled(a), unscaled(b)], (left, right) => {
    const long = () => longQuotient(left, 10n ** BigInt(places), right);
    if (places > MAX_PRECISION) return long();
    const direct = roundedQuotient(sql(`$1 * ${powerOfTen(places)}`, left), right);
    if (x.precision + places <= MAX_PRECISION) return direct;
    const fits = `abs(CAST($1 AS DOUBLE)) < 1e${MAX_PRECISION - places}`;
    return sql(`CASE WHEN ${fits} THEN $2 WHEN $1 IS NOT NULL THEN $3 END`, left, direct, long());
  });
  return scaled(quotient, typeOf(result));
}

function shift(value: Value, places: number): Expr {
  const product = `$1 * ${powerOfTen(places)}`;
  if (digitsOf(value.type).precision + places <= MAX_PRECISION) return sql(product, unscaled(value));
  const complaint = refusal('div or % of decimals that span more than 38 digits between them', '$2');
  const fits = `abs(CAST($1 AS DOUBLE)) < 1e${MAX_PRECISION - places}`;
  return sql(`CASE WHEN ${fits} THEN ${product} ELSE ${complaint} END`, unscaled(value), value);
}

/** Both as whole numbers of the smaller unit, and the type of their remainder. */
export function aligned(a: Value, b: Value): Readonly<{ left: Value; right: Value; remainder: string }> {
  const [x, y] = [digitsOf(a.type), digitsOf(b.type)];
  const scale = Math.max(x.scale, y.scale);
  const shifted = (value: Value, own: number) =>
    own === scale ? unscaled(value) : typed('HUGEINT', shift(value, scale - own));
  const remainder = typeOf(adjusted(Math.min(wholeDigits(x), wholeDigits(y)) + scale, scale));
  return { left: shifted(a, x.scale), right: shifted(b, y.scale), remainder };
}
