// Text and numbers to and from other spellings: bases, character sets, URLs and `printf`.
import { present, QueryError, unsupported } from '../../../../common/errors.js';
import { call, type Expr, text } from '../../../../plan/expr.js';
import { isFloat } from '../../../../plan/types.js';
import { castTo } from '../cast.js';
import { numberToDecimal } from '../from-text.js';
import { ASTRAL } from '../regex.js';
import { roundTo } from '../rounding.js';
import { constantOf, fn, type Scalars } from '../signature.js';
import { refusal, sql } from '../template.js';
import { decimalType, digitsOf, isIntegral, MAX_PRECISION, typeName } from '../types.js';
import { as, typed, type Value } from '../value.js';
import { DECODE } from './conditionals.js';

function requireUtf8(charset: Value, name: string): void {
  if (constantOf(charset).toUpperCase() !== 'UTF-8')
    throw unsupported(`${name}() with the character set ${charset.constant}`, "use 'UTF-8'");
}

/** Java breaks the text into lines of 76. */
const BASE64 = String.raw`rtrim(regexp_replace(base64($1), '(.{76})', '\1' || chr(13) || chr(10), 'g'), chr(13) || chr(10))`;

const UNBASE64 = fn('string -> binary', (value) =>
  sql(
    `CASE WHEN regexp_matches($1, '^(?:[^=]{4})*(?:[^=]{2}(?:==)?|[^=]{3}=?)?$')
      THEN from_base64(rpad($1, CAST((strlen($1) + 3) // 4 * 4 AS INTEGER), '=')) ELSE error('"' || $1 || '" is not Base64') END`,
    sql("regexp_replace($1, '[^A-Za-z0-9+/=]', '', 'g')", value),
  ),
);

const UNHEX = "CASE WHEN regexp_full_match($1, '[0-9a-fA-F]*') THEN unhex($1) END";

const DIGITS = '0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ';

/** Numbers are 64 bits without a sign, and end at the first character that is no digit. */
const CONV = fn('string int! int! -> string', (value, fromBase, toBase) => {
  const [from, to] = [Number(fromBase.constant), Number(toBase.constant)];
  if (to < 0) throw unsupported('conv() to a negative base');
  if (Math.min(from, to) < 2 || Math.max(from, to) > 36) return sql('CAST(NULL AS VARCHAR)');
  const digits = sql(
    `list_transform(regexp_extract_all(regexp_extract(upper($1), '^ *-?([${DIGITS.slice(0, from)}]*)', 1), '.'), lambda c: CAST(strpos('${DIGITS}', c) - 1 AS HUGEINT))`,
    value,
  );
  const size = as('UBIGINT', sql(`list_reduce(list_prepend(0, $1), lambda n, digit: n * ${from} + digit)`, digits));
  const number = sql(
    "CASE WHEN regexp_matches($1, '^ *-') AND $2 > 0 THEN CASE WHEN $2 >= 9223372036854775808 THEN 18446744073709551615 ELSE 18446744073709551616 - $2 END ELSE $2 END",
    value,
    size,
  );
  const powers = Array.from({ length: Math.ceil(64 / Math.log2(to)) }, (_, i) => BigInt(to) ** BigInt(i)).reverse();
  const written = `array_to_string(list_transform(CAST([${powers.join(', ')}] AS HUGEINT[]), lambda p: substr('${DIGITS}', CAST($2 // p % ${to} AS INTEGER) + 1, 1)), '')`;
  return sql(`CASE WHEN trim($1, ' ') <> '' THEN COALESCE(NULLIF(ltrim(${written}, '0'), ''), '0') END`, value, number);
});

/** A number's text with commas between the thousands. */
const grouped = (number: Value | Expr) =>
  sql(
    String.raw`regexp_extract($1, '^-?') || ltrim(reverse(regexp_replace(reverse(regexp_extract($1, '\d+')), '(\d{3})', '\1,', 'g')), ',') || regexp_extract($1, '\..*')`,
    number,
  );

/** An integer or a decimal that has no more than this many places, with just as many. */
function withPlaces(value: Value, places: number): Expr {
  const { scale } = digitsOf(value.type);
  return sql(
    '$1 || $2',
    castTo(value, 'VARCHAR'),
    text((scale === 0 && places > 0 ? '.' : '') + '0'.repeat(places - scale)),
  );
}

const FORMAT_NUMBER = fn('numeric int! -> string', (value, written) => {
  const places = Number(written.constant);
  if (places < 0) return sql('CAST(NULL AS VARCHAR)');
  if (places > MAX_PRECISION) throw unsupported(`format_number() with ${places} places`);
  if (isFloat(value.type)) {
    // Java prints no more digits than name the double, but breaks a tie by its exact value.
    const exact = sql(`printf('%.${places}f', $1)`, value);
    const short = sql(
      `CASE WHEN $1 < 0 THEN '-' ELSE '' END || $2`,
      value,
      withPlaces(
        castTo(typed('DOUBLE', sql('abs(CAST($1 AS DOUBLE))', value)), decimalType(MAX_PRECISION, places), true),
        places,
      ),
    );
    return sql(
      `CASE WHEN isnan($1) THEN 'NaN' WHEN isinf($1) THEN CASE WHEN $1 < 0 THEN '-∞' ELSE '∞' END ELSE $2 END`,
      value,
      grouped(
        sql(
          `CASE WHEN abs($1) < 1e${15 - places} THEN $2 ELSE COALESCE($3, ${refusal('format_number() with more than 38 digits', '$1')}) END`,
          value,
          exact,
          short,
        ),
      ),
    );
  }
  const digits = withPlaces(roundTo(value, places, 'half even'), places);
  return sql("CASE WHEN $1 < 0 THEN '-' ELSE '' END || ltrim($2, '-')", value, grouped(digits));
});

function formatOne(value: Value, flags: string, width: number, places: number | undefined, letter: string): Expr {
  const isNumber = letter !== 's';
  const fits =
    letter === 's'
      ? /^(VARCHAR|BOOLEAN)$/.test(value.type) || isIntegral(value.type) || isFloat(value.type)
      : letter === 'f'
        ? isFloat(value.type)
        : isIntegral(value.type);
  if (!fits || (!isNumber && /[0,+]/.test(flags)) || (letter === 'd' && places !== undefined))
    throw unsupported(`the format %${flags}${letter} of ${typeName(value.type)}`, 'cast the value');
  let body = castTo(value, 'VARCHAR').expr;
  if (value.type === 'VARCHAR' && (width > 0 || places !== undefined))
    body = sql(
      `CASE WHEN regexp_matches($1, '${ASTRAL}') THEN ${refusal('a width in a format of text with an emoji', '$1')} ELSE $1 END`,
      body,
    );
  if (letter === 'f') {
    const type = decimalType(MAX_PRECISION, places ?? 6);
    const digits = castTo(
      typed(type, numberToDecimal(as('VARCHAR', sql('abs(CAST($1 AS DOUBLE))', value)), type)),
      'VARCHAR',
    );
    body = sql(
      `CASE WHEN signbit($1) THEN '-' ELSE '' END || COALESCE($2, ${refusal('%f of such a number', 'CAST($1 AS VARCHAR)')})`,
      value,
      digits,
    );
  }
  if (flags.includes(',')) body = grouped(body);
  if (flags.includes('+')) body = sql("CASE WHEN starts_with($1, '-') THEN $1 ELSE '+' || $1 END", body);
  if (flags.includes('0'))
    body = sql(`regexp_extract($1, '^[+-]?') || repeat('0', ${width} - length($1)) || ltrim($1, '+-')`, body);
  body = sql(
    `COALESCE($1, '${'null'.slice(0, places)}')`,
    isNumber || places === undefined ? body : sql(`left($1, ${places})`, body),
  );
  const padding = `repeat(' ', ${width} - length($1))`;
  return width === 0 ? body : sql(flags.includes('-') ? `$1 || ${padding}` : `${padding} || $1`, body);
}

const FORMAT_STRING = fn('string! any* -> string', (format, ...args) => {
  let next = 0;
  const parts = [...constantOf(format).matchAll(/%(?:([1-9]\d*)\$)?([-0,+]*)(\d*)(?:\.(\d+))?(.?)|[^%]+/gs)].map(
    ([written, index, flags = '', width, places, letter]) => {
      if (letter === undefined) return text(written);
      if (written === '%%' || written === '%n') return text(letter === 'n' ? '\n' : '%');
      if (!/^[sdf]$/.test(letter) || Number(places) > 20)
        throw unsupported(`the format ${written}`, 'use %s, %d or %f');
      const value = args[index ? Number(index) - 1 : next++];
      if (!value) throw new QueryError('BAD_QUERY', `the format "${format.constant}" has no argument for ${written}`);
      return formatOne(value, flags, Number(width), places === undefined ? undefined : Number(places), letter);
    },
  );
  return call('concat', text(''), ...parts);
});

const URL_TEXT = String.raw`(?:[\w.!~*'();:@&=+$,/-]|%[\da-fA-F]{2}|[^\x00-\x{a0}\p{Z}])`;
const HOST = String.raw`(?:[a-zA-Z\d](?:[a-zA-Z\d-]*[a-zA-Z\d])?\.)*[a-zA-Z](?:[a-zA-Z\d-]*[a-zA-Z\d])?|(?:(?:25[0-5]|2[0-4]\d|1?\d?\d)\.){3}(?:25[0-5]|2[0-4]\d|1?\d?\d)`;
const AFTER_PATH = String.raw`(?:${URL_TEXT}|[?\[\]])*`;
const URL = String.raw`^(?:([a-zA-Z][a-zA-Z\d+.-]*:)//((?:([\w.!~*;:&=+$,-]*)@)?(${HOST})(?::\d{0,9})?))?((?:/${URL_TEXT}*)?)(\?${AFTER_PATH})?(#${AFTER_PATH})?$`;

const URL_PARTS: Readonly<Record<string, string>> = {
  PROTOCOL: "NULLIF(rtrim($1.scheme, ':'), '')",
  AUTHORITY: "NULLIF($1.authority, '')",
  USERINFO: "CASE WHEN contains($1.authority, '@') THEN $1.info END",
  HOST: "NULLIF($1.host, '')",
  PATH: '$1.path',
  FILE: '$1.path || $1.query',
  QUERY: "substr(NULLIF($1.query, ''), 2)",
  REF: "substr(NULLIF($1.fragment, ''), 2)",
};

function parseUrl(url: Value, part: Value, key?: Value): Expr {
  const name = constantOf(part);
  if (key && !/^[\w-]+$/.test(constantOf(key)))
    throw unsupported(`parse_url() with the key "${key.constant}"`, 'use regexp_extract()');
  const parts = sql(
    "regexp_extract($1, $2, ['scheme', 'authority', 'info', 'host', 'path', 'query', 'fragment'])",
    url,
    text(URL),
  );
  const isKnown = Object.hasOwn(URL_PARTS, name) && (!key || name === 'QUERY');
  const whole = sql(isKnown ? present(URL_PARTS[name]) : 'CAST(NULL AS VARCHAR)', parts);
  const found = key
    ? sql(
        'CASE WHEN regexp_matches($1, $2) THEN regexp_extract($1, $2, 1) END',
        whole,
        text(`(?:&|^)${key.constant}=([^&]*)`),
      )
    : whole;
  return sql(
    `CASE WHEN regexp_matches($1, $2) AND NOT starts_with($1, '//') THEN $3 ELSE ${refusal('parse_url() of what is not a plain URL', '$1')} END`,
    url,
    text(URL),
    found,
  );
}

export const ENCODINGS: Scalars = {
  hex: [fn('long -> string', 'hex($1)'), fn('binary -> string', 'hex($1)'), fn('string -> string', 'hex($1)')],
  unhex: fn('string -> binary', UNHEX),
  bin: fn('long -> string', 'bin($1)'),
  conv: CONV,
  base64: fn('binary -> string', BASE64),
  unbase64: UNBASE64,
  to_binary: fn("string string!='hex' -> binary", (value, format) => {
    const name = constantOf(format).toLowerCase();
    if (name === 'utf-8' || name === 'utf8') return call('encode', value.expr);
    if (name !== 'hex') throw unsupported(`to_binary() from "${format.constant}"`, "use 'hex', 'utf-8' or unbase64()");
    return sql(`COALESCE(${UNHEX}, error('"' || $1 || '" is not hexadecimal'))`, value);
  }),
  encode: fn('string string! -> binary', (value, charset) => {
    requireUtf8(charset, 'encode');
    return call('encode', value.expr);
  }),
  decode: [
    fn('binary string! -> string', (value, charset) => {
      requireUtf8(charset, 'decode');
      return call('decode', value.expr);
    }),
    DECODE,
  ],
  format_number: [
    FORMAT_NUMBER,
    fn('numeric string', () => {
      throw unsupported('format_number() with a pattern', 'give a number of places');
    }),
  ],
  format_string: FORMAT_STRING,
  printf: FORMAT_STRING,
  url_encode: fn('string -> string', "replace(replace(replace(url_encode($1), '%20', '+'), '%2A', '*'), '~', '%7E')"),
  url_decode: fn(
    'string -> string',
    `CASE WHEN regexp_full_match($1, '(?:[^%]|%[0-9a-fA-F]{2})*') THEN url_decode(replace($1, '+', ' '))
      ELSE error('"' || $1 || '" has a % without two hexadecimal digits') END`,
  ),
  parse_url: fn('string string! string!? -> string', parseUrl),
};
