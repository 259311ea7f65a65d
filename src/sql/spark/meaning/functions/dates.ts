// The parts of dates and timestamps, and counting with them.
import { QueryError } from '../../../../common/errors.js';
import { call, type Expr, text } from '../../../../plan/expr.js';
import { isFloat } from '../../../../plan/types.js';
import { castTo, epochSeconds } from '../cast.js';
import { scaled } from '../decimal.js';
import { intervalOf, looseAmountOf, UNIT_SIZES } from '../intervals.js';
import { constantOf, type Form, fn, type Scalars, type Special, strict } from '../signature.js';
import { sql } from '../template.js';
import { CALENDAR_INTERVAL, countsMonths, DURATION, isIntegral, MONTHS, unitsOf } from '../types.js';
import { as, constantValue, textValue, typed, type Value } from '../value.js';

function byName<T>(table: Readonly<Record<string, T>>): ReadonlyMap<string, T> {
  return new Map(
    Object.entries(table).flatMap(([names, value]) => names.split(' ').map((name) => [name, value] as const)),
  );
}

/** What `extract` takes, each with the unit that it is of an interval. */
const FIELDS = byName<readonly [template: string, unit?: string]>({
  'YEAR Y YEARS YR YRS': ['year($1)', 'YEAR'],
  YEAROFWEEK: ['isoyear($1)'],
  'QUARTER QTR': ['quarter($1)'],
  'MONTH MON MONS MONTHS': ['month($1)', 'MONTH'],
  'WEEK W WEEKS': ['week($1)'],
  'DAY D DAYS': ['day($1)', 'DAY'],
  'DAYOFWEEK DOW': ['dayofweek($1) + 1'],
  'DAYOFWEEK_ISO DOW_ISO': ['isodow($1)'],
  DOY: ['dayofyear($1)'],
  'HOUR H HOURS HR HRS': ['hour($1)', 'HOUR'],
  'MINUTE M MIN MINS MINUTES': ['minute($1)', 'MINUTE'],
  'SECOND S SEC SECONDS SECS': ['microsecond($1)', 'SECOND'],
});

function fieldOf(name: Value): readonly [template: string, unit?: string] {
  const field = FIELDS.get(constantOf(name).toUpperCase());
  if (!field)
    throw new QueryError(
      'BAD_QUERY',
      `a date has no field "${name.constant}"; use YEAR, QUARTER, MONTH, WEEK, DAY, DOW, DOY, HOUR, MINUTE or SECOND`,
    );
  return field;
}

const SECONDS = 'DECIMAL(8,6)';

const EXTRACT = [
  fn('string! timestamp', (name, value) => {
    const [template, unit] = fieldOf(name);
    return unit === 'SECOND' ? scaled(sql(template, value), SECONDS) : as('INTEGER', sql(template, value));
  }),
  fn('string! interval', (name, value) => {
    const [amount, unit = ''] = [looseAmountOf(value, 'a field of'), fieldOf(name)[1]];
    if (!unitsOf(value.type === 'INTERVAL' ? DURATION : value.type).includes(unit))
      throw new QueryError('BAD_QUERY', `an ${value.type} has no field "${name.constant}"`);
    if (unit === 'SECOND') return scaled(sql('$1 % 60000000', amount), SECONDS);
    const cycle = { MONTH: 12, HOUR: 24, MINUTE: 60 }[unit];
    return as(cycle ? 'TINYINT' : 'INTEGER', sql(`$1 // ${UNIT_SIZES[unit]}${cycle ? ` % ${cycle}` : ''}`, amount));
  }),
];

const DATE_LEVELS = { 'YEAR YYYY YY': 'year', QUARTER: 'quarter', 'MONTH MM MON': 'month', WEEK: 'week' };
const TIME_LEVELS = {
  'DAY DD': 'day',
  HOUR: 'hour',
  MINUTE: 'minute',
  SECOND: 'second',
  MILLISECOND: 'millisecond',
  MICROSECOND: 'microsecond',
};

/** Spark gives null for a level that it does not know. */
function truncate(value: Value, level: Value, levels: Readonly<Record<string, string>>): Expr {
  const unit = byName(levels).get(constantOf(level).toUpperCase());
  return unit ? call('date_trunc', text(unit), value.expr) : sql('NULL');
}

const MONTH_UNITS: Readonly<Record<string, number>> = { YEAR: 12, QUARTER: 3, MONTH: 1 };
const TIME_UNITS: Readonly<Record<string, number | undefined>> = {
  ...UNIT_SIZES,
  WEEK: 7 * 86_400e6,
  DAYOFYEAR: 86_400e6,
  MILLISECOND: 1000,
  MICROSECOND: 1,
};

function unitOf(written: Value): Readonly<{ size: number; type: string }> {
  const name = constantOf(written).toUpperCase();
  const size = MONTH_UNITS[name] ?? TIME_UNITS[name];
  if (!size) throw new QueryError('BAD_QUERY', `"${written.constant}" is no unit of time; use one such as DAY or HOUR`);
  return { size, type: name in MONTH_UNITS ? MONTHS : DURATION };
}

const TIMESTAMP_ADD = fn('string! long timestamp -> timestamp', (unit, count, value) => {
  const { size, type } = unitOf(unit);
  return sql('$1 + $2', value, intervalOf(sql(`$1 * ${size}`, count), type));
});

/** Java counts a month only once its day and time of day are reached. */
const WHOLE_MONTHS = `((year($2) * 12 + month($2)) * 32 + day($2) - (year($1) * 12 + month($1)) * 32 - day($1)) // 32`;

const TIMESTAMP_DIFF = fn('string! timestamp timestamp -> long', (unit, from, to) => {
  const { size, type } = unitOf(unit);
  if (!countsMonths(type)) return sql(`(epoch_us($2) - epoch_us($1)) // ${size}`, from, to);
  const end = sql(
    `CAST($2 AS DATE) + CASE WHEN CAST($2 AS DATE) > CAST($1 AS DATE) AND CAST($2 AS TIME) < CAST($1 AS TIME) THEN -1
      WHEN CAST($2 AS DATE) < CAST($1 AS DATE) AND CAST($2 AS TIME) > CAST($1 AS TIME) THEN 1 ELSE 0 END`,
    from,
    to,
  );
  return sql(`${WHOLE_MONTHS} // ${size}`, from, end);
});

function addDays(op: '+' | '-'): Form {
  return fn('date any -> date', (date, days) => {
    if (!/^(TINYINT|SMALLINT|INTEGER|VARCHAR|"NULL")$/.test(days.type))
      throw new QueryError('BAD_QUERY', 'a number of days must be an int; cast it');
    return call(op, date.expr, castTo(days, 'INTEGER').expr);
  });
}

const DATE_ADD = [addDays('+'), TIMESTAMP_ADD];
const DATE_DIFF = [fn('date date -> int', '$1 - $2'), TIMESTAMP_DIFF];

const MONTHS_BETWEEN = strict('timestamp timestamp boolean=true -> double', (a, b, rounds) => {
  const seconds = (each: string) =>
    `(day(${each}) * 86400 + hour(${each}) * 3600 + minute(${each}) * 60 + second(${each}))`;
  const months = sql(
    `date_diff('month', $2, $1) + CASE WHEN day($1) = day($2) OR day($1) = day(last_day($1)) AND day($2) = day(last_day($2)) THEN 0
      ELSE (${seconds('$1')} - ${seconds('$2')}) / ${31 * 86_400} END`,
    a,
    b,
  );
  return sql('CASE WHEN $2 THEN floor($1 * 1e8 + 0.5) / 1e8 ELSE $1 END', months, rounds);
});

const WEEKDAYS = ['SUNDAY', 'MONDAY', 'TUESDAY', 'WEDNESDAY', 'THURSDAY', 'FRIDAY', 'SATURDAY'];

const NEXT_DAY = strict('date string -> date', (date, name) => {
  const spellings = WEEKDAYS.flatMap((day) => [day.slice(0, 2), day.slice(0, 3), day].map((each) => `'${each}'`));
  const wanted = `COALESCE((list_position([${spellings.join(', ')}], upper($2)) - 1) // 3, error('"' || $2 || '" is no day of the week'))`;
  return sql(`$1 + CAST((${wanted} + 6 - dayofweek($1)) % 7 + 1 AS INTEGER)`, date, name);
});

/** Seconds, with up to six places, as microseconds. */
const microsOf = (seconds: Value) => as('BIGINT', sql('$1 * 1000000', castTo(seconds, 'DECIMAL(18,6)')));

const MAKE_TIMESTAMP = strict('int int int int int numeric -> timestamp', (...args) =>
  sql(
    `CASE WHEN $4 BETWEEN 0 AND 23 AND $5 BETWEEN 0 AND 59 AND $6 BETWEEN 0 AND 60000000
      THEN make_date($1, $2, $3) + to_microseconds(($4 * 60 + $5) * CAST(60000000 AS BIGINT) + $6)
      ELSE error('there is no time ' || $4 || ':' || $5 || ':' || $6 / 1000000) END`,
    ...args.map((arg, i) => (i === 5 ? microsOf(arg) : arg)),
  ),
);

const durationOf = (hours: Value, minutes: Value, seconds?: Value) =>
  sql('(CAST($1 AS BIGINT) * 60 + $2) * 60000000 + $3', hours, minutes, seconds ? microsOf(seconds) : sql('0'));

function clock(type: string): Special {
  return async ({ children }, { name, clause }) => {
    if (children.length > 0) throw new QueryError('BAD_QUERY', `${name}() takes no arguments`);
    return as(type, constantValue('TIMESTAMP', clause.context.startedAt));
  };
}

const ofDate = (template: string) => fn('date -> int', template);
const ofTime = (template: string) => fn('timestamp -> int', template);

export const DATES: Scalars = {
  current_date: clock('DATE'),
  curdate: clock('DATE'),
  current_timestamp: clock('TIMESTAMP'),
  now: clock('TIMESTAMP'),
  localtimestamp: clock('TIMESTAMP'),
  current_timezone: fn('', () => textValue('UTC')),
  year: ofDate('year($1)'),
  quarter: ofDate('quarter($1)'),
  month: ofDate('month($1)'),
  day: ofDate('day($1)'),
  dayofmonth: ofDate('day($1)'),
  dayofweek: ofDate('dayofweek($1) + 1'),
  weekday: ofDate('isodow($1) - 1'),
  dayofyear: ofDate('dayofyear($1)'),
  weekofyear: ofDate('week($1)'),
  dayname: fn('date -> string', 'left(dayname($1), 3)'),
  monthname: fn('date -> string', 'left(monthname($1), 3)'),
  hour: ofTime('hour($1)'),
  minute: ofTime('minute($1)'),
  second: ofTime('second($1)'),
  extract: EXTRACT,
  date_part: EXTRACT,
  datepart: EXTRACT,
  trunc: fn('date string! -> date', (date, level) => truncate(date, level, DATE_LEVELS)),
  date_trunc: fn('string! timestamp -> timestamp', (level, value) =>
    truncate(value, level, { ...DATE_LEVELS, ...TIME_LEVELS }),
  ),
  date_add: DATE_ADD,
  dateadd: DATE_ADD,
  date_sub: addDays('-'),
  datediff: DATE_DIFF,
  date_diff: DATE_DIFF,
  timestampadd: TIMESTAMP_ADD,
  timestampdiff: TIMESTAMP_DIFF,
  add_months: fn('date int -> date', '$1 + to_months($2)'),
  months_between: MONTHS_BETWEEN,
  last_day: fn('date -> date', 'last_day($1)'),
  next_day: NEXT_DAY,
  make_date: fn('int int int -> date', 'make_date($1, $2, $3)'),
  make_timestamp: MAKE_TIMESTAMP,
  make_timestamp_ntz: MAKE_TIMESTAMP,
  make_ym_interval: fn('int=0 int=0', (years, months) =>
    intervalOf(sql('CAST($1 AS BIGINT) * 12 + $2', years, months), MONTHS),
  ),
  make_dt_interval: fn('int=0 int=0 int=0 numeric?', (days, hours, minutes, seconds?: Value) =>
    intervalOf(sql(`CAST($1 AS BIGINT) * ${UNIT_SIZES.DAY} + $2`, days, durationOf(hours, minutes, seconds)), DURATION),
  ),
  make_interval: fn(
    'int=0 int=0 int=0 int=0 int=0 int=0 numeric?',
    (years, months, weeks, days, hours, minutes, seconds?: Value) =>
      typed(
        CALENDAR_INTERVAL,
        sql(
          'to_months($1 * 12 + $2) + to_days($3 * 7 + $4) + to_microseconds($5)',
          years,
          months,
          weeks,
          days,
          durationOf(hours, minutes, seconds),
        ),
      ),
  ),
  unix_date: fn('day -> int', "$1 - DATE '1970-01-01'"),
  date_from_unix_date: fn('int -> date', "DATE '1970-01-01' + $1"),
  unix_seconds: fn('instant -> long', epochSeconds),
  unix_millis: fn('instant -> long', "epoch_us(date_trunc('millisecond', $1)) // 1000"),
  unix_micros: fn('instant -> long', 'epoch_us($1)'),
  timestamp_seconds: fn('numeric', (seconds) => {
    const time = castTo(seconds, 'TIMESTAMP');
    if (isIntegral(seconds.type)) return time;
    const test = isFloat(seconds.type)
      ? 'isfinite($1) THEN $2'
      : "$1 = round($1, 6) THEN $2 ELSE error($1 || ' seconds are no whole microseconds')";
    return typed(time.type, sql(`CASE WHEN ${test} END`, seconds, time));
  }),
  timestamp_millis: fn('integral -> timestamp', 'make_timestamp(CAST($1 AS BIGINT) * 1000)'),
  timestamp_micros: fn('integral -> timestamp', 'make_timestamp(CAST($1 AS BIGINT))'),
};
