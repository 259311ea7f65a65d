import { type QueryError, unsupported } from '../../../common/errors.js';
import type { Expr } from '../../../plan/expr.js';
import { refusal, sql } from './template.js';
import { countsMonths, countsTime, unitsOf } from './types.js';
import { typed, type Value } from './value.js';

/** Each unit in months, or in microseconds. */
export const UNIT_SIZES: Readonly<Record<string, number>> = {
  YEAR: 12,
  MONTH: 1,
  DAY: 86_400e6,
  HOUR: 3_600e6,
  MINUTE: 60e6,
  SECOND: 1e6,
};

export function unknownKind(what: string): QueryError {
  return unsupported(
    `${what} an interval that is read from a column or made by make_interval()`,
    'write the interval in this expression, or add it to a timestamp',
  );
}

/** An interval as a count of months, or of microseconds. */
export function amountOf(interval: Value, what: string): Value {
  if (countsMonths(interval.type)) return typed('BIGINT', sql('year($1) * 12 + month($1)', interval));
  if (!countsTime(interval.type)) throw unknownKind(what);
  return typed('BIGINT', sql('epoch_us($1)', interval));
}

/** The same, but an interval of unknown kind is taken for one of time, as long as it has no months. */
export function looseAmountOf(interval: Value, what: string): Value {
  if (interval.type !== 'INTERVAL') return amountOf(interval, what);
  const complaint = refusal(`${what} an interval of months that is read from a column`, 'CAST($1 AS VARCHAR)');
  return typed(
    'BIGINT',
    sql(`CASE WHEN year($1) = 0 AND month($1) = 0 THEN epoch_us($1) ELSE ${complaint} END`, interval),
  );
}

/** The reverse of `amountOf`. Whole days are kept as days, which is how they print best. */
export function intervalOf(amount: Value | Expr, type: string): Value {
  const day = UNIT_SIZES.DAY;
  const template = countsMonths(type)
    ? 'to_months(CAST($1 AS INTEGER))'
    : `to_days(CAST($1 // ${day} AS INTEGER)) + to_microseconds(CAST($1 % ${day} AS BIGINT))`;
  return typed(type, sql(template, amount));
}

const SEPARATORS: Readonly<Record<string, string>> = { MONTH: '-', HOUR: ' ', MINUTE: ':', SECOND: ':' };

/** As in `INTERVAL '1 02:03' DAY TO MINUTE`. */
export function intervalText(interval: Value): Expr {
  const amount = amountOf(interval, 'printing');
  const units = unitsOf(interval.type);
  const fields = units.map((unit, i) => {
    const within = i === 0 ? '' : ` % ${UNIT_SIZES[units[i - 1] ?? '']}`;
    const digits = /HOUR|MINUTE|SECOND/.test(unit) ? '%02d' : '%d';
    return `printf('${i === 0 ? '' : SEPARATORS[unit]}${digits}', abs($1)${within} // ${UNIT_SIZES[unit]})`;
  });
  if (units.includes('SECOND')) fields.push("rtrim(rtrim(printf('.%06d', abs($1) % 1000000), '0'), '.')");
  const suffix = interval.type.slice('INTERVAL'.length);
  return sql(
    `'INTERVAL ''' || CASE WHEN $1 < 0 THEN '-' ELSE '' END || ${fields.join(' || ')} || '''${suffix}'`,
    amount,
  );
}
