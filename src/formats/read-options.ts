import { QueryError, suggest } from '../common/errors.js';

const INPUT_FORMATS = ['parquet', 'csv', 'jsonl'] as const;
export type InputFormat = (typeof INPUT_FORMATS)[number];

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
}>;

/** Where a table is, and how to read it. */
export type TableSource = Readonly<{ uri: string; options: ReadOptions }>;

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

export const READ_KEYS = [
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
];

/** One `KEY=VALUE` of `--read`, or of another `flag` that shares the key. */
export function parseReadOption(key: string, value: string, flag = 'read'): ReadOptions {
  const refuse = (expected: string) =>
    new QueryError('BAD_OPTION', `the ${flag} option ${key} cannot be "${value}"; use ${expected}`);
  switch (key) {
    case 'format': {
      const format = formatNamed(value);
      if (!format) throw refuse(INPUT_FORMATS.join(', '));
      return { format };
    }
    case 'header':
      if (!/^(true|false)$/i.test(value)) throw refuse('true or false');
      return { header: value.toLowerCase() === 'true' };
    case 'delimiter':
    case 'quote':
    case 'escape': {
      const character =
        value === 'tab' || value === '\\t' ? '\t' : value === 'none' && key !== 'delimiter' ? '' : value;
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
    case 'encoding':
    case 'null':
    case 'schema':
      return { [key]: value };
    default:
      throw new QueryError('BAD_OPTION', `unknown read option "${key}"${suggest(key, READ_KEYS)}`);
  }
}
