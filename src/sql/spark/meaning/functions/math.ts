import { unsupported } from '../../../../common/errors.js';
import { call } from '../../../../plan/expr.js';
import { isDecimal, isFloat } from '../../../../plan/types.js';
import { castTo } from '../cast.js';
import { type Rounding, roundTo } from '../rounding.js';
import { constantOf, type Form, fn, type Scalars, type Special, strict } from '../signature.js';
import { sql } from '../template.js';
import { decimalType, digitsOf, isIntegral } from '../types.js';
import { as, nullValue, typed, type Value } from '../value.js';

const NAN = "CAST('NaN' AS DOUBLE)";
const INFINITY = "CAST('Infinity' AS DOUBLE)";

const real = (template: string) => fn('double -> double', template);

/** Outside a function's domain DuckDB raises an error, where Java gives NaN. */
const partial = (name: string, outside: string) => real(`CASE WHEN ${outside} THEN ${NAN} ELSE ${name}($1) END`);

const logarithm = (name: string) => real(`CASE WHEN $1 > 0 THEN ${name}($1) END`);

function round(rounding: Rounding): Form {
  return fn('numeric int!=0', (value, places) =>
    places.constant === null ? nullValue(value.type) : roundTo(value, Number(places.constant), rounding),
  );
}

/** The decimal that Spark turns a number into where it needs one. */
function decimalFor({ type }: Value): string {
  if (isFloat(type)) return type === 'FLOAT' ? decimalType(14, 7) : decimalType(30, 15);
  return decimalType(digitsOf(type).precision, digitsOf(type).scale);
}

function toWhole(name: 'ceil' | 'floor', rounding: Rounding): Form[] {
  return [
    fn('numeric', (value) => {
      if (isIntegral(value.type)) return as('BIGINT', value);
      const whole = typed(value.type, call(name, value.expr));
      if (!isDecimal(value.type))
        return typed('BIGINT', sql('CASE WHEN isnan($1) THEN 0 ELSE $2 END', value, castTo(whole, 'BIGINT')));
      const { precision, scale } = digitsOf(value.type);
      return scale === 0 ? value : as(decimalType(precision - scale + 1, 0), whole);
    }),
    fn('numeric int!', (value, places) =>
      roundTo(castTo(value, decimalFor(value)), Number(constantOf(places)), rounding),
    ),
  ];
}

function random(template: string): Special {
  return async (ast, { name }) => {
    if (ast.children.length > 0)
      throw unsupported(
        `${name}() with a seed, whose values follow Spark's partitions,`,
        'leave the seed out, or use hash() of a key',
      );
    return typed('DOUBLE', sql(template));
  };
}

const SIGN = real('CASE WHEN isnan($1) OR $1 = 0 THEN $1 ELSE sign($1) END');
const POWER = strict(
  'double double -> double',
  `CASE WHEN abs($1) = 1 AND NOT isfinite($2) THEN ${NAN} ELSE pow($1, $2) END`,
);

export const MATH: Scalars = {
  round: round('half up'),
  bround: round('half even'),
  ceil: toWhole('ceil', 'ceiling'),
  ceiling: toWhole('ceil', 'ceiling'),
  floor: toWhole('floor', 'floor'),
  rint: real('CASE WHEN abs($1 - trunc($1)) = 0.5 THEN 2 * round($1 / 2) ELSE round($1) END'),
  sign: SIGN,
  signum: SIGN,
  sqrt: partial('sqrt', '$1 < 0'),
  cbrt: real('cbrt($1)'),
  exp: real('exp($1)'),
  // Dividing by the logarithm of the rounded power cancels the error of that rounding.
  expm1: real(
    'CASE WHEN exp($1) = 1 THEN $1 WHEN abs($1) < 1 THEN (exp($1) - 1) * $1 / ln(exp($1)) ELSE exp($1) - 1 END',
  ),
  ln: logarithm('ln'),
  log: [logarithm('ln'), fn('double double -> double', 'CASE WHEN $1 > 0 AND $2 > 0 THEN ln($2) / ln($1) END')],
  log10: logarithm('log10'),
  log2: real('CASE WHEN $1 > 0 THEN ln($1) / ln(2) END'),
  log1p: real(
    'CASE WHEN 1 + $1 = 1 THEN $1 WHEN $1 >= 1 THEN ln(1 + $1) WHEN $1 > -1 THEN ln(1 + $1) * $1 / (1 + $1 - 1e0) END',
  ),
  pow: POWER,
  power: POWER,
  hypot: strict(
    'double double -> double',
    `CASE WHEN isinf($1) OR isinf($2) THEN ${INFINITY} WHEN $1 = 0 AND $2 = 0 THEN 0
      WHEN greatest(abs($1), abs($2)) BETWEEN 1e-150 AND 1e150 THEN sqrt($1 * $1 + $2 * $2)
      ELSE greatest(abs($1), abs($2)) * sqrt(1 + pow(least(abs($1), abs($2)) / greatest(abs($1), abs($2)), 2)) END`,
  ),
  sin: partial('sin', 'isinf($1)'),
  cos: partial('cos', 'isinf($1)'),
  tan: partial('tan', 'isinf($1)'),
  cot: real(`CASE WHEN isinf($1) THEN ${NAN} ELSE 1 / tan($1) END`),
  sec: real(`CASE WHEN isinf($1) THEN ${NAN} ELSE 1 / cos($1) END`),
  csc: real(`CASE WHEN isinf($1) THEN ${NAN} ELSE 1 / sin($1) END`),
  asin: partial('asin', 'abs($1) > 1'),
  acos: partial('acos', 'abs($1) > 1'),
  atan: real('atan($1)'),
  atan2: fn('double double -> double', 'atan2($1 + 0e0, $2 + 0e0)'),
  sinh: real('sinh($1)'),
  cosh: real('cosh($1)'),
  tanh: real('tanh($1)'),
  asinh: real('asinh($1)'),
  acosh: partial('acosh', '$1 < 1'),
  atanh: partial('atanh', 'abs($1) > 1'),
  degrees: real('$1 * 57.29577951308232e0'),
  radians: real('$1 * 0.017453292519943295e0'),
  e: fn('-> double', 'exp(1)'),
  pi: fn('-> double', 'pi()'),
  factorial: fn('int -> long', 'CASE WHEN $1 BETWEEN 0 AND 20 THEN factorial($1) END'),
  width_bucket: strict(
    'double double double long -> long',
    `CASE WHEN $4 <= 0 OR $4 = 9223372036854775807 OR isnan($1) OR $2 = $3 OR NOT isfinite($2) OR NOT isfinite($3) THEN NULL
      WHEN CASE WHEN $2 < $3 THEN $1 < $2 ELSE $1 > $2 END THEN 0
      WHEN CASE WHEN $2 < $3 THEN $1 >= $3 ELSE $1 <= $3 END THEN $4 + 1
      ELSE CAST(trunc($4 * ($1 - $2) / ($3 - $2)) AS BIGINT) + 1 END`,
  ),
  rand: random('random()'),
  random: random('random()'),
  randn: random('sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random())'),
};
