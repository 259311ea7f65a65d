// Encodes a column chunk: its pages, and what the footer says of them. It has no statistics.
import { constants, zstdCompressSync } from 'node:zlib';
import { sumOf } from '../../common/numbers.js';
import { CHUNK, CODEC, ENCODING, METADATA, PAGE, PAGE_DETAILS, PAGE_TYPE } from './fields.js';
import { type Encoded, encodeCount, encodeList, encodeSmall, encodeStruct } from './thrift.js';

/** `values` counts nulls too. */
export type Page = Readonly<{ body: Uint8Array; values: number; encoding: (typeof ENCODING)[keyof typeof ENCODING] }>;

/** With a `level`, the pages are compressed with zstd. */
export type ColumnChunk = Readonly<{ dictionary?: Page; data: Page; level?: number }>;

/** A top-level column that has no members. */
export type Leaf = Readonly<{ type: Encoded; name: Encoded }>;

/** `pieces` take `bytes` in the file, and `description` belongs in the footer. */
export type StoredChunk = Readonly<{ pieces: Uint8Array[]; bytes: number; plainBytes: number; description: Encoded }>;

/** `start` is the place in the file where the chunk will begin. */
export function encodeChunk({ dictionary, data, level }: ColumnChunk, leaf: Leaf, start: number): StoredChunk {
  const first = dictionary && storedPage(dictionary, PAGE_TYPE.dictionary, level);
  const pages = [...(first ? [first] : []), storedPage(data, PAGE_TYPE.data, level)];
  const [bytes, plainBytes] = [sumOf(pages, (page) => page.bytes), sumOf(pages, (page) => page.plainBytes)];
  const metadata = encodeStruct({
    [METADATA.type]: leaf.type,
    [METADATA.encodings]: encodeList([encodeSmall(data.encoding)]),
    [METADATA.path]: encodeList([leaf.name]),
    [METADATA.codec]: encodeSmall(level === undefined ? CODEC.none : CODEC.zstd),
    [METADATA.values]: encodeCount(data.values),
    [METADATA.plainBytes]: encodeCount(plainBytes),
    [METADATA.bytes]: encodeCount(bytes),
    [METADATA.dataPage]: encodeCount(start + (first?.bytes ?? 0)),
    ...(first && { [METADATA.dictionaryPage]: encodeCount(start) }),
  });
  const description = encodeStruct({ [CHUNK.offset]: encodeCount(0), [CHUNK.metadata]: metadata });
  return { pieces: pages.flatMap((page) => page.pieces), bytes, plainBytes, description };
}

function storedPage({ body, values, encoding }: Page, type: number, level: number | undefined) {
  const stored =
    level !== undefined
      ? zstdCompressSync(body, {
          params: { [constants.ZSTD_c_compressionLevel]: level },
          pledgedSrcSize: body.length,
          chunkSize: body.length + constants.Z_MIN_CHUNK,
        })
      : body;
  const details = { [PAGE_DETAILS.values]: encodeSmall(values), [PAGE_DETAILS.encoding]: encodeSmall(encoding) };
  const levels = {
    [PAGE_DETAILS.definitionEncoding]: encodeSmall(ENCODING.runs),
    [PAGE_DETAILS.repetitionEncoding]: encodeSmall(ENCODING.runs),
  };
  const header = Buffer.concat(
    encodeStruct({
      [PAGE.type]: encodeSmall(type),
      [PAGE.plainBytes]: encodeSmall(body.length),
      [PAGE.bytes]: encodeSmall(stored.length),
      ...(type === PAGE_TYPE.data
        ? { [PAGE.data]: encodeStruct({ ...details, ...levels }) }
        : { [PAGE.dictionary]: encodeStruct(details) }),
    }).pieces,
  );
  return { pieces: [header, stored], bytes: header.length + stored.length, plainBytes: header.length + body.length };
}
