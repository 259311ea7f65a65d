import { QueryError } from '../common/errors.js';
import { quoteName, quoteText } from '../common/quote.js';
import { isPlainObject } from '../common/value.js';
import { timestampSql } from '../duckdb/time-text.js';
import { badOption, someText } from './checks.js';

/** A JavaScript value as SQL that can stand anywhere in an expression. */
export function literalSql(value: unknown): string {
  if (value === null) return 'NULL';
  if (typeof value === 'boolean') return String(value);
  // Left uncast, so that it can be compared with a date or a decimal as in SQL.
  if (typeof value === 'string') return quoteText(value);
  if (typeof value === 'number') return numberSql(value);
  if (typeof value === 'bigint') return `CAST('${value}' AS ${bigintType(value)})`;
  if (value instanceof Date && !Number.isNaN(value.getTime())) return timestampSql(value);
  if (value instanceof Uint8Array) return `from_hex('${Buffer.from(value).toString('hex')}')`;
  if (Array.isArray(value)) return `[${Array.from(value, memberSql).join(', ')}]`;
  if (value instanceof Map) return `map(${literalSql([...value.keys()])}, ${literalSql([...value.values()])})`;
  if (isPlainObject(value) && Object.keys(value).length > 0) {
    const members = Object.entries(value).map(([name, member]) => `${nameSql(name)} := ${memberSql(member)}`);
    return `struct_pack(${members.join(', ')})`;
  }
  throw badOption('a value', value, 'null, a boolean, number, bigint, string, valid Date, bytes, array, Map or struct');
}

const memberSql = (value: unknown) => literalSql(value ?? null);

function numberSql(value: number): string {
  if (!Number.isFinite(value)) return `CAST('${value}' AS DOUBLE)`;
  if (Object.is(value, -0)) return "CAST('-0.0' AS DOUBLE)";
  // Without an exponent, a fraction would be read as a DECIMAL.
  const digits = Number.isSafeInteger(value) ? String(value) : value.toExponential();
  return value < 0 ? `(${digits})` : digits;
}

export function bigintType(value: bigint): string {
  if (BigInt.asIntN(64, value) === value) return 'BIGINT';
  return BigInt.asIntN(128, value) === value ? 'HUGEINT' : 'UHUGEINT';
}

export function nameSql(name: string): string {
  return quoteName(someText('a name', name));
}

/** Reads `column`, `table.column` or `column.member`. As in Spark, backticks keep a name with a dot in it whole. */
export function nameParts(path: string): string[] {
  const part = /`((?:[^`]|``)+)`|[^.`][^.]*/g;
  if (!/^x(\.x)*$/.test(someText('a column name', path).replace(part, 'x')))
    throw new QueryError('BAD_QUERY', `cannot read the column name "${path}"; put backticks around a name with a dot`);
  return [...path.matchAll(part)].map(([plain, quoted]) => quoted?.replaceAll('``', '`') ?? plain);
}

export function pathSql(path: string): string {
  const isStar = path === '*' || String(path).endsWith('.*');
  return nameParts(path)
    .map((name, i, all) => (isStar && i === all.length - 1 ? '*' : quoteName(name)))
    .join('.');
}
