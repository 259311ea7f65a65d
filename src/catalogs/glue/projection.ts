// Athena's partition projection: a table's properties say which partitions there may be, and Glue has none of them.
import { QueryError } from '../../common/errors.js';
import { mapInOrder } from '../../common/lists.js';
import { indexes } from '../../common/numbers.js';
import { sameName } from '../../common/quote.js';
import type { Database } from '../../duckdb/database.js';
import { ruleOut } from '../../formats/hive/prune.js';
import { candidatesIn } from '../../formats/may-hold.js';
import { type Column, type Expr, exprSql } from '../../plan/expr.js';
import type { Partition } from './partitions.js';
import { projectedDates } from './projected-dates.js';

/** Each is a listing. */
export const MAX_PROJECTED = 200_000;

type Key = Readonly<{ name: string; type: string }>;

export type Projecting = Readonly<{
  table: string;
  location: string;
  keys: readonly Key[];
  properties: Readonly<Record<string, string>>;
  database: Database;
}>;

/** `text` is what stands in the location. */
export type Projected = Readonly<{ text: string; value: string }>;

export const isProjected = (properties: Projecting['properties']) =>
  properties['projection.enabled']?.toLowerCase() === 'true';

export async function projectedPartitions(
  projecting: Projecting,
  columns: readonly Column[],
  conditions: readonly Expr[],
): Promise<Partition[]> {
  const { table, location, keys, properties, database } = projecting;
  const each = await mapInOrder(keys, async (key) => {
    const column = columns.find(({ name }) => sameName(name, key.name));
    const all = await valuesOf(key, projecting, column, conditions);
    const failed = await ruleOut(
      database,
      column ? [column] : [],
      all.map(({ value }) => [value]),
      conditions,
    );
    return all.filter(({ value }) => !failed.has(JSON.stringify([value])));
  });
  const count = each.reduce((product, { length }) => product * length, 1);
  if (count > MAX_PROJECTED)
    throw new QueryError(
      'LIMIT_EXCEEDED',
      `table ${table}: the query would list ${count} projected partitions, and the limit is ${MAX_PROJECTED}; filter on ${keys.map(({ name }) => name).join(', ')}`,
    );
  const template = properties['storage.location.template'];
  const missing = keys.find(
    ({ name }) => template !== undefined && !template.toLowerCase().includes(`\${${name.toLowerCase()}}`),
  );
  if (missing)
    throw new QueryError(
      'BAD_DATA',
      `table ${table}: its storage.location.template lacks the key "${missing.name}"; correct it in Glue`,
    );
  return each
    .reduce<Projected[][]>((rows, own) => rows.flatMap((row) => own.map((projected) => [...row, projected])), [[]])
    .map((row) => ({
      values: row.map(({ value }) => value),
      location:
        template?.replace(
          /\$\{(.*?)\}/g,
          (all, name) => row[keys.findIndex((key) => sameName(key.name, name))]?.text ?? all,
        ) ?? [location, ...keys.map(({ name }, i) => `${name}=${row[i]?.text}`)].join('/'),
    }));
}

async function valuesOf(
  key: Key,
  { table, properties, database }: Projecting,
  column: Column | undefined,
  conditions: readonly Expr[],
): Promise<Projected[]> {
  const prefix = `projection.${key.name}.`;
  const property = (name: string) =>
    Object.entries(properties)
      .find(([each]) => sameName(each, prefix + name))?.[1]
      .trim();
  const refuse = (name: string) =>
    new QueryError(
      'UNSUPPORTED',
      `table ${table}: Dovetail cannot use its property ${prefix}${name}, "${property(name) ?? ''}"; correct it in Glue`,
    );
  const plain = (texts: readonly string[]) => [...new Set(texts)].map((text) => ({ text, value: text }));
  switch (property('type')?.toLowerCase()) {
    case 'enum':
      if (!property('values')) throw refuse('values');
      return plain(
        String(property('values'))
          .split(',')
          .map((text) => text.trim()),
      );
    case 'integer': {
      const [low = Number.NaN, high = Number.NaN] = property('range')?.split(',').map(Number) ?? [];
      const step = Number(property('interval') ?? 1);
      if (![low, high, step].every(Number.isSafeInteger) || step < 1 || low > high) throw refuse('range');
      const [wanted, digits] = [await equalTo(database, column, conditions), Number(property('digits') ?? 0)];
      if (!wanted && (high - low) / step > 10 * MAX_PROJECTED) throw needsValues(table, key);
      const numbers = wanted?.map(Number) ?? indexes(Math.floor((high - low) / step) + 1).map((i) => low + i * step);
      return plain(
        numbers
          .filter((n) => n >= low && n <= high && (n - low) % step === 0)
          .map((n) => (n < 0 ? '-' : '') + String(Math.abs(n)).padStart(digits, '0')),
      );
    }
    case 'date':
      return projectedDates(key.type, property, refuse);
    case 'injected': {
      const wanted = await equalTo(database, column, conditions);
      if (!wanted) throw needsValues(table, key);
      // A value is a part of a path, and must not lead out of it.
      return plain(wanted.filter((text) => !/(^|\/)\.\.?(\/|$)|^$/.test(text)));
    }
    default:
      throw refuse('type');
  }
}

const needsValues = (table: string, { name }: Key) =>
  new QueryError(
    'UNSUPPORTED',
    `table ${table}: the partitions of "${name}" cannot be listed; filter on ${name} = … or ${name} IN (…)`,
  );

/** As the column's own type spells it, since `1.0` equals the partition `1`. */
const textOf = ({ column, value }: Readonly<{ column: Column; value: Expr }>) =>
  `CAST(TRY_CAST(${exprSql(value)} AS ${column.type}) AS VARCHAR)`;

/** The constants that a condition says the column equals. */
async function equalTo(
  database: Database,
  column: Column | undefined,
  conditions: readonly Expr[],
): Promise<string[] | undefined> {
  const found = column && conditions.map((condition) => candidatesIn(condition, column.name)).find(Boolean);
  const texts = found && (await database.texts(`SELECT ${found.map(textOf).join(', ')}`));
  return texts?.flatMap((text) => text ?? []);
}
