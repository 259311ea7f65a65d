// The ways in which a piece of text can be a value. A column's mask has a bit for each that fits all its values, and
// its type is that of the first. Nothing is ever rounded or dropped to make a value fit.
import { quoteList, quoteText } from '../../common/quote.js';

type Reading = Readonly<{
  type: string;
  pattern: string;
  /** SQL for the value of trimmed text. It is null where the pattern fits and the value is impossible. */
  value(text: string): string;
}>;

const as = (type: string, pattern: string, clean = (text: string) => text): Reading => ({
  type,
  pattern,
  value: (text) => `TRY_CAST(${clean(text)} AS ${type})`,
});

/** A leading zero makes a code, and a long number after a plus a telephone number. */
const WHOLE = '(?:-?(?:0|[1-9]\\d*)|\\+(?:0|[1-9]\\d{0,5}))';
/** A double holds any 15 digits. */
const SHORT = '(?:-?(?:0|[1-9]\\d{0,14})|\\+(?:0|[1-9]\\d{0,5}))';
const fraction = (mark: string) =>
  `${SHORT}|[-+]?(?:(?:0|[1-9]\\d*)?${mark}\\d+|(?:0|[1-9]\\d*)${mark})(?:[eE][-+]?\\d+)?|${SHORT}[eE][-+]?\\d{1,3}|(?i:nan|[-+]?inf(?:inity)?)`;
const grouped = (group: string, mark: string) =>
  `${fraction(mark)}|[-+]?[1-9]\\d{0,2}(?:${group}\\d{3}){1,4}(?:${mark}\\d+)?`;
const SPACES = " '\\x{a0}\\x{202f}\\x{2019}";

const ISO_DATE = '\\d{4}-\\d\\d?-\\d\\d?';
const clock = (digits: number) => `\\d\\d?:\\d\\d(?::\\d\\d(?:\\.\\d{1,${digits}})?)?`;
const OTHER_CLOCK = '(?: \\d\\d?:\\d\\d(?::\\d\\d)?(?: [AP]M)?)?';
const CLOCKS = ['', ' %H:%M', ' %H:%M:%S', ' %I:%M %p', ' %I:%M:%S %p'];
const SHORT_YEAR = '\\d\\d?/\\d\\d?/\\d\\d';

function spelled(pattern: string, formats: readonly string[], shortYear?: string): [Reading, Reading] {
  const parse = (text: string, dates: readonly string[]) =>
    `try_strptime(${text}, ${quoteList(dates.flatMap((date) => CLOCKS.map((time) => date + time)))})`;
  const moment = (text: string) =>
    shortYear
      ? `CASE WHEN regexp_matches(${text}, '^${SHORT_YEAR}\\b') THEN ${parse(text, [shortYear])} ELSE ${parse(text, formats)} END`
      : parse(text, formats);
  return [
    { type: 'DATE', pattern, value: (text) => `CAST(${moment(text)} AS DATE)` },
    { type: 'TIMESTAMP', pattern: `(?:${pattern})${OTHER_CLOCK}`, value: moment },
  ];
}

const numeric = (first: string, second: string) =>
  spelled(
    `\\d\\d?[-/.]\\d\\d?[-/.]\\d{4}|${SHORT_YEAR}`,
    ['/', '.', '-'].map((mark) => [first, second, '%Y'].join(mark)),
    `${first}/${second}/%y`,
  );
const [dmyDate, dmyTimestamp] = numeric('%d', '%m');
const [mdyDate, mdyTimestamp] = numeric('%m', '%d');
const [plainDate, plainTimestamp] = spelled(
  '\\d{4}[-/.]\\d\\d?[-/.]\\d\\d?|\\d\\d?[ -][A-Za-z]{3,9}[ -]\\d{4}|[A-Za-z]{3,9} \\d\\d?,? \\d{4}',
  [
    ...['%Y/%m/%d', '%Y.%m.%d', '%Y-%m-%d'],
    ...['%b', '%B'].flatMap((month) => [`%d ${month} %Y`, `%d-${month}-%Y`, `${month} %d, %Y`, `${month} %d %Y`]),
  ],
);

export const READINGS = {
  bigint: as('BIGINT', WHOLE),
  hugeint: as('HUGEINT', '-?(?:0|[1-9]\\d{0,37})'),
  point: as('DOUBLE', fraction('\\.')),
  comma: as('DOUBLE', fraction(','), (text) => `replace(${text}, ',', '.')`),
  groupedPoint: as(
    'DOUBLE',
    grouped(`[,${SPACES}]`, '\\.'),
    (text) => `regexp_replace(${text}, ${quoteText(`[,${SPACES}]`)}, '', 'g')`,
  ),
  groupedComma: as(
    'DOUBLE',
    grouped(`[.${SPACES}]`, ','),
    (text) => `replace(regexp_replace(${text}, ${quoteText(`[.${SPACES}]`)}, '', 'g'), ',', '.')`,
  ),
  boolean: as('BOOLEAN', '(?i:true|false)'),
  date: as('DATE', ISO_DATE),
  plainDate,
  dmyDate,
  mdyDate,
  timestamp: as('TIMESTAMP', `${ISO_DATE}(?:[T ]${clock(6)})?`),
  plainTimestamp,
  dmyTimestamp,
  mdyTimestamp,
  nanoseconds: as('TIMESTAMP_NS', `${ISO_DATE}(?:[T ]${clock(9)})?`),
  instant: as('TIMESTAMP WITH TIME ZONE', `${ISO_DATE}(?:[T ]${clock(6)}(?:Z| UTC|[-+]\\d\\d(?::?\\d\\d)?)?)?`),
  time: as('TIME', clock(6)),
} satisfies Record<string, Reading>;

export type ReadingName = keyof typeof READINGS;

const OCTET = '([01]?\\d\\d?|2[0-4]\\d|25[0-5])';

/** Facts of all of a column's values that are not readings. */
const FACTS = {
  /** Every value is a null marker, so the column is text after all. */
  onlyMarkers: () => 'false',
  /** Day and month could be swapped to no effect. */
  symmetric: (text: string) =>
    `regexp_extract(${text}, '^0?(\\d+)[-/.]', 1) = regexp_extract(${text}, '^\\d+[-/.]0?(\\d+)', 1)`,
  fullYear: (text: string) => `NOT regexp_matches(${text}, '^${SHORT_YEAR}\\b')`,
  /** They look like IP addresses, which could be taken for numbers with thousands marks. */
  addresses: (text: string) => `regexp_full_match(${text}, '${OCTET}(\\.${OCTET}){3}')`,
};

const BITS = [...Object.keys(READINGS), ...Object.keys(FACTS)] as (ReadingName | keyof typeof FACTS)[];
export const ALL_BITS = 2 ** BITS.length - 1;
export const READING_BITS = 2 ** Object.keys(READINGS).length - 1;

export function bitsOf(...names: (typeof BITS)[number][]): number {
  return names.reduce((mask, name) => mask | (1 << BITS.indexOf(name)), 0);
}

/** These stand for null among numbers and dates. In text they are text: NA is Namibia. */
export const MARKERS = ['', 'NA', 'N/A', 'n/a', '#N/A', 'NULL', 'null', 'None', '\\N'];

export const SHORT_INTEGER = bitsOf('bigint', 'hugeint', 'point', 'comma', 'groupedPoint', 'groupedComma');

/** SQL for one value's mask. Only the bits in `alive` are tested, and in each row only those in its column `own`. */
export function maskSql(text: string, alive: number, hasMarkers: boolean, own = String(alive)): string {
  const trimmed = `trim(${text})`;
  const readings = Object.entries(READINGS).map(([name, { pattern, value }]) => ({
    bit: bitsOf(name as ReadingName),
    test: `CASE WHEN regexp_full_match(${trimmed}, ${quoteText(pattern)}) THEN ${value(trimmed)} IS NOT NULL END`,
  }));
  const facts = (['symmetric', 'fullYear', 'addresses'] as const).map((name) => ({
    bit: bitsOf(name),
    test: FACTS[name](trimmed),
  }));
  const sum = [...readings, ...facts]
    .filter(({ bit }) => alive & bit)
    .map(({ bit, test }) => `CASE WHEN ${own} & ${bit} = 0 THEN 0 WHEN ${test} THEN ${bit} ELSE 0 END`);
  return `CASE WHEN ${trimmed} IN (${(hasMarkers ? MARKERS : ['']).map(quoteText).join(', ')}) THEN ${ALL_BITS}
    ELSE ${['0', ...sum].join(' + ')} END`;
}
