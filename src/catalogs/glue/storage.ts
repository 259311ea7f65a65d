// How Glue describes a Hive table's files, as read options.
import type { Column, StorageDescriptor } from '@aws-sdk/client-glue';
import { QueryError } from '../../common/errors.js';
import { quoteName } from '../../common/quote.js';
import type { InputFormat, ReadOptions } from '../../formats/read-options.js';

export const HIVE_TYPES: Readonly<Record<string, string>> = {
  string: 'VARCHAR',
  boolean: 'BOOLEAN',
  tinyint: 'TINYINT',
  smallint: 'SMALLINT',
  int: 'INTEGER',
  bigint: 'BIGINT',
  float: 'FLOAT',
  double: 'DOUBLE',
  date: 'DATE',
  timestamp: 'TIMESTAMP',
  binary: 'BLOB',
  integer: 'INTEGER',
  long: 'BIGINT',
  varchar: 'VARCHAR',
  char: 'VARCHAR',
  decimal: 'DECIMAL(10,0)',
};

/** DuckDB's spelling of a column's type, such as `array<struct<a:int>>`. */
export function typeOfColumn(table: string, { Name, Type = '' }: Column): string {
  const tokens = (Type.match(/`[^`]*`|[<>(),:]|[^<>(),:`]+/g) ?? [])
    .map((token) => token.trim())
    .filter(Boolean)
    .reverse();
  const refusal = new QueryError(
    'UNSUPPORTED',
    `table ${table}: the column "${Name}" is ${Type}, which Dovetail does not read; change its type in Glue`,
  );
  const take = (token: string) => tokens.at(-1) === token && tokens.pop();
  function listOf(close: string, item: () => string): string[] {
    const items = [item()];
    while (take(',')) items.push(item());
    if (!take(close)) throw refusal;
    return items;
  }
  function member(): string {
    const name = tokens.pop()?.replaceAll('`', '') ?? '';
    if (!take(':')) throw refusal;
    return `${quoteName(name)} ${type()}`;
  }
  function type(): string {
    const name = tokens.pop()?.toLowerCase() ?? '';
    if (name === 'array' && take('<')) return `${listOf('>', type)[0]}[]`;
    if (name === 'map' && take('<')) return `MAP(${listOf('>', type).join(', ')})`;
    if (name === 'struct' && take('<')) return `STRUCT(${listOf('>', member).join(', ')})`;
    const [precision, scale = 0] = take('(') ? listOf(')', () => tokens.pop() ?? '').map(Number) : [];
    if (!Object.hasOwn(HIVE_TYPES, name)) throw refusal;
    return name === 'decimal' && precision ? `DECIMAL(${precision},${scale})` : String(HIVE_TYPES[name]);
  }
  const whole = type();
  if (tokens.length > 0) throw refusal;
  return whole;
}

/** Hive takes a number for the code of a character. */
function signOf(text: string): string {
  const unescaped = text
    .replace(/^\\t$/, '\t')
    .replace(/^\\(?:u00|0)([\da-f]{2})$/i, (all, code) =>
      String.fromCharCode(Number.parseInt(code, all[1] === '0' ? 8 : 16)),
    );
  return /^\d+$/.test(unescaped) ? String.fromCharCode(Number(unescaped)) : unescaped.charAt(0);
}

export type Stored = ReadOptions & Readonly<{ format: InputFormat }>;

/** `properties` are the table's. The result has no schema. */
export function optionsOf(
  table: string,
  storage: StorageDescriptor,
  properties: Readonly<Record<string, string>>,
): Stored {
  const { InputFormat: input = '', SerdeInfo: { SerializationLibrary: library = '', Parameters: own } = {} } = storage;
  const all: Readonly<Record<string, string | undefined>> = { ...properties, ...storage.Parameters, ...own };
  const refuse = (what: string) =>
    new QueryError(
      'UNSUPPORTED',
      `table ${table} is stored with ${what}, which Dovetail does not read; convert it to Parquet, or give its files with --table`,
    );
  if (!/^$|\.(TextInputFormat|MapredParquetInputFormat)$/.test(input)) throw refuse(input);
  const isChanging = (key: string) =>
    /^(mapping\.|timestamp\.formats$)/.test(key) ||
    (/^(transactional|parquet\.column\.index\.access|dots\.in\.keys|serialization\.last\.column\.takes\.rest)$/.test(
      key,
    ) &&
      all[key]?.toLowerCase() === 'true') ||
    (key === 'skip.footer.line.count' && Number(all[key]) > 0);
  const changing = Object.keys(all).find(isChanging);
  if (changing) throw refuse(`the property ${changing}`);
  const serde = library.split('.').at(-1)?.toLowerCase();
  if (serde === 'parquethiveserde') return { format: 'parquet' };
  if (serde === 'jsonserde')
    return {
      format: 'jsonl',
      foldsMembers: all['case.insensitive']?.toLowerCase() !== 'false',
      badRows: all['ignore.malformed.json']?.toLowerCase() === 'true' ? 'skip' : undefined,
    };
  // Glue says how the text is written, so nothing is guessed: no line is a comment, and no space is padding.
  const skip = Number(all['skip.header.line.count'] ?? 0);
  const text = { format: 'csv', header: false, skip, null: '\\N', isVerbatim: true } as const;
  if (serde === 'opencsvserde') {
    const { separatorChar = ',', quoteChar = '"', escapeChar } = all;
    return {
      ...text,
      delimiter: signOf(separatorChar),
      quote: signOf(quoteChar),
      escape: escapeChar && signOf(escapeChar),
    };
  }
  if (serde !== 'lazysimpleserde') throw refuse(library ? `the SerDe ${library}` : 'no SerDe');
  const [delimiter, escaper] = [all['field.delim'] ?? all['serialization.format'] ?? '1', all['escape.delim']];
  return {
    ...text,
    delimiter: signOf(delimiter),
    quote: '',
    escape: escaper && signOf(escaper),
    null: all['serialization.null.format'] ?? text.null,
    encoding: all['serialization.encoding'],
  };
}
