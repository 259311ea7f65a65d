import { type Column, type ColumnOrName, type ColumnType, call, type FunctionName, type Names } from '../column.js';

/** A function of one column that gives a `T`. */
export type Unary<T> = <C extends ColumnOrName>(column: C) => Column<T, Names<C>>;

/** A function of one column that gives a value of the same type, or null. */
export type Keeping = <C extends ColumnOrName>(column: C) => Column<ColumnType<C> | null, Names<C>>;

/** A function of two columns that gives a `T`. */
export type Binary<T> = <A extends ColumnOrName, B extends ColumnOrName>(a: A, b: B) => Column<T, Names<A | B>>;

/** A function of several columns that gives a `T`. */
export type Variadic<T> = <const C extends ColumnOrName[]>(...columns: C) => Column<T, Names<C[number]>>;

/**
 * A builder that passes its columns to the function `name`. It fits any of the types above.
 * @internal
 */
export function builder(name: FunctionName): (...columns: ColumnOrName[]) => Column<never, never> {
  return (...columns) => call(name, ...columns);
}

/** Text, a date or a time that comes of the column `C`. */
export type Text<C> = Column<string | null, Names<C>>;
