// Most lines of a large file are like those before them: well formed, in the plain form already, and with values that
// tell nothing new of a column's type. One regular expression passes over a run of them ten times as fast as a scanner.
import type { CsvDialect } from './dialect.js';
import { type Evidence, JSON_NUMBER, JSON_TEXT } from './evidence.js';
import { KINDS, type Shape } from './json-shape.js';
import { SPELLINGS } from './quick-mask.js';
import { ALL_BITS, bitsOf } from './readings.js';

/** V8 collects a string up to this long cheaply. */
export const STEP = 100_000;
/** A longer expression takes more time to compile than it saves. */
const MAX_SOURCE = 20_000;
const MAX_PAUSE = 4096;

const byte = (code: number) => `\\x${code.toString(16).padStart(2, '0')}`;

/** An expression for just these bytes, read as Latin-1. */
export const literalOf = (bytes: Buffer) =>
  bytes.toString('latin1').replace(/[^a-z\d]/gi, (sign) => byte(sign.charCodeAt(0)));

/** Finds runs of familiar lines, and tries less often while it finds none. */
export class FamiliarLines {
  private source?: string;
  private pattern?: RegExp;
  private pause = 64;
  private waiting = 64;

  /** `describe` gives the expression for one line, by what is known so far. */
  constructor(private readonly describe: () => string | undefined) {}

  /** The text of the familiar lines from `start` on, which end before `end`. It is asked before each record. */
  at(bytes: Buffer, start: number, end: number): string {
    if (--this.waiting > 0) return '';
    const source = this.describe();
    if (source !== this.source)
      this.pattern = source && source.length <= MAX_SOURCE ? new RegExp(`^(?:${source})*`) : undefined;
    this.source = source;
    const [run = ''] = this.pattern?.exec(bytes.toString('latin1', start, Math.min(end - 1, start + STEP))) ?? [];
    this.pause = run.length > STEP / 10 ? 1 : Math.min(MAX_PAUSE, 4 * this.pause);
    this.waiting = this.pause;
    return run;
  }
}

export function countLines(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  return count;
}

/** The spellings that leave a column's readings as they are. */
function spellingsFor({ mask }: Evidence, allowed = ALL_BITS): (typeof SPELLINGS)[number][] {
  return SPELLINGS.filter((spelling) => (mask & spelling.mask & allowed) === mask);
}

/** `columns` is empty unless the records are being inspected, and then nothing reads them, so they may end with CRLF. */
export function csvLine(dialect: CsvDialect, columns: readonly Evidence[]): string | undefined {
  const { names, quote, escape: escaper, escapesAll, isPadded, header } = dialect;
  const delimiter = byte(dialect.delimiter);
  // A delimiter that a value may hold would cut it.
  if (
    escapesAll ||
    isPadded ||
    (quote >= 0 && quote !== 34) ||
    '-.: \x1d'.includes(String.fromCharCode(dialect.delimiter))
  )
    return undefined;
  const quoted = (inside: string) => (quote < 0 ? '' : `|"${inside}"`);
  const special = `\\r\\n\\x1d"${escaper >= 0 ? byte(escaper) : ''}`;
  const text = `(?:[^${delimiter}${special}]*${quoted(`[^${special}]*`)})`;
  const fields = names.map((_, i) => {
    const column = columns[i];
    if (!column?.isOpen) return text;
    const value = `(?:${[...spellingsFor(column).map(({ pattern }) => pattern), ''].join('|')})`;
    return `(?:${value}${quoted(value)})`;
  });
  const noRow = `[\\s"${delimiter}]*?\\n|[#\\xef]${header === undefined ? '' : `|${literalOf(Buffer.from(header, 'latin1'))}`}`;
  return `(?!${noRow})${fields.join(delimiter)}${columns.length > 0 ? '\\r?' : ''}\\n`;
}

const STRING = String.raw`"[^"\\\x00-\x1f]*(?:\\["\\/bfnrt][^"\\\x00-\x1f]*)*"`;
const PLAIN_VALUES = [
  [KINDS.VARCHAR, STRING],
  [KINDS.BIGINT, String.raw`-?(?:0|[1-9]\d{0,14})`],
  [KINDS.LONG, String.raw`-?[1-9]\d{15,16}`],
  [KINDS.DOUBLE, String.raw`-?(?:0|[1-9]\d*)\.\d+`],
  [KINDS.BOOLEAN, 'true|false'],
] as const;

/** Objects whose keys come in the order in which they were first seen. */
export function jsonLine(shape: Shape): string | undefined {
  const members = shape.members ?? [];
  return new Set(members.map(({ family }) => family)).size === members.length ? `${objectOf(shape)}\\n` : undefined;
}

function objectOf({ members = [] }: Shape): string {
  const each = members.map(
    ({ spelling, shape, evidence }) =>
      `(?:"${literalOf(spelling)}": ?${anyValue(shape, evidence)}(?:, ?(?=")|(?=\\})))?`,
  );
  return `\\{${each.join('')}\\}`;
}

function anyValue(shape: Shape, column?: Evidence): string {
  const has = (kind: number) => (shape.kinds & kind) !== 0;
  const typed = (evidence: Evidence) => [
    ...spellingsFor(evidence, JSON_NUMBER).flatMap(({ pattern, json }) => (json && has(KINDS[json]) ? [pattern] : [])),
    ...(has(KINDS.BOOLEAN) && evidence.mask === bitsOf('boolean') ? ['true|false'] : []),
    ...(has(KINDS.VARCHAR) ? spellingsFor(evidence, JSON_TEXT).map(({ pattern }) => `"${pattern}"`) : []),
  ];
  const scalars = column?.isOpen
    ? typed(column)
    : PLAIN_VALUES.filter(([kind]) => has(kind)).map(([, pattern]) => pattern);
  const item = shape.item && !shape.isDictionary ? [`\\[(?:${anyValue(shape.item)}(?:, ?(?!\\])|(?=\\])))*\\]`] : [];
  return `(?:${['null', ...scalars, ...item, ...(shape.members && !shape.isDictionary ? [objectOf(shape)] : [])].join('|')})`;
}
