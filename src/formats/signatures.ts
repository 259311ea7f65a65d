// Formats that Dovetail does not read, known by their first bytes, so that such a file is named and not called corrupt.
import { QueryError } from '../common/errors.js';

const CONVERT = 'convert it to Parquet, CSV or JSON';
const RECOMPRESS = 'unpack it, or compress it with gzip or zstd';

/** Each pattern is tested on the bytes in hexadecimal. */
const SIGNATURES: readonly (readonly [pattern: RegExp, name: string, wayOut: string])[] = [
  [/^4f5243[01]/, 'an ORC file', CONVERT],
  [/^4f626a01/, 'an Avro file', CONVERT],
  [/^4152524f57310000|^ffffffff/, 'an Arrow file', CONVERT],
  [/^53455106/, 'a Hadoop sequence file', CONVERT],
  [/^e00100ea/, 'a binary Ion file', CONVERT],
  [/^53514c69746520666f726d6174/, 'an SQLite database', CONVERT],
  [/^d0cf11e0/, 'an Excel workbook', 'save it as CSV'],
  [/^255044462d/, 'a PDF document', CONVERT],
  [/^504b0304/, 'a zip archive or an Excel workbook', 'unpack it, or save it as CSV'],
  [/^.{514}7573746172(00|20)/, 'a tar archive', 'unpack it'],
  [/^425a683[1-9](314159265359|177245385090)/, 'compressed with bzip2', RECOMPRESS],
  [/^fd377a585a00/, 'compressed with xz', RECOMPRESS],
  [/^377abcaf271c/, 'a 7z archive', RECOMPRESS],
  [/^04224d18/, 'compressed with LZ4', RECOMPRESS],
  [/^894c5a4f/, 'compressed with LZO', RECOMPRESS],
  [/^ff060000734e61507059|^82534e41505059/, 'compressed with Snappy', RECOMPRESS],
  [/^78(9c|da)/, 'compressed with zlib', RECOMPRESS],
];

/** These have no signature. */
const BY_EXTENSION: Readonly<Record<string, string>> = { snappy: 'Snappy', lz4: 'LZ4', br: 'Brotli', lzo: 'LZO' };

export const SIGNATURE_BYTES = 512;

/** The refusal for a file that begins as one of a format that cannot be read, if it does. */
export function foreignFormat(uri: string, start: Buffer): QueryError | undefined {
  const hex = start.toString('hex', 0, SIGNATURE_BYTES);
  const codec = BY_EXTENSION[/\.(snappy|lz4|br|lzo)$/.exec(uri)?.[1] ?? ''];
  const [, name, wayOut] =
    SIGNATURES.find(([pattern]) => pattern.test(hex)) ??
    (codec && !isParquet(start) ? [undefined, `compressed with ${codec}`, RECOMPRESS] : []);
  return name ? new QueryError('UNSUPPORTED', `${uri} is ${name}, which Dovetail does not read; ${wayOut}`) : undefined;
}

export const isParquet = (start: Buffer) => /^PAR[1E]/.test(start.toString('latin1', 0, 4));
