import { present } from '../../common/errors.js';
import { groupBy } from '../../common/lists.js';
import { foldName, quoteName } from '../../common/quote.js';
import { isFloat, isInteger, isNumeric, NULL_TYPE, replaceTypes, shapeOf } from '../../plan/types.js';
import type { Field } from '../table.js';

/**
 * A column in the files of one schema, such as `uri`. Statistics may show that its integers all fit a DOUBLE, or that it
 * holds only nulls, when its type is whatever the writer made up.
 */
export type Version = Readonly<{ name: string; type: string; uri: string; fitsDouble?: boolean; isAllNull?: boolean }>;

const byName = (columns: readonly Version[]) => groupBy(columns, ({ name }) => foldName(name));

/**
 * One schema for many files: columns are matched by name, and each takes a type that holds all its values exactly. One
 * that has no such type has a `remark` on why, and must not be read.
 */
export function mergeSchemas(table: string, columns: readonly Version[]): Field[] {
  return [...byName(columns).values()].map((versions) => {
    const [{ name, type: first }, type] = [present(versions[0]), commonType(versions)];
    const read = (own: string) =>
      own.includes(NULL_TYPE) ? replaceTypes(own, (inner) => (inner === NULL_TYPE ? 'INTEGER' : undefined)) : own;
    return type
      ? { name, type: read(type), isUntyped: type.includes(NULL_TYPE) || undefined }
      : { name, type: read(first), remark: `${clashText(versions)}; choose one with --read ${table}.schema` };
  });
}

/** Says which of the added columns could not be merged with the old, if any. A clash among the old alone is none. */
export function findClash(old: readonly Version[], added: readonly Version[]): string | undefined {
  const known = byName(old);
  const clashing = added
    .map((column) => [...(known.get(foldName(column.name)) ?? []), column])
    .find((versions) => !commonType(versions) && commonType(versions.slice(0, -1)));
  return clashing && `column "${clashing[0]?.name}" ${clashText(clashing)}`;
}

/** Whether a table's column keeps its type when one more file has this version of it. */
export function holdsAll(type: string, version: Version): boolean {
  const known = { name: version.name, uri: '', type };
  // A struct's members are quoted when two are merged.
  const plain = (text?: string) => text?.replaceAll('"', '');
  return plain(commonType([known, version])) === plain(type);
}

function clashText(versions: readonly Version[]): string {
  const found = [...groupBy(versions, ({ type }) => type)].map(([type, [first]]) => `${type} in ${first?.uri}`);
  return `is ${found.join(' and ')}, and no type holds them all exactly`;
}

function commonType(all: readonly Version[]): string | undefined {
  const of = (versions: readonly Version[]) => {
    const hasFloat = versions.some(({ type }) => isFloat(type));
    return holding(versions.map(({ type, fitsDouble }) => (hasFloat && fitsDouble ? 'DOUBLE' : type)));
  };
  return of(all) ?? of(all.filter(({ isAllNull }) => !isAllNull));
}

function holding(all: readonly string[]): string | undefined {
  const types = [...new Set(all)].filter((type) => type !== NULL_TYPE);
  if (types.length <= 1) return types[0] ?? NULL_TYPE;
  const shapes = types.map(shapeOf);
  if (shapes.every((shape) => shape.kind === 'list')) {
    const item = holding(shapes.map((shape) => shape.item));
    return item && `${item}[]`;
  }
  if (shapes.every((shape) => shape.kind === 'map')) {
    const [key, value] = [holding(shapes.map((shape) => shape.key)), holding(shapes.map((shape) => shape.value))];
    return key && value && `MAP(${key}, ${value})`;
  }
  if (shapes.every((shape) => shape.kind === 'struct')) {
    const all = shapes.flatMap((shape) => ('members' in shape ? shape.members : []));
    const members = [...groupBy(all, ({ name = '' }) => foldName(name)).values()].map((versions) => {
      const type = holding(versions.map((member) => member.type));
      return type && `${quoteName(versions[0]?.name ?? '')} ${type}`;
    });
    return members.includes(undefined) ? undefined : `STRUCT(${members.join(', ')})`;
  }
  if (shapes.some((shape) => shape.kind !== 'scalar')) return undefined;
  // GeoParquet's metadata names its default where Parquet's own type names none.
  if (types.every((type) => /^GEOMETRY(\('OGC:CRS84'\))?$/.test(type))) return "GEOMETRY('OGC:CRS84')";
  if (types.every(isNumeric)) return holdingNumbers(types);
  if (types.includes('VARCHAR')) return types.includes('BLOB') ? undefined : 'VARCHAR';
  return TIMES.find((ladder) => types.every((type) => ladder.includes(type)))?.findLast((type) => types.includes(type));
}

/** Each type holds those before it. A time with no zone counts as UTC. */
const TIMES = [
  ['DATE', 'TIMESTAMP_S', 'TIMESTAMP_MS', 'TIMESTAMP', 'TIMESTAMP WITH TIME ZONE', 'TIMESTAMP_NS'],
  ['TIME', 'TIME_NS'],
];

const INTEGERS = ['TINYINT', 'SMALLINT', 'INTEGER', 'BIGINT', 'HUGEINT'];
const bitsOf = (type: string) => 8 << INTEGERS.indexOf(type.replace(/^U/, ''));

function holdingNumbers(types: readonly string[]): string | undefined {
  if (types.some(isFloat))
    return types.every((type) => isFloat(type) || (isInteger(type) && bitsOf(type) <= 32)) ? 'DOUBLE' : undefined;
  if (types.every(isInteger)) {
    const sign = types.every((type) => type.startsWith('U')) ? 'U' : '';
    const bits = Math.max(...types.map((type) => bitsOf(type) + Number(!sign && type.startsWith('U'))));
    const widest = INTEGERS.find((type) => bitsOf(type) >= bits);
    return widest && sign + widest;
  }
  const sizes = types.map((type) => {
    if (isInteger(type))
      return { whole: String(2n ** BigInt(bitsOf(type) - Number(!type.startsWith('U')))).length, scale: 0 };
    const [precision = 0, scale = 0] = (type.match(/\d+/g) ?? []).map(Number);
    return { whole: precision - scale, scale };
  });
  const scale = Math.max(...sizes.map((size) => size.scale));
  const precision = Math.max(...sizes.map((size) => size.whole)) + scale;
  return precision <= 38 ? `DECIMAL(${precision},${scale})` : undefined;
}
