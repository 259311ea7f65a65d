// Decides how a table's text is written, once for all of its files. DuckDB's sniffer looks at each file alone, and gives
// its best guess where this must refuse.
import { present, QueryError } from '../../common/errors.js';
import { formatCount, indexes, sumOf } from '../../common/numbers.js';
import { mapParallel } from '../../common/parallel.js';
import { distinctNames, foldName } from '../../common/quote.js';
import type { ObjectInfo, ObjectStore } from '../../store/object-store.js';
import type { ReadOptions } from '../read-options.js';
import type { Declared } from './declared.js';
import { candidatesFor, chooseDialect, tryDialect } from './delimiter.js';
import { type CsvDialect, type Dialect, type Span, WHOLE } from './dialect.js';
import { type Head, notText, type Reading, readHead } from './head.js';
import { decideHeaders } from './header.js';
import { type Common, type Layout, layoutOf } from './layout.js';
import { faultIn } from './normalize.js';
import { TextFault } from './scanner.js';

const SAMPLE_FILES = 16;
const PARALLEL_HEADS = 32;
/** About how much larger text is than when it is compressed. */
const COMPRESSION = 5;

/** How a file is written, and the span of all its data. `rows` is a guess, and `isLined` is true of its start. */
export type Sniffed = Readonly<{ dialect: Dialect; span: Span; rows: number; isLined: boolean }>;

/** `options` has what was found besides what was given. `guessed` and `skipped` are phrases, for the user. */
export type SniffedTable = Readonly<{
  files: readonly Sniffed[];
  options: ReadOptions;
  guessed: string[];
  skipped: string[];
}>;

type Extent = Readonly<{ span: Span; bytes: number }>;

function extentOf({ file, encoding, start, isSplittable, isAll, bytes }: Head): Extent {
  const span = { file, encoding, from: start, to: isSplittable ? file.size : WHOLE, line: 1 };
  return { span, bytes: isAll ? bytes.length : file.size * (isSplittable ? 1 : COMPRESSION) };
}

export async function sniffTable(
  reading: Reading,
  all: readonly ObjectInfo[],
  format: 'csv' | 'jsonl',
  declared?: readonly Declared[],
): Promise<SniffedTable> {
  const { name, options } = reading;
  const files = all.filter(({ size }) => size > 0);
  const headOf = async (file: ObjectInfo) => {
    const head = await readHead(reading, file, format === 'csv');
    if (head.format === undefined || head.format === 'parquet') throw notText(reading, head);
    if (format === 'csv' && head.format === 'jsonl' && !options.format && !/\.[ct]sv(\.\w+)?$/i.test(file.uri))
      throw new QueryError(
        'BAD_DATA',
        `${file.uri} is JSON, but table ${name} is read as CSV; choose the files with a glob, or set --read ${name}.format`,
      );
    return head;
  };
  if (format === 'csv') return sniffCsv(reading, files, headOf, declared);
  return {
    files: await mapParallel(files, PARALLEL_HEADS, (file) => headOf(file).then(sniffJson)),
    options,
    guessed: [],
    skipped: [],
  };
}

function sniffJson(head: Head): Sniffed {
  const { span, bytes } = extentOf(head);
  const text = head.bytes.toString('latin1', head.start);
  const isArray = /^\s*\[/.test(text);
  const lines = text
    .split('\n', 50)
    .slice(0, head.isAll ? undefined : -1)
    .filter((line) => line.trim() !== '');
  const isLined = lines.length > 0 && lines.every(isJsonObject);
  const bytesPerRow = isLined ? sumOf(lines, ({ length }) => length + 1) / lines.length : 500;
  return {
    dialect: { format: 'jsonl', isArray },
    span: isArray ? { ...span, to: WHOLE } : span,
    rows: Math.ceil(bytes / bytesPerRow),
    isLined,
  };
}

function isJsonObject(line: string): boolean {
  try {
    return line.startsWith('{') && typeof JSON.parse(line) === 'object';
  } catch {
    return false;
  }
}

async function sniffCsv(
  { name, options }: Reading,
  files: readonly ObjectInfo[],
  headOf: (file: ObjectInfo) => Promise<Head>,
  declared?: readonly Declared[],
): Promise<SniffedTable> {
  const count = Math.min(SAMPLE_FILES, files.length);
  const sample = indexes(count).map((i) => present(files[Math.floor((i * files.length) / count)]));
  const heads = await mapParallel(sample, PARALLEL_HEADS, headOf);
  const dialect = chooseDialect(heads, candidatesFor(options), options);
  const common: Common = { dialect, isWide: heads.some((head) => tryDialect(head, dialect, options).width > 1) };
  const found = await mapParallel(files, PARALLEL_HEADS, async (file) => {
    const head = heads[sample.indexOf(file)] ?? (await headOf(file));
    const layout = located(
      name,
      file.uri,
      () => layoutOf(head, common, options) ?? blankLayout(head, dialect, options),
    );
    return layout ? [{ ...layout, ...extentOf(head) }] : [];
  });
  const layouts = withUsualWidth(found.flat(), options, declared);
  const isHive = dialect.delimiter === 1;
  const hasNoHeader =
    layouts.some(({ fields }) => fields) ||
    (isHive && layouts.every(({ verdict, signs }) => verdict !== 'header' || signs.length < 2));
  const given = options.header ?? (hasNoHeader ? false : undefined);
  const headers = given === undefined ? decideHeaders(name, layouts, declared) : layouts.map(() => given);
  refuseStrangers(name, layouts, headers, options, declared);
  refuseReordered(
    name,
    layouts.filter((_, i) => headers[i]),
    declared,
  );
  const isPadded = layouts.length > 0 && layouts.every((layout) => layout.isPadded);
  const named = layouts.find((_, i) => headers[i]);
  const sniffed = layouts.map((layout, i): Sniffed => {
    const hasHeader = headers[i] === true;
    const own: CsvDialect = {
      ...layout.dialect,
      isPadded,
      names: located(name, layout.uri, () => namesOf(layout, hasHeader ? layout : named, options, declared)),
      header: hasHeader ? layout.text : undefined,
      keepsEmpty: options.isVerbatim || !named || undefined,
      isVerbatim: options.isVerbatim,
      hasComments: layout.comments > 0 || undefined,
    };
    const span = { ...layout.span, ...(hasHeader ? layout.asHeader : layout.asRow) };
    return { dialect: own, span, rows: Math.ceil(layout.bytes / layout.bytesPerRow), isLined: layout.isLined };
  });
  const usesHiveNull = isHive && options.null === undefined;
  const total = (key: 'titles' | 'comments') =>
    sumOf(
      layouts.filter((_, i) => headers[i] || key === 'comments'),
      (layout) => layout[key],
    );
  const header = !named ? 'no header' : headers.includes(false) ? `a header only in ${named.uri}` : 'a header';
  const phrases = (all: readonly (string | false)[]) => all.filter((phrase) => phrase !== false);
  return {
    files: sniffed,
    options: usesHiveNull ? { ...options, null: '\\N' } : options,
    guessed: phrases([
      options.header === undefined && layouts.length > 0 && header,
      options.delimiter === undefined &&
        dialect.delimiter !== 44 &&
        common.isWide &&
        `the delimiter ${JSON.stringify(String.fromCharCode(dialect.delimiter))}`,
      options.escape === undefined &&
        dialect.quote >= 0 &&
        dialect.escape !== dialect.quote &&
        'a backslash as the escape',
      isPadded && 'a space after each delimiter',
      usesHiveNull && '\\N for null',
    ]),
    skipped: phrases([
      total('titles') > 0 && formatCount(total('titles'), 'title row'),
      total('comments') > 0 && formatCount(total('comments'), 'comment line'),
    ]),
  };
}

/** In a file of Dovetail's own with one column and no header, empty lines are rows of null. */
function blankLayout(
  { file, start }: Head,
  dialect: CsvDialect,
  { isVerbatim, header }: ReadOptions,
): Layout | undefined {
  if (!isVerbatim || header !== false) return undefined;
  const at = { from: start, line: 1 };
  const row = { uri: file.uri, cells: [''], width: 1, verdict: 'data', signs: [], recurs: false, text: '' } as const;
  return {
    ...row,
    dialect,
    widths: new Set([1]),
    filled: 0,
    asRow: at,
    asHeader: at,
    titles: 0,
    comments: 0,
    isOdd: false,
    isPadded: false,
    isLined: true,
    bytesPerRow: 1,
  };
}

/** A part that is short or cut off says little of its own width, so it takes the table's if that may be its own. */
function withUsualWidth<L extends Layout & Extent>(
  layouts: readonly L[],
  { badRows }: ReadOptions,
  declared?: readonly Declared[],
): L[] {
  const even = layouts.filter(({ widths }) => widths.size === 1).sort((a, b) => b.bytes - a.bytes);
  const width = layouts.some(({ widths }) => widths.has(declared?.length ?? 0)) ? declared?.length : even[0]?.width;
  const isDue = (layout: L) =>
    layout.verdict !== 'header' &&
    (layout.widths.has(width ?? 0) || (badRows === 'skip' && declared?.length === width));
  return layouts.map((layout) => (width && layout.titles === 0 && isDue(layout) ? { ...layout, width } : layout));
}

function located<T>(table: string, uri: string, step: () => T): T {
  try {
    return step();
  } catch (error) {
    throw error instanceof TextFault ? faultIn(table, uri, 1, error) : error;
  }
}

/** A file that is cut differently from the others belongs with them only if its header names one of their columns. */
function refuseStrangers(
  table: string,
  layouts: readonly Layout[],
  headers: readonly boolean[],
  options: ReadOptions,
  declared?: readonly Declared[],
): void {
  const usual = layouts.find(({ isOdd, width }) => !isOdd && width > 1) ?? layouts[0];
  if (!usual || options.isVerbatim) return;
  const names = new Set(usual.cells.map(foldName));
  const stranger = layouts.find(({ isOdd, width, cells }, i) => {
    const isApart = isOdd || (width === 1 && usual.width > 1);
    if (headers[i]) return isApart && !cells.some((cell) => names.has(foldName(cell)));
    return isApart || (width !== usual.width && options.header === undefined && !declared);
  });
  if (!stranger) return;
  const cut = ({ uri, width, dialect }: Layout) =>
    `${uri} has ${formatCount(width, 'field')}${width > 1 ? ` with ${JSON.stringify(String.fromCharCode(dialect.delimiter))} between` : ''}`;
  throw new QueryError(
    'BAD_DATA',
    `table ${table}: its files disagree: ${cut(usual)}, but ${cut(stranger)}; choose the files with a glob, or add --read ${table}.delimiter and ${table}.header`,
  );
}

/** A schema with other names than the headers' goes by place, which holds only if the headers agree. */
function refuseReordered(table: string, headed: readonly Layout[], declared?: readonly Declared[]): void {
  const namesOf = ({ cells }: Layout) => cells.map(foldName);
  const [first, ...others] = headed.filter((layout) =>
    declared?.some(({ name }) => !namesOf(layout).includes(foldName(name))),
  );
  const other =
    first &&
    others.find((layout) =>
      namesOf(layout).some((name, i) => name !== '' && namesOf(first).includes(name) && namesOf(first)[i] !== name),
    );
  if (other)
    throw new QueryError(
      'BAD_DATA',
      `table ${table}: ${first.uri} and ${other.uri} have their columns in different orders; use the headers' names in --read ${table}.schema`,
    );
}

/** `header` is the file whose first row names this one's columns, if any does. */
function namesOf(
  layout: Layout,
  header: Layout | undefined,
  options: ReadOptions,
  declared?: readonly Declared[],
): readonly string[] {
  // Every row would be skipped.
  if (header && options.badRows === 'skip' && header.cells.length < header.filled)
    throw new TextFault(
      `its header has ${formatCount(header.cells.length, 'name')}, and its rows have ${header.filled} fields`,
      'skip=… or header=false',
    );
  const cells = header?.cells ?? layout.fields ?? indexes(layout.width).map(() => '');
  const given = distinctNames(cells.map((cell, i) => cell || `column${i}`));
  const folded = new Set(given.map(foldName));
  if (!declared || ((header || layout.fields) && declared.every(({ name }) => folded.has(foldName(name)))))
    return given;
  const endsEmpty = given.length === declared.length + 1 && layout.cells[declared.length] === '';
  if (given.length === declared.length || endsEmpty) return declared.map(({ name }) => name);
  throw new TextFault(
    `it has ${given.length} columns (${given.slice(0, 8).join(', ')}) and the schema has ${declared.length}; use their names, or list them all`,
  );
}

/** How another tool's CSV file is written, if that can be told. */
export async function sniffDialect(store: ObjectStore, file: ObjectInfo): Promise<CsvDialect | undefined> {
  const sniffed = await sniffTable({ store, name: file.uri, options: {} }, [file], 'csv').catch((error: unknown) =>
    error instanceof QueryError && error.code === 'BAD_DATA' ? undefined : Promise.reject(error),
  );
  const dialect = sniffed?.files[0]?.dialect;
  return dialect?.format === 'csv' ? dialect : undefined;
}
