// Types only: how SQL types and column expressions map to the rows that JavaScript sees.
import type { Value } from '../common/value.js';

export type { Value };

export type Interval = { months: number; days: number; micros: bigint };

/** A row of a DataFrame whose schema was not declared. */
export type Row = Record<string, Value>;

/** A JavaScript value that can be given to a query. `undefined` in a row counts as null. */
export type Literal =
  | null
  | boolean
  | number
  | bigint
  | string
  | Date
  | Uint8Array
  | readonly Literal[]
  | ReadonlyMap<Literal, Literal>
  | { readonly [member: string]: Literal | undefined };

type NumberType = `${'U' | ''}${'TINYINT' | 'SMALLINT' | 'INTEGER'}` | 'INT' | 'FLOAT' | 'REAL' | 'DOUBLE';
type BigintType = `${'U' | ''}${'BIGINT' | 'HUGEINT'}` | 'LONG';
type TimeType = 'DATE' | 'TIME' | 'TIMESTAMP' | 'TIMESTAMPTZ' | `TIMESTAMP_${'S' | 'MS' | 'NS'}`;
type TextType = 'VARCHAR' | 'TEXT' | 'STRING' | 'UUID' | 'JSON' | 'DECIMAL' | 'TIMESTAMP WITH TIME ZONE';

/** A DuckDB type. The common ones are listed for completion; any other is accepted. */
export type SqlType = NumberType | BigintType | TimeType | TextType | 'BOOLEAN' | 'BLOB' | 'INTERVAL' | (string & {});

type Scalars = Record<NumberType, number> &
  Record<BigintType, bigint> &
  Record<TimeType | TextType, string> & { BOOLEAN: boolean; BLOB: Uint8Array; INTERVAL: Interval };

/** The JavaScript type of a value of the SQL type `T` that is not null. */
export type JsType<T extends string> = T extends `${infer Item}[]`
  ? (JsType<Item> | null)[]
  : Uppercase<T> extends keyof Scalars
    ? Scalars[Uppercase<T>]
    : Uppercase<T> extends `${'DECIMAL' | 'NUMERIC' | 'ENUM'}(${string})`
      ? string
      : Uppercase<T> extends `STRUCT(${string})`
        ? Row
        : Uppercase<T> extends `MAP(${string})`
          ? Map<Value, Value>
          : NonNullable<Value>;

/** Column names and their types, in order: `{ id: 'BIGINT NOT NULL', name: 'VARCHAR' }`. */
export type Schema = Readonly<Record<string, SqlType>>;

/** The row type of a declared schema. */
export type RowOf<S extends Schema> = Flat<{
  -readonly [K in keyof S]: S[K] extends `${infer T} ${'NOT NULL' | 'not null'}` ? JsType<T> : JsType<S[K]> | null;
}>;

export type Flat<T> = { [K in keyof T]: T[K] } & {};
export type Without<R, Names> = { [K in keyof R as K extends Names ? (string extends K ? K : never) : K]: R[K] };
export type With<R, Added> = Flat<Without<R, keyof Added> & Added>;

/** A column's name. One with a dot or a backtick is looked up only when the query is planned. */
export type NameIn<R> = (keyof R & string) | `${string}.${string}` | `\`${string}\``;

declare const LATE: unique symbol;

/** The type of an expression that is known only once it meets a DataFrame: `How` applied to the type `Of`. */
export interface Late<How extends string, Of> {
  readonly [LATE]: [How, Of];
}

type Sum<T> = T extends number ? number | bigint : T extends bigint | string ? T : T extends boolean ? bigint : never;
type Arithmetic<T> = [T] extends [number | null] ? T : Value extends T ? Value : number | bigint | string | (T & null);

interface Rules<T> {
  sum: Sum<T> | null;
  arithmetic: Arithmetic<T>;
  list: NonNullable<T>[];
  item: T extends readonly (infer Item)[] ? Item : T extends null ? never : Value;
}

/** The JavaScript type of an expression of type `T` over rows of type `R`. */
export type Resolve<T, R> = unknown extends T
  ? Value
  : T extends Late<infer How, infer Of>
    ? How extends keyof Rules<unknown>
      ? Rules<Resolve<Of, R>>[How]
      : Of extends keyof R
        ? R[Of]
        : Value
    : T;
