// Deletion vectors, written from the Roaring format's specification and with none of the reader's code.
import { crc32 } from 'node:zlib';

const u16 = (values) => Buffer.from(Uint16Array.from(values).buffer);
const u32 = (...values) => Buffer.from(Uint32Array.from(values).buffer);

function containerOf(lows, mayRun) {
  const runs = [];
  for (const low of lows) {
    if (runs.length > 0 && runs.at(-2) + runs.at(-1) + 1 === low) runs[runs.length - 1]++;
    else runs.push(low, 0);
  }
  if (mayRun && runs.length < Math.min(lows.length, 4096))
    return { isRun: true, bytes: u16([runs.length / 2, ...runs]) };
  if (lows.length <= 4096) return { bytes: u16(lows) };
  const bytes = Buffer.alloc(8192);
  for (const low of lows) bytes[low >> 3] |= 1 << (low & 7);
  return { bytes };
}

/** Of ascending positions below 2³². Each container is an array, a bitmap or runs, whichever is smallest. */
export function roaring(positions, mayRun = true) {
  const byKey = new Map();
  for (const position of positions) {
    if (!byKey.has(position >>> 16)) byKey.set(position >>> 16, []);
    byKey.get(position >>> 16).push(position & 0xffff);
  }
  const containers = [...byKey.values()].map((lows) => containerOf(lows, mayRun));
  const flags = Buffer.alloc(Math.ceil(containers.length / 8));
  for (const [i, { isRun }] of containers.entries()) if (isRun) flags[i >> 3] |= 1 << (i & 7);
  const hasRuns = flags.some(Boolean);
  const header = Buffer.concat([
    ...(hasRuns ? [u16([12347, containers.length - 1]), flags] : [u32(12346, containers.length)]),
    u16([...byKey].flatMap(([key, lows]) => [key, lows.length - 1])),
  ]);
  let end = header.length + 4 * containers.length;
  const offsets = containers.map(({ bytes }) => {
    end += bytes.length;
    return end - bytes.length;
  });
  return Buffer.concat([
    u32(1681511377, 1, 0, 0),
    header,
    !hasRuns || containers.length >= 4 ? u32(...offsets) : u32(),
    ...containers.map(({ bytes }) => bytes),
  ]);
}

/** Between its length and its checksum, as both formats store it in a file. */
export const framed = (body) => Buffer.concat([u32(body.length).swap32(), body, u32(crc32(body)).swap32()]);
