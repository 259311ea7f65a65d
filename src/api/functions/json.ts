import { shapeOf } from '../../plan/types.js';
import { checked } from '../checks.js';
import { bySpark, type Column, type ColumnOrName, lit, type Names } from '../column.js';
import { nameSql } from '../literal.js';
import { declaredColumns } from '../schema.js';
import type { RowOf, Schema, Value } from '../types.js';
import type { Text, Unary } from './shapes.js';

/**
 * The value at a path in JSON text, as text. It is null if there is none, or if the text is not JSON.
 * @example orders.select(getJsonObject('payload', '$.items[0].sku'))
 */
export const getJsonObject = checked(
  'getJsonObject',
  'any text',
  <C extends ColumnOrName>(column: C, path: string): Text<C> => bySpark('get_json_object', column, lit(path)),
);

/**
 * Parses JSON text into a struct. The schema is an object of types, or Spark's text such as `'sku STRING, n INT'`. A
 * member that is missing, or that the text cannot give, is null.
 * @example orders.select(fromJson('payload', { coupon: 'VARCHAR', sizes: 'INTEGER[]' }).getField('coupon'))
 */
export const fromJson = checked(
  'fromJson',
  'any any',
  <C extends ColumnOrName, const S extends Schema | string>(
    column: C,
    schema: S,
  ): Column<(S extends Schema ? RowOf<S> : Value) | null, Names<C>> =>
    bySpark('from_json', column, lit(typeof schema === 'string' ? schema : sparkStruct(declaredColumns(schema)))),
);

/**
 * A struct, an array or a map as JSON text. A struct's members that are null are left out.
 * @example orders.select(toJson(struct({ id: 'id', tags: 'tags' })))
 */
export const toJson: Unary<string | null> = (...columns) => bySpark('to_json', ...columns);

function sparkStruct(members: readonly Readonly<{ name?: string; type: string }>[]): string {
  return `STRUCT<${members.map(({ name = '', type }) => `${nameSql(name).spark}: ${sparkType(type)}`).join(', ')}>`;
}

function sparkType(type: string): string {
  const shape = shapeOf(type);
  if (shape.kind === 'list') return `ARRAY<${sparkType(shape.item)}>`;
  if (shape.kind === 'map') return `MAP<${sparkType(shape.key)}, ${sparkType(shape.value)}>`;
  if (shape.kind === 'struct') return sparkStruct(shape.members);
  return type.replace(/^(VARCHAR|TEXT|JSON)$/i, 'STRING').replace(/^BLOB$/i, 'BINARY');
}
