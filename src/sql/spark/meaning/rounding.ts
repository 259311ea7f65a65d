// `round`, `bround`, `ceil` and `floor` to a number of places.
import { unsupported } from '../../../common/errors.js';
import type { Expr } from '../../../plan/expr.js';
import { isDecimal, isFloat } from '../../../plan/types.js';
import { castTo } from './cast.js';
import { powerOfTen, scaled, unscaled } from './decimal.js';
import { digitsAndPoint } from './from-text.js';
import { sql } from './template.js';
import { decimalType, digitsOf, MAX_PRECISION } from './types.js';
import { as, share, typed, type Value } from './value.js';

export type Rounding = 'half up' | 'half even' | 'ceiling' | 'floor';

/** When a quotient `$1 // $2` moves one further from zero. */
const MOVES_AWAY: Readonly<Record<Rounding, string>> = {
  'half up': 'abs($1 % $2) >= $2 // 2',
  'half even': 'abs($1 % $2) > $2 // 2 OR abs($1 % $2) = $2 // 2 AND $1 // $2 % 2 <> 0',
  ceiling: '$1 % $2 > 0',
  floor: '$1 % $2 < 0',
};

/** An integer or a decimal, in units of the last place that is kept, or of one. */
function roundDigits(value: Value, places: number, rounding: Rounding): Expr {
  const dropped = digitsOf(value.type).scale - places;
  if (dropped > MAX_PRECISION) throw unsupported(`rounding to ${places} places`);
  const template = `($1 // $2 + CASE WHEN ${MOVES_AWAY[rounding]} THEN sign($1) ELSE 0 END) * ${powerOfTen(Math.max(0, -places))}`;
  return sql(template, unscaled(value), sql(powerOfTen(dropped)));
}

function roundDecimal(value: Value, places: number, rounding: Rounding): Value {
  const { precision, scale } = digitsOf(value.type);
  const kept = Math.max(0, Math.min(scale, places));
  const whole = Math.max(precision - scale, -places) + 1;
  const type = decimalType(Math.min(whole + kept, MAX_PRECISION), kept);
  if (places >= scale || (places >= 0 && rounding === 'half up')) return as(type, value);
  return scaled(roundDigits(value, places, rounding), type);
}

/** Ten to this power is the greatest that a double holds exactly. */
const MAX_EXACT_POWER = 22;

/** Spark rounds the shortest decimal that names a double, so 1.005 goes up though the double is a little less. */
function roundDouble(value: Value, places: number, rounding: Rounding): Expr {
  const exact = share([as('VARCHAR', value)], (written) => {
    const [digits, point] = digitsAndPoint(written);
    const head = "CAST('0' || left($1, $2) AS HUGEINT)";
    const isUp =
      rounding === 'half up'
        ? "substr($1, $2 + 1) >= '5'"
        : `rtrim(substr($1, $2 + 1), '0') || repeat('1', CAST(${head} % 2 AS INTEGER)) > '5'`;
    return sql(
      `CASE WHEN $2 >= strlen($1) THEN abs($3) WHEN $2 < 0 THEN 0
        ELSE CAST(CAST(${head} + CAST(${isUp} AS INTEGER) AS VARCHAR) || 'e${-places}' AS DOUBLE) END`,
      digits,
      sql(`$1 + ${places}`, point),
      value,
    );
  });
  // Arithmetic gives the same, and sooner, unless the value is near a half.
  const shifted = `abs($1) * 1e${places}`;
  const isClear =
    places >= 0 && places <= MAX_EXACT_POWER
      ? `${shifted} < 1e12 AND abs(${shifted} - floor(${shifted}) - 0.5) > 0.001`
      : 'false';
  // Adding zero turns a negative zero into a plain one.
  return sql(
    `CASE WHEN isfinite($1) THEN sign($1) * CASE WHEN ${isClear} THEN round(${shifted}) / 1e${places} ELSE $2 END + 0e0 ELSE $1 END`,
    value,
    exact,
  );
}

export function roundTo(value: Value, places: number, rounding: Rounding): Value {
  const { type } = value;
  if (isDecimal(type)) return roundDecimal(value, places, rounding);
  if (isFloat(type)) return castTo(typed('DOUBLE', roundDouble(castTo(value, 'DOUBLE'), places, rounding)), type);
  return places >= 0 ? value : as(type, roundDigits(value, places, rounding));
}
