import { QueryError } from '../../../../common/errors.js';
import { call, type Expr } from '../../../../plan/expr.js';
import { isDecimal, isFloat, isNumeric, NULL_TYPE } from '../../../../plan/types.js';
import { castTo, commonType, unify } from '../cast.js';
import { addDecimals, aligned, divideDecimals, multiplyDecimals, scaled } from '../decimal.js';
import { amountOf, intervalOf, looseAmountOf } from '../intervals.js';
import { type Form, fn, type Scalars } from '../signature.js';
import { sql, tried } from '../template.js';
import { addTimes, scaleInterval } from '../time-arithmetic.js';
import { bitsOf, countsMonths, decimalType, digitsOf, isDatetime, isIntegral, isInterval, typeName } from '../types.js';
import { as, share, typed, type Value } from '../value.js';

function mismatch(op: string, a: Value, b: Value): QueryError {
  return new QueryError('BAD_QUERY', `${op} cannot take ${typeName(a.type)} and ${typeName(b.type)}; cast them`);
}

function asDecimal(value: Value): Value {
  if (isDecimal(value.type)) return value;
  const digits = value.isLiteral && value.type !== 'TINYINT' ? value.constant?.replace('-', '').length : undefined;
  return as(decimalType(digits ?? digitsOf(value.type).precision, 0), value);
}

/** Two numbers of one type, or two decimals. */
function operands(op: string, a: Value, b: Value): [Value, Value] {
  const types = [a.type, b.type];
  if (!types.some(isNumeric) && types.some((type) => type !== NULL_TYPE)) throw mismatch(op, a, b);
  if (types.some((type) => !isNumeric(type) && type !== NULL_TYPE && type !== 'VARCHAR')) throw mismatch(op, a, b);
  const type = types.some(isNumeric) ? commonType(types, op) : 'DOUBLE';
  const widen = (value: Value) =>
    isDecimal(type) && value.type !== NULL_TYPE ? asDecimal(value) : castTo(value, type);
  return [widen(a), widen(b)];
}

/** With `orNull`, an overflow or a divisor of zero gives null. Errors in the operands, and in their casts, still count. */
type Operator = (a: Value, b: Value, orNull: boolean) => Value;

function attempt([a, b]: readonly [Value, Value], orNull: boolean, compute: (a: Value, b: Value) => Value): Value {
  if (!orNull) return compute(a, b);
  return share([a, b], (left, right) => {
    const { type, expr } = compute(left, right);
    return typed(type, tried(expr));
  });
}

/** DuckDB raises an error on overflow too. It would take a literal for the other operand's type, but for the casts. */
const native = (op: string, a: Value, b: Value) => typed(a.type, call(op, a.expr, b.expr));

const isTime = ({ type }: Value) => isDatetime(type) || isInterval(type);

function additive(op: '+' | '-'): Operator {
  return (a, b, orNull) => {
    if (!isTime(a) && !isTime(b))
      return attempt(operands(op, a, b), orNull, (x, y) =>
        isDecimal(x.type) ? addDecimals(op, x, y) : native(op, x, y),
      );
    return attempt([a, b], orNull, (x, y) => {
      const result = addTimes(op, x, y);
      if (!result) throw mismatch(op, a, b);
      return result;
    });
  };
}

const add = additive('+');
const subtract = additive('-');

const multiply: Operator = (a, b, orNull) => {
  if (isInterval(b.type) && !isInterval(a.type)) return multiply(b, a, orNull);
  if (isInterval(a.type)) return attempt([a, b], orNull, (x, y) => scaleInterval('*', x, y));
  return attempt(operands('*', a, b), orNull, (x, y) =>
    isDecimal(x.type) ? multiplyDecimals(x, y) : native('*', x, y),
  );
};

function guarded(
  pair: readonly [Value, Value],
  orNull: boolean,
  compute: (a: Value, b: Value) => Value,
  canOverflow = true,
): Value {
  const { constant } = pair[1];
  if (constant === null || (constant !== undefined && Number(constant) !== 0))
    return attempt(pair, orNull && canOverflow, compute);
  return share(pair, (a, b) => {
    const { type, expr } = attempt([a, b], orNull && canOverflow && !isFloat(a.type), compute);
    const otherwise = orNull ? 'NULL' : "error('division by zero; try_divide() and try_mod() give null instead')";
    return typed(type, sql(`CASE WHEN $2 = 0 AND $1 IS NOT NULL THEN ${otherwise} ELSE $3 END`, a, b, expr));
  });
}

function amounts(op: string, a: Value, b: Value): [Value, Value] {
  if (countsMonths(a.type) !== countsMonths(b.type)) throw mismatch(op, a, b);
  return [amountOf(a, 'dividing'), amountOf(b, 'dividing')];
}

export const divide: Operator = (a, b, orNull) => {
  if (isInterval(a.type)) return guarded([a, b], orNull, (x, y) => scaleInterval('/', x, y));
  const [x, y] = operands('/', a, b);
  if (isDecimal(x.type)) return guarded([x, { ...y, constant: b.constant }], orNull, divideDecimals);
  return guarded([castTo(x, 'DOUBLE'), castTo(y, 'DOUBLE')], orNull, (left, right) => native('/', left, right));
};

const integralDivide: Operator = (a, b) => {
  const [x, y] = isInterval(a.type) && isInterval(b.type) ? amounts('div', a, b) : operands('div', a, b);
  if (isFloat(x.type)) throw mismatch('div', a, b);
  return guarded([x, y], false, (left, right) => {
    if (!isDecimal(x.type)) return native('//', as('BIGINT', left), as('BIGINT', right));
    const whole = aligned(left, right);
    return as('BIGINT', native('//', whole.left, whole.right));
  });
};

/** DuckDB takes the least integer's remainder by -1 for an overflow. */
function remainder(a: Value, b: Value): Expr {
  const isSafe = isFloat(a.type) || (typeof b.constant === 'string' && b.constant !== '-1');
  return isSafe ? call('%', a.expr, b.expr) : sql(`$1 % CASE WHEN $2 = -1 THEN 1 ELSE $2 END`, a, b);
}

function modulo(op: string, formula: (a: Value, b: Value) => Expr): Operator {
  return (a, b, orNull) =>
    // A remainder always fits its type, so an overflow on the way to it must not pass for a null.
    guarded(
      operands(op, a, b),
      orNull,
      (x, y) => {
        if (!isDecimal(x.type)) return typed(x.type, formula(x, y));
        const { left, right, remainder: type } = aligned(x, y);
        return scaled(share([left, right], formula), type);
      },
      false,
    );
}

const mod = modulo('%', remainder);

const positiveMod = modulo('pmod()', (a, b) =>
  share([typed(a.type, remainder(a, b)), b], (rest, divisor) => {
    // Java adds two negative integers with wrapping, and narrower ones as 32 bits.
    const sum = isIntegral(a.type)
      ? typed('HUGEINT', wrapped(sql('CAST($1 AS HUGEINT) + $2', rest, divisor), Math.max(32, bitsOf(a.type))))
      : typed(a.type, sql('$1 + $2', rest, divisor));
    return as(
      a.type,
      sql('CASE WHEN $1 >= 0 THEN $1 WHEN $2 > 0 THEN ($1 + $2) % $2 ELSE $3 % $2 END', rest, divisor, sum),
    ).expr;
  }),
);

/** A HUGEINT's lowest bits, as a signed number. */
export function wrapped(value: Value | Expr, bits: number): Expr {
  const half = 1n << BigInt(bits - 1);
  return sql(`(($1 + ${half}) & ${2n * half - 1n}) - ${half}`, value);
}

const binary = (operator: Operator, orNull = false) => fn('any any', (a, b) => operator(a, b, orNull));

const NEGATIVE = [
  fn('numeric', (value) =>
    isFloat(value.type) ? as(value.type, sql('$1 * -1', value)) : typed(value.type, call('-', value.expr)),
  ),
  fn('interval', (value) => typed(value.type, call('-', value.expr))),
];
const POSITIVE = [fn('numeric', (value) => value), fn('interval', (value) => value)];

function bitwise(name: string): Form {
  return fn('any any', (a, b) => {
    const { type, values } = unify([a, b], name);
    if (!isIntegral(type)) throw mismatch(name, a, b);
    return typed(type, call(name, ...values.map(({ expr }) => expr)));
  });
}

/** Java takes only the low bits of a distance. */
function shift(formula: (value: Value, distance: Expr, bits: number) => Expr): Form[] {
  return (['int', 'long'] as const).map((kind) =>
    fn(`${kind} int -> ${kind}`, (value, distance) => {
      const bits = bitsOf(value.type);
      return formula(value, sql(`$1 & ${bits - 1}`, distance), bits);
    }),
  );
}

const SHIFT_LEFT = shift((value, by, bits) => wrapped(sql('$1 * (CAST(1 AS HUGEINT) << $2)', value, by), bits));
const SHIFT_RIGHT = shift((value, by) => sql('$1 >> $2', value, by));
const SHIFT_UNSIGNED = shift((value, by, bits) =>
  wrapped(sql(`(CAST($1 AS HUGEINT) & ${(1n << BigInt(bits)) - 1n}) >> $2`, value, by), bits),
);

const GET_BIT = fn('integral int -> byte', (value, place) =>
  sql(
    `CASE WHEN $2 BETWEEN 0 AND ${bitsOf(value.type) - 1} THEN (CAST($1 AS BIGINT) >> $2) & 1
      WHEN $1 IS NOT NULL THEN error('there is no bit ' || $2) END`,
    value,
    place,
  ),
);

export const ARITHMETIC: Scalars = {
  '+': [binary(add), ...POSITIVE],
  '-': [binary(subtract), ...NEGATIVE],
  '*': binary(multiply),
  '/': binary(divide),
  '%': binary(mod),
  div: binary(integralDivide),
  mod: binary(mod),
  pmod: binary(positiveMod),
  try_add: binary(add, true),
  try_subtract: binary(subtract, true),
  try_multiply: binary(multiply, true),
  try_divide: binary(divide, true),
  try_mod: binary(mod, true),
  negative: NEGATIVE,
  positive: POSITIVE,
  abs: [
    fn('numeric', (value) => typed(value.type, call('abs', value.expr))),
    fn('interval', (value) => intervalOf(sql('abs($1)', looseAmountOf(value, 'abs() of')), value.type)),
  ],
  '&': bitwise('&'),
  '|': bitwise('|'),
  '^': bitwise('xor'),
  '~': fn('integral -> $1', ({ expr }) => call('~', expr)),
  '<<': SHIFT_LEFT,
  '>>': SHIFT_RIGHT,
  '>>>': SHIFT_UNSIGNED,
  shiftleft: SHIFT_LEFT,
  shiftright: SHIFT_RIGHT,
  shiftrightunsigned: SHIFT_UNSIGNED,
  bit_count: [fn('integral -> int', 'bit_count(CAST($1 AS BIGINT))'), fn('boolean -> int', '$1')],
  bit_get: GET_BIT,
  getbit: GET_BIT,
};
