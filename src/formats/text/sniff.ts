import { QueryError } from '../../common/errors.js';
import { groupBy } from '../../common/lists.js';
import { KB, MB } from '../../common/numbers.js';
import { distinctNames, sameName } from '../../common/quote.js';
import type { ObjectInfo, ObjectStore } from '../../store/object-store.js';
import type { ReadOptions } from '../read-options.js';
import type { Field, Opening } from '../table.js';
import { type Meter, plainBytes, transcoded } from './bytes.js';
import { CellScanner, type CsvRecord } from './csv-scanner.js';
import { type CsvDialect, type Dialect, type Span, WHOLE } from './dialect.js';
import { detectEncoding, isAsciiSafe, toUtf8 } from './encoding.js';
import { faultIn } from './normalize.js';
import { TextFault } from './scanner.js';

const HEAD_BYTES = 64 * KB;
const MAX_HEAD_LENGTH = 2 * MB;
const SNIFFED_RECORDS = 200;
const MAX_TITLE_ROWS = 20;
/** Where two fit equally well the earlier wins, since a comma is also found in numbers and in prose. */
const DELIMITERS = ['\t', ';', '|', ','];

/** How a file is written, and the span of all its data. */
export type Sniffed = Readonly<{ dialect: Dialect; span: Span }>;

type Sniffing = Pick<Opening, 'store' | 'name' | 'options'>;

type Head = Readonly<{ bytes: Buffer; isAll: boolean; encoding?: string; isSplittable: boolean; start: number }>;

async function readHead({ store, options }: Sniffing, file: ObjectInfo, wanted: number): Promise<Head> {
  const meter: Meter = { fetched: 0 };
  let [raw, isAll] = [Buffer.alloc(0), true];
  for await (const chunk of plainBytes(store, file, meter, wanted)) {
    raw = Buffer.concat([raw, chunk]);
    isAll = raw.length < wanted;
    if (!isAll) break;
  }
  const encoding = detectEncoding(raw, options.encoding);
  const parts: Buffer[] = [];
  for await (const part of transcoded([raw], encoding)) parts.push(part);
  const bytes = Buffer.concat(parts);
  return {
    bytes,
    isAll,
    encoding,
    isSplittable: !meter.isCompressed && isAsciiSafe(encoding),
    start: bytes.toString('hex', 0, 3) === 'efbbbf' ? 3 : 0,
  };
}

/** Undefined for a file with nothing in it. */
export async function sniff(
  opening: Sniffing,
  file: ObjectInfo,
  format: 'csv' | 'jsonl',
  declared?: readonly Field[],
): Promise<Sniffed | undefined> {
  let head = await readHead(opening, file, HEAD_BYTES);
  if (!head.isAll && head.bytes.toString('latin1').split(/[\r\n]+/, 4).length < 4)
    head = await readHead(opening, file, MAX_HEAD_LENGTH);
  const { bytes, encoding, start } = head;
  if (bytes.subarray(0, 1024).includes(0) || bytes.toString('latin1', 0, 4) === 'PK\x03\x04') {
    throw new QueryError(
      'BAD_DATA',
      `${file.uri} is not text; save it as CSV, or set --read ${opening.name}.format or ${opening.name}.encoding`,
    );
  }
  const span = { file, encoding, from: start, to: head.isSplittable ? file.size : WHOLE, line: 1 };
  if (format === 'jsonl') {
    const isArray = /^\s*\[/.test(bytes.toString('latin1', start, 1024));
    return { dialect: { format, isArray }, span: isArray ? { ...span, to: WHOLE } : span };
  }
  try {
    const found = sniffCsv(head, opening.options, declared);
    return found && { dialect: found.dialect, span: { ...span, from: found.from, line: found.line } };
  } catch (error) {
    throw error instanceof TextFault ? faultIn(opening.name, file.uri, 1, error) : error;
  }
}

/** How a CSV file is written, if that can be told. */
export async function sniffDialect(store: ObjectStore, file: ObjectInfo): Promise<CsvDialect | undefined> {
  const dialect = (await sniff({ store, name: file.uri, options: {} }, file, 'csv'))?.dialect;
  return dialect?.format === 'csv' ? dialect : undefined;
}

const byteOf = (character: string) => (character === '' ? -1 : character.charCodeAt(0));
const isTyped = (cell = '') =>
  /^[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?$|^\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b|^(true|false)$/i.test(cell);
const filledIn = (cells: readonly string[]) => cells.filter((cell) => cell !== '').length;

type Trial = Readonly<{
  dialect: CsvDialect;
  records: readonly CsvRecord[];
  width: number;
  fit: number;
  fault?: TextFault;
}>;

function tryDialect({ bytes, isAll }: Head, from: number, dialect: CsvDialect): Trial {
  const { records, fault } = new CellScanner(dialect).records(bytes, from, isAll, SNIFFED_RECORDS);
  // Of widths that are equally common, the later is the data's and the earlier a title's.
  const [commonest = []] = [...groupBy(records, ({ cells }) => cells.length).values()]
    .reverse()
    .sort((a, b) => b.length - a.length);
  const width = commonest[0]?.cells.length ?? 1;
  const fit = commonest.length / Math.max(1, records.length) - (fault ? 1 : 0);
  return { dialect, records, width, fit, fault };
}

/** A delimiter that every record has equally often, apart from titles, beats none at all. */
function chooseDialect(head: Head, from: number, options: ReadOptions): Trial {
  const quote = byteOf(options.quote ?? '"');
  const escapes = options.escape === undefined ? [quote, byteOf('\\')] : [byteOf(options.escape)];
  const trials = (options.delimiter === undefined ? DELIMITERS : [options.delimiter]).flatMap((delimiter) =>
    escapes.map((escaper) =>
      tryDialect(head, from, {
        format: 'csv',
        delimiter: byteOf(delimiter),
        quote,
        escape: escaper,
        isPadded: false,
        names: [],
      }),
    ),
  );
  const score = ({ width, fit, records, dialect }: Trial) => {
    const isInFirst = records[0]?.cells.length === width;
    const isCredible = width > 1 && (isInFirst || records.length > 1);
    return isCredible ? fit + Number(isInFirst) : fit < 1 ? -2 : dialect.delimiter === byteOf(',') ? 0.2 : 0.1;
  };
  return trials.reduce((best, trial) => (score(trial) > score(best) ? trial : best));
}

function sniffCsv(
  head: Head,
  options: ReadOptions,
  declared?: readonly Field[],
): Readonly<{ dialect: CsvDialect; from: number; line: number }> | undefined {
  const opening = head.bytes.toString('latin1', head.start);
  const [stated = '', separator] = /^"?sep=(.)"?(?:\r\n?|\n)/i.exec(opening) ?? [];
  const skipped = options.skip ?? Number(stated !== '');
  const from = head.start + (new RegExp(`^(?:[^\\r\\n]*(?:\\r\\n?|\\n|$)){${skipped}}`).exec(opening)?.[0].length ?? 0);
  const { dialect, records, width, fault } = chooseDialect(head, from, {
    ...options,
    delimiter: options.delimiter ?? separator,
  });
  if (records.length === 0) {
    if (fault || !head.isAll)
      throw fault ?? new TextFault('the first line is longer than the limit for a header, which is 2 MB');
    return undefined;
  }
  const rows = records.map(({ cells }) => cells.map((cell) => (toUtf8(cell, head.encoding) ?? cell).toString().trim()));
  const top = options.skip === undefined ? titleRows(rows, records, width) : 0;
  const [first = [], record = records[0] as CsvRecord] = [rows[top], records[top]];
  const hasHeader = options.header ?? isHeader(first, rows.slice(top + 1), declared);
  const given = distinctNames(first.map((cell, i) => (hasHeader && cell !== '' ? cell : `column${i}`)));
  const isByName = hasHeader && declared?.every((field) => given.some((name) => sameName(name, field.name)));
  if (declared && !isByName && declared.length !== given.length) {
    throw new TextFault(
      `it has ${given.length} columns (${given.slice(0, 8).join(', ')}) and the schema has ${declared.length}; use their names, or list them all`,
    );
  }
  const isSpaced = ({ cells, start, next }: CsvRecord) => {
    const line = head.bytes.toString('latin1', start, next);
    return (
      line.split(`${String.fromCharCode(dialect.delimiter)} `).length >= cells.filter((cell) => cell.length > 0).length
    );
  };
  const isPadded = record.cells.length > 1 && records.slice(top).every(isSpaced);
  return {
    dialect: {
      ...dialect,
      isPadded,
      names: declared && !isByName ? declared.map(({ name }) => name) : given,
      header: hasHeader ? head.bytes.toString('latin1', record.start, record.next).replace(/\r?\n?$/, '') : undefined,
    },
    from: hasHeader ? record.next : record.start,
    line: 1 + skipped + (hasHeader ? record.lines : record.line),
  };
}

/** How many rows stand above the header. None are skipped unless what follows them is plainly a header. */
function titleRows(rows: readonly string[][], records: readonly CsvRecord[], width: number): number {
  const isFull = (cells: readonly string[]) => cells.length === width && 2 * filledIn(cells) > width;
  const top = rows.slice(0, MAX_TITLE_ROWS).findIndex(isFull);
  const candidate = rows[top];
  if (top <= 0 || !candidate || candidate.some(isTyped)) return 0;
  const isSetOff = (records[top]?.line ?? 0) > top;
  const hasTypedColumn = rows.slice(top + 1).some((cells) => cells.some(isTyped));
  return isSetOff || hasTypedColumn || width > 2 ? top : 0;
}

/** A header has a word above a column of numbers, or else no number at all. */
function isHeader(first: readonly string[], rest: readonly string[][], declared?: readonly Field[]): boolean {
  if (declared?.every((field) => first.some((cell) => sameName(cell, field.name)))) return true;
  const isOverNumbers = (cell: string, i: number) => {
    const below = rest.map((cells) => cells[i] ?? '').filter((value) => value !== '');
    return /^(?!(NA|N\/A|NULL|NaN)$).*\p{L}/iu.test(cell) && !isTyped(cell) && below.length > 0 && below.every(isTyped);
  };
  if (first.some(isOverNumbers)) return true;
  if (first.some(isTyped)) return false;
  if (declared)
    throw new TextFault(
      "the first row is not the schema's names, and may or may not be a header",
      'header=true or header=false',
    );
  return true;
}
