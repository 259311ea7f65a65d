// The masks of the commonest spellings, told from their bytes. Any other value is left to `maskSql`, which must agree.
import { ALL_BITS, bitsOf, MARKERS, SHORT_INTEGER } from './readings.js';

/** Stands for a mask that only DuckDB can tell. */
export const UNKNOWN = -1;

const [MINUS, POINT, ZERO, COLON, SPACE, T, Z] = [45, 46, 48, 58, 32, 84, 90];
const LONG_INTEGER = bitsOf('bigint', 'hugeint');
const FRACTION = bitsOf('point', 'groupedPoint');
const FRACTION_OR_THOUSANDS = FRACTION | bitsOf('groupedComma');
const INSTANT = bitsOf('instant');
const NANOSECONDS = bitsOf('nanoseconds');
const TIMESTAMP = bitsOf('timestamp') | NANOSECONDS | INSTANT;
const PLAIN_TIMESTAMP = TIMESTAMP | bitsOf('plainTimestamp');
const DATE = PLAIN_TIMESTAMP | bitsOf('date', 'plainDate');
const BOOLEAN = bitsOf('boolean');
const DAYS = [0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

const DAY = String.raw`(?:1[7-9]|2[01])\d\d-(?:(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30)|(?:0[13578]|1[02])-31)`;
const CLOCK = String.raw`(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d`;

/**
 * The same as expressions: whatever matches one has at least its mask. `json` is its kind as a number there. No text may
 * match two, or a line that fails would be tried in very many ways.
 */
export const SPELLINGS: readonly Readonly<{ pattern: string; mask: number; json?: 'BIGINT' | 'LONG' | 'DOUBLE' }>[] = [
  { pattern: String.raw`-?(?:0|[1-9]\d{0,14})`, mask: SHORT_INTEGER, json: 'BIGINT' },
  { pattern: String.raw`-?[1-9]\d{15,16}`, mask: LONG_INTEGER, json: 'LONG' },
  { pattern: String.raw`-?(?:0|[1-9]\d{0,14})\.\d{1,20}`, mask: FRACTION, json: 'DOUBLE' },
  { pattern: DAY, mask: DATE },
  { pattern: `${DAY} ${CLOCK}`, mask: PLAIN_TIMESTAMP },
  { pattern: String.raw`${DAY}(?:T${CLOCK}|[ T]${CLOCK}\.\d{1,6})`, mask: TIMESTAMP },
  { pattern: String.raw`${DAY}[ T]${CLOCK}(?:\.\d{1,6})?Z`, mask: INSTANT },
  { pattern: '(?:true|false)', mask: BOOLEAN },
];

/** The readings that fit the value from `from` to `to`, or `UNKNOWN`. */
export function quickMask(bytes: Buffer, from: number, to: number, hasMarkers: boolean): number {
  if (from === to) return ALL_BITS;
  const first = bytes[from] === MINUS ? from + 1 : from;
  const end = afterDigits(bytes, first, to);
  const digits = end - first;
  if (digits === 0) return wordMask(bytes, from, to, hasMarkers);
  const isCode = bytes[first] === ZERO && digits > 1;
  if (end === to) return isCode || digits > 18 ? UNKNOWN : digits > 15 ? LONG_INTEGER : SHORT_INTEGER;
  if (bytes[end] === POINT && !isCode && end + 1 < to && to - from < 40 && afterDigits(bytes, end + 1, to) === to)
    return to - end === 4 && digits <= 3 && bytes[first] !== ZERO ? FRACTION_OR_THOUSANDS : FRACTION;
  return digits === 4 && first === from && isDate(bytes, from, to) ? timeMask(bytes, from + 10, to) : UNKNOWN;
}

function afterDigits(bytes: Buffer, from: number, to: number): number {
  let at = from;
  while (at < to && ((bytes[at] as number) - ZERO) >>> 0 < 10) at++;
  return at;
}

/** The number that two digits spell, or 100 if they are none. */
function pair(bytes: Buffer, at: number): number {
  const tens = ((bytes[at] as number) - ZERO) >>> 0;
  const ones = ((bytes[at + 1] as number) - ZERO) >>> 0;
  return tens < 10 && ones < 10 ? 10 * tens + ones : 100;
}

/** Only the years that every timestamp type holds. */
function isDate(bytes: Buffer, from: number, to: number): boolean {
  if (to - from < 10 || bytes[from + 4] !== MINUS || bytes[from + 7] !== MINUS) return false;
  const century = pair(bytes, from);
  const month = pair(bytes, from + 5);
  const day = pair(bytes, from + 8);
  return century >= 17 && century <= 21 && month <= 12 && day >= 1 && day <= (DAYS[month] as number);
}

/** Of a value that has a date before `from`. */
function timeMask(bytes: Buffer, from: number, to: number): number {
  if (from === to) return DATE;
  const isClock =
    to - from >= 9 &&
    (bytes[from] === SPACE || bytes[from] === T) &&
    pair(bytes, from + 1) < 24 &&
    bytes[from + 3] === COLON &&
    pair(bytes, from + 4) < 60 &&
    bytes[from + 6] === COLON &&
    pair(bytes, from + 7) < 60;
  if (!isClock) return UNKNOWN;
  if (to === from + 9) return bytes[from] === SPACE ? PLAIN_TIMESTAMP : TIMESTAMP;
  const end = bytes[from + 9] === POINT ? afterDigits(bytes, from + 10, to) : from + 9;
  const decimals = end - from - 10;
  if (decimals === 0 || decimals > 9) return UNKNOWN;
  if (end === to) return decimals > 6 ? NANOSECONDS : TIMESTAMP;
  return end + 1 === to && bytes[end] === Z && decimals <= 6 ? INSTANT : UNKNOWN;
}

function wordMask(bytes: Buffer, from: number, to: number, hasMarkers: boolean): number {
  const text = bytes.toString('latin1', from, Math.min(to, from + 40));
  if (/^(true|false)$/i.test(text)) return BOOLEAN;
  if (hasMarkers && MARKERS.includes(text)) return ALL_BITS;
  const isPadded = bytes[to - 1] === SPACE || (bytes[to - 1] as number) > 127;
  return !isPadded && /^(?!(nan|inf|infinity)$|[a-z]{3,9} \d)[a-z]/i.test(text) ? 0 : UNKNOWN;
}
