// Printing and reading timestamps by Spark's patterns, such as `yyyy-MM-dd HH:mm:ss`.
import { QueryError, unsupported } from '../../../common/errors.js';
import { type Expr, text } from '../../../plan/expr.js';
import { offsetSeconds } from './from-text.js';
import { placeholders, refusal, sql } from './template.js';
import { share, typed, type Value } from './value.js';

/** A run of one letter, or a bracket; otherwise text that stands for itself. */
type Token = Readonly<{ field: string } | { field?: undefined; text: string }>;

function tokensOf(pattern: string): Token[] {
  return [...pattern.matchAll(/'((?:[^']|'')*)'|([A-Za-z])\2*|./gsu)].map(([written, quoted]) => {
    if (quoted !== undefined) return { text: quoted === '' ? "'" : quoted.replaceAll("''", "'") };
    if (/^['{}#]$/.test(written))
      throw new QueryError('BAD_QUERY', `the date pattern "${pattern}" has a stray ${written}`);
    return /^[A-Za-z[\]]/.test(written) ? { field: written } : { text: written };
  });
}

const unknownField = (field: string, pattern: string, use: string) =>
  unsupported(`"${field}" in the date pattern "${pattern}"`, `it cannot be used for ${use}`);

function byField<T>(table: Readonly<Record<string, T>>): ReadonlyMap<string, T> {
  return new Map(
    Object.entries(table).flatMap(([fields, value]) => fields.split(' ').map((field) => [field, value] as const)),
  );
}

/** For `strftime`. The zone is always UTC. */
const PRINTED = byField({
  yyyy: '%Y',
  yy: '%y',
  'M L': '%-m',
  'MM LL': '%m',
  'MMM LLL': '%b',
  'MMMM LLLL': '%B',
  d: '%-d',
  dd: '%d',
  D: '%-j',
  DDD: '%j',
  'E EE EEE': '%a',
  EEEE: '%A',
  a: '%p',
  H: '%-H',
  HH: '%H',
  h: '%-I',
  hh: '%I',
  m: '%-M',
  mm: '%M',
  s: '%-S',
  ss: '%S',
  SSS: '%g',
  SSSSSS: '%f',
  'G GG GGG': 'AD',
  'X XX XXX XXXX XXXXX ZZZZZ': 'Z',
  x: '+00',
  'xx xxxx Z ZZ ZZZ': '+0000',
  'xxx xxxxx': '+00:00',
  'O OOOO ZZZZ': 'GMT',
  'z zz zzz VV': 'UTC',
  '[ ]': '',
});

/** Numbers that `strftime` lacks, which are padded to the length of the field. */
const COMPUTED = byField({
  'y yyy yyyyy yyyyyy': 'year($1)',
  DD: 'dayofyear($1)',
  'Q QQ q qq': 'quarter($1)',
  'k kk': '(hour($1) + 23) % 24 + 1',
  'K KK': 'hour($1) % 12',
});

function computedField(field: string, pattern: string): string {
  if (/^S{1,9}$/.test(field)) return `left(strftime($1, '%f000'), ${field.length})`;
  if (/^(QQQ|qqq)$/.test(field)) return "'Q' || quarter($1)";
  const number = COMPUTED.get(field);
  if (!number) throw unknownField(field, pattern, 'printing');
  return `printf('%0${field.length}d', ${number})`;
}

export function formatTimestamp(timestamp: Value, pattern: string): Expr {
  const pieces: (string | { computed: string })[] = [];
  for (const token of tokensOf(pattern)) {
    const format = token.field === undefined ? token.text.replaceAll('%', '%%') : PRINTED.get(token.field);
    if (format === undefined) pieces.push({ computed: computedField(token.field ?? '', pattern) });
    else if (format !== '') pieces.push(typeof pieces.at(-1) === 'string' ? `${pieces.pop()}${format}` : format);
  }
  const formats = pieces.filter((piece) => typeof piece === 'string');
  const places = placeholders(formats.length, 2);
  const parts = pieces.map((piece) => (typeof piece === 'string' ? `strftime($1, ${places.shift()})` : piece.computed));
  return sql(
    `CASE WHEN year($1) BETWEEN 1 AND 9999 THEN ${parts.join(' || ') || "''"}
      ELSE ${refusal('a date pattern for a year outside 1 to 9999', 'CAST($1 AS VARCHAR)')} END`,
    timestamp,
    ...formats.map(text),
  );
}

const MONTHS = 'january february march april may june july august september october november december'.split(' ');
const SHORT_MONTHS = MONTHS.map((name) => name.slice(0, 3));
const positionIn = (names: readonly string[]) => `list_position([${names.map((name) => `'${name}'`)}], lower(§))`;
const NUMBER = 'TRY_CAST(§ AS INTEGER)';
const ANY_DIGITS = String.raw`\d{1,19}`;

/** What a field sets, the text that it matches, and SQL for its value, in which `§` is that text. */
type Reader = readonly [part: string, matches: string, value?: string];

const numeric = (letter: string, part: string, value?: string): Record<string, Reader> => ({
  [letter]: [part, ANY_DIGITS, value],
  [letter + letter]: [part, String.raw`\d\d`, value],
});

const within = (least: number, most: number, value: string) =>
  `CASE WHEN ${NUMBER} BETWEEN ${least} AND ${most} THEN ${value} END`;

const READ = byField<Reader>({
  y: ['year', `-?${ANY_DIGITS}`],
  yy: ['year', String.raw`\d\d`, `2000 + ${NUMBER}`],
  yyyy: ['year', String.raw`\d{4}|-\d{4,9}|\+\d{5,9}`],
  ...numeric('M', 'month'),
  ...numeric('L', 'month'),
  'MMM LLL': ['month', SHORT_MONTHS.join('|'), positionIn(SHORT_MONTHS)],
  'MMMM LLLL': ['month', MONTHS.join('|'), positionIn(MONTHS)],
  ...numeric('d', 'day'),
  D: ['yearDay', ANY_DIGITS],
  DDD: ['yearDay', String.raw`\d{3}`],
  ...numeric('H', 'hour', within(0, 23, NUMBER)),
  ...numeric('k', 'hour', within(1, 24, `${NUMBER} % 24`)),
  ...numeric('h', 'clockHour', within(1, 12, `${NUMBER} % 12`)),
  ...numeric('K', 'clockHour', within(0, 11, NUMBER)),
  a: ['half', '[ap]m', "CASE lower(§) WHEN 'pm' THEN 12 ELSE 0 END"],
  ...numeric('m', 'minute', within(0, 59, NUMBER)),
  ...numeric('s', 'second', within(0, 59, NUMBER)),
  X: ['zone', String.raw`Z|[+-]\d\d(?:\d\d)?`],
  XX: ['zone', String.raw`Z|[+-]\d{4}`],
  XXX: ['zone', String.raw`Z|[+-]\d\d:\d\d`],
  'XXXXX ZZZZZ': ['zone', String.raw`Z|[+-]\d\d:\d\d(?::\d\d)?`],
  x: ['zone', String.raw`[+-]\d\d(?:\d\d)?`],
  'xx Z ZZ ZZZ': ['zone', String.raw`[+-]\d{4}`],
  xxx: ['zone', String.raw`[+-]\d\d:\d\d`],
  'z zz zzz VV': ['zone', String.raw`(?:UTC|GMT)?[+-]\d\d:\d\d|[a-z][\w/]*`],
});

function readerOf(field: string, pattern: string): Reader {
  if (/^S{1,9}$/.test(field)) return ['micros', `\\d{1,${field.length}}`, "CAST(rpad(§, 6, '0') AS INTEGER)"];
  const reader = READ.get(field);
  if (!reader) throw unknownField(field, pattern, 'reading');
  return reader;
}

/** Parts that say the same thing twice, which Java would check against each other. */
const RIVALS = [
  ['yearDay', 'month'],
  ['yearDay', 'day'],
  ['hour', 'clockHour'],
  ['hour', 'half'],
];

function compile(pattern: string): { source: string; readers: Reader[] } {
  const tokens = tokensOf(pattern);
  const readers: Reader[] = [];
  const pieces = tokens.map((token) => {
    if (token.field === undefined)
      return token.text.replace(/[^\w\u0080-\uffff]/g, (each) => `\\x{${each.charCodeAt(0).toString(16)}}`);
    if (/[[\]]/.test(token.field)) return token.field === '[' ? '(?:' : ')?';
    readers.push(readerOf(token.field, pattern));
    return `(${readers.at(-1)?.[1]})`;
  });
  const parts = readers.map(([part]) => part);
  const source = pieces.join('');
  if (new Set(parts).size < parts.length || RIVALS.some((pair) => pair.every((part) => parts.includes(part))))
    throw unsupported(`reading by the date pattern "${pattern}", which gives a field twice,`);
  if (parts.includes('half') && !parts.includes('clockHour')) throw unknownField('a', pattern, 'reading without "h"');
  if (/1,19\}\)\((-\?)?\\d\{1,/.test(source))
    throw unsupported(`reading by the date pattern "${pattern}", in which two fields of any length touch,`);
  const depth = pieces.reduce(
    (open, piece) => (open < 0 ? open : open + Number(piece === '(?:') - Number(piece === ')?')),
    0,
  );
  if (depth < 0) throw new QueryError('BAD_QUERY', `the date pattern "${pattern}" has a stray ]`);
  // The first group tells a match from none, when all fields are optional.
  return { source: `(?i)^(${source}${')?'.repeat(depth)})$`, readers };
}

/** Null for text that does not match, or names no real time. */
export function parseTimestamp(written: Value, pattern: string): Expr {
  const { source, readers } = compile(pattern);
  const has = (part: string) => readers.some(([each]) => each === part);
  const read = (part: string, otherwise: number) => {
    const reader = readers.find(([each]) => each === part);
    const value = (reader?.[2] ?? NUMBER).replaceAll('§', () => `$1.${part}_`);
    return reader ? `CASE WHEN $1.${part}_ = '' THEN ${otherwise} ELSE ${value} END` : String(otherwise);
  };
  const year = read('year', 1970);
  const first = `TRY(make_date(${year}, ${read('month', 1)}, ${read('day', 1)}))`;
  const date = has('yearDay')
    ? `CASE WHEN year(TRY(${first} + (${read('yearDay', 1)} - 1))) = ${year} THEN ${first} + (${read('yearDay', 1)} - 1) END`
    : first;
  const hour = has('hour') ? read('hour', 0) : `(${read('clockHour', 0)} + ${read('half', 0)})`;
  const seconds = `${hour} * 3600 + ${read('minute', 0)} * 60 + ${read('second', 0)} - $3`;
  const names = ['whole', ...readers.map(([part]) => part)].map((part) => `'${part}_'`);
  return share([written], (input) =>
    share([typed('VARCHAR', sql(`regexp_extract($1, $2, [${names}])`, input, text(source)))], (parts) =>
      sql(
        `CASE WHEN $1.whole_ <> '' OR regexp_matches($2, $4)
          THEN ${date} + to_microseconds((${seconds}) * CAST(1000000 AS BIGINT) + ${read('micros', 0)}) END`,
        parts,
        input,
        has('zone') ? zoneSeconds(sql('$1.zone_', parts)) : sql('0'),
        text(source),
      ),
    ),
  );
}

function zoneSeconds(zone: Expr): Expr {
  return sql(
    `CASE WHEN $1 = '' THEN 0 ELSE COALESCE($2, CASE WHEN regexp_matches($1, '^[A-Za-z]+/|^[A-Za-z]{3,5}$')
      THEN ${refusal('reading a time zone by its name', '$1')} END) END`,
    zone,
    offsetSeconds(sql('upper($1)', zone)),
  );
}
