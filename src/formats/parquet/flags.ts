// Adds a boolean column to a local copy of a file. DuckDB reads one some fifty times quicker than it looks up a bit.
import { present } from '../../common/errors.js';
import { encodeChunk } from './chunks.js';
import { ENCODING, REPETITION, SCHEMA_ELEMENT, TYPE } from './fields.js';
import type { Footer } from './footer.js';
import { encodeSmall, encodeStruct, encodeText } from './thrift.js';

/** A bit for each row of a file, from bit `start` on. A byte's highest bit is its first. */
export type Flags = Readonly<{ bits: Buffer; start: number }>;

const LEAF = { type: encodeSmall(TYPE.boolean), name: encodeText('$flag') };
const ELEMENT = encodeStruct({
  [SCHEMA_ELEMENT.type]: LEAF.type,
  [SCHEMA_ELEMENT.repetition]: encodeSmall(REPETITION.required),
  [SCHEMA_ELEMENT.name]: LEAF.name,
});

const REVERSED = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number.parseInt([...byte.toString(2).padStart(8, '0')].reverse().join(''), 2),
);

/** In a page, a byte's lowest bit is its first. */
function pageOf(bits: Buffer, start: number, rows: number): Buffer {
  const [values, first, shift] = [Buffer.alloc(Math.ceil(rows / 8)), Math.floor(start / 8), 8 - (start % 8)];
  for (let i = 0; i < values.length; i++)
    values[i] = REVERSED[((((bits[first + i] ?? 0) << 8) | (bits[first + i + 1] ?? 0)) >> shift) & 255] as number;
  return values;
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
    const data = { body: pageOf(bits, present(starts[index]), rows), values: rows, encoding: ENCODING.plain };
    const stored = encodeChunk({ data }, LEAF, offset);
    offset += stored.bytes;
    return stored;
  });
  const column = { element: ELEMENT, chunks: added.map(({ description }) => description) };
  return Buffer.concat([...added.flatMap(({ pieces }) => pieces), footer.trimmedTo(kept, column)]);
}
