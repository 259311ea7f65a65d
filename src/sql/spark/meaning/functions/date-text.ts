// Dates and timestamps to and from text.
import { mapInOrder } from '../../../../common/lists.js';
import { text } from '../../../../plan/expr.js';
import { castTo, castToLocalTimestamp } from '../cast.js';
import { formatTimestamp, parseTimestamp } from '../date-patterns.js';
import { constantOf, type Form, fn, resolve, type Scalars, type Special } from '../signature.js';
import { sql } from '../template.js';
import { isDatetime } from '../types.js';
import { constantValue, share, typed, type Value } from '../value.js';

const DEFAULT_PATTERN = 'yyyy-MM-dd HH:mm:ss';

/** A date or a timestamp needs no reading, and the pattern is then ignored. */
function read(value: Value, pattern: Value, orNull = false): Value {
  if (isDatetime(value.type)) return castTo(value, 'TIMESTAMP');
  const complaint = text(
    `" does not match the date pattern "${pattern.constant}"; try_to_timestamp() gives null instead`,
  );
  return share([castTo(value, 'VARCHAR')], (written) => {
    const attempt = parseTimestamp(written, constantOf(pattern));
    return typed(
      'TIMESTAMP',
      orNull ? attempt : sql(`COALESCE($1, error('"' || $2 || $3))`, attempt, written, complaint),
    );
  });
}

function converter(kind: 'date' | 'timestamp', orNull: boolean): Form[] {
  const type = kind.toUpperCase();
  return [
    fn('any', (value) =>
      castTo(kind === 'date' && !isDatetime(value.type) ? castTo(value, 'VARCHAR') : value, type, orNull),
    ),
    fn(`any string! -> ${kind}`, (value, pattern) => read(value, pattern, orNull)),
  ];
}

const TO_UNIX = fn(`any string!='${DEFAULT_PATTERN}' -> long`, (value, pattern) =>
  sql('epoch_us($1) // 1000000', read(value, pattern)),
);

const unixTimestamp: Special = async ({ children }, site) => {
  const given = await mapInOrder(children, site.bind);
  const now = constantValue('TIMESTAMP', site.clause.context.startedAt);
  return TO_UNIX.make((await resolve([TO_UNIX], given.length > 0 ? given : [now], site)).args);
};

const DATE_FORMAT = fn('timestamp string! -> string', (value, pattern) => formatTimestamp(value, constantOf(pattern)));

export const DATE_TEXT: Scalars = {
  date_format: DATE_FORMAT,
  to_char: DATE_FORMAT,
  to_varchar: DATE_FORMAT,
  from_unixtime: fn(`long string!='${DEFAULT_PATTERN}' -> string`, (seconds, pattern) =>
    formatTimestamp(castTo(seconds, 'TIMESTAMP'), constantOf(pattern)),
  ),
  to_date: converter('date', false),
  try_to_date: converter('date', true),
  to_timestamp: converter('timestamp', false),
  to_timestamp_ltz: converter('timestamp', false),
  to_timestamp_ntz: fn('any', (value) => castToLocalTimestamp(value)),
  try_to_timestamp: converter('timestamp', true),
  unix_timestamp: unixTimestamp,
  to_unix_timestamp: TO_UNIX,
};
