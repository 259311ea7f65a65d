// Text read as Spark's casts read it. DuckDB's take more, such as '1.5' for an integer, and less, such as '2031-3'.
import { type Expr, text } from '../../../plan/expr.js';
import { isDecimal, isFloat } from '../../../plan/types.js';
import { refusal, sql } from './template.js';
import { isIntegral } from './types.js';
import { share, typed, type Value } from './value.js';

const BLANKS = String.raw`[\x00-\x20\x7f]*`;
const MANTISSA = String.raw`[+-]?(?:\d+\.?\d*|\.\d+)`;
const NUMBER = String.raw`${MANTISSA}(?:[eE][+-]?\d+)?`;
const DECIMAL = String.raw`${MANTISSA}(?:[eE][+-]?\d{1,9})?`;

/** What stands between blanks, if it matches, and otherwise empty text. */
const matched = (value: Value | Expr, pattern: string, suffix = '') =>
  sql('regexp_extract($1, $2, 1)', value, text(`^${BLANKS}(${pattern})${suffix}${BLANKS}$`));

/** The digits of a number's text, and how many of them stand before the point once its exponent is applied. */
export function digitsAndPoint(number: Value | Expr): [digits: Expr, point: Expr] {
  const mantissa = "ltrim(split_part(lower($1), 'e', 1), '+-')";
  const exponent = "COALESCE(TRY_CAST(split_part(lower($1), 'e', 2) AS BIGINT), 0)";
  return [
    sql(`replace(${mantissa}, '.', '')`, number),
    sql(`strlen(split_part(${mantissa}, '.', 1)) + ${exponent}`, number),
  ];
}

/** Exponents beyond this put every digit outside any decimal. */
const MAX_SHIFT = 400;

/** A number's text as a decimal. DuckDB misreads exponents: it takes '5e-5' for 0.01. */
export function numberToDecimal(number: Value | Expr, type: string): Expr {
  return share([typed('VARCHAR', number)], (written) => {
    const plain = sql(
      `CASE WHEN starts_with($1, '-') THEN '-' ELSE '' END || CASE WHEN $3 <= 0 THEN '0.' || repeat('0', least(-$3, ${MAX_SHIFT})) || $2
        ELSE left($2 || repeat('0', least($3, ${MAX_SHIFT})), least($3, ${MAX_SHIFT})) || '.' || substr($2, least($3, ${MAX_SHIFT}) + 1) END`,
      written,
      ...digitsAndPoint(written),
    );
    return sql(
      `TRY_CAST(CASE WHEN contains($1, 'e') OR contains($1, 'E') THEN $2 ELSE $1 END AS ${type})`,
      written,
      plain,
    );
  });
}

const DAY = String.raw`([+-]?\d{4,7})(?:-(\d\d?)(?:-(\d\d?)`;
const DATE = `(?s)^${BLANKS}${DAY}(?:[ T].*)?)?)?${BLANKS}$`;
const TIME = String.raw`(?:[ T](\d\d?)(?::(\d\d?)(?::(\d\d?)(?:\.(\d*))?${BLANKS}([^\d.\x00-\x20].*?)?)?)?)?`;
const TIMESTAMP = `^${BLANKS}${DAY.replace('4,7', '4,6')}${TIME})?)?${BLANKS}$`;
const OFFSET = String.raw`^(?:Z|UTC?|GMT|(?:UTC?|GMT)?([+-])(\d\d?)(?::(\d\d?)(?::(\d\d))?|(\d\d)(\d\d)?)?)$`;

const number = (member: string, otherwise: number) => `COALESCE(TRY_CAST(${member} AS INTEGER), ${otherwise})`;
const DATE_OF_PARTS = `TRY(make_date(CAST($1.y AS INTEGER), ${number('$1.m', 1)}, ${number('$1.d', 1)}))`;

/** Seconds east of UTC, for a zone that is written as an offset. */
export function offsetSeconds(zone: Value | Expr): Expr {
  const parts = sql("regexp_extract($1, $2, ['sign', 'h', 'm', 's', 'm2', 's2'])", zone, text(OFFSET));
  const [minutes, seconds] = [number('$2.m || $2.m2', 0), number('$2.s || $2.s2', 0)];
  const total = `${number('$2.h', 0)} * 3600 + ${minutes} * 60 + ${seconds}`;
  return sql(
    `CASE WHEN regexp_matches($1, $3) AND ($2.m2 = '' OR strlen($2.h) = 2) AND ${minutes} < 60 AND ${seconds} < 60 AND ${total} <= 18 * 3600
      THEN (${total}) * CASE $2.sign WHEN '-' THEN -1 ELSE 1 END END`,
    zone,
    parts,
    text(OFFSET),
  );
}

function readDate(value: Value): Expr {
  const general = sql(DATE_OF_PARTS, sql("regexp_extract($1, $2, ['y', 'm', 'd'])", value, text(DATE)));
  return sql(
    String.raw`CASE WHEN regexp_full_match($1, '\d{4}-\d\d-\d\d') THEN TRY_CAST($1 AS DATE) ELSE $2 END`,
    value,
    general,
  );
}

/** With `ignoresZone`, as for TIMESTAMP_NTZ, the time is taken as it is written. */
export function readTimestamp(value: Value, ignoresZone = false): Expr {
  const parts = sql("regexp_extract($1, $2, ['y', 'm', 'd', 'h', 'mi', 's', 'f', 'zone'])", value, text(TIMESTAMP));
  const [hour, minute, second] = [number('$1.h', 0), number('$1.mi', 0), number('$1.s', 0)];
  const general = share([typed('VARCHAR', parts)], (part) =>
    sql(
      `CASE WHEN regexp_matches($1.zone, '^[A-Za-z]+/|^[A-Z]{3}') AND $2 IS NULL THEN ${refusal('a time zone by name in a cast', '$1.zone')}
        WHEN ${hour} < 24 AND ${minute} < 60 AND ${second} < 60 AND $2 IS NOT NULL THEN ${DATE_OF_PARTS} + to_microseconds(
          (${hour} * 3600 + ${minute} * 60 + ${second}${ignoresZone ? '' : ' - $2'}) * CAST(1000000 AS BIGINT) + CAST(rpad($1.f, 6, '0') AS INTEGER)) END`,
      part,
      sql("CASE WHEN $1.zone = '' THEN 0 ELSE $2 END", part, offsetSeconds(sql('$1.zone', part))),
    ),
  );
  return sql(
    String.raw`CASE WHEN regexp_full_match($1, '\d{4}-\d\d-\d\d([ T]([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d{1,6})?Z?)?') THEN TRY_CAST($1 AS TIMESTAMP)
      WHEN regexp_matches($1, '^\s*(T\d|T?\d\d?:\d)') THEN ${refusal('a cast of a time without a date', '$1')} ELSE $2 END`,
    value,
    general,
  );
}

/** Null for text that is no such value, and undefined if no text is. */
export function readText(value: Value, type: string): Expr | undefined {
  if (isIntegral(type)) return sql(`TRY_CAST($1 AS ${type})`, matched(value, String.raw`[+-]?\d+`));
  if (isDecimal(type)) {
    const foreign = String.raw`CASE WHEN regexp_matches($1, '[^\P{Nd}0-9]') THEN ${refusal('a decimal in the digits of another script', '$1')} END`;
    return sql(`COALESCE($2, ${foreign})`, value, numberToDecimal(matched(value, DECIMAL), type));
  }
  if (isFloat(type)) {
    const special = matched(value, '(?i:[+-]?inf(?:inity)?|nan)|[+-]NaN');
    return sql(
      `COALESCE(TRY_CAST($2 AS ${type}), TRY_CAST($3 AS ${type}),
        CASE WHEN regexp_matches($1, '0[xX].*[pP]') THEN ${refusal('a cast of a hexadecimal fraction', '$1')} END)`,
      value,
      matched(value, NUMBER, '[dDfF]?'),
      special,
    );
  }
  if (type === 'DATE') return readDate(value);
  if (type === 'TIMESTAMP') return readTimestamp(value);
  if (type !== 'BOOLEAN') return undefined;
  return sql(
    "list_contains(['t', 'true', 'y', 'yes', '1'], NULLIF(lower($1), ''))",
    matched(value, '(?i:t|true|y|yes|1|f|false|n|no|0)'),
  );
}
