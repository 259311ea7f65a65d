// Between the values of DuckDB's client and those of a row. `JsType` in api/types.ts is the same mapping, for the compiler.
import { inspect } from 'node:util';
import type * as DuckDB from '@duckdb/node-api';
import { QueryError, unsupported } from '../common/errors.js';
import { isPlainObject, type Value } from '../common/value.js';
import { duckdb } from './database.js';
import { dateText, nanosOf, timestampText } from './time-text.js';

/** Converts values that are not null. `write` gives undefined for one that the type cannot hold. */
type Codec<Stored = never> = Readonly<{
  read(value: Stored): Value;
  write(value: unknown): DuckDB.DuckDBValue | undefined;
}>;

/** The function that turns a DuckDB value of this type into its JavaScript value. */
export function toJs(type: DuckDB.DuckDBType): (value: DuckDB.DuckDBValue) => Value {
  const { read } = codecOf(type);
  return (value) => (value === null ? null : read(value as never));
}

/** The reverse of `toJs`. It throws a QueryError for a value that the type cannot hold. */
export function fromJs(type: DuckDB.DuckDBType): (value: unknown) => DuckDB.DuckDBValue {
  const { write } = codecOf(type);
  return (value) => {
    const stored = value === null || value === undefined ? null : write(value);
    if (stored !== undefined) return stored;
    const shown = inspect(value, { breakLength: Infinity, maxArrayLength: 5, maxStringLength: 60, depth: 1 });
    throw new QueryError('BAD_DATA', `${shown} is not a value of type ${type}`);
  };
}

function codecOf(type: DuckDB.DuckDBType): Codec {
  const api = duckdb();
  const Id = api.DuckDBTypeId;
  switch (type.typeId) {
    case Id.BOOLEAN:
      return plain((value) => (typeof value === 'boolean' ? value : undefined));
    case Id.TINYINT:
    case Id.SMALLINT:
    case Id.INTEGER:
    case Id.UTINYINT:
    case Id.USMALLINT:
    case Id.UINTEGER:
      return smallInteger(type.min, type.max);
    case Id.BIGINT:
    case Id.UBIGINT:
    case Id.HUGEINT:
    case Id.UHUGEINT:
      return plain((value) => within(wholeOf(value), type.min, type.max));
    case Id.BIGNUM:
      return plain(wholeOf);
    case Id.FLOAT:
    case Id.DOUBLE:
      return plain((value) => (typeof value === 'number' || typeof value === 'bigint' ? Number(value) : undefined));
    case Id.VARCHAR:
      return plain((value) => (typeof value === 'string' ? value : undefined));
    case Id.ENUM:
      return plain((value) => type.values.find((known) => known === value));
    case Id.DECIMAL:
      return decimal(type);
    case Id.DATE:
      return date();
    case Id.TIMESTAMP_S:
      return timestamp(0, 'seconds', api.DuckDBTimestampSecondsValue);
    case Id.TIMESTAMP_MS:
      return timestamp(3, 'millis', api.DuckDBTimestampMillisecondsValue);
    case Id.TIMESTAMP:
      return timestamp(6, 'micros', api.DuckDBTimestampValue);
    case Id.TIMESTAMP_TZ:
      return timestamp(6, 'micros', api.DuckDBTimestampTZValue);
    case Id.TIMESTAMP_NS:
      return timestamp(9, 'nanos', api.DuckDBTimestampNanosecondsValue);
    case Id.TIME:
      return text((value) => mapDefined(nanosOf(`1970-01-01T${value}Z`), (nanos) => api.timeValue(nanos / 1000n)));
    case Id.UUID:
      return text((value) =>
        /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(value)
          ? api.uuidValue(BigInt(`0x${value.replaceAll('-', '')}`))
          : undefined,
      );
    case Id.BLOB:
      return {
        read: ({ bytes }: DuckDB.DuckDBBlobValue) => new Uint8Array(bytes),
        write: (value) => (value instanceof Uint8Array ? api.blobValue(value) : undefined),
      };
    case Id.INTERVAL:
      return interval();
    case Id.LIST:
      return list(type.valueType, api.listValue);
    case Id.ARRAY:
      return list(type.valueType, (items) => (items.length === type.length ? api.arrayValue(items) : undefined));
    case Id.STRUCT:
      return struct(type);
    case Id.MAP:
      return map(type);
    case Id.UNION:
      return {
        read: ({ tag, value }: DuckDB.DuckDBUnionValue) => ({ tag, value: toJs(type.memberTypeForTag(tag))(value) }),
        write: () => refuse(type),
      };
    default:
      return { read: String, write: () => refuse(type) };
  }
}

function refuse(type: DuckDB.DuckDBType): never {
  throw unsupported(`making a ${type} from a JavaScript value`, 'declare it as VARCHAR and cast it');
}

const plain = (write: Codec['write']): Codec<Value> => ({ read: (value) => value, write });

function text(parse: (value: string) => DuckDB.DuckDBValue | undefined): Codec {
  return { read: String, write: (value) => (typeof value === 'string' ? parse(value) : undefined) };
}

function mapDefined<T, R>(value: T | undefined, make: (value: T) => R): R | undefined {
  return value === undefined ? undefined : make(value);
}

/** A number past 2^53 has already lost digits. */
function wholeOf(value: unknown): bigint | undefined {
  if (typeof value === 'bigint') return value;
  return Number.isSafeInteger(value) ? BigInt(value as number) : undefined;
}

function within(value: bigint | undefined, least: bigint, most: bigint): bigint | undefined {
  return value !== undefined && value >= least && value <= most ? value : undefined;
}

function smallInteger(least: number, most: number): Codec {
  return plain((given) => {
    const value = typeof given === 'bigint' ? Number(given) : given;
    return typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most ? value : undefined;
  });
}

/** Rounds half away from zero, as a cast does. */
function decimal({ width, scale }: DuckDB.DuckDBDecimalType): Codec {
  const { decimalValue } = duckdb();
  const most = 10n ** BigInt(width) - 1n;
  const write = (value: unknown) => {
    const match =
      typeof value !== 'object' && /^([+-]?)(?=\.?\d)(\d*)\.?(\d*)(?:e([+-]?\d{1,3}))?$/i.exec(String(value));
    if (!match) return undefined;
    const [, sign, whole = '', fraction = '', exponent = '0'] = match;
    const shift = scale + Number(exponent) - fraction.length;
    const [digits, unit] = [BigInt(whole + fraction), 10n ** BigInt(Math.abs(shift))];
    const scaled = shift >= 0 ? digits * unit : (digits + unit / 2n) / unit;
    return scaled > most ? undefined : decimalValue(sign === '-' ? -scaled : scaled, width, scale);
  };
  return { read: String, write };
}

const infinityText = (sign: number | bigint) => (sign > 0 ? 'infinity' : '-infinity');

/** Whole units since 1970, rounded down. DuckDB keeps the greatest value and its negative for the infinities. */
function ticksOf(value: unknown, unitNanos: bigint, infinity: bigint): bigint | undefined {
  if (value === 'infinity' || value === '-infinity') return value === 'infinity' ? infinity : -infinity;
  const ticks = mapDefined(nanosOf(value), (nanos) => nanos / unitNanos - (nanos % unitNanos < 0n ? 1n : 0n));
  return within(ticks, 1n - infinity, infinity - 1n);
}

function date(): Codec<DuckDB.DuckDBDateValue> {
  const { dateValue } = duckdb();
  const infinity = 2 ** 31 - 1;
  return {
    read: ({ days }) => (Math.abs(days) === infinity ? infinityText(days) : dateText(days)),
    write: (value) =>
      mapDefined(ticksOf(value, 86_400n * 10n ** 9n, BigInt(infinity)), (days) => dateValue(Number(days))),
  };
}

function timestamp<Unit extends string>(
  digits: number,
  unit: Unit,
  Stored: new (ticks: bigint) => DuckDB.DuckDBValue & Record<Unit, bigint>,
): Codec<Record<Unit, bigint>> {
  const [infinity, unitNanos] = [2n ** 63n - 1n, 10n ** BigInt(9 - digits)];
  return {
    read: ({ [unit]: ticks }) =>
      ticks === infinity || ticks === -infinity ? infinityText(ticks) : timestampText(ticks, digits),
    write: (value) => mapDefined(ticksOf(value, unitNanos, infinity), (ticks) => new Stored(ticks)),
  };
}

function interval(): Codec<DuckDB.DuckDBIntervalValue> {
  const { intervalValue, INTEGER, BIGINT } = duckdb();
  const [small, large] = [fromJs(INTEGER), fromJs(BIGINT)];
  return {
    read: ({ months, days, micros }) => ({ months, days, micros }),
    write(value) {
      if (!isPlainObject(value)) return undefined;
      const { months, days, micros, ...others } = value;
      if (Object.keys(others).length > 0) return undefined;
      return intervalValue(Number(small(months)), Number(small(days)), large(micros ?? 0) as bigint);
    },
  };
}

function list(
  item: DuckDB.DuckDBType,
  make: (items: DuckDB.DuckDBValue[]) => DuckDB.DuckDBValue | undefined,
): Codec<DuckDB.DuckDBListValue> {
  const [read, write] = [toJs(item), fromJs(item)];
  return {
    read: ({ items }) => items.map(read),
    write: (value) => (Array.isArray(value) ? make(Array.from(value, write)) : undefined),
  };
}

/** Not what it inherits: a member may be called `constructor`. */
export function ownValue(object: object, name: string): unknown {
  const value = (object as Record<string, unknown>)[name];
  return name in Object.prototype && !Object.hasOwn(object, name) ? undefined : value;
}

function struct(type: DuckDB.DuckDBStructType): Codec<DuckDB.DuckDBStructValue> {
  const { structValue } = duckdb();
  const members = type.entryTypes.map((member, i) => ({
    name: type.entryNames[i] ?? '',
    read: toJs(member),
    write: fromJs(member),
  }));
  return {
    read: ({ entries }) => Object.fromEntries(members.map(({ name, read }) => [name, read(entries[name] ?? null)])),
    write: (value) =>
      typeof value === 'object' && value && !(Symbol.iterator in value)
        ? structValue(Object.fromEntries(members.map(({ name, write }) => [name, write(ownValue(value, name))])))
        : undefined,
  };
}

function map({ keyType, valueType }: DuckDB.DuckDBMapType): Codec<DuckDB.DuckDBMapValue> {
  const { mapValue } = duckdb();
  const [readKey, readValue, writeKey, writeValue] = [
    toJs(keyType),
    toJs(valueType),
    fromJs(keyType),
    fromJs(valueType),
  ];
  return {
    read: ({ entries }) => new Map(entries.map(({ key, value }) => [readKey(key), readValue(value)])),
    write(given) {
      const pairs = given instanceof Map ? [...given] : isPlainObject(given) ? Object.entries(given) : undefined;
      if (!pairs || pairs.some(([key]) => key === null || key === undefined)) return undefined;
      return mapValue(pairs.map(([key, value]) => ({ key: writeKey(key), value: writeValue(value) })));
    },
  };
}
