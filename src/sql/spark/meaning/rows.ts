import type { Expr } from '../../../plan/expr.js';
import { type Signature, type Site, signatureOf } from './signature.js';
import type { Value } from './value.js';

export type Request = Readonly<{
  /** Besides the FILTER that the user wrote. */
  filter?: Expr;
  /** Overrules what the user wrote. */
  distinct?: boolean;
  /** Whether the call follows the user's WITHIN GROUP. */
  isOrdered?: boolean;
  /** DuckDB takes this only on functions that are nothing but window functions. */
  ignoresNulls?: boolean;
}>;

/** A group, or the frame of a window. */
export type Rows = Readonly<{
  /** The result of one of DuckDB's aggregates or window functions over these rows. */
  call(name: string, args: readonly (Value | Expr)[], request?: Request): Promise<Expr>;
  site: Site;
  isWindow: boolean;
  isDistinct: boolean;
  ignoresNulls: boolean;
  /** The keys of WITHIN GROUP. */
  within: readonly Readonly<{ value: Value; isDescending: boolean }>[];
}>;

type Make = (rows: Rows, ...args: Value[]) => Promise<Value | Expr>;

export type Aggregate = Readonly<{
  forms: readonly Readonly<{ signature: Signature; make: Make }>[];
  takes?: readonly ('IGNORE NULLS' | 'WITHIN GROUP')[];
  needsWindow?: boolean;
}>;

export type Aggregates = Readonly<Record<string, Aggregate>>;

/** `make` may be the name of DuckDB's function, where that is all there is to it. */
export function aggregate(
  signatures: string | readonly string[],
  make: string | Make,
  more: Omit<Aggregate, 'forms'> = {},
): Aggregate {
  const made: Make = typeof make === 'string' ? (rows, ...args) => rows.call(make, args) : make;
  return { forms: [signatures].flat().map((written) => ({ signature: signatureOf(written), make: made })), ...more };
}
