// Where a result goes, and how it is written. The command, the library and an execution's input all check it here.
import { QueryError, suggest } from '../common/errors.js';
import { KB, parseSize } from '../common/numbers.js';
import type { BucketSpec } from '../plan/bucketing.js';
import { baseName, resolveUri } from '../store/uri.js';
import type { Version } from './parquet/merge-schemas.js';
import { formatNamed, parseReadOption } from './read-options.js';

export const FILE_FORMATS = ['parquet', 'csv', 'jsonl'] as const;
export type FileFormat = (typeof FILE_FORMATS)[number];

export const MODES = ['error', 'overwrite', 'append', 'overwrite-partitions'] as const;
export type Mode = (typeof MODES)[number];

const TEXT_COMPRESSIONS = ['none', 'gzip', 'zstd'] as const;
const COMPRESSIONS = [...TEXT_COMPRESSIONS, 'snappy', 'lz4', 'brotli'] as const;
export type Compression = (typeof COMPRESSIONS)[number];

/** How CSV is spelt. Left out: a comma, a header, and an empty field for null. */
export type CsvOptions = Readonly<{ delimiter?: string; header?: boolean; null?: string }>;

export type WriteOptions = CsvOptions & Readonly<{ compression?: Compression; maxFileSize?: number }>;

export const WRITE_KEYS = ['delimiter', 'header', 'null', 'compression', 'maxFileSize'] as const;

/** `mode` says what to do if the folder already holds something. */
export type Destination = WriteOptions &
  Readonly<{
    uri: string;
    format: FileFormat;
    mode: Mode;
    /** Whether `uri` names one file, and not a folder. */
    singleFile?: boolean;
    buckets?: BucketSpec;
    /** The columns that become `name=value` folders. */
    partitionBy?: readonly string[];
    /** Whether CSV text that a spreadsheet would run gets an apostrophe before it. */
    escapeFormulas?: boolean;
    /** Set by planning, for Parquet: the columns as the new files will be read back. */
    columns?: readonly Omit<Version, 'uri'>[];
    /** Set by planning, for Parquet: the columns of the files that are there and that no `_SUCCESS` describes. */
    unlistedColumns?: readonly Version[];
    /** Set by planning, if the job reads what it replaces: a fingerprint of the files in each folder, by its path. */
    basis?: Readonly<Record<string, string>>;
  }>;

export type DestinationOptions = Partial<Omit<Destination, 'uri' | 'columns' | 'unlistedColumns' | 'basis'>>;

const MIN_FILE_SIZE = KB;

const refusal = (message: string) => new QueryError('BAD_OPTION', message);

/** One `KEY=VALUE` of `--write`. */
export function parseWriteOption(key: string, value: string): WriteOptions {
  const refuse = (expected: string) => refusal(`the write option ${key} cannot be "${value}"; use ${expected}`);
  switch (key) {
    case 'delimiter':
    case 'header':
      if (value === '"') throw refuse('a sign other than the quote');
      return parseReadOption(key, value, 'write');
    case 'null':
      if (/["\r\n\0]/.test(value)) throw refuse('text without quotes or line breaks');
      return { null: value };
    case 'compression': {
      const name = value.toLowerCase().replace(/^uncompressed$/, 'none');
      const compression = COMPRESSIONS.find((known) => known === name);
      if (!compression) throw refuse(COMPRESSIONS.join(', '));
      return { compression };
    }
    case 'maxFileSize':
      if (parseSize(value) < MIN_FILE_SIZE) throw refuse('at least 1KB');
      return { maxFileSize: parseSize(value) };
    default:
      throw refusal(`unknown write option "${key}"${suggest(key, WRITE_KEYS)}`);
  }
}

/** The write options among the properties of an object. */
export function parseWriteOptions(given: Readonly<Partial<Record<keyof WriteOptions, unknown>>>): WriteOptions {
  const keys = WRITE_KEYS.filter((key) => given[key] !== undefined);
  return Object.assign({}, ...keys.map((key) => parseWriteOption(key, String(given[key]))));
}

/** What a file's name says of its contents, as `.csv.gz` does. */
export function namedBy(uri: string): Readonly<{ format?: FileFormat; compression?: Compression; isTabbed: boolean }> {
  const [, extension = '', packing] = /(?:\.(\w+?))??(?:\.(gz|zstd?))?$/i.exec(baseName(uri).toLowerCase()) ?? [];
  return {
    format: formatNamed(extension),
    compression: packing ? (packing === 'gz' ? 'gzip' : 'zstd') : undefined,
    isTabbed: extension === 'tsv',
  };
}

/** The end of a part's name, such as `csv.gz`. Parquet compresses its pages, and not the file. */
export function extensionOf({ format, compression }: Pick<Destination, 'format' | 'compression'>): string {
  const packing = compression === 'gzip' ? '.gz' : compression === 'zstd' ? '.zst' : '';
  return format === 'parquet' ? format : format + packing;
}

/** Fills in the defaults, and refuses options that contradict each other. */
export function destinationAt(location: string, given: DestinationOptions): Destination {
  const uri = resolveUri(location);
  if (given.singleFile && location.endsWith('/'))
    throw refusal(`${location} names a folder; give --single-file the name of a file`);
  const options = given.singleFile ? singleFileOptions(uri, given) : given;
  const destination = { ...options, uri, format: options.format ?? 'parquet', mode: options.mode ?? 'error' };
  checkOptions(destination);
  return destination;
}

function singleFileOptions(uri: string, given: DestinationOptions): DestinationOptions {
  const named = namedBy(uri);
  const format = given.format ?? named.format;
  const [clash] = [
    given.partitionBy && '--partition-by',
    given.buckets && '--bucket-by',
    given.maxFileSize && 'maxFileSize',
    given.mode?.match(/^(append|overwrite-partitions)$/) && `--mode ${given.mode}`,
  ].filter(Boolean);
  if (clash) throw refusal(`${clash} needs a folder; leave it out, or leave out --single-file`);
  if (!format)
    throw refusal(`the name ${baseName(uri)} gives no format; end it in .parquet, .csv or .jsonl, or add --format`);
  if (named.format && named.format !== format)
    throw refusal(`${baseName(uri)} is a name for ${named.format}, not ${format}; change the name or the format`);
  if (format === 'parquet') {
    if (!named.compression) return { ...given, format };
    throw refusal(
      `Parquet is compressed inside; end the name in .parquet, and add --write compression=${named.compression}`,
    );
  }
  const compression = given.compression ?? named.compression ?? 'none';
  if ((named.format || named.compression) && compression !== (named.compression ?? 'none'))
    throw refusal(
      `${baseName(uri)} is no name for compression=${compression}; end it in .${extensionOf({ format, compression })}`,
    );
  return { ...given, format, compression, delimiter: given.delimiter ?? (named.isTabbed ? '\t' : undefined) };
}

export function checkOptions(destination: Destination): void {
  const { format, mode, buckets, partitionBy, escapeFormulas, compression } = destination;
  if (buckets && format !== 'parquet') throw refusal(`only Parquet can be bucketed, not ${format}; leave out --format`);
  if (buckets && partitionBy)
    throw refusal('a table cannot be both partitioned and bucketed; leave out --partition-by or --bucket-by');
  if (mode === 'overwrite-partitions' && !partitionBy)
    throw refusal(
      '--mode overwrite-partitions needs --partition-by; to replace the whole folder, use --mode overwrite',
    );
  const forCsv = escapeFormulas
    ? '--escape-formulas'
    : (['delimiter', 'header', 'null'] as const).find((key) => destination[key] !== undefined);
  if (forCsv && format !== 'csv') throw refusal(`${forCsv} is for CSV, not ${format}; add --format csv`);
  if (format !== 'parquet' && compression && !TEXT_COMPRESSIONS.some((known) => known === compression))
    throw refusal(`${format} cannot be compressed with ${compression}; use ${TEXT_COMPRESSIONS.join(', ')}`);
  if (destination.null?.includes(destination.delimiter ?? ','))
    throw refusal(`the text for null, "${destination.null}", has the delimiter in it; choose another`);
}
