import { MB } from '../../common/numbers.js';

/** Large buffers are used again, since allocating them sets off V8's full collection, which then takes a fifth of the time. */
const spare: Buffer[] = [];
const POOLED_BYTES = 8 * MB;
const MAX_SPARE = 6;

/** At least this long. A few bytes are not worth a buffer of the pool's. */
export function bufferOf(length: number): Buffer {
  if (length < MB || length > POOLED_BYTES) return Buffer.allocUnsafeSlow(Math.ceil(1.5 * length));
  return spare.pop() ?? Buffer.allocUnsafeSlow(POOLED_BYTES);
}

export function giveBack(buffer: Buffer): void {
  if (buffer.length === POOLED_BYTES && spare.length < MAX_SPARE) spare.push(buffer);
}

/**
 * A stream of bytes as a window that moves along it. Each window starts with the last `left()` bytes of the one before,
 * which it overwrites. A record that needs more bytes is scanned again, so the window then at least doubles.
 */
export async function* windowsOn(
  chunks: AsyncIterable<Buffer>,
  left: () => number,
): AsyncGenerator<Readonly<{ bytes: Buffer; isLast: boolean }>> {
  let [buffer, length, kept] = [bufferOf(0), 0, 0];
  try {
    for await (const chunk of chunks) {
      if (length + chunk.length > buffer.length) {
        const larger = bufferOf(length + chunk.length);
        buffer.copy(larger, 0, 0, length);
        giveBack(buffer);
        buffer = larger;
      }
      length += chunk.copy(buffer, length);
      if (length < 2 * kept) continue;
      yield { bytes: buffer.subarray(0, length), isLast: false };
      kept = left();
      buffer.copyWithin(0, length - kept, length);
      length = kept;
    }
    yield { bytes: buffer.subarray(0, length), isLast: true };
  } finally {
    giveBack(buffer);
  }
}
