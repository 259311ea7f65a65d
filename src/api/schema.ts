import { QueryError } from '../common/errors.js';
import { groupBy } from '../common/lists.js';
import { foldName } from '../common/quote.js';
import { isPlainObject } from '../common/value.js';
import { atLeastOne, badOption, someText, typeSql } from './checks.js';
import { bigintType, nameSql } from './literal.js';
import type { Schema } from './types.js';

export type Declared = Readonly<{ name: string; type: string; required: boolean }>;

/** As a frame's `schema()` gives them. */
export type Columns = readonly Readonly<{ name: string; type: string }>[];

export function declaredColumns(given: Schema | Columns): Declared[] {
  const isList = Array.isArray(given) && given.every((column) => typeof column?.name === 'string');
  if (!isList && !isPlainObject(given)) throw badOption('a schema', given, "an object such as { id: 'BIGINT' }");
  const entries: [string, string][] = isList
    ? given.map(({ name, type }) => [name, type])
    : Object.entries(given as Schema);
  const [twin] = [
    ...groupBy(
      entries.map(([name]) => name),
      foldName,
    ).values(),
  ].filter((names) => names.length > 1);
  if (twin) throw new QueryError('BAD_OPTION', `the columns ${twin.join(' and ')} differ only in case; rename one`);
  return atLeastOne('a schema', entries).map(([name, text]) => {
    const type = typeSql(text).replace(/\s+NOT\s+NULL\s*$/i, '');
    return { name: someText('a name', name), type, required: type !== text };
  });
}

export function schemaSql(columns: readonly Readonly<{ name: string; type: string }>[]): string {
  return columns.map(({ name, type }) => `${nameSql(name).duckdb} ${type}`).join(', ');
}

/** The types that hold every row's values, with the columns in the order that they first appear. */
export function inferSchema(rows: readonly object[], prefix = ''): Schema {
  const entries = groupBy(rows.flatMap(Object.entries), ([name]) => name as string);
  if (entries.size === 0) throw cannotInfer(prefix ? `"${prefix.slice(0, -1)}"` : 'rows without values');
  return Object.fromEntries(
    [...entries].map(([name, pairs]) => [
      name,
      inferType(
        pairs.map(([, value]) => value),
        prefix + name,
      ),
    ]),
  );
}

function inferType(all: readonly unknown[], name: string): string {
  const values = all.filter((value) => value !== null && value !== undefined);
  if (values.every((value) => typeof value === 'string')) return 'VARCHAR';
  if (values.every((value) => typeof value === 'boolean')) return 'BOOLEAN';
  if (values.every((value) => typeof value === 'number'))
    return values.every((value) => Object.is(value, value | 0)) ? 'INTEGER' : 'DOUBLE';
  if (values.every((value) => typeof value === 'bigint'))
    return values.every((value) => bigintType(value) === 'BIGINT') ? 'BIGINT' : 'HUGEINT';
  if (values.every((value) => value instanceof Date)) return 'TIMESTAMP';
  if (values.every((value) => value instanceof Uint8Array)) return 'BLOB';
  if (values.every(Array.isArray)) return `${inferType(values.flat(), name)}[]`;
  if (values.every((value) => value instanceof Map)) {
    const keys = values.flatMap((map) => [...map.keys()]);
    return `MAP(${inferType(keys, name)}, ${inferType(
      values.flatMap((map) => [...map.values()]),
      name,
    )})`;
  }
  if (values.every(isPlainObject)) return `STRUCT(${schemaSql(declaredColumns(inferSchema(values, `${name}.`)))})`;
  throw cannotInfer(`"${name}", whose values are of mixed or unknown kinds`);
}

function cannotInfer(what: string): QueryError {
  return new QueryError('BAD_DATA', `cannot infer the type of ${what}; give createDataFrame a schema`);
}
