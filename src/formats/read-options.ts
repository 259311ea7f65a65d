import { QueryError, suggest } from '../common/errors.js';
import { nanosOf } from '../duckdb/time-text.js';

const INPUT_FORMATS = ['parquet', 'csv', 'jsonl'] as const;
export type InputFormat = (typeof INPUT_FORMATS)[number];

export const TABLE_FORMATS = ['delta', 'iceberg'] as const;
export type TableFormat = (typeof TABLE_FORMATS)[number];

/** How to read a table. Whatever is left out is detected. */
export type ReadOptions = Readonly<{
  format?: InputFormat;
  header?: boolean;
  delimiter?: string;
  /** Empty for none. */
  quote?: string;
  escape?: string;
  /** Lines before the header. */
  skip?: number;
  decimal?: '.' | ',';
  dates?: 'dmy' | 'mdy';
  encoding?: string;
  /** The text that stands for null. */
  null?: string;
  /** Names and types, such as `k BIGINT, v VARCHAR`. */
  schema?: string;
  badRows?: 'error' | 'skip';
  /** The name of a column to add, with each row's file. */
  filename?: string;
  /** Set if the location must hold such a table. */
  tableFormat?: TableFormat;
  /** A Delta version or an Iceberg snapshot's id; a time; a branch or a tag. */
  version?: string;
  asOf?: string;
  ref?: string;
  /** Whether an Iceberg table was copied from the location that its metadata names. */
  moved?: boolean;
  /** Whether a table's metadata may lead outside its folder. */
  outside?: boolean;
  /** The name of a column to add to a Delta or Iceberg table, with each row's place in its file. Never set by the user. */
  position?: string;
  /** Set if a catalog named the Iceberg metadata, and so vouches for the location in it. Never set by the user. */
  isFromCatalog?: boolean;
  /** Set if keys in JSON match a declared struct's members in any case, as in Hive. Never set by the user. */
  foldsMembers?: boolean;
  /** Set for CSV that Dovetail wrote or that a catalog describes, and never by the user. */
  isVerbatim?: boolean;
}>;

/** Where a table is, and how to read it. The files at any `others` belong to it too. With a `catalog`, `uri` is its name there. */
export type TableSource = Readonly<{ uri: string; catalog?: string; others?: readonly string[]; options: ReadOptions }>;

export function sourceAt([uri, ...others]: readonly string[], options: ReadOptions): TableSource {
  if (uri === undefined) throw new QueryError('BAD_OPTION', 'a list of locations is empty; give at least one');
  return others.length > 0 ? { uri, others, options } : { uri, options };
}

export const locationsOf = ({ uri, others = [] }: TableSource) => [uri, ...others];

const FORMAT_NAMES: Readonly<Record<string, InputFormat>> = {
  parquet: 'parquet',
  parq: 'parquet',
  pq: 'parquet',
  csv: 'csv',
  tsv: 'csv',
  jsonl: 'jsonl',
  ndjson: 'jsonl',
  json: 'jsonl',
};

/** The format that a name or a file extension stands for. */
export function formatNamed(name: string): InputFormat | undefined {
  return Object.hasOwn(FORMAT_NAMES, name.toLowerCase()) ? FORMAT_NAMES[name.toLowerCase()] : undefined;
}

/** The options that only a Delta or an Iceberg table takes. */
export const LAKE_KEYS = ['version', 'asOf', 'ref', 'moved', 'outside'] as const;

export const READ_KEYS = [
  ...LAKE_KEYS,
  'format',
  'header',
  'delimiter',
  'quote',
  'escape',
  'skip',
  'decimal',
  'dates',
  'encoding',
  'null',
  'schema',
  'badRows',
  'filename',
];

/** For signs that are hard to type: `tab`, `space`, `\t`, and a code such as `\x01` or `\u0001`. */
function characterNamed(value: string): string {
  const code = /^\\(?:x|u00)([0-7][\da-f])$/i.exec(value)?.[1];
  if (code) return String.fromCharCode(Number.parseInt(code, 16));
  return value === 'tab' || value === '\\t' ? '\t' : value === 'space' ? ' ' : value;
}

/** One `KEY=VALUE` of `--read`, or of another `flag` that shares the key. */
export function parseReadOption(key: string, value: string, flag = 'read'): ReadOptions {
  const refuse = (expected: string) =>
    new QueryError('BAD_OPTION', `the ${flag} option ${key} cannot be "${value}"; use ${expected}`);
  switch (key) {
    case 'format': {
      const tableFormat = TABLE_FORMATS.find((known) => known === value.toLowerCase());
      if (tableFormat) return { tableFormat };
      const format = formatNamed(value);
      if (!format) throw refuse([...INPUT_FORMATS, ...TABLE_FORMATS].join(', '));
      return { format };
    }
    case 'version':
      if (!/^-?\d{1,20}$/.test(value)) throw refuse("a Delta version or an Iceberg snapshot's id");
      return { version: String(BigInt(value)) };
    case 'asOf':
      if (nanosOf(value) === undefined) throw refuse('a time such as 2031-03-04T05:06:07Z');
      return { asOf: value };
    case 'moved':
    case 'outside':
    case 'header':
      if (!/^(true|false)$/i.test(value)) throw refuse('true or false');
      return { [key]: value.toLowerCase() === 'true' };
    case 'delimiter':
    case 'quote':
    case 'escape': {
      const character = value === 'none' && key !== 'delimiter' ? '' : characterNamed(value);
      const isFit = Buffer.byteLength(character) === 1 && !/[\r\n\w]/.test(character);
      if (!isFit && value !== 'none') throw refuse(`one ASCII sign, or "${key === 'delimiter' ? 'tab' : 'none'}"`);
      if (character.length > 1) throw refuse('one ASCII sign, or "tab"');
      return { [key]: character };
    }
    case 'skip':
      if (!/^\d{1,3}$/.test(value)) throw refuse('a number of lines, up to 999');
      return { skip: Number(value) };
    case 'decimal':
      if (value !== '.' && value !== ',') throw refuse('"." or ","');
      return { decimal: value };
    case 'dates':
      if (value !== 'dmy' && value !== 'mdy') throw refuse('dmy or mdy');
      return { dates: value };
    case 'badRows':
      if (value !== 'error' && value !== 'skip') throw refuse('error or skip');
      return { badRows: value };
    case 'filename':
      if (value === '') throw refuse('a name for the column');
      return { filename: value };
    case 'ref':
    case 'encoding':
    case 'null':
    case 'schema':
      return { [key]: value };
    default:
      throw new QueryError('BAD_OPTION', `unknown read option "${key}"${suggest(key, READ_KEYS)}`);
  }
}
