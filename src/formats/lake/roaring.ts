// Deletion vectors, which Delta and Iceberg encode alike: a 64-bit Roaring bitmap in its portable form.
import { crc32 } from 'node:zlib';

const MAGIC = 1681511377;
const [NO_RUNS, WITH_RUNS] = [12346, 12347];
const MAX_ARRAY = 4096;

/** The bitmap within a frame of its length and its checksum. Throws a RangeError if those do not agree with it. */
export function unframed(frame: Buffer): Buffer {
  const body = frame.subarray(4, -4);
  if (frame.readUInt32BE(0) !== body.length || frame.readUInt32BE(frame.length - 4) !== crc32(body))
    throw new RangeError('its checksum is wrong');
  return body;
}

/** Calls `visit` with each position. Throws a RangeError at bytes that are no such bitmap. */
export function forEachPosition(body: Buffer, visit: (position: number) => void): void {
  if (body.readUInt32LE(0) !== MAGIC) throw new RangeError('it is not a Roaring bitmap');
  let at = 12;
  for (let left = body.readUInt32LE(4); left > 0; left--)
    at = visitBitmap(body, at + 4, body.readUInt32LE(at) * 2 ** 32, visit);
}

/** One bitmap of 32-bit values. Returns where it ends. */
function visitBitmap(bytes: Buffer, start: number, high: number, visit: (position: number) => void): number {
  const hasRuns = bytes.readUInt16LE(start) === WITH_RUNS;
  if (!hasRuns && bytes.readUInt32LE(start) !== NO_RUNS) throw new RangeError('it is not a Roaring bitmap');
  const containers = hasRuns ? bytes.readUInt16LE(start + 2) + 1 : bytes.readUInt32LE(start + 4);
  const header = start + (hasRuns ? 4 + Math.ceil(containers / 8) : 8);
  const hasOffsets = !hasRuns || containers >= 4;
  let at = header + containers * (hasOffsets ? 8 : 4);
  for (let i = 0; i < containers; i++) {
    const base = high + bytes.readUInt16LE(header + 4 * i) * 65_536;
    const count = bytes.readUInt16LE(header + 4 * i + 2) + 1;
    if (hasRuns && (bytes.readUInt8(start + 4 + (i >> 3)) >> (i & 7)) & 1) {
      const end = at + 2 + 4 * bytes.readUInt16LE(at);
      for (at += 2; at < end; at += 4) {
        const first = base + bytes.readUInt16LE(at);
        for (let position = first, last = first + bytes.readUInt16LE(at + 2); position <= last; position++)
          visit(position);
      }
    } else if (count <= MAX_ARRAY) {
      for (const end = at + 2 * count; at < end; at += 2) visit(base + bytes.readUInt16LE(at));
    } else {
      for (let word = 0; word < 2048; word++, at += 4)
        for (let bits = bytes.readInt32LE(at); bits !== 0; bits &= bits - 1)
          visit(base + 32 * word + 31 - Math.clz32(bits & -bits));
    }
  }
  return at;
}
