import fs from 'node:fs/promises';
import { QueryError } from '../../common/errors.js';
import { mapInOrder } from '../../common/lists.js';
import { formatBytes, MB } from '../../common/numbers.js';
import { quoteText } from '../../common/quote.js';
import type { ObjectStore } from '../../store/object-store.js';
import { type Meter, spanBytes } from './bytes.js';
import { CsvScanner, PLAIN_QUOTE } from './csv-scanner.js';
import type { Dialect, Span } from './dialect.js';
import { toUtf8 } from './encoding.js';
import { JsonScanner } from './json-scanner.js';
import { afterBreak, CR, LF, type Scanner, TextFault } from './scanner.js';

const MAX_RECORD_LENGTH = 8 * MB;
/** A guessed start is believed once this many records after it are well formed. */
const TRIAL_RECORDS = 20;
const MAX_TRIALS = 1000;
/** A numbered record's number is its span's index times this, plus its line. */
export const LINES_PER_SPAN = 1e11;

/** A place where a record may start, with the rows and line breaks between the span's start and it. */
export type Cut = Readonly<{ offset: number; rows: number; lines: number }>;

/** The first cut is where the span's records begin, and the last is where they end. */
export type Scanned = Readonly<{ cuts: readonly Cut[]; fetched: number }>;

export type Normalizing = Readonly<{
  table: string;
  dialect: Dialect;
  store: ObjectStore;
  cutEvery?: number;
  isNumbered?: boolean;
}>;

function scannerFor(dialect: Dialect, numbered?: (lines: number) => string): Scanner {
  return dialect.format === 'csv' ? new CsvScanner(dialect, numbered) : new JsonScanner(dialect.isArray, numbered);
}

export function faultIn(table: string, uri: string, line: number, { message, option }: TextFault): QueryError {
  const wayOut = option ? `; if the file is right, add --read ${table}.${option}` : '';
  return new QueryError('BAD_DATA', `cannot read ${uri}, line ${line}: ${message}${wayOut}`);
}

/** Writes the records of some spans to one local file, in the plain form and as UTF-8. */
export async function normalize(spans: readonly Span[], path: string, normalizing: Normalizing): Promise<Scanned[]> {
  const file = await fs.open(path, 'w');
  try {
    return await mapInOrder(spans, (span, index) =>
      scanSpan(span, index, normalizing, (records) => file.appendFile(records)),
    );
  } finally {
    await file.close();
  }
}

async function* withEnd(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer | undefined> {
  yield* chunks;
  yield undefined;
}

async function scanSpan(
  span: Span,
  index: number,
  { table, dialect, store, cutEvery = Infinity, isNumbered }: Normalizing,
  write: (records: Buffer) => Promise<void>,
): Promise<Scanned> {
  const { line = 1 } = span;
  const scanner = scannerFor(
    dialect,
    isNumbered ? (lines) => String(index * LINES_PER_SPAN + line + lines) : undefined,
  );
  const meter: Meter = { fetched: 0 };
  const cuts: Cut[] = [];
  const cut = (offset: number) => cuts.push({ offset, rows: scanner.rows, lines: scanner.lines });
  let [bytes, base, at, nextCut]: [Buffer, number, number, number] = [
    Buffer.alloc(0),
    span.from,
    0,
    span.from + cutEvery,
  ];
  try {
    for await (const chunk of withEnd(spanBytes(store, span, meter))) {
      const isLast = chunk === undefined;
      [bytes, base, at] = [
        chunk && at === bytes.length ? chunk : Buffer.concat([bytes.subarray(at), chunk ?? Buffer.alloc(0)]),
        base + at,
        0,
      ];
      if (cuts.length === 0) {
        if (span.line === undefined) at = guessStart(dialect, bytes);
        cut(base + at);
      }
      const firstLine = line + scanner.lines;
      while (at < bytes.length && base + at < span.to) {
        if (base + at >= nextCut) {
          cut(base + at);
          nextCut = base + at + cutEvery;
        }
        const { lines } = scanner;
        const next = scanner.next(bytes, at, isLast);
        if ((next < 0 ? bytes.length : next) - at > MAX_RECORD_LENGTH) {
          scanner.lines = lines;
          throw new TextFault(
            `a record is longer than the limit of ${formatBytes(MAX_RECORD_LENGTH)}, or a quote is not closed`,
          );
        }
        if (next < 0 && isLast) throw new TextFault('the file ends in the middle of a record; it may be cut short');
        if (next < 0) break;
        at = next;
      }
      const records = toUtf8(scanner.take(), span.encoding);
      if (!records)
        throw faultIn(
          table,
          span.file.uri,
          firstLine,
          new TextFault(
            `from here on, the text is not all ${span.encoding ?? 'UTF-8, nor all Windows-1252'}`,
            'encoding=…',
          ),
        );
      await write(records);
      if (isLast) scanner.end();
      if (base + at >= span.to) break;
    }
  } catch (error) {
    throw error instanceof TextFault ? faultIn(table, span.file.uri, line + scanner.lines, error) : error;
  }
  cut(base + at);
  return { cuts, fetched: meter.fetched };
}

/** The first line that reads as the start of a record. It may be wrong; the caller checks it against the span before. */
function guessStart(dialect: Dialect, bytes: Buffer): number {
  for (let at = 0, trials = 0; at < bytes.length && trials < MAX_TRIALS; at++) {
    if (bytes[at] !== LF && bytes[at] !== CR) continue;
    const start = afterBreak(bytes, at, true);
    const scanner = scannerFor(dialect);
    trials++;
    try {
      const trial = bytes.subarray(0, start + 65_536);
      for (let next = start; next >= 0 && next < trial.length && scanner.rows < TRIAL_RECORDS; )
        next = scanner.next(trial, next, false);
      return start;
    } catch (error) {
      if (!(error instanceof TextFault)) throw error;
    }
  }
  return 0;
}

/** SQL for the records in a normalized file: CSV fields as `f0`, `f1`, …, or the object as `record`, and any `line`. */
export function normalizedSql(path: string, dialect: Dialect, isNumbered = false): string {
  if (dialect.format === 'jsonl') {
    const from = `read_json_objects(${quoteText(path)}, format = 'newline_delimited', maximum_object_size = ${2 * MAX_RECORD_LENGTH})`;
    return `(SELECT ${isNumbered ? 'json_extract(json, 1) AS record, CAST(json_extract(json, 0) AS BIGINT) AS line' : 'json AS record'} FROM ${from})`;
  }
  const columns = [...dialect.names.map((_, i) => `f${i}: 'VARCHAR'`), ...(isNumbered ? ["line: 'BIGINT'"] : [])];
  // In parallel, DuckDB would guess at record boundaries again.
  return `read_csv(${quoteText(path)}, parallel = false, auto_detect = false, header = false, hive_partitioning = false, new_line = '\\n',
    delim = chr(${dialect.delimiter}), quote = chr(${PLAIN_QUOTE}), escape = chr(${PLAIN_QUOTE}),
    max_line_size = ${2 * MAX_RECORD_LENGTH}, buffer_size = ${2 * MAX_RECORD_LENGTH + 1}, columns = {${columns.join(', ')}})`;
}
