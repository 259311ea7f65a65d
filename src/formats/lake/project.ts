// Finds a table's columns in one Parquet schema. DuckDB's own matching by field id stops at the top level.
import { present, QueryError } from '../../common/errors.js';
import { sameName } from '../../common/quote.js';
import { isDecimal, isInteger, NULL_TYPE, nullOf, packStruct, shapeOf } from '../../plan/types.js';
import type { SchemaNode } from '../parquet/footer.js';
import { holdsAll } from '../parquet/merge-schemas.js';
import { type LakeField, sqlType } from './schema.js';

/** A column or a member as the file has it. `type` is DuckDB's for it. */
type Stored = Readonly<{ node: SchemaNode; type: string }>;

export type Projecting = Readonly<{ uri: string; usesIds: boolean }>;

/** `sql` gives a field's value from the file's columns, which are called `f0`, `f1`, …. `place` is -1 if it uses none. */
export type Projected = Readonly<{ place: number; sql: string }>;

export function projectColumn(field: LakeField, columns: readonly Stored[], projecting: Projecting): Projected {
  const place = placeOf(
    field,
    columns.map(({ node }) => node),
    projecting,
  );
  const stored = columns[place];
  return { place, sql: stored ? convert(`f${place}`, stored, field, projecting, 0) : absent(field) };
}

const absent = ({ initial, type }: LakeField) => initial ?? nullOf(sqlType(type));

function placeOf(
  { name, id, storedAs }: LakeField,
  nodes: readonly SchemaNode[],
  { uri, usesIds }: Projecting,
): number {
  if (usesIds && nodes.some((node) => node.id !== undefined)) return nodes.findIndex((node) => node.id === id);
  if (!storedAs)
    throw new QueryError(
      'BAD_DATA',
      `${uri} has no field ids, and its table has no name mapping, so the column "${name}" cannot be found in it; add a name mapping to the table, or rewrite the file`,
    );
  const exact = nodes.findIndex((node) => storedAs.includes(node.name));
  return exact >= 0 ? exact : nodes.findIndex((node) => storedAs.some((each) => sameName(each, node.name)));
}

/** Older writers put one level, or none, between a list and its items, where today's put two. */
function itemOf(list: SchemaNode): SchemaNode {
  if (list.isRepeated) return { ...list, isRepeated: false };
  const repeated = present(list.children[0]);
  const [only, another] = repeated.children;
  const isItem = !only || another || repeated.name === 'array' || repeated.name === `${list.name}_tuple`;
  return isItem ? { ...repeated, isRepeated: false } : only;
}

const isMoment = (type: string) => type.startsWith('TIMESTAMP');

/** It is `sql` itself if nothing has to change. */
function convert(
  sql: string,
  { node, type: own }: Stored,
  field: LakeField,
  projecting: Projecting,
  depth: number,
): string {
  const [{ type }, shape, item] = [field, shapeOf(own), `v${depth}`];
  const inner = (value: string, stored: Stored, wanted: LakeField) =>
    convert(value, stored, wanted, projecting, depth + 1);
  if (own === NULL_TYPE) return nullOf(sqlType(type));
  if (type.kind === 'struct' && shape.kind === 'struct') {
    const memberAt = (place: number) => `struct_extract_at(${sql}, ${place + 1})`;
    const values = type.fields.map((member) => {
      const place = placeOf(member, node.children, projecting);
      const stored = shape.members[place];
      return stored
        ? inner(memberAt(place), { node: present(node.children[place]), type: stored.type }, member)
        : absent(member);
    });
    const isSame =
      shape.members.length === values.length &&
      values.every((value, i) => value === memberAt(i) && shape.members[i]?.name === type.fields[i]?.name);
    const members = type.fields.map(({ name }) => ({ name, type: '' }));
    return isSame ? sql : `CASE WHEN ${sql} IS NOT NULL THEN ${packStruct(members, (_, i) => present(values[i]))} END`;
  }
  if (type.kind === 'list' && shape.kind === 'list') {
    const value = inner(item, { node: itemOf(node), type: shape.item }, type.item);
    return value === item ? sql : `list_transform(${sql}, lambda ${item}: ${value})`;
  }
  if (type.kind === 'map' && shape.kind === 'map') {
    const [key, value] = (['key', 'value'] as const).map((side, i) =>
      inner(`${item}.${side}`, { node: present(node.children[0]?.children[i]), type: shape[side] }, type[side]),
    );
    if (key === `${item}.key` && value === `${item}.value`) return sql;
    return `map_from_entries(list_transform(map_entries(${sql}), lambda ${item}: {'key': ${key}, 'value': ${value}}))`;
  }
  const wanted = sqlType(type);
  if (own === wanted) return sql;
  if (own === 'BLOB' && wanted === 'VARCHAR') return `decode(${sql})`;
  if (own === 'VARCHAR' && wanted === 'BLOB') return `encode(${sql})`;
  // A cast among these either keeps the value or fails.
  const isSafe =
    (isInteger(own) && (isInteger(wanted) || isDecimal(wanted))) ||
    (isMoment(own) && isMoment(wanted)) ||
    (own === 'BLOB' && wanted === 'UUID') ||
    (own === 'TIME WITH TIME ZONE' && wanted === 'TIME');
  if (isSafe || holdsAll(wanted, { name: '', uri: '', type: own })) return `CAST(${sql} AS ${wanted})`;
  throw new QueryError(
    'BAD_DATA',
    `"${field.name}" is ${own} in ${projecting.uri}, but its table says ${wanted}; rewrite that file`,
  );
}
