// Whether the first rows of a table's CSV files are headers. A wrong yes loses a row, so it needs evidence.
import { QueryError } from '../../common/errors.js';
import { shorten } from '../../common/printable.js';
import { foldName } from '../../common/quote.js';
import { baseName } from '../../store/uri.js';
import type { Declared } from './declared.js';

const MAX_TITLE_ROWS = 20;

const VALUE =
  /^[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?$|^\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(\b|T)|^\d\d?:\d\d\b|^(true|false|[-+]?inf(inity)?)$|^\w+:\/\/|^[\w.+-]+@[\w-]+\.\w|^[\da-f]{8}(-[\da-f]{4}){3}-/i;
const INSIDE_A_LOG_LINE = /\d\d:\d\d:\d\d|\d+\.\d+\.\d+\.\d+/;
const PERIOD = /^(19|20)\d\d$|^\d{1,4}[-/.]\d\d?[-/.]\d{1,4}$/;
/** As Hive, Athena and Redshift name the parts that they write, which seldom have a header. Spark's often do. */
const UNLOADED = /_part_\d|^\d{6}_\d|^\d{8}_\d{6}_\d{5}_/;
const isPart = (uri: string) => UNLOADED.test(baseName(uri)) || /^part-\d/.test(baseName(uri));

/** A number, a date, an address or the like. */
export const isValue = (cell: string) => VALUE.test(cell);
const isNull = (cell: string) => /^(|#?N\/?A|NULL|NaN|None|\\N|-)$/i.test(cell);
const isWord = (cell: string) => /\p{L}/u.test(cell) && !isNull(cell) && !isValue(cell);
const filledIn = (cells: readonly string[]) => cells.filter((cell) => cell !== '').length;

/** What a file's own rows say of its first. `text` is for no sign either way, and `mixed` for signs of both. */
export type Verdict = 'header' | 'data' | 'text' | 'mixed';

type Rows = readonly (readonly string[])[];

const below = (rest: Rows, place: number) => rest.map((cells) => cells[place] ?? '').filter((value) => !isNull(value));

/** The places where the first row has a word, and all the others a value. */
export function wordsOverValues(first: readonly string[], rest: Rows): number[] {
  return [...first.keys()].filter(
    (i) => isWord(first[i] ?? '') && below(rest, i).length > 0 && below(rest, i).every(isValue),
  );
}

export function verdictOf(first: readonly string[], rest: Rows): Verdict {
  const overValues = wordsOverValues(first, rest);
  const values = first.filter((cell) => isValue(cell) || cell === '\\N');
  // Columns are often named for years or days.
  if (overValues.length > 0)
    return values.filter((cell) => !PERIOD.test(cell)).length < overValues.length ? 'header' : 'mixed';
  // pandas numbers the columns that have no names, and leaves its index's name empty.
  if (first.length > 1 && rest[0]?.[0] === '0' && first.every((cell, i) => cell === (i === 0 ? '' : String(i - 1))))
    return 'header';
  const isOverOthers = (cell: string, i: number) =>
    PERIOD.test(cell) && below(rest, i).length > 0 && !below(rest, i).some((value) => PERIOD.test(value));
  if (values.length > 1 && first.filter(isOverOthers).length === values.length) return 'mixed';
  return values.length > 0 ? 'data' : 'text';
}

/** How many rows stand above the header. `gaps` tells for each row whether an empty line comes before it. Unless it `mayGuess`, they must stand out. */
export function titleRows(
  rows: readonly (readonly string[])[],
  gaps: readonly boolean[],
  width: number,
  mayGuess: boolean,
): number {
  const counts = rows.map(filledIn).sort((a, b) => a - b);
  const usual = Math.min(width, counts[counts.length >> 1] ?? 0);
  const isSlight = (cells: readonly string[]) =>
    filledIn(cells) > width || 2 * filledIn(cells) <= usual || (cells.length < width && filledIn(cells) < usual);
  const verdictAt = (top: number) => verdictOf(rows[top] ?? [], rows.slice(top + 1));
  const gap = gaps.slice(0, MAX_TITLE_ROWS).indexOf(true, 1);
  const full = rows.slice(0, MAX_TITLE_ROWS).findIndex((cells) => !isSlight(cells));
  const isPlainAt = (top: number) => verdictAt(top) === 'header' && filledIn(rows[top] ?? []) >= usual;
  if (
    gap > full &&
    gap <= 3 &&
    verdictAt(Math.max(0, full)) !== 'header' &&
    isPlainAt(gap) &&
    !rows.slice(0, gap).some((cells) => cells.some(isValue))
  )
    return gap;
  if (full <= 0 || isPlainAt(full)) return Math.max(0, full);
  // Over a table of only text, a title must be set off, or be a lone cell as no row of the table is.
  const isLone = (cells: readonly string[]) => filledIn(cells) === 1 && isWord(cells[0] ?? '');
  const isTitled =
    gaps[full] || (mayGuess && width > 2 && rows.slice(0, full).every(isLone) && !rows.slice(full).some(isLone));
  return verdictAt(full) === 'text' && isTitled ? full : 0;
}

/** A file's first row. `recurs` is set if one of its cells comes again further down its column. */
export type FirstRow = Readonly<{
  uri: string;
  cells: readonly string[];
  width: number;
  verdict: Verdict;
  /** The places of its words that stand above values. */
  signs: readonly number[];
  recurs: boolean;
}>;

const namesIn = ({ cells }: FirstRow) => new Set(cells.filter(Boolean).map(foldName));
const keyOf = (row: FirstRow) => JSON.stringify([...namesIn(row)].sort());
const isWithin = (some: ReadonlySet<string>, all: ReadonlySet<string>) => [...some].every((name) => all.has(name));
const shown = ({ uri, cells }: FirstRow) => `${uri} starts with ${JSON.stringify(shorten(cells.join(', '), 60))}`;

/** Whether each file has a header, on the evidence of them all. It refuses where that is thin, or where they disagree. */
export function decideHeaders(table: string, rows: readonly FirstRow[], declared?: readonly Declared[]): boolean[] {
  const refuse = (cause: string, more = '') =>
    new QueryError(
      'BAD_DATA',
      `table ${table}: ${cause}; add --read ${table}.header=true or ${table}.header=false${more}`,
    );
  const schema = declared && new Set(declared.map(({ name }) => foldName(name)));
  const isNamed = (row: FirstRow) => schema !== undefined && isWithin(schema, namesIn(row));
  const sure = rows.filter((row) => row.verdict === 'header' || isNamed(row));
  // One word above numbers may be a stray value, such as a postcode with letters in it.
  const [only, another] = sure;
  if (only && !another && !isNamed(only) && !rows.some((row) => row !== only && keyOf(row) === keyOf(only))) {
    const signs = only.signs.filter((i) => declared?.[i]?.type !== 'VARCHAR').length;
    const isUnknown = schema !== undefined && ![...namesIn(only)].some((name) => schema.has(name));
    const isSuspect = UNLOADED.test(baseName(only.uri)) || (isUnknown && isPart(only.uri));
    if ((isSuspect && signs < 2) || (isUnknown && signs === 0))
      throw refuse(`${shown(only)}, which may be a header or a row`);
  }
  const known = [...new Map(sure.map((row) => [keyOf(row), namesIn(row)])).values()];
  const repeatsKnown = (row: FirstRow) =>
    known.some(
      (names) => 2 * [...namesIn(row)].filter((name) => names.has(name)).length >= Math.max(1, namesIn(row).size),
    );
  const headers = rows.map(
    (row) => row.verdict === 'header' || isNamed(row) || (row.verdict !== 'data' && repeatsKnown(row)),
  );
  const [first] = sure;
  const bare = rows.filter((_, i) => !headers[i]);
  const data = bare.find(({ verdict }) => verdict === 'data');
  if (first) {
    // One file that was cut into parts has its header in the first.
    const isCutUp = schema
      ? sure.every(isNamed)
      : known.length === 1 && headers[0] && !headers.includes(true, 1) && data;
    const odd = bare.find((row) => !isCutUp || row.width !== first.width || (!schema && row.verdict !== 'data'));
    if (odd)
      throw refuse(
        `its files disagree: ${shown(first)}, which is a header, but ${shown(odd)}`,
        ', or choose the files with a glob',
      );
    return headers;
  }
  const [sample] = rows;
  if (!sample) return [];
  const isShared = rows.length > 1 && rows.every((row) => keyOf(row) === keyOf(sample));
  const mayNamePeriods =
    isShared && sample.cells.some(isWord) && sample.cells.every((cell) => !isValue(cell) || PERIOD.test(cell));
  if (data && !(mayNamePeriods && data.cells.filter((cell) => PERIOD.test(cell)).length > 1)) return headers;
  const unsure = `${shown(sample)}, which may be a header or a row`;
  if (INSIDE_A_LOG_LINE.test(sample.cells.join(' ')))
    throw refuse(unsure, `, and ${table}.delimiter if it is not a comma`);
  if (schema || rows.some(({ verdict }) => verdict !== 'text')) throw refuse(unsure);
  const names = namesIn(sample);
  const other = rows.find((row) => !isWithin(namesIn(row), names) && !isWithin(names, namesIn(row)));
  if (other) throw refuse(`${unsure}, and ${shown(other)}`);
  if (!isShared && (sample.recurs || isPart(sample.uri))) throw refuse(unsure);
  return rows.map(() => true);
}
