// Values as manifests hold them, from the text that DuckDB gives.
import { nanosOf } from '../../duckdb/time-text.js';
import { type Raw, scaleOf, unscaledOf } from './values.js';

const DAY_NANOS = 86_400_000_000_000n;

/** In the fewest bytes that keep its sign, unless a `length` is given. */
function bigEndian(value: bigint, length = 1): Buffer {
  if (BigInt.asIntN(8 * length, value) !== value) return bigEndian(value, length + 1);
  return Buffer.from(
    BigInt.asUintN(8 * length, value)
      .toString(16)
      .padStart(2 * length, '0'),
    'hex',
  );
}

export function decimalBytes(type: string): number {
  return bigEndian(10n ** BigInt(Number(/\d+/.exec(type))) - 1n).length;
}

/** Undefined for a date or a time that Iceberg cannot hold, such as infinity. */
export function rawOf(text: string, type: string): Raw | undefined {
  if (type.startsWith('decimal')) {
    const [whole = '', fraction = ''] = text.split('.');
    return bigEndian(BigInt(whole + fraction.padEnd(scaleOf(type), '0')), decimalBytes(type));
  }
  if (/^(date|time)/.test(type)) {
    const nanos = nanosOf(type === 'time' ? `1970-01-01 ${text}` : text);
    return nanos === undefined ? undefined : type === 'date' ? Number(nanos / DAY_NANOS) : nanos / 1000n;
  }
  switch (type) {
    case 'int':
      return Number(text);
    case 'long':
      return BigInt(text);
    case 'float':
      return Math.fround(Number(text.replace('inf', 'Infinity')));
    case 'double':
      return Number(text.replace('inf', 'Infinity'));
    case 'boolean':
      return text === 'true';
    case 'uuid':
      return Buffer.from(text.replaceAll('-', ''), 'hex');
    default:
      return text;
  }
}

/** As a bound is stored. */
export function bytesOf(raw: Raw, type: string): Buffer {
  if (Buffer.isBuffer(raw)) return type.startsWith('decimal') ? bigEndian(unscaledOf(raw)) : raw;
  if (typeof raw === 'string') return type === 'uuid' ? Buffer.from(raw.replaceAll('-', ''), 'hex') : Buffer.from(raw);
  if (typeof raw === 'boolean') return Buffer.of(Number(raw));
  const bytes = Buffer.alloc(/^(int|date|float)$/.test(type) ? 4 : 8);
  if (type === 'float') bytes.writeFloatLE(Number(raw));
  else if (type === 'double') bytes.writeDoubleLE(Number(raw));
  else if (bytes.length === 4) bytes.writeInt32LE(Number(raw));
  else bytes.writeBigInt64LE(BigInt(raw));
  return bytes;
}

export function compareRaw(a: Raw, b: Raw, type: string): number {
  if (typeof a === 'string' || (Buffer.isBuffer(a) && !type.startsWith('decimal')))
    return bytesOf(a, type).compare(bytesOf(b, type));
  const [x, y] = [a, b].map((raw) => (Buffer.isBuffer(raw) ? unscaledOf(raw) : raw)) as [number, number];
  return Number(x > y) - Number(x < y) || Number(Object.is(y, -0)) - Number(Object.is(x, -0));
}
