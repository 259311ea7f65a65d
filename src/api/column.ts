import { QueryError } from '../common/errors.js';
import { badOption, knownKeys, oneOf, someText } from './checks.js';
import { literalSql, nameParts, nameSql, pathSql } from './literal.js';
import { castSql, either, joined, type Piece, type Sql, sql } from './sql.js';
import type { JsType, Late, Literal, NameIn, SqlType, Value } from './types.js';
import type { WindowSpec } from './window.js';

export declare const TYPES: unique symbol;

/** An expression that reads only columns of `R`, or one whose columns the compiler does not know. */
export type Over<R> =
  { readonly [TYPES]: { columns: NameIn<R> } } | { readonly [TYPES]: { reads: (name: string) => void } };

export type ColumnOver<R> = Column & Over<R>;

/** Where a function takes a column, a string is a column's name. */
export type ColumnOrName = Column | string;

/** Where an operator takes a value, a string is text. */
export type Operand = Column | Literal;

/** The names of the columns that an operand reads. */
export type Reads<O> = O extends { readonly [TYPES]: { columns: infer Names extends string } } ? Names : never;
export type Names<C> = C extends string ? C : Reads<C>;

type LiteralType<V> = V extends number
  ? number
  : V extends string | Date
    ? string
    : V extends bigint
      ? bigint
      : V extends boolean
        ? boolean
        : V extends null
          ? null
          : Value;
export type OperandType<O> = O extends { readonly [TYPES]: { value: infer T } } ? T : LiteralType<O>;
export type ColumnType<C> = C extends string ? Late<'column', C> : OperandType<C>;

/** A column that `select` would name `a.b` is named `b`. */
export type LastPart<Path extends string> = Path extends `${string}\`${infer Name}\``
  ? Name
  : Path extends `${string}.${infer Rest}`
    ? LastPart<Rest>
    : Path extends '*'
      ? string
      : Path;

type Test<Columns extends string> = Column<boolean | null, Columns>;
type Computed<T, Columns extends string, O> = Column<Late<'arithmetic', T | OperandType<O>>, Columns | Reads<O>>;

/** @internal */
export type ColumnParts = Readonly<{
  /** Needs no parentheses around it, wherever it is put. */
  sql: Sql;
  alias?: string;
  /** The name of the column that this is no more than, or a cast of. */
  source?: string;
  /** The SQL with an OVER clause, if that does not simply go at the end. */
  windowed?: (over: Sql) => Sql;
}>;

/** An expression. The type parameters are its value, the columns that it reads and its name. */
export class Column<out T = unknown, out Columns extends string = string, out Name extends string = string> {
  // `reads` is a method so that it is bivariant here; `Over` tests it strictly, to tell `string` from known names.
  declare readonly [TYPES]: { value: T; name: Name; columns: Columns; reads(name: Columns): void };

  /** @internal */
  readonly parts: ColumnParts;

  /** @internal */
  constructor(parts: ColumnParts) {
    this.parts = parts;
  }

  /** @internal */
  get sql(): Sql {
    return this.parts.sql;
  }

  as<N extends string>(name: N): Column<T, Columns, N> {
    return new Column({ ...this.parts, alias: someText('a name', name) });
  }

  alias<N extends string>(name: N): Column<T, Columns, N> {
    return this.as(name);
  }

  /** Fails the query for a value that cannot be converted. The column keeps its name. */
  cast<S extends SqlType>(type: S): Column<JsType<S> | null, Columns, Name> {
    return this.#converted('CAST', type);
  }

  /** Gives null for a value that cannot be converted. */
  tryCast<S extends SqlType>(type: S): Column<JsType<S> | null, Columns, Name> {
    return this.#converted('TRY_CAST', type);
  }

  eq<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return this.#infix('=', other);
  }

  neq<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return this.#infix('<>', other);
  }

  /** Like `eq`, but null equals null. */
  eqNullSafe<O extends Operand>(other: O): Column<boolean, Columns | Reads<O>> {
    return this.#infix('IS NOT DISTINCT FROM', other);
  }

  gt<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return this.#infix('>', other);
  }

  gte<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return this.#infix('>=', other);
  }

  lt<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return this.#infix('<', other);
  }

  lte<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return this.#infix('<=', other);
  }

  and<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return this.#infix('AND', other);
  }

  or<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return this.#infix('OR', other);
  }

  like<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return this.#infix('LIKE', other);
  }

  ilike<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return this.#infix('ILIKE', other);
  }

  plus<O extends Operand>(other: O): Computed<T, Columns, O> {
    return this.#infix('+', other);
  }

  minus<O extends Operand>(other: O): Computed<T, Columns, O> {
    return this.#infix('-', other);
  }

  times<O extends Operand>(other: O): Computed<T, Columns, O> {
    return this.#infix('*', other);
  }

  /** Divides without rounding to a whole number. */
  div<O extends Operand>(other: O): Column<number | null, Columns | Reads<O>> {
    return this.#infix('/', other);
  }

  mod<O extends Operand>(other: O): Computed<T, Columns, O> {
    return this.#infix('%', other);
  }

  contains<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return call('contains', this, operand(other));
  }

  startsWith<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return call(['starts_with', 'startswith'], this, operand(other));
  }

  endsWith<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return call(['ends_with', 'endswith'], this, operand(other));
  }

  rlike<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return call(['regexp_matches', 'rlike'], this, operand(other));
  }

  not(): Test<Columns> {
    return columnOf(sql`(NOT ${this})`);
  }

  isNull(): Column<boolean, Columns> {
    return columnOf(sql`(${this} IS NULL)`);
  }

  isNotNull(): Column<boolean, Columns> {
    return columnOf(sql`(${this} IS NOT NULL)`);
  }

  /** Both ends count. */
  between<A extends Operand, B extends Operand>(low: A, high: B): Test<Columns | Reads<A | B>> {
    return columnOf(sql`(${this} BETWEEN ${operand(low)} AND ${operand(high)})`);
  }

  isIn<O extends Operand>(values: readonly O[]): Test<Columns | Reads<O>> {
    if (!Array.isArray(values)) throw badOption('the argument of isIn', values, 'an array');
    return columnOf(values.length > 0 ? sql`(${this} IN (${values.map(operand)}))` : sql`false`);
  }

  /** A member of a struct. */
  getField(name: string): Column<Value, Columns> {
    return columnOf(sql`(${this}).${nameSql(name)}`);
  }

  /** Makes a window function of a ranking, analytic or aggregate function. */
  over<W extends string = never>(window?: WindowSpec<W>): Column<T, Columns | NoInfer<W>, Name> {
    const over = sql`OVER (${window ?? ''})`;
    const { windowed, alias } = this.parts;
    return new Column({ sql: windowed?.(over) ?? sql`${this} ${over}`, alias });
  }

  /** Unless `nulls` says otherwise, nulls come last, or in Spark's dialect are the least values. */
  asc(options?: NullOrder): SortKey<Columns> {
    return new SortKey(this, 'ASC', options);
  }

  desc(options?: NullOrder): SortKey<Columns> {
    return new SortKey(this, 'DESC', options);
  }

  #infix<V, C extends string>(operator: string, other: Operand): Column<V, C> {
    return columnOf(sql`(${this} ${operator} ${operand(other)})`);
  }

  #converted<V>(cast: 'CAST' | 'TRY_CAST', type: string): Column<V, Columns, Name> {
    const { alias, source } = this.parts;
    return new Column({ sql: castSql(this, type, cast), source, alias: alias ?? source });
  }
}

export type NullOrder = Readonly<{ nulls?: 'first' | 'last' }>;

/** A column and a direction. */
export class SortKey<out Columns extends string = string> {
  declare readonly [TYPES]: { columns: Columns; reads(name: Columns): void; sorts: true };
  /** @internal */
  readonly sql: Sql;

  /** @internal */
  constructor(column: Column, direction: 'ASC' | 'DESC', options: NullOrder = {}) {
    knownKeys(direction.toLowerCase(), options, ['nulls']);
    const nulls = oneOf('nulls', options.nulls ?? 'last', ['first', 'last']);
    // A bare number would mean a position in the select list.
    const key = /^\(?-?\d+\)?$/.test(column.sql.duckdb) ? castSql(column, 'BIGINT') : column;
    const placing = ` NULLS ${nulls.toUpperCase()}`;
    this.sql = sql`${key} ${direction}${options.nulls ? placing : either(placing, '')}`;
  }
}

/** A column by name: `price`, `orders.price`, `address.city`, `*` or `orders.*`. */
export function col<Path extends string>(
  name: Path,
): Column<Late<'column', Path>, Path extends '*' ? never : Path, LastPart<Path>> {
  return new Column({ sql: pathSql(name), source: nameParts(name).at(-1) });
}

/** A constant. */
export function lit<V extends Literal>(value: V): Column<OperandType<V>, never> {
  return columnOf(literalSql(value));
}

/** An expression in SQL. Give values through `lit` or an operator, and never by joining them into this text. */
export function expr<T = Value>(sql: string): Column<NoInfer<T>, never> {
  // The line break ends any comment.
  return columnOf(joined([`(${someText('an expression', sql)}\n)`]));
}

/** @internal */
export function columnOf<T, Columns extends string = never>(text: Sql): Column<T, Columns> {
  return new Column({ sql: text });
}

/**
 * A function's name in both dialects, or DuckDB's and then Spark's.
 * @internal
 */
export type FunctionName = string | readonly [duckdb: string, spark: string];

/** @internal */
export function call<T, Columns extends string = never>(
  name: FunctionName,
  ...args: ColumnOrName[]
): Column<T, Columns> {
  return columnOf(sql`${typeof name === 'string' ? name : either(...name)}(${args.map(toColumn)})`);
}

/**
 * A column that each dialect computes in its own way.
 * @internal
 */
export function byDialect<T, Columns extends string = never>(duckdb: Piece, spark: Piece): Column<T, Columns> {
  return columnOf(either(duckdb, spark));
}

/** @internal */
export function toColumn(column: unknown): Column {
  if (column instanceof Column) return column;
  if (typeof column === 'string') return col(column);
  if (column instanceof SortKey) throw new QueryError('BAD_QUERY', 'asc() and desc() belong only in a sort order');
  throw badOption('a column', column, 'a name or a Column; lit() makes one of a value');
}

/** @internal */
export function operand(value: Operand): Column {
  return value instanceof Column ? value : lit(value);
}

/** @internal */
export function toSortKey(key: ColumnOrName | SortKey): SortKey {
  return key instanceof SortKey ? key : toColumn(key).asc();
}
