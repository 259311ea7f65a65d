// Spark's types, in DuckDB's spelling, and its rules for mixing them in ANSI mode.
import { quoteName, sameName } from '../../../common/quote.js';
import { isDecimal, isFloat, isNumeric, type Member, NULL_TYPE, replaceTypes, shapeOf } from '../../../plan/types.js';

export const MAX_PRECISION = 38;

/** Narrowest first, each with the digits of the decimal that holds it and its bits. */
const INTEGRALS: Readonly<Record<string, Readonly<{ digits: number; bits: number }>>> = {
  TINYINT: { digits: 3, bits: 8 },
  SMALLINT: { digits: 5, bits: 16 },
  INTEGER: { digits: 10, bits: 32 },
  BIGINT: { digits: 20, bits: 64 },
};

/** What Spark reads a type as that only DuckDB has. */
const READ_AS: Readonly<Record<string, string>> = {
  UTINYINT: 'SMALLINT',
  USMALLINT: 'INTEGER',
  UINTEGER: 'BIGINT',
  UBIGINT: 'DECIMAL(20,0)',
  HUGEINT: 'DECIMAL(38,0)',
  UHUGEINT: 'DECIMAL(38,0)',
  'TIMESTAMP WITH TIME ZONE': 'TIMESTAMP',
  TIMESTAMPTZ: 'TIMESTAMP',
  TIMESTAMP_S: 'TIMESTAMP',
  TIMESTAMP_MS: 'TIMESTAMP',
  TIMESTAMP_NS: 'TIMESTAMP',
  UUID: 'VARCHAR',
  JSON: 'VARCHAR',
  '"JSON"': 'VARCHAR',
};

export const listType = (item: string): string => `${storedType(item)}[]`;
export const mapType = (key: string, value: string): string => `MAP(${storedType(key)}, ${storedType(value)})`;
export const decimalType = (precision: number, scale: number): string => `DECIMAL(${precision},${scale})`;
export const structType = (members: readonly Member[]): string =>
  `STRUCT(${members.map(({ name = '', type }) => `${quoteName(name)} ${storedType(type)}`).join(', ')})`;

/** The type that Spark has for one of DuckDB's. Member names are always quoted, so equal types are equal texts. */
export function sparkType(type: string): string {
  return replaceTypes(type, (inner) => {
    const shape = shapeOf(inner);
    if (shape.kind === 'list') return listType(sparkType(shape.item));
    return shape.kind === 'scalar' && inner.startsWith('ENUM(') ? 'VARCHAR' : READ_AS[inner];
  });
}

/**
 * Spark's intervals count either months or time, which decides what they do to a date. DuckDB has one type for both,
 * so the kind is known only within the expression that makes the interval. Plain INTERVAL is one of unknown kind.
 */
export const MONTHS = 'INTERVAL YEAR TO MONTH';
export const DAYS = 'INTERVAL DAY';
export const DURATION = 'INTERVAL DAY TO SECOND';
/** What `make_interval` gives: months, days and time at once. */
export const CALENDAR_INTERVAL = 'INTERVAL CALENDAR';

export const isInterval = (type: string): boolean => /^INTERVAL[A-Z ]*$/.test(type);
export const countsMonths = (type: string): boolean => /^INTERVAL (YEAR|MONTH)/.test(type);
export const countsTime = (type: string): boolean => /^INTERVAL (DAY|HOUR|MINUTE|SECOND)/.test(type);
export const storedType = (type: string): string => (isInterval(type) ? 'INTERVAL' : type);

export const isIntegral = (type: string): boolean => Object.hasOwn(INTEGRALS, type);
export const isDatetime = (type: string): boolean => type === 'DATE' || type === 'TIMESTAMP';
export const isAtomic = (type: string): boolean => shapeOf(type).kind === 'scalar';
export const bitsOf = (type: string): number => INTEGRALS[type]?.bits ?? 0;

export type Digits = Readonly<{ precision: number; scale: number }>;

/** Of a decimal type, or of the decimal that holds an integral type. */
export function digitsOf(type: string): Digits {
  const [, precision, scale = 0] = /^DECIMAL\((\d+),(\d+)\)$/.exec(type) ?? [];
  return { precision: Number(precision ?? INTEGRALS[type]?.digits), scale: Number(scale) };
}

export function itemOf(type: string): string {
  const shape = shapeOf(type);
  return shape.kind === 'list' ? shape.item : NULL_TYPE;
}

export function entryOf(type: string): Readonly<{ key: string; value: string }> {
  const shape = shapeOf(type);
  return shape.kind === 'map' ? shape : { key: NULL_TYPE, value: NULL_TYPE };
}

export function membersOf(type: string): Required<Member>[] {
  const shape = shapeOf(type);
  return shape.kind === 'struct' ? shape.members.map(({ name = '', type }) => ({ name, type })) : [];
}

const NAMES: Readonly<Record<string, string>> = {
  INTEGER: 'int',
  VARCHAR: 'string',
  BLOB: 'binary',
  [NULL_TYPE]: 'void',
};

/** A type as Spark's `typeof` spells it. */
export function typeName(type: string): string {
  const shape = shapeOf(type);
  if (shape.kind === 'list') return `array<${typeName(shape.item)}>`;
  if (shape.kind === 'map') return `map<${typeName(shape.key)},${typeName(shape.value)}>`;
  if (shape.kind === 'struct') return `struct<${shape.members.map((m) => `${m.name}:${typeName(m.type)}`).join()}>`;
  return type === CALENDAR_INTERVAL ? 'interval' : (NAMES[type] ?? type.toLowerCase());
}

/** The type that Spark brings both to, if there is one. Text gives way to other types, except inside a collection. */
export function widerType(a: string, b: string): string | undefined {
  if (a === b || b === NULL_TYPE) return a;
  if (a === NULL_TYPE) return b;
  if (isNumeric(a) && isNumeric(b)) return widerNumber(a, b);
  if (isDatetime(a) && isDatetime(b)) return 'TIMESTAMP';
  if (isInterval(a) && isInterval(b)) return widerInterval(a, b);
  if (a === 'VARCHAR' || b === 'VARCHAR') return textReadAs(a === 'VARCHAR' ? b : a);
  const [left, right] = [shapeOf(a), shapeOf(b)];
  if (left.kind === 'list' && right.kind === 'list') {
    const item = widerType(left.item, right.item);
    return item && listType(item);
  }
  if (left.kind === 'map' && right.kind === 'map') {
    const [key, value] = [widerType(left.key, right.key), widerType(left.value, right.value)];
    return key && value && mapType(key, value);
  }
  if (left.kind !== 'struct' || right.kind !== 'struct' || left.members.length !== right.members.length)
    return undefined;
  const members = left.members.flatMap(({ name = '', type }, i) => {
    const other = right.members[i];
    const wider = other && sameName(name, other.name ?? '') && widerType(type, other.type);
    return wider ? [{ name, type: wider }] : [];
  });
  return members.length === left.members.length ? structType(members) : undefined;
}

function widerNumber(a: string, b: string): string {
  if (isFloat(a) || isFloat(b)) return 'DOUBLE';
  if (!isDecimal(a) && !isDecimal(b)) return bitsOf(a) > bitsOf(b) ? a : b;
  const [x, y] = [digitsOf(a), digitsOf(b)];
  const whole = Math.max(x.precision - x.scale, y.precision - y.scale);
  const scale = Math.min(Math.max(x.scale, y.scale), MAX_PRECISION - whole);
  return decimalType(whole + scale, scale);
}

const UNITS = ['YEAR', 'MONTH', 'DAY', 'HOUR', 'MINUTE', 'SECOND'];

/** The units that an interval type spans, largest first. */
export function unitsOf(type: string): string[] {
  const [, first = '', , last = first] = type.split(' ');
  return UNITS.slice(UNITS.indexOf(first), UNITS.indexOf(last) + 1);
}

function widerInterval(a: string, b: string): string | undefined {
  if (a === 'INTERVAL' || b === 'INTERVAL') return 'INTERVAL';
  if (!(countsMonths(a) && countsMonths(b)) && !(countsTime(a) && countsTime(b))) return undefined;
  const [first, ...rest] = UNITS.filter((unit) => [...unitsOf(a), ...unitsOf(b)].includes(unit));
  return `INTERVAL ${first}${rest.length > 0 ? ` TO ${rest.at(-1)}` : ''}`;
}

function textReadAs(other: string): string | undefined {
  if (isIntegral(other)) return 'BIGINT';
  if (isNumeric(other)) return 'DOUBLE';
  return isAtomic(other) && !isInterval(other) ? other : undefined;
}
