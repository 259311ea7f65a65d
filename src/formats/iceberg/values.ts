// Single values as manifests hold them: in Avro for a partition, and as bytes for a bound.
import { isUtf8 } from 'node:buffer';
import { dateText, timestampText } from '../../duckdb/time-text.js';

/** As Avro gives it: an int is a number, and a long a bigint. */
export type Raw = number | bigint | string | boolean | Buffer;

export const blobText = (bytes: Buffer) => bytes.toString('hex').replace(/../g, '\\x$&');

export const scaleOf = (type: string) => Number(/^decimal.*,\s*(\d+)/.exec(type)?.[1] ?? 0);

export const unscaledOf = (bytes: Buffer) => BigInt.asIntN(8 * bytes.length, BigInt(`0x0${bytes.toString('hex')}`));

export function decimalText(unscaled: bigint, scale: number): string {
  const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, '0');
  return (unscaled < 0n ? '-' : '') + (scale > 0 ? `${digits.slice(0, -scale)}.${digits.slice(-scale)}` : digits);
}

/** Text that DuckDB casts to the value. `type` is Iceberg's name for it. */
export function textOf(raw: Raw, type: string): string {
  if (Buffer.isBuffer(raw)) {
    if (type.startsWith('decimal')) return decimalText(unscaledOf(raw), scaleOf(type));
    return type === 'uuid' ? raw.toString('hex') : type === 'string' ? raw.toString() : blobText(raw);
  }
  // A date may have been promoted to a timestamp.
  if (typeof raw === 'number' && /^(date|timestamp)/.test(type)) return dateText(raw).replace('+', '');
  if (typeof raw === 'bigint' && type.startsWith('time')) {
    const text = timestampText(raw, type.endsWith('_ns') ? 9 : 6).replace('+', '');
    return type === 'time' ? text.slice(11, -1) : text;
  }
  return Object.is(raw, -0) ? '-0.0' : String(raw);
}

/** Undefined if the bytes are not such a value. A column that was promoted keeps its narrower bounds. */
export function fromBytes(bytes: Buffer, type: string): Raw | undefined {
  const { length } = bytes;
  if (type === 'string') return isUtf8(bytes) ? bytes.toString() : undefined;
  if (type.startsWith('decimal')) return bytes;
  if (type === 'boolean') return length === 1 ? bytes[0] !== 0 : undefined;
  if (type === 'float' || type === 'double')
    return length === 4 ? bytes.readFloatLE() : length === 8 ? bytes.readDoubleLE() : undefined;
  // Writers disagree on how UUIDs sort.
  if (!/^(int|long|date|time)/.test(type)) return undefined;
  return length === 4 ? bytes.readInt32LE() : length === 8 ? bytes.readBigInt64LE() : undefined;
}
