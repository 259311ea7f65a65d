// Adds a boolean column to a local copy of a file. DuckDB reads one some fifty times quicker than it looks up a bit.
import { present } from '../../common/errors.js';
import type { Footer } from './footer.js';
import { encodeCount, encodeList, encodeSmall, encodeStruct, encodeText } from './thrift.js';

/** A bit for each row of a file, from bit `start` on. A byte's highest bit is its first. */
export type Flags = Readonly<{ bits: Buffer; start: number }>;

const NAME = encodeText('$flag');
// From parquet.thrift, as are the field ids below.
const ZERO = encodeSmall(0);
const [BOOLEAN, REQUIRED, PLAIN, UNCOMPRESSED, DATA_PAGE, RLE] = [ZERO, ZERO, ZERO, ZERO, ZERO, encodeSmall(3)];

const REVERSED = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number.parseInt([...byte.toString(2).padStart(8, '0')].reverse().join(''), 2),
);

/** In a page, a byte's lowest bit is its first. */
function pageOf(bits: Buffer, start: number, rows: number): Buffer {
  const [values, first, shift] = [Buffer.alloc(Math.ceil(rows / 8)), Math.floor(start / 8), 8 - (start % 8)];
  for (let i = 0; i < values.length; i++)
    values[i] = REVERSED[((((bits[first + i] ?? 0) << 8) | (bits[first + i + 1] ?? 0)) >> shift) & 255] as number;
  const size = encodeSmall(values.length);
  const layout = encodeStruct({ 1: encodeSmall(rows), 2: PLAIN, 3: RLE, 4: RLE });
  return Buffer.concat([...encodeStruct({ 1: DATA_PAGE, 2: size, 3: size, 5: layout }).pieces, values]);
}

/** What to write in place of the footer, for a copy of some row groups that has the flags as its last column. */
export function endWithFlags(footer: Footer, kept: readonly number[], { bits, start }: Flags): Buffer {
  let [row, offset] = [start, footer.offset];
  const starts = footer.rowGroups.map(({ rows }) => {
    row += rows;
    return row - rows;
  });
  const added = kept.map((index) => {
    const { rows } = present(footer.rowGroups[index]);
    const page = pageOf(bits, present(starts[index]), rows);
    const [at, size] = [encodeCount(offset), encodeCount(page.length)];
    offset += page.length;
    const metadata = encodeStruct({
      1: BOOLEAN,
      2: encodeList([PLAIN]),
      3: encodeList([NAME]),
      4: UNCOMPRESSED,
      5: encodeCount(rows),
      6: size,
      7: size,
      9: at,
    });
    return { page, chunk: encodeStruct({ 2: at, 3: metadata }) };
  });
  const column = {
    element: encodeStruct({ 1: BOOLEAN, 3: REQUIRED, 4: NAME }),
    chunks: added.map(({ chunk }) => chunk),
  };
  return Buffer.concat([...added.map(({ page }) => page), footer.trimmedTo(kept, column)]);
}
