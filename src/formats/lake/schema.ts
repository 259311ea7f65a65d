// The columns of a table that has a log. Unlike a folder's they are declared, and a file's are matched to them.
import { quoteName } from '../../common/quote.js';

/** A scalar's `name` is its format's own. It has no `sql` if Dovetail cannot read it. */
export type LakeType =
  | Readonly<{ kind: 'scalar'; name: string; sql?: string }>
  | Readonly<{ kind: 'struct'; fields: readonly LakeField[] }>
  | Readonly<{ kind: 'list'; item: LakeField }>
  | Readonly<{ kind: 'map'; key: LakeField; value: LakeField }>;

export type LakeField = Readonly<{
  name: string;
  type: LakeType;
  id?: number;
  /** What files call it, for where they are not matched by ids. */
  storedAs?: readonly string[];
  isRequired?: boolean;
  /** SQL for its value in files that lack it, if that is not null. */
  initial?: string;
}>;

/** What a worker needs to find a scan's columns in the files. With `usesIds`, names count only in a file without ids. */
export type Layout = Readonly<{ fields: readonly LakeField[]; usesIds: boolean; version: string }>;

/** The ids of the columns that are in no file: each row's file, and its place there. */
export const [FILE_ID, POSITION_ID] = [-1, -2];

/** What a statement that changes a table calls them. */
export const [FILE_COLUMN, POSITION_COLUMN] = ['$file', '$position'];

/** A name may pass from a dropped column to a new one, but an id never does. */
export const keyOf = ({ id, name }: LakeField) => (id === undefined ? `"${name}` : String(id));

export function childrenOf(type: LakeType): readonly LakeField[] {
  switch (type.kind) {
    case 'scalar':
      return [];
    case 'struct':
      return type.fields;
    case 'list':
      return [type.item];
    case 'map':
      return [type.key, type.value];
  }
}

/** Some fields, and all that are nested in them. */
export function allFields(fields: readonly LakeField[]): LakeField[] {
  return fields.flatMap((field) => [field, ...allFields(childrenOf(field.type))]);
}

/** A type that cannot be read stands as BLOB. */
export function sqlType(type: LakeType): string {
  switch (type.kind) {
    case 'scalar':
      return type.sql ?? 'BLOB';
    case 'struct':
      return `STRUCT(${type.fields.map((field) => `${quoteName(field.name)} ${sqlType(field.type)}`).join(', ')})`;
    case 'list':
      return `${sqlType(type.item.type)}[]`;
    case 'map':
      return `MAP(${sqlType(type.key.type)}, ${sqlType(type.value.type)})`;
  }
}

export function structOf(fields: readonly LakeField[]): LakeType {
  return fields.length > 0 ? { kind: 'struct', fields } : { kind: 'scalar', name: 'a struct with no members' };
}

/** Both formats spell a decimal alike. */
export function scalarNamed(name: string, types: Readonly<Record<string, string>>): LakeType {
  const [, precision, scale] = /^decimal\(\s*(\d+)\s*,\s*(\d+)\s*\)$/.exec(name) ?? [];
  const known = Object.hasOwn(types, name) ? types[name] : undefined;
  return { kind: 'scalar', name, sql: precision ? `DECIMAL(${precision},${scale})` : known };
}

/** The name of a type in a field that Dovetail cannot read, if there is one. */
export function foreignTypeIn(field: LakeField): string | undefined {
  return allFields([field]).flatMap(({ type }) => (type.kind === 'scalar' && !type.sql ? [type.name] : []))[0];
}

/** The fields that lead, through structs, to the one with this id. */
export function pathTo(fields: readonly LakeField[], id: number): LakeField[] | undefined {
  for (const field of fields) {
    if (field.id === id) return [field];
    const rest = field.type.kind === 'struct' ? pathTo(field.type.fields, id) : undefined;
    if (rest) return [field, ...rest];
  }
  return undefined;
}
