import { QueryError } from '../common/errors.js';
import { isPlainObject } from '../common/value.js';
import { timestampSql } from '../duckdb/time-text.js';
import { badOption, someText } from './checks.js';
import { either, joined, type Piece, type Sql, spelled, sql } from './sql.js';

/** A JavaScript value as SQL that can stand anywhere in an expression. */
export function literalSql(value: unknown): Sql {
  if (value === null) return sql`NULL`;
  if (typeof value === 'boolean') return sql`${String(value)}`;
  // Left uncast, so that it can be compared with a date or a decimal as in SQL.
  if (typeof value === 'string') return spelled(({ text }) => text(value));
  if (typeof value === 'number') return sql`${numberSql(value)}`;
  if (typeof value === 'bigint')
    return either(
      `CAST('${value}' AS ${bigintType(value)})`,
      `(${value}${bigintType(value) === 'BIGINT' ? 'L' : 'BD'})`,
    );
  if (value instanceof Date && !Number.isNaN(value.getTime()))
    return either(timestampSql(value), `TIMESTAMP '${value.toISOString().slice(0, -1)}'`);
  if (value instanceof Uint8Array) {
    const digits = Buffer.from(value).toString('hex');
    return either(`from_hex('${digits}')`, `X'${digits}'`);
  }
  if (Array.isArray(value)) {
    const items = Array.from(value, memberSql);
    return either(sql`[${items}]`, sql`array(${items})`);
  }
  if (value instanceof Map) {
    const entries = [...value].map(([key, each]) => [memberSql(key), memberSql(each)] as const);
    const [keys, values] = [entries.map(([key]) => key), entries.map(([, each]) => each)];
    return either(sql`map([${keys}], [${values}])`, sql`map(${entries.flat()})`);
  }
  if (isPlainObject(value) && Object.keys(value).length > 0)
    return structSql(Object.entries(value).map(([name, member]) => [name, memberSql(member)]));
  throw badOption('a value', value, 'null, a boolean, number, bigint, string, valid Date, bytes, array, Map or struct');
}

const memberSql = (value: unknown) => literalSql(value ?? null);

export function structSql(members: readonly (readonly [string, Piece])[]): Sql {
  return either(
    sql`struct_pack(${members.map(([name, value]) => sql`${nameSql(name)} := ${value}`)})`,
    sql`named_struct(${members.flatMap(([name, value]) => [literalSql(name), value])})`,
  );
}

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

export function nameSql(name: string): Sql {
  someText('a name', name);
  return spelled((spelling) => spelling.name(name));
}

/** Reads `column`, `table.column` or `column.member`. As in Spark, backticks keep a name with a dot in it whole. */
export function nameParts(path: string): string[] {
  const part = /`((?:[^`]|``)+)`|[^.`][^.]*/g;
  if (!/^x(\.x)*$/.test(someText('a column name', path).replace(part, 'x')))
    throw new QueryError('BAD_QUERY', `cannot read the column name "${path}"; put backticks around a name with a dot`);
  return [...path.matchAll(part)].map(([plain, quoted]) => quoted?.replaceAll('``', '`') ?? plain);
}

export function pathSql(path: string): Sql {
  const isStar = path === '*' || String(path).endsWith('.*');
  const parts = nameParts(path).map((name, i, all) => (isStar && i === all.length - 1 ? '*' : nameSql(name)));
  return joined(parts, '.');
}
