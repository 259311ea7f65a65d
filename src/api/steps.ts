// The transformations whose SQL depends on the columns that their input turns out to have.
import { present, QueryError } from '../common/errors.js';
import { sameName } from '../common/quote.js';
import { sameExpr } from '../plan/expr.js';
import { isFloat, isNumeric, NULL_TYPE, shapeOf } from '../plan/types.js';
import { namesKnown } from '../sql/columns.js';
import type { FrameColumns } from '../sql/frame-columns.js';
import { type Field, fieldsOfTable, unknownColumn, visibleFields } from '../sql/scope.js';
import { atLeastOne } from './checks.js';
import type { Column } from './column.js';
import { literalSql, nameParts, nameSql } from './literal.js';
import { castSql, either, joined, type Sql, spelled, sql } from './sql.js';

/** A SELECT with no FROM, given the fields of its input. */
export type Step = (fields: readonly Field[], frames: FrameColumns) => Sql;

/** Makes an expression of a column, given its SQL and its type. */
type Change = (value: Sql, type: string) => Sql;

const quoted = (name: string) => spelled((spelling) => spelling.name(name));

const as = (value: Sql, name: string) => sql`${value} AS ${quoted(name)}`;

export function itemSql({ sql, parts: { alias } }: Column): Sql {
  return alias === undefined ? sql : as(sql, alias);
}

/** The columns of this name, or failing that, the one that `table.column` means. */
function named(fields: readonly Field[], name: string): Field[] {
  const plain = visibleFields(fields).filter((field) => sameName(field.name, name));
  if (plain.length > 0) return plain;
  const parts = nameParts(name);
  const [first = '', second] = parts;
  const candidates =
    second === undefined ? visibleFields(fields) : parts.length === 2 ? fieldsOfTable(fields, first) : [];
  const found = candidates.filter((field) => sameName(field.name, second ?? first));
  if (found.length === 0) throw unknownColumn(parts, fields);
  return visibleFields(found);
}

/** By position where it can, since two columns may have one name. A USING column has only its name. */
function reference(fields: readonly Field[], field: Field): Sql {
  const place = fields.findIndex(
    (each) => each === field || (each.merged === field && each.table === undefined && each.column === field.column),
  );
  return place >= 0 ? sql`#${place + 1}` : quoted(field.name);
}

function selecting(fields: readonly Field[], change: (field: Field, value: Sql) => Sql[] | undefined): Sql[] {
  return visibleFields(fields).flatMap((field) => {
    const value = reference(fields, field);
    return change(field, value) ?? value;
  });
}

export function withColumns(columns: readonly (readonly [string, Column])[]): Step {
  const items = columns.map(([name, column]) => ({ name, sql: sql`${column} AS ${nameSql(name)}` }));
  return (fields) => {
    const isPresent = ({ name }: { name: string }) => fields.some((field) => sameName(field.name, name));
    const replaced = items.filter(isPresent);
    const added = items.filter((item) => !isPresent(item));
    return sql`SELECT ${[replaced.length > 0 ? sql`* REPLACE (${replaced})` : '*', ...added]}`;
  };
}

/** Changes some columns and keeps the rest. `change` gives a column's new select items. */
function changing(names: readonly string[], change: (value: Sql, field: Field, index: number) => Sql[]): Step {
  return (fields) => {
    const targets = names.map((name) => named(fields, name));
    const items = selecting(fields, (field, value) => {
      const index = targets.findIndex((target) => target.includes(field));
      return index < 0 ? undefined : change(value, field, index);
    });
    return sql`SELECT ${items}`;
  };
}

export function drop(columns: readonly (string | Column)[]): Step {
  return (fields, frames) => {
    const dropped = columns.flatMap((each) => {
      const own = typeof each === 'string' ? undefined : each.parts.ofFrame;
      if (!own) return named(fields, typeof each === 'string' ? each : (each.parts.path ?? ''));
      const meant = frames.find(own.id, own.path, fields);
      return visibleFields(fields.filter(({ column }) => sameExpr(column, meant)));
    });
    const items = selecting(fields, (field) => (dropped.includes(field) ? [] : undefined));
    if (items.length === 0) throw new QueryError('BAD_QUERY', 'drop would leave no columns; keep at least one');
    return sql`SELECT ${items}`;
  };
}

export function renameAll(names: readonly string[]): Step {
  return (fields) => {
    const visible = namesKnown(visibleFields(fields));
    if (visible.length !== names.length)
      throw new QueryError(
        'BAD_QUERY',
        `toDF has ${names.length} names for the columns ${visible.map(({ name }) => name).join(', ')}; give one for each`,
      );
    return sql`SELECT ${visible.map((field, i) => as(reference(fields, field), present(names[i])))}`;
  };
}

/** A map's column becomes two, `key` and `value`. */
export function explode(name: string): Step {
  return changing([name], (value, field) => {
    const items = sql`${either('unnest', 'explode')}(${value})`;
    return [shapeOf(field.column.type).kind === 'map' ? items : as(items, field.name)];
  });
}

/** Without `values`, they are all the columns that are not `ids`. The SQL is DuckDB's. */
export function unpivot(ids: readonly string[], values: readonly string[] | undefined, names: readonly string[]): Step {
  return (fields) => {
    const kept = chosen(fields, ids);
    const turned = values
      ? chosen(fields, values)
      : namesKnown(visibleFields(fields)).filter((field) => !kept.includes(field));
    const lists = [
      atLeastOne('unpivot', turned).map(({ name }) => literalSql(name)),
      turned.map((field) => reference(fields, field)),
    ];
    const spread = lists.map((items, i) => as(sql`unnest([${items}])`, present(names[i])));
    return sql`SELECT ${[...kept.map((field) => reference(fields, field)), ...spread]}`;
  };
}

export function rename(from: string, to: string): Step {
  const name = nameSql(to);
  return changing([from], (value) => [sql`${value} AS ${name}`]);
}

/** Replaces each named column by an expression of it. */
export function rewrite(changes: readonly (readonly [string, Change])[]): Step {
  return changing(
    changes.map(([name]) => name),
    (value, { name, column }, i) => [as(present(changes[i])[1](value, column.type), name)],
  );
}

export function dropDuplicates(keys: readonly string[]): Step {
  return (fields) => {
    // Here a position is one in the select list.
    const columns = chosen(fields, keys).map((field) => visibleFields(fields).indexOf(field) + 1);
    return sql`SELECT DISTINCT ON (${columns}) *`;
  };
}

/** Spark's `na` functions take NaN for missing too. */
function missing(value: Sql, type: string): Sql {
  return isFloat(type) ? sql`(${value} IS NULL OR isnan(${value}))` : sql`(${value} IS NULL)`;
}

export function chosen(fields: readonly Field[], subset: readonly string[] | undefined): Field[] {
  return subset ? [...new Set(subset.flatMap((name) => named(fields, name)))] : visibleFields(fields);
}

export function dropMissing(least: number | 'every', subset: readonly string[] | undefined): Step {
  return (fields) => {
    const tests = chosen(fields, subset).map(
      (field) => sql`(NOT ${missing(reference(fields, field), field.column.type)})`,
    );
    if (least === 'every') return sql`SELECT * WHERE ${joined(['true', ...tests], ' AND ')}`;
    return sql`SELECT * WHERE ${joined(['0', ...tests.map((test) => castSql(test, 'INTEGER'))], ' + ')} >= ${least}`;
  };
}

const valueAs = (value: unknown, type: string) =>
  type === NULL_TYPE
    ? literalSql(value)
    : sql`CAST(${literalSql(value)} AS ${spelled((spelling) => spelling.type(type))})`;

export function filling(value: unknown): Change {
  return (own, type) => sql`CASE WHEN ${missing(own, type)} THEN ${valueAs(value, type)} ELSE ${own} END`;
}

export function replacing(pairs: readonly (readonly [unknown, unknown])[]): Change {
  return (value, type) => {
    const cases = pairs
      .filter(([from]) => suits(from, type))
      .map(([from, to]) => sql`WHEN ${value} = ${literalSql(from)} THEN ${valueAs(to, type)}`);
    return sql`CASE ${joined(cases, ' ')} ELSE ${value} END`;
  };
}

function suits(value: unknown, type: string): boolean {
  if (typeof value === 'number' || typeof value === 'bigint') return isNumeric(type);
  return type === (typeof value === 'boolean' ? 'BOOLEAN' : 'VARCHAR');
}

/** Rewrites those columns of `subset` that are of the same kind as one of `values`: numbers, text or booleans. */
export function rewriteSuited(values: readonly unknown[], subset: readonly string[] | undefined, change: Change): Step {
  return (fields) => {
    const targets = chosen(fields, subset).filter(({ column }) => values.some((value) => suits(value, column.type)));
    const items = selecting(fields, (field, value) =>
      targets.includes(field) ? [as(change(value, field.column.type), field.name)] : undefined,
    );
    return sql`SELECT ${items}`;
  };
}

/** `unionByName` would otherwise fill a misspelt column with nulls. */
export function checkSameNames(left: readonly Field[], right: readonly Field[]): void {
  const lacking = (a: readonly Field[], b: readonly Field[]) =>
    a.find(({ name }) => !b.some((field) => sameName(field.name, name)));
  const field = lacking(left, right) ?? lacking(right, left);
  if (!field) return;
  throw new QueryError(
    'UNKNOWN_COLUMN',
    `only one side of unionByName has the column "${field.name}"; pass { allowMissingColumns: true } to fill it with nulls`,
  );
}
