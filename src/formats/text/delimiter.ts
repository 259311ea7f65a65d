// Which delimiter and escape some CSV files have, by how evenly each would cut their first records.
import { groupBy } from '../../common/lists.js';
import { sumOf } from '../../common/numbers.js';
import type { ReadOptions } from '../read-options.js';
import { CellScanner, type CsvRecord } from './csv-scanner.js';
import type { CsvDialect } from './dialect.js';
import type { Head } from './head.js';
import { isValue } from './header.js';
import { TAB, type TextFault } from './scanner.js';

const SNIFFED_RECORDS = 200;
/** Where two fit equally well the earlier wins, since a comma is also found in numbers and in prose. */
const DELIMITERS = ['\x01', '\t', ';', '|', ','];
const COMMA = 44;

const byteOf = (character: string) => (character === '' ? -1 : character.charCodeAt(0));

/** The first records of a file, as one dialect cuts them. They start at `from`, after some `lines` that include the `comments`. */
export type Trial = Readonly<{
  dialect: CsvDialect;
  records: readonly CsvRecord[];
  from: number;
  lines: number;
  comments: readonly string[];
  /** The commonest number of fields, and the share of the records that have it. */
  width: number;
  fit: number;
  fault?: TextFault;
}>;

/** The dialects that the options leave open. */
export function candidatesFor(options: ReadOptions, separator?: string): CsvDialect[] {
  const quote = byteOf(options.quote ?? '"');
  const escapes = options.escape === undefined ? [quote, byteOf('\\')] : [byteOf(options.escape)];
  const given = options.delimiter ?? separator;
  return (given === undefined ? DELIMITERS : [given]).flatMap((delimiter) =>
    escapes.map((escaper) => ({
      format: 'csv',
      delimiter: byteOf(delimiter),
      // Hive's text format has no quotes.
      quote: delimiter === '\x01' && options.quote === undefined ? -1 : quote,
      escape: escaper,
      escapesAll: (options.escape !== undefined && escaper !== quote && escaper >= 0) || undefined,
      isPadded: false,
      names: [],
    })),
  );
}

/** What Excel's first line `sep=;` says. */
export function statedSeparator({ bytes, start }: Head): string | undefined {
  return /^"?sep=(.)"?[\r\n]/i.exec(bytes.toString('latin1', start, start + 10))?.[1];
}

export function tryDialect(head: Head, dialect: CsvDialect, options: ReadOptions): Trial {
  const { bytes, isAll, start } = head;
  const text = bytes.toString('latin1', start);
  const skipped = options.skip ?? Number(statedSeparator(head) !== undefined);
  const passed = new RegExp(`^(?:[^\\r\\n]*(?:\\r\\n?|\\n|$)){${skipped}}`).exec(text)?.[0].length ?? 0;
  const cut = (from: number) => {
    const scanner = new CellScanner(
      { ...dialect, keepsEmpty: options.isVerbatim },
      { skipsBad: options.badRows === 'skip' },
    );
    const { records, fault } = scanner.records(bytes, start + from, isAll, SNIFFED_RECORDS);
    // Of widths that are equally common, the later is the data's and the earlier a title's.
    const [commonest = []] = [...groupBy(records, ({ cells }) => cells.length).values()]
      .reverse()
      .sort((a, b) => b.length - a.length);
    const fit = commonest.length / Math.max(1, records.length + (scanner.bad?.count ?? 0)) - (fault ? 1 : 0);
    return { dialect, records, from: start + from, width: commonest[0]?.cells.length ?? 1, fit, fault };
  };
  // A line that has the delimiter could be a row or a header, and so is no comment.
  const comment = new RegExp(`#[^\\r\\n\\x${dialect.delimiter.toString(16).padStart(2, '0')}]*(?:\\r\\n?|\\n)`, 'gy');
  const comments = options.skip === undefined && !options.isVerbatim ? (text.slice(passed).match(comment) ?? []) : [];
  const below = comments.length > 0 ? cut(passed + comments.join('').length) : undefined;
  const isCommented =
    below && (below.width > 1 || (below.records.length === 0 && comments.some((line) => line.startsWith('#Fields:'))));
  return isCommented
    ? { ...below, lines: skipped + comments.length, comments }
    : { ...cut(passed), lines: skipped, comments: [] };
}

/** A delimiter that every record has equally often, apart from titles, beats none at all. */
function scoreOf({ width, fit, records, dialect }: Trial): number {
  const isInFirst = records[0]?.cells.length === width;
  const isCredible = width > 1 && (isInFirst || records.length > 1);
  if (!isCredible) {
    // Ragged rows under a first one that has the delimiter are faults, and no reason to read each line as one field.
    if ((records[0]?.cells.length ?? 1) > 1 && fit > 0) return 0.3;
    return fit < 1 && records.length > 0 ? -2 : dialect.delimiter === COMMA ? 0.2 : dialect.delimiter === TAB ? 0.1 : 0;
  }
  // Of two that fit, the one that lays bare more numbers and dates is right.
  const cells = records.slice(0, 5).flatMap((record) => record.cells.slice(0, 50));
  const bare = cells.filter((cell) => isValue(cell.toString('latin1').trim())).length / cells.length;
  return fit + Number(isInFirst) + bare / 1000;
}

/** The candidate that fits these files best, taken together. */
export function chooseDialect(
  heads: readonly Head[],
  candidates: readonly CsvDialect[],
  options: ReadOptions,
): CsvDialect {
  const scored = candidates.map((dialect) => ({
    dialect,
    score: candidates.length > 1 ? sumOf(heads, (head) => scoreOf(tryDialect(head, dialect, options))) : 0,
  }));
  return scored.reduce((best, each) => (each.score > best.score ? each : best)).dialect;
}
