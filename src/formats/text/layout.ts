// What the start of one CSV file shows, once the table's dialect is known.
import type { ReadOptions } from '../read-options.js';
import type { CsvRecord } from './csv-scanner.js';
import { candidatesFor, chooseDialect, statedSeparator, type Trial, tryDialect } from './delimiter.js';
import type { CsvDialect } from './dialect.js';
import { toUtf8 } from './encoding.js';
import type { Head } from './head.js';
import { type FirstRow, titleRows, verdictOf, wordsOverValues } from './header.js';
import { TextFault } from './scanner.js';

/** A place in a file. */
type Start = Readonly<{ from: number; line: number }>;

export type Layout = FirstRow &
  Readonly<{
    dialect: CsvDialect;
    /** The numbers of fields that its first records have, and up to which the usual row is filled. */
    widths: ReadonlySet<number>;
    filled: number;
    /** Where its rows start if it has no header, and so no titles either, and if it has one. */
    asRow: Start;
    asHeader: Start;
    /** The first row's bytes, as Latin-1. */
    text: string;
    titles: number;
    comments: number;
    /** The names in a comment `#Fields:`, as CloudFront and other W3C logs have. */
    fields?: readonly string[];
    /** Whether it needs another delimiter than the table's. */
    isOdd: boolean;
    isPadded: boolean;
    isLined: boolean;
    bytesPerRow: number;
  }>;

/** The table's dialect, and whether it cuts a record into several fields. */
export type Common = Readonly<{ dialect: CsvDialect; isWide: boolean }>;

/** Undefined for a file with no rows in it. */
export function layoutOf(head: Head, common: Common, options: ReadOptions): Layout | undefined {
  const trial = fittingTrial(head, common, options);
  const { dialect, records, width, fault, comments } = trial;
  if (records.length === 0 && (fault || !head.isAll))
    throw fault ?? new TextFault('the first line is longer than the limit for a header, which is 2 MB');
  const texts = records.map(({ cells }) =>
    cells.map((cell) => (toUtf8(cell, head.encoding) ?? cell).toString().trim()),
  );
  // Whatever stands for null is judged as the plainest sign of it is.
  const rows = options.null ? texts.map((cells) => cells.map((cell) => (cell === options.null ? '\\N' : cell))) : texts;
  const gaps = records.map(({ line }, i) => line > (records[i - 1]?.lines ?? line));
  const mayHaveTitles = options.skip === undefined && options.header !== false && !options.isVerbatim;
  const titles = mayHaveTitles ? titleRows(rows, gaps, width, options.header === undefined) : 0;
  const [record, first = [], rest] = [records[titles], rows[titles], rows.slice(titles + 1)];
  if (!record) return undefined;
  // A header may end with a delimiter that the rows lack.
  const cells = first.slice(0, Math.max(rest.length > 0 ? width : first.length, first.findLastIndex(Boolean) + 1));
  const fields = comments
    .findLast((line) => line.startsWith('#Fields:'))
    ?.trim()
    .split(/\s+/)
    .slice(1);
  const isSpaced = ({ cells: own, start, next }: CsvRecord) =>
    head.bytes.toString('latin1', start, next).split(`${String.fromCharCode(dialect.delimiter)} `).length >=
    Math.max(2, own.filter((cell) => cell.length > 0).length);
  return {
    uri: head.file.uri,
    cells: texts[titles]?.slice(0, cells.length) ?? [],
    width: rest.length > 0 ? width : cells.length,
    widths: new Set(rows.map(({ length }) => length)),
    filled: rest.map((row) => row.findLastIndex(Boolean) + 1).sort((a, b) => a - b)[rest.length >> 1] ?? 0,
    verdict: verdictOf(cells, rest),
    signs: wordsOverValues(cells, rest),
    recurs: cells.some((cell, i) => cell !== '' && rest.some((row) => row[i] === cell && row.join() !== first.join())),
    dialect,
    asRow: { from: trial.from, line: 1 + trial.lines },
    asHeader: { from: record.next, line: 1 + trial.lines + record.lines },
    text: head.bytes.toString('latin1', record.start, record.next).replace(/\r?\n?$/, ''),
    titles,
    comments: comments.length,
    fields: fields?.length === width ? fields : undefined,
    isOdd: dialect.delimiter !== common.dialect.delimiter && statedSeparator(head) === undefined,
    isPadded: !options.isVerbatim && records.slice(titles).every(isSpaced),
    isLined: records.every(
      ({ line, lines, next }) => lines === line + 1 && (head.bytes[next - 1] === 10 || next === head.bytes.length),
    ),
    bytesPerRow: ((records.at(-1)?.next ?? 0) - record.start) / (records.length - titles),
  };
}

/** A file that the table's dialect cannot cut is tried with its own. */
function fittingTrial(head: Head, { dialect, isWide }: Common, options: ReadOptions): Trial {
  const separator = statedSeparator(head);
  const trial = separator === undefined ? tryDialect(head, dialect, options) : undefined;
  if (trial && !trial.fault && (trial.width > 1 || !isWide)) return trial;
  const own = tryDialect(head, chooseDialect([head], candidatesFor(options, separator), options), options);
  return !trial || (!own.fault && (own.width > 1 || own.dialect.delimiter === dialect.delimiter)) ? own : trial;
}
