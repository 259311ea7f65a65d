import { atLeastOne, checked } from '../checks.js';
import { bySpark, type ColumnOrName, lit } from '../column.js';
import { builder, type Text, type Unary, type Variadic } from './shapes.js';

/**
 * The MD5 digest of text or bytes, in hexadecimal.
 * @example users.select(md5('name'))
 */
export const md5: Unary<string | null> = builder('md5');
/**
 * The SHA-1 digest of text or bytes, in hexadecimal.
 * @example users.select(sha1('name'))
 */
export const sha1: Unary<string | null> = builder('sha1');

/**
 * The SHA-256 digest of text or bytes, in hexadecimal.
 * @example users.select(sha2('name', 256))
 */
export const sha2 = checked(
  'sha2',
  'any whole?',
  <C extends ColumnOrName>(column: C, bits: 256 = 256): Text<C> => bySpark('sha2', column, lit(bits)),
);

/**
 * The CRC-32 checksum of text or bytes.
 * @example users.select(crc32('name'))
 */
export const crc32: Unary<bigint | null> = (...columns) => bySpark('crc32', ...columns);
/**
 * The 32-bit Murmur3 hash of some values, which is the number that Spark's `hash` gives.
 * @example orders.select(hash('id', 'status'))
 */
export const hash: Variadic<number> = (...columns) => bySpark('hash', ...atLeastOne('hash', columns));
/**
 * The 64-bit xxHash of some values, which is the number that Spark's `xxhash64` gives.
 * @example orders.select(xxhash64('id', 'status'))
 */
export const xxhash64: Variadic<bigint> = (...columns) => bySpark('xxhash64', ...atLeastOne('xxhash64', columns));
