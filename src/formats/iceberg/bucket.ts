// Iceberg's `bucket` transform, which is 32-bit Murmur3. DuckDB lacks that hash, so it is spelt out in SQL.
import { type Database, DuckError } from '../../duckdb/database.js';
import { type Expr, exprSql } from '../../plan/expr.js';
import { candidatesIn } from '../may-hold.js';
import { columnOf, type Transform } from './transforms.js';

const LOW = '4294967295::UBIGINT';
const times = (x: string, factor: number) => `((${x}) * ${factor}::UBIGINT & ${LOW})`;
/** A word beside a copy of itself, shifted, so that it is named only once. */
const rotated = (x: string, bits: number) => `(((${x}) * 4294967297::UBIGINT >> ${32 - bits}) & ${LOW})`;
const scrambled = (word: string) => times(rotated(times(word, 0xcc9e2d51), 15), 0x1b873593);
const mixed = (hash: string, word: string) =>
  `((${rotated(`xor(${hash}, ${scrambled(word)})`, 13)} * 5::UBIGINT + 3864292196::UBIGINT) & ${LOW})`;
/** SQL has no `let`. */
const naming = (name: string, value: string, body: string) => `list_transform([${value}], lambda ${name}: ${body})[1]`;

function finished(hash: string, length: string): string {
  const folded = (x: string, bits: number) => `xor(${x}, ${x} >> ${bits})`;
  return naming(
    'h',
    `xor(${hash}, CAST(${length} AS UBIGINT))`,
    folded(times(folded(times(folded('h', 16), 0x85ebca6b), 13), 0xc2b2ae35), 16),
  );
}

function hashOfLong(value: string): string {
  const word = (shift: number) => `CAST((CAST(${value} AS BIGINT) >> ${shift}) & 4294967295 AS UBIGINT)`;
  return finished(mixed(mixed('0::UBIGINT', word(0)), word(32)), '8');
}

function hashOfHex(hex: string): string {
  const word = (index: string) =>
    `CAST('0x0' || ${[7, 5, 3, 1].map((at) => `substr(digits, 8 * (${index}) + ${at}, 2)`).join(' || ')} AS UBIGINT)`;
  const words = `list_transform(range(length(digits) // 8), lambda i: ${word('i')})`;
  const body = `list_reduce(${words}, lambda so_far, word: ${mixed('so_far', 'word')}, 0::UBIGINT)`;
  return naming(
    'digits',
    hex,
    finished(`xor(${body}, ${scrambled(word('length(digits) // 8'))})`, 'length(digits) // 2'),
  );
}

/** SQL for the bucket of a value of one of Iceberg's types. Undefined for a type that cannot be bucketed. */
export function bucketSql(value: string, type: string, buckets: number): string | undefined {
  const unscaled = `lpad(hex(CAST(replace(CAST(${value} AS VARCHAR), '.', '') AS HUGEINT)), 32, '0')`;
  const hashes: Readonly<Record<string, () => string>> = {
    int: () => hashOfLong(value),
    long: () => hashOfLong(value),
    date: () => hashOfLong(`${value} - DATE '1970-01-01'`),
    time: () => hashOfLong(`epoch_us(${value})`),
    timestamp: () => hashOfLong(`epoch_us(${value})`),
    timestamptz: () => hashOfLong(`epoch_us(${value})`),
    // By the microsecond that it falls in. `//` rounds towards zero, and so the wrong way before 1970.
    timestamp_ns: () => hashOfLong(naming('ns', `epoch_ns(${value})`, 'ns // 1000 - CAST(ns % 1000 < 0 AS BIGINT)')),
    timestamptz_ns: () => hashOfLong(`epoch_us(${value})`),
    string: () => hashOfHex(`hex(encode(${value}))`),
    binary: () => hashOfHex(`hex(${value})`),
    fixed: () => hashOfHex(`hex(${value})`),
    uuid: () => hashOfHex(`replace(CAST(${value} AS VARCHAR), '-', '')`),
    // In the fewest bytes that keep its sign.
    decimal: () => hashOfHex(`regexp_replace(${unscaled}, '^(?:(?:00)+([0-7])|(?:FF)+([89A-F]))', '\\1\\2')`),
  };
  const hash = hashes[type.replace(/\W.*/, '')]?.();
  return hash && `CAST((${hash} & 2147483647::UBIGINT) % ${buckets}::UBIGINT AS INTEGER)`;
}

/** The buckets that can hold a row for which the conditions are true. Undefined if any can. */
export async function possibleBuckets(
  database: Database,
  transform: Transform,
  conditions: readonly Expr[],
): Promise<number[] | undefined> {
  const name = columnOf(transform)?.name;
  const found =
    name === undefined || transform.kind !== 'bucket'
      ? undefined
      : conditions.map((condition) => candidatesIn(condition, name)).find(Boolean);
  // DuckDB may round nanoseconds before it compares, so a value may equal rows of another microsecond.
  const bucket = found?.[0] && !transform.source.endsWith('_ns') && bucketSql('v', transform.source, transform.size);
  if (!bucket) return undefined;
  // Many integers equal one float.
  const values = found.map(
    ({ column, value }) =>
      `CASE WHEN typeof(${exprSql(value)}) IN ('FLOAT', 'DOUBLE') THEN error('inexact') ELSE CAST(${exprSql(value)} AS ${column.type}) END`,
  );
  try {
    return (
      await database.rows<{ bucket: number }>(
        `SELECT DISTINCT ${bucket} AS bucket FROM unnest([${values.join(', ')}]) t(v) WHERE v IS NOT NULL`,
      )
    ).map((row) => row.bucket);
  } catch (error) {
    if (error instanceof DuckError && error.isMistake) return undefined;
    throw error;
  }
}
