// An Iceberg schema as a table's fields, with their defaults and the names that files without ids use.
import { QueryError } from '../../common/errors.js';
import { quoteText } from '../../common/quote.js';
import { isPlainObject } from '../../common/value.js';
import { nullOf, packStruct } from '../../plan/types.js';
import { parseJson } from '../../store/json.js';
import { type LakeField, type LakeType, scalarNamed, sqlType, structOf } from '../lake/schema.js';
import type { IcebergField, IcebergSchema, IcebergType, Metadata } from './metadata.js';
import { blobText } from './values.js';

export const ICEBERG_TYPES: Readonly<Record<string, string>> = {
  boolean: 'BOOLEAN',
  int: 'INTEGER',
  long: 'BIGINT',
  float: 'FLOAT',
  double: 'DOUBLE',
  date: 'DATE',
  time: 'TIME',
  timestamp: 'TIMESTAMP',
  timestamptz: 'TIMESTAMP WITH TIME ZONE',
  string: 'VARCHAR',
  uuid: 'UUID',
  binary: 'BLOB',
  timestamp_ns: 'TIMESTAMP_NS',
  timestamptz_ns: 'TIMESTAMP WITH TIME ZONE',
  unknown: 'INTEGER',
};

export const NAME_MAPPING = 'schema.name-mapping.default';

/** The names for each field id. */
function nameMapping(table: string, { properties }: Metadata): Map<number, string[]> | undefined {
  const text = properties?.[NAME_MAPPING];
  if (text === undefined) return undefined;
  const entriesOf = (list: unknown): [number, string[]][] => {
    if (!Array.isArray(list))
      throw new QueryError(
        'BAD_DATA',
        `table ${table}: its property ${NAME_MAPPING} is not a name mapping; set it again`,
      );
    return list
      .filter(isPlainObject)
      .flatMap((each) => [
        [Number(each['field-id']), [each.names].flat().map(String)],
        ...entriesOf(each.fields ?? []),
      ]);
  };
  return new Map(entriesOf(parseJson(String(text))));
}

export function fieldsOf(table: string, metadata: Metadata, schema: IcebergSchema): LakeField[] {
  const names = nameMapping(table, metadata);
  function fieldOf({ id, name, required, type: written, 'initial-default': initial }: IcebergField): LakeField {
    const type = typeOf(written);
    return {
      name,
      id,
      type,
      storedAs: names && (names.get(id) ?? []),
      isRequired: required || undefined,
      initial: initial === undefined || initial === null ? undefined : valueSql(initial, type),
    };
  }
  function typeOf(type: IcebergType): LakeType {
    if (typeof type === 'string')
      return /^fixed\[\s*\d+\s*\]$/.test(type)
        ? { kind: 'scalar', name: type, sql: 'BLOB' }
        : scalarNamed(type, ICEBERG_TYPES);
    switch (type.type) {
      case 'struct':
        return structOf(type.fields.map(fieldOf));
      case 'list':
        return {
          kind: 'list',
          item: fieldOf({
            id: type['element-id'],
            name: 'element',
            type: type.element,
            required: type['element-required'],
          }),
        };
      case 'map':
        return {
          kind: 'map',
          key: fieldOf({ id: type['key-id'], name: 'key', type: type.key }),
          value: fieldOf({ id: type['value-id'], name: 'value', type: type.value, required: type['value-required'] }),
        };
    }
  }
  return schema.fields.map(fieldOf);
}

/** SQL for a value in Iceberg's JSON form. */
export function valueSql(value: unknown, type: LakeType): string {
  if (value === null || value === undefined) return nullOf(sqlType(type));
  const listOf = (items: unknown, item: LakeField) =>
    `[${[items ?? []]
      .flat()
      .map((each) => valueSql(each, item.type))
      .join(', ')}]`;
  const members = isPlainObject(value) ? value : {};
  switch (type.kind) {
    case 'scalar':
      return `CAST(${quoteText(sqlType(type) === 'BLOB' ? blobText(Buffer.from(String(value), 'hex')) : String(value))} AS ${sqlType(type)})`;
    case 'struct': {
      const sqls = type.fields.map((field) =>
        String(field.id) in members || !field.initial ? valueSql(members[String(field.id)], field.type) : field.initial,
      );
      return packStruct(
        type.fields.map(({ name }) => ({ name, type: '' })),
        (_, i) => sqls[i] ?? 'NULL',
      );
    }
    case 'list':
      return `CAST(${listOf(value, type.item)} AS ${sqlType(type)})`;
    case 'map':
      return `CAST(map(${listOf(members.keys, type.key)}, ${listOf(members.values, type.value)}) AS ${sqlType(type)})`;
  }
}
