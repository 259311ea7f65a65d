// `+`, `-`, `*` and `/` on dates, timestamps and intervals.
import { QueryError } from '../../../common/errors.js';
import { call } from '../../../plan/expr.js';
import { isFloat, isNumeric, NULL_TYPE } from '../../../plan/types.js';
import { castTo } from './cast.js';
import { aligned, powerOfTen, roundedQuotient, unscaled } from './decimal.js';
import { intervalOf, looseAmountOf, unknownKind } from './intervals.js';
import { sql } from './template.js';
import {
  bitsOf,
  CALENDAR_INTERVAL,
  countsMonths,
  DAYS,
  DURATION,
  digitsOf,
  isDatetime,
  isIntegral,
  isInterval,
  MONTHS,
  typeName,
  widerType,
} from './types.js';
import { as, nullValue, typed, type Value } from './value.js';

/** Undefined if Spark has no such sum or difference. */
export function addTimes(op: '+' | '-', a: Value, b: Value): Value | undefined {
  const apply = (left: Value, right: Value) => call(op, left.expr, right.expr);
  if (isInterval(b.type)) {
    if (isInterval(a.type) || a.type === NULL_TYPE) {
      const type = widerType(a.type, b.type);
      return type ? typed(type, apply(castTo(a, type), b)) : undefined;
    }
    if (a.type === 'VARCHAR') return castTo(typed('TIMESTAMP', apply(castTo(a, 'TIMESTAMP'), b)), 'VARCHAR');
    if (a.type === 'DATE') return moveDate(op, a, b);
    return a.type === 'TIMESTAMP' ? typed(a.type, apply(a, b)) : undefined;
  }
  if (isInterval(a.type) && b.type === NULL_TYPE) return typed(a.type, apply(a, castTo(b, a.type)));
  if (op === '+' && (isInterval(a.type) || (b.type === 'DATE' && a.type !== 'DATE'))) return addTimes(op, b, a);
  if (op === '+' && b.type === NULL_TYPE) return addTimes(op, a, nullValue(DURATION));
  const countsDays = isIntegral(b.type) && bitsOf(b.type) <= 32;
  if (a.type === 'DATE' && countsDays) return typed(a.type, apply(a, castTo(b, 'INTEGER')));
  const type = op === '-' ? widerType(a.type, b.type) : undefined;
  if (!type || !isDatetime(type)) return undefined;
  const [left, right] = [castTo(a, type), castTo(b, type)];
  if (type === 'DATE') return typed(DAYS, sql('to_days(CAST($1 - $2 AS INTEGER))', left, right));
  return typed(DURATION, apply(left, right));
}

/** A date stays one unless the interval's type has hours or less. */
function moveDate(op: '+' | '-', date: Value, interval: Value): Value {
  if (interval.type === 'INTERVAL') throw unknownKind('moving a date by');
  if (interval.type === CALENDAR_INTERVAL) {
    const complaint = "error('a date cannot be moved by hours, minutes or seconds; cast it to a timestamp')";
    return as(
      'DATE',
      sql(
        `CASE WHEN $1 IS NOT NULL AND (hour($2) <> 0 OR minute($2) <> 0 OR microsecond($2) <> 0) THEN ${complaint} ELSE $1 ${op} $2 END`,
        date,
        interval,
      ),
    );
  }
  const moved = call(op, date.expr, interval.expr);
  return interval.type === DAYS || countsMonths(interval.type) ? as('DATE', moved) : typed('TIMESTAMP', moved);
}

/** The result is rounded to a month or a microsecond, a half away from zero. */
export function scaleInterval(op: '*' | '/', interval: Value, written: Value): Value {
  const factor = [NULL_TYPE, 'VARCHAR'].includes(written.type) ? castTo(written, 'DOUBLE') : written;
  if (!isNumeric(factor.type))
    throw new QueryError('BAD_QUERY', `${op} cannot take an interval and ${typeName(factor.type)}`);
  const amount = looseAmountOf(interval, op === '*' ? 'multiplying' : 'dividing');
  const type = countsMonths(interval.type) ? MONTHS : interval.type === 'INTERVAL' ? interval.type : DURATION;
  if (isFloat(factor.type))
    return intervalOf(as('BIGINT', sql(`round($1 ${op} CAST($2 AS DOUBLE))`, amount, factor)), type);
  if (op === '/') {
    const { left, right } = aligned(amount, factor);
    return intervalOf(as('BIGINT', roundedQuotient(left, right)), type);
  }
  const product = sql('$1 * $2', amount, unscaled(factor));
  const { scale } = digitsOf(factor.type);
  return intervalOf(as('BIGINT', scale === 0 ? product : roundedQuotient(product, sql(powerOfTen(scale)))), type);
}
