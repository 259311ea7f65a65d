// SQL that reads the fields of the records in a normalized file.
import { MB } from '../../common/numbers.js';
import { distinctNames, quoteList, quoteText } from '../../common/quote.js';
import { needsFiller, PLAIN_QUOTE } from './csv-scanner.js';
import type { CsvDialect, Dialect } from './dialect.js';
import { jsonPointer } from './json-types.js';

/** `longest` is the most bytes that a record had, and `marker` the text that stands for null. */
export type Normalized = Readonly<{
  path: string;
  dialect: Dialect;
  longest: number;
  isNumbered: boolean;
  marker?: string;
}>;

/** `from` also has `line`, if the records are numbered. */
export type Records = Readonly<{ from: string; sqlFor(name: string): string }>;

/** DuckDB's typed JSON reader is the quicker, but takes no key twice and none that is empty. */
export function readsTypes({ dialect, isNumbered }: Normalized, keys: readonly string[]): boolean {
  const isPlain = keys.length > 0 && !keys.includes('') && distinctNames(keys).every((name, i) => name === keys[i]);
  return dialect.format === 'jsonl' && dialect.isLined === true && isPlain && !isNumbered;
}

/** `wanted` has the names to read. A value is text, though in JSON it may have the type that it is wanted as. */
export function recordsOf(file: Normalized, wanted: ReadonlyMap<string, string>): Records {
  const { path, dialect, longest, isNumbered } = file;
  if (dialect.format === 'csv') return csvRecords(file, dialect);
  const keys = [...wanted.keys()];
  const places = new Map(keys.map((key, i) => [key, i]));
  const options = `${quoteText(path)}, format = 'newline_delimited', hive_partitioning = false, maximum_object_size = ${Math.max(2 * MB, 2 * longest)}`;
  if (readsTypes(file, keys)) {
    const columns = [...wanted].map(([key, type]) => `${quoteText(key)}: ${quoteText(type)}`);
    return {
      from: `read_json(${options}, records = true, columns = {${columns.join(', ')}}) AS fields(${keys.map((_, i) => `f${i}`).join(', ')})`,
      sqlFor: (name) => `f${places.get(name)}`,
    };
  }
  const [record, line] = isNumbered
    ? ['json_extract(json, 1)', ', CAST(json_extract(json, 0) AS BIGINT) AS line']
    : ['json', ''];
  const texts = `json_extract_string(${record}, ${quoteList(['/', ...keys.map(jsonPointer)])})`;
  return {
    from: `(SELECT ${texts} AS texts${line} FROM read_json_objects(${options}))`,
    sqlFor: (name) => `texts[${(places.get(name) ?? 0) + 2}]`,
  };
}

function csvRecords({ path, longest, isNumbered, marker }: Normalized, dialect: CsvDialect): Records {
  const { names, delimiter, isVerbatim } = dialect;
  const places = new Map(names.map((name, i) => [name, i]));
  const columns = [
    ...names.map((_, i) => `f${i}: 'VARCHAR'`),
    ...(isNumbered || needsFiller(dialect) ? ["line: 'BIGINT'"] : []),
  ];
  // Where escapes hold outside quotes, every field has been given quotes, and they no longer tell text from null.
  const nulls = isVerbatim
    ? `allow_quoted_nulls = ${dialect.escapesAll === true}, nullstr = ${quoteText(marker ?? '')},`
    : '';
  const lineBytes = Math.max(2 * MB, 3 * longest + 64);
  return {
    // In parallel, DuckDB would guess at record boundaries again.
    from: `read_csv(${quoteText(path)}, parallel = false, auto_detect = false, header = false, hive_partitioning = false, new_line = '\\n',
      delim = chr(${delimiter}), quote = chr(${PLAIN_QUOTE}), escape = chr(${PLAIN_QUOTE}), ${nulls}
      max_line_size = ${lineBytes}, buffer_size = ${Math.max(8 * MB, lineBytes + 1)}, columns = {${columns.join(', ')}})`,
    sqlFor: (name) =>
      marker && !isVerbatim
        ? `nullif(coalesce(f${places.get(name)}, ''), ${quoteText(marker)})`
        : `f${places.get(name)}`,
  };
}
