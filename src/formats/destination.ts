// Where a result goes, and how it is written. The command, the library and an execution's input all check it here.
import { QueryError, suggest } from '../common/errors.js';
import { KB, parseSize } from '../common/numbers.js';
import type { BucketSpec } from '../plan/bucketing.js';
import { baseName, resolveUri } from '../store/uri.js';
import type { Operation, Target } from './lake/log.js';
import type { Version } from './parquet/merge-schemas.js';
import { formatNamed, parseReadOption, type TableFormat } from './read-options.js';

export const FILE_FORMATS = ['parquet', 'csv', 'jsonl'] as const;
export type FileFormat = (typeof FILE_FORMATS)[number];

export const MODES = ['error', 'overwrite', 'append', 'overwrite-partitions'] as const;
export type Mode = (typeof MODES)[number];

const TEXT_COMPRESSIONS = ['none', 'gzip', 'zstd'] as const;
const COMPRESSIONS = [...TEXT_COMPRESSIONS, 'snappy', 'lz4', 'brotli'] as const;
export type Compression = (typeof COMPRESSIONS)[number];

/** How CSV is spelt. Left out: a comma, a header, and an empty field for null. */
export type CsvOptions = Readonly<{ delimiter?: string; header?: boolean; null?: string }>;

export type WriteOptions = CsvOptions &
  Readonly<{ compression?: Compression; maxFileSize?: number; addColumns?: boolean }>;

export const WRITE_KEYS = ['delimiter', 'header', 'null', 'compression', 'maxFileSize', 'addColumns'] as const;

/** What one incremental run takes in. It may be committed only right `after` that batch of its checkpoint, or first of all. */
export type Batch = Readonly<{ checkpoint: string; number: number; after?: number; hasMore?: boolean }>;

export const OVERTAKEN = 'another run with this checkpoint';

export function refuseOvertaken(uri: string, { after }: Batch, last: number | undefined): void {
  if (last !== after)
    throw new QueryError('INPUT_CHANGED', `${OVERTAKEN} has written to ${uri} meanwhile; this one changed nothing`);
}

/** `mode` says what to do if the folder already holds something. */
export type Destination = WriteOptions &
  Readonly<{
    uri: string;
    format: FileFormat;
    mode: Mode;
    /** Set for a Delta or an Iceberg table. Its `format` is that of its files. */
    tableFormat?: TableFormat;
    /** Set if no format was asked for, so that a table which is there keeps its own. */
    isAnyFormat?: boolean;
    /** Set if a catalog knows it, or is to. Its `uri` is then empty unless the user or the catalog has given one. */
    inCatalog?: Readonly<{ catalog: string; name: string }>;
    /** Set by planning, for a Delta or an Iceberg table. */
    target?: Target;
    operation?: Operation;
    batch?: Batch;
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

export type DestinationOptions = Partial<
  Omit<Destination, 'uri' | 'format' | 'columns' | 'unlistedColumns' | 'basis'>
> &
  Readonly<{ format?: FileFormat | TableFormat }>;

type FileOptions = DestinationOptions & Readonly<{ format?: FileFormat }>;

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
    case 'addColumns':
      if (!/^(true|false)$/i.test(value)) throw refuse('true or false');
      return { addColumns: value.toLowerCase() === 'true' };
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

/** Fills in the defaults, and refuses options that contradict each other. A table in a catalog may have no `location`. */
export function destinationAt(location: string | undefined, { format, ...rest }: DestinationOptions): Destination {
  const uri = location === undefined ? '' : resolveUri(location);
  const given: FileOptions =
    format === 'delta' || format === 'iceberg'
      ? { ...rest, format: 'parquet', tableFormat: format }
      : { ...rest, format };
  if (given.singleFile && location?.endsWith('/'))
    throw refusal(`${location} names a folder; give --single-file the name of a file`);
  const options = given.singleFile && !given.tableFormat && !given.inCatalog ? singleFileOptions(uri, given) : given;
  const isAnyFormat = options.format === undefined || undefined;
  const destination = {
    ...options,
    uri,
    isAnyFormat,
    format: options.format ?? 'parquet',
    mode: options.mode ?? 'error',
  };
  checkOptions(destination);
  return destination;
}

function singleFileOptions(uri: string, given: FileOptions): FileOptions {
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
  const { tableFormat, inCatalog, singleFile, isAnyFormat, addColumns } = destination;
  const [forFolders] = [singleFile && '--single-file', buckets && '--bucket-by'].filter(Boolean);
  if (forFolders && (tableFormat || inCatalog))
    throw refusal(
      `${forFolders} is for plain files, and not for ${tableFormat ?? 'a table in a catalog'}; leave it out`,
    );
  if (tableFormat && compression === 'lz4')
    throw refusal(`not all readers of ${tableFormat} know lz4; use snappy, zstd or gzip`);
  if (addColumns && !tableFormat && !isAnyFormat && !inCatalog)
    throw refusal('a plain folder takes new columns as they come; leave out addColumns');
  if (mode === 'overwrite-partitions' && !partitionBy && !tableFormat && !isAnyFormat && !inCatalog)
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
