import { text } from '../../../../plan/expr.js';
import { offsetSeconds } from '../from-text.js';
import { fn, type Scalars } from '../signature.js';
import { refusal, sql } from '../template.js';
import { share, typed, type Value } from '../value.js';

/** Java and DuckDB disagree on abbreviations such as PST, and only Java minds the case of a name. */
const REGION = '^[A-Z][A-Za-z]+(/[A-Z][A-Za-z0-9_+-]+)+$';

/** The local time in the zone `$2` at the time `at` in UTC. */
const localAt = (at: string) => `timezone($2, timezone('UTC', ${at}))`;

function inZone(value: Value, zone: Value, op: '+' | '-', inRegion: string): Value {
  if (new RegExp(REGION).test(zone.constant ?? '')) return typed('TIMESTAMP', sql(inRegion, value, zone));
  const template = `CASE WHEN $1 IS NULL THEN NULL WHEN regexp_matches($2, $4) THEN ${inRegion}
    ELSE $1 ${op} to_seconds(COALESCE($3, ${refusal('a time zone other than a region, such as Europe/Paris, or an offset', '$2')})) END`;
  return share([value, zone], (time, name) =>
    typed('TIMESTAMP', sql(template, time, name, offsetSeconds(name), text(REGION))),
  );
}

const fromUtc = (value: Value, zone: Value) => inZone(value, zone, '+', localAt('$1'));

/** Of a local time that came twice, Java takes the first and DuckDB the second, so the offset of the day before is tried. */
const EARLIER = `($1 - (${localAt('$1 - to_days(1)')} - ($1 - to_days(1))))`;

const toUtc = (value: Value, zone: Value) =>
  inZone(
    value,
    zone,
    '-',
    `CASE WHEN ${localAt(EARLIER)} = $1 THEN ${EARLIER} ELSE timezone('UTC', timezone($2, $1)) END`,
  );

export const TIME_ZONES: Scalars = {
  from_utc_timestamp: fn('timestamp string', fromUtc),
  to_utc_timestamp: fn('timestamp string', toUtc),
  convert_timezone: [
    fn('string timestamp', (to, value) => fromUtc(value, to)),
    fn('string string timestamp', (from, to, value) => fromUtc(toUtc(value, from), to)),
  ],
};
