import { QueryError } from '../common/errors.js';
import { SPARK_PREFIX } from '../sql/spelling.js';
import { badOption, checkMethods, knownKeys, oneOf, someText } from './checks.js';
import { splitEnding } from './expr-text.js';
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
  /** Set if it may give a row several values, or none, as `explode` does. */
  makesRows?: boolean;
  hasSeveralNames?: boolean;
  /** Set if it is SQL text that ends in a direction, which only a sort can use. */
  sortKey?: SortKey;
  /** What `col` was given, if it is no more than that. */
  path?: string;
  /** The frame that it was taken from, if it is no more than one of that frame's columns. */
  ofFrame?: Readonly<{ id: number; path: readonly string[] }>;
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

  /**
   * Names the column.
   * @example orders.select(col('total').times(1.2).as('gross'))
   */
  as<N extends string>(name: N): Column<T, Columns, N> {
    if (this.parts.hasSeveralNames)
      throw new QueryError(
        'BAD_QUERY',
        `posexplode gives two columns, so it cannot be named "${name}"; pass it both names`,
      );
    return new Column({ ...this.parts, alias: someText('a name', name) });
  }

  /**
   * Another name for `as`.
   * @example orders.select(col('total').alias('net'))
   */
  alias<N extends string>(name: N): Column<T, Columns, N> {
    return this.as(name);
  }

  /**
   * Converts to another type, and fails the query for a value that cannot be converted. The column keeps its name.
   * @example orders.select(col('total').cast('DECIMAL(9,2)'))
   */
  cast<S extends SqlType>(type: S): Column<JsType<S> | null, Columns, Name> {
    return this.#converted('CAST', type);
  }

  /**
   * Like `cast`, but a value that cannot be converted becomes null.
   * @example orders.select(col('status').tryCast('INTEGER'))
   */
  tryCast<S extends SqlType>(type: S): Column<JsType<S> | null, Columns, Name> {
    return this.#converted('TRY_CAST', type);
  }

  /**
   * Whether two values are equal. It is null if either is.
   * @example orders.filter(col('status').eq('paid'))
   */
  eq<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return this.#infix('=', other);
  }

  /**
   * Whether two values differ. It is null if either is null.
   * @example orders.filter(col('status').neq('paid'))
   */
  neq<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return this.#infix('<>', other);
  }

  /**
   * Like `eq`, but null equals null.
   * @example orders.filter(col('status').eqNullSafe(null))
   */
  eqNullSafe<O extends Operand>(other: O): Column<boolean, Columns | Reads<O>> {
    return this.#infix('IS NOT DISTINCT FROM', other);
  }

  /**
   * Whether this is greater than the other.
   * @example orders.filter(col('total').gt(100))
   */
  gt<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return this.#infix('>', other);
  }

  /**
   * Whether this is at least the other.
   * @example orders.filter(col('day').gte('2031-03-01'))
   */
  gte<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return this.#infix('>=', other);
  }

  /**
   * Whether this is less than the other.
   * @example orders.filter(col('total').lt(100))
   */
  lt<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return this.#infix('<', other);
  }

  /**
   * Whether this is at most the other.
   * @example orders.filter(col('total').lte(100))
   */
  lte<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return this.#infix('<=', other);
  }

  /**
   * Whether both conditions hold.
   * @example orders.filter(col('total').gt(100).and(col('status').eq('paid')))
   */
  and<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return this.#infix('AND', other);
  }

  /**
   * Whether either condition holds.
   * @example orders.filter(col('total').gt(100).or(col('status').isNull()))
   */
  or<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return this.#infix('OR', other);
  }

  /**
   * Whether a text fits a pattern, in which `%` is any text and `_` any one character.
   * @example users.filter(col('name').like('A%'))
   */
  like<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return this.#infix('LIKE', other);
  }

  /**
   * Like `like`, whatever the case of the letters.
   * @example users.filter(col('name').ilike('a%'))
   */
  ilike<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return this.#infix('ILIKE', other);
  }

  /**
   * Adds.
   * @example orders.select(col('total').plus(5))
   */
  plus<O extends Operand>(other: O): Computed<T, Columns, O> {
    return this.#infix('+', other);
  }

  /**
   * Subtracts.
   * @example orders.select(col('total').minus(5))
   */
  minus<O extends Operand>(other: O): Computed<T, Columns, O> {
    return this.#infix('-', other);
  }

  /**
   * Multiplies.
   * @example orders.select(col('total').times(1.2))
   */
  times<O extends Operand>(other: O): Computed<T, Columns, O> {
    return this.#infix('*', other);
  }

  /**
   * Divides, without rounding to a whole number.
   * @example orders.select(col('total').div(3))
   */
  div<O extends Operand>(other: O): Column<number | null, Columns | Reads<O>> {
    return this.#infix('/', other);
  }

  /**
   * The remainder of a division, with the sign of this value.
   * @example orders.filter(col('id').mod(10).eq(0))
   */
  mod<O extends Operand>(other: O): Computed<T, Columns, O> {
    return this.#infix('%', other);
  }

  /**
   * Whether a text holds another.
   * @example users.filter(col('name').contains('van '))
   */
  contains<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return call('contains', this, operand(other));
  }

  /**
   * Whether a text starts with another.
   * @example users.filter(col('name').startsWith('Dr'))
   */
  startsWith<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return call(['starts_with', 'startswith'], this, operand(other));
  }

  /**
   * Whether a text ends with another.
   * @example users.filter(col('name').endsWith('son'))
   */
  endsWith<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return call(['ends_with', 'endswith'], this, operand(other));
  }

  /**
   * Whether a regular expression matches some part of a text.
   * @example users.filter(col('name').rlike('^[A-M]'))
   */
  rlike<O extends Operand>(other: O): Test<Columns | Reads<O>> {
    return call(['regexp_matches', 'rlike'], this, operand(other));
  }

  /**
   * The opposite of a condition. Null stays null.
   * @example users.filter(col('name').like('A%').not())
   */
  not(): Test<Columns> {
    return columnOf(sql`(NOT ${this})`);
  }

  /**
   * Whether the value is null.
   * @example orders.filter(col('status').isNull())
   */
  isNull(): Column<boolean, Columns> {
    return columnOf(sql`(${this} IS NULL)`);
  }

  /**
   * Whether there is a value.
   * @example orders.filter(col('status').isNotNull())
   */
  isNotNull(): Column<boolean, Columns> {
    return columnOf(sql`(${this} IS NOT NULL)`);
  }

  /**
   * Whether the value lies in a range. Both ends count.
   * @example orders.filter(col('day').between('2031-03-01', '2031-03-31'))
   */
  between<A extends Operand, B extends Operand>(low: A, high: B): Test<Columns | Reads<A | B>> {
    return columnOf(sql`(${this} BETWEEN ${operand(low)} AND ${operand(high)})`);
  }

  /**
   * Whether the value equals one in an array.
   * @example orders.filter(col('status').isIn(['paid', 'sent']))
   */
  isIn<O extends Operand>(values: readonly O[]): Test<Columns | Reads<O>> {
    if (!Array.isArray(values)) throw badOption('the argument of isIn', values, 'an array');
    return columnOf(values.length > 0 ? sql`(${this} IN (${values.map(operand)}))` : sql`false`);
  }

  /**
   * A member of a struct.
   * @example orders.select(col('address').getField('city'))
   */
  getField(name: string): Column<Value, Columns> {
    return columnOf(sql`(${this}).${nameSql(name)}`);
  }

  /**
   * Computes a ranking or an aggregate for each row, over the rows of a window.
   * @example orders.withColumn('spent', sum('total').over(Window.partitionBy('user')))
   */
  over<W extends string = never>(window?: WindowSpec<W>): Column<T, Columns | NoInfer<W>, Name> {
    if (window !== undefined && typeof window?.partitionBy !== 'function')
      throw badOption('a window', window, "one such as Window.partitionBy('user')");
    const over = sql`OVER (${window ?? ''})`;
    const { windowed, alias } = this.parts;
    return new Column({ sql: windowed?.(over) ?? sql`${this} ${over}`, alias });
  }

  /**
   * Sorts from the least value up. Unless `nulls` says otherwise, nulls come last, or in Spark's dialect count as the
   * least values.
   * @example orders.orderBy(col('day').asc({ nulls: 'first' }))
   */
  asc(options?: NullOrder): SortKey<Columns> {
    return new SortKey(this, 'ASC', options);
  }

  /**
   * Sorts from the greatest value down, with nulls last.
   * @example orders.orderBy(col('total').desc())
   */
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

checkMethods(Column.prototype, {
  0: 'not isNull isNotNull',
  1: `as alias cast tryCast eq neq eqNullSafe gt gte lt lte and or like ilike plus minus times div mod contains startsWith
    endsWith rlike isIn getField over asc desc`,
  2: 'between',
});

export declare const FIELDS: unique symbol;

/** What gives several columns at once, with the names and types of `Fields`. */
export type Generated<Fields, Columns extends string> = Column<Value, Columns, never> & { readonly [FIELDS]: Fields };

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
    const key = /^\(?\s*-?\d+\s*\)?$/.test(column.sql.duckdb) ? castSql(column, 'BIGINT') : column;
    const placing = ` NULLS ${nulls.toUpperCase()}`;
    this.sql = sql`${key} ${direction}${options.nulls ? placing : either(placing, '')}`;
  }
}

/**
 * A column by name: `price`, `orders.price`, `address.city`, `*` or `orders.*`. Backticks keep a name with a dot
 * whole.
 * @example orders.select(col('id'), col('address.city'))
 */
export function col<Path extends string>(
  name: Path,
): Column<Late<'column', Path>, Path extends '*' ? never : Path, LastPart<Path>> {
  return new Column({ sql: pathSql(name), source: nameParts(name).at(-1), path: name });
}

/**
 * A constant.
 * @example orders.withColumn('currency', lit('EUR'))
 */
export function lit<V extends Literal>(value: V): Column<OperandType<V>, never> {
  return columnOf(literalSql(value));
}

/**
 * An expression in SQL, which may end in `AS name`, or in `ASC` or `DESC` for a sort. Give values through `lit` or an
 * operator, and never by joining them into this text.
 * @example orders.orderBy(expr('total DESC')).select(expr('total * 1.2 AS gross'))
 */
export function expr<T = Value>(sql: string): Column<NoInfer<T>, never> {
  const { body, alias, direction, nulls } = splitEnding(someText('an expression', sql));
  // The line break ends any comment.
  const bracketed = (text: string) => joined([`(${text}\n)`]);
  if (!direction) return new Column({ sql: bracketed(body), alias });
  return new Column({ sql: bracketed(sql), sortKey: new SortKey(columnOf(bracketed(body)), direction, { nulls }) });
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

/**
 * A call of one of Spark's functions, which has Spark's meaning in either dialect.
 * @internal
 */
export function bySpark<T, Columns extends string = never>(name: string, ...args: ColumnOrName[]): Column<T, Columns> {
  return call([`${SPARK_PREFIX}.${name}`, name], ...args);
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
  return key instanceof SortKey ? key : (toColumn(key).parts.sortKey ?? toColumn(key).asc());
}
