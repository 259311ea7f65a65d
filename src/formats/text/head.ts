// The start of a text file, from which its encoding, its format and its dialect are told.
import { QueryError } from '../../common/errors.js';
import { KB, MB } from '../../common/numbers.js';
import type { ObjectInfo, ObjectStore } from '../../store/object-store.js';
import type { InputFormat, ReadOptions } from '../read-options.js';
import { foreignFormat, isParquet } from '../signatures.js';
import { type Meter, plainBytes, transcoded } from './bytes.js';
import { detectEncoding, isAsciiSafe } from './encoding.js';

const HEAD_BYTES = 64 * KB;
const MAX_HEAD_BYTES = 2 * MB;

/** `bytes` are decompressed, and in an encoding that has ASCII as single bytes. The text begins at `start`. */
export type Head = Readonly<{
  file: ObjectInfo;
  bytes: Buffer;
  isAll: boolean;
  encoding?: string;
  isSplittable: boolean;
  start: number;
  /** What the file looks like. Any text that is not JSON may be CSV. */
  format?: InputFormat;
}>;

export type Reading = Readonly<{ store: ObjectStore; name: string; options: ReadOptions }>;

/** With `needsLines`, it reads on if the first lines are very long. */
export async function readHead(reading: Reading, file: ObjectInfo, needsLines = false): Promise<Head> {
  const head = await readStart(reading, file, HEAD_BYTES);
  const isShort = needsLines && !head.isAll && head.bytes.toString('latin1').split(/[\r\n]+/, 4).length < 4;
  return isShort ? readStart(reading, file, MAX_HEAD_BYTES) : head;
}

async function readStart({ store, options }: Reading, file: ObjectInfo, wanted: number): Promise<Head> {
  const meter: Meter = { fetched: 0 };
  let [raw, isAll] = [Buffer.alloc(0), true];
  for await (const chunk of plainBytes(store, file, meter, wanted)) {
    raw = Buffer.concat([raw, chunk]);
    isAll = raw.length < wanted;
    if (!isAll) break;
  }
  const foreign = foreignFormat(file.uri, raw);
  if (foreign) throw foreign;
  const encoding = detectEncoding(raw, options.encoding, file.uri);
  const parts: Buffer[] = [];
  for await (const part of transcoded([raw], encoding)) parts.push(part);
  const bytes = Buffer.concat(parts);
  const start = bytes.toString('hex', 0, 3) === 'efbbbf' ? 3 : 0;
  const isSplittable = !meter.isCompressed && isAsciiSafe(encoding);
  return { file, bytes, isAll, encoding, isSplittable, start, format: formatOf(bytes.subarray(start, 1024)) };
}

function formatOf(start: Buffer): InputFormat | undefined {
  // A column may well be named PAR1, but a page header follows those letters in a Parquet file.
  if (isParquet(start) && (start.includes(0) || start[4] === 0x15)) return 'parquet';
  if (start.includes(0)) return undefined;
  return /^\s*(\{\s*["}]|\[\s*[{\]])/.test(start.toString('latin1')) ? 'jsonl' : 'csv';
}

export function notText({ name }: Reading, { file, format }: Head): QueryError {
  return new QueryError(
    'BAD_DATA',
    format === 'parquet'
      ? `${file.uri} is Parquet, but table ${name} is read as text; choose the files with a glob, or set --read ${name}.format`
      : `${file.uri} is not text; save it as CSV, or set --read ${name}.format or ${name}.encoding`,
  );
}
