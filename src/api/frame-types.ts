// Types only: the rows that each transformation gives.
import type { ColumnOver, ColumnType, FIELDS, LastPart, Over, SortKey, TYPES } from './column.js';
import type { Flat, Late, NameIn, Resolve, Row, Value, Without } from './types.js';

export type ColumnIn<R> = NameIn<R> | ColumnOver<R>;
export type SortKeyIn<R> = ColumnIn<R> | (SortKey & Over<R>);

type NameOf<C> = C extends string
  ? LastPart<C>
  : C extends { readonly [TYPES]: { name: infer N extends string } }
    ? N
    : never;
type Unnamed<C> = C extends '*' ? never : string extends NameOf<C> ? C : never;

/** A column whose name the compiler cannot know makes the row open to any name. */
export type Selected<R, C> = Flat<
  { [Each in C as string extends NameOf<Each> ? never : NameOf<Each>]: Resolve<ColumnType<Each>, R> } & ('*' extends C
    ? R
    : unknown) &
    ([Unnamed<C>] extends [never] ? unknown : Row) &
    ([Spread<R, C>] extends [never] ? unknown : Spread<R, C>)
>;

type Spread<R, C> = C extends { readonly [FIELDS]: infer Fields }
  ? { [K in keyof Fields]: Resolve<Fields[K], R> }
  : never;

/** A key is null in the rows that total over it. */
export type Totalled<Keys> = { [K in keyof Keys]: Keys[K] | null };

/** What takes the place of the column `Name`, which is a `T`, once it has been exploded. */
export type Exploded<Name extends string, T, R> = Record<
  NonNullable<T> extends ReadonlyMap<unknown, unknown> ? 'key' | 'value' : Name,
  Resolve<Late<'item', T>, R>
>;

export type AsOfTime<L, R> = Shared<L, R> | { readonly [K in keyof L & string]?: NameIn<R> };

export type AsOfOptions<On = unknown, By = unknown, Type = unknown> = Readonly<{
  /** The time to match by: a column that both sides have, or a pair such as `{ traded: 'quoted' }`. */
  on: On;
  /** What else must match, as the `on` of `join` takes it. */
  by?: By;
  /** Whether the partner is the latest row up to that time, or the earliest from it on. Default: `backward`. */
  direction?: 'backward' | 'forward';
  /** Whether a row at the very same time counts. Default: true. */
  allowExactMatches?: boolean;
  /** Whether a row with no partner is dropped, or kept with nulls. Default: `inner`. */
  type?: Type;
}>;

export type Computed<R, Columns> = { -readonly [K in keyof Columns]: Resolve<ColumnType<Columns[K]>, R> };

export type JoinType =
  | 'inner'
  | 'left'
  | 'right'
  | 'full'
  | 'semi'
  | 'anti'
  | 'outer'
  | `${'left' | 'right' | 'full'}_outer`
  | `left_${'semi' | 'anti'}`;

type Shared<L, R> = string extends keyof L ? keyof R & string : keyof L & keyof R & string;

/** Columns that both sides have, pairs of a left and a right column, or a condition. */
export type JoinOn<L, R> =
  Shared<L, R> | readonly Shared<L, R>[] | { readonly [K in keyof L & string]?: NameIn<R> } | ColumnOver<L & R>;

/** A type parameter is not checked for excess properties, so this rules out pairs with an unknown left column. */
export type OnlyLeft<On, L> =
  On extends Readonly<Record<string, string>> ? Record<Exclude<keyof On, NameIn<L>>, never> : unknown;

type Padded<R, IsPadded> = true extends IsPadded ? { [K in keyof R]: R[K] | null } : R;
type Keeps<T, Side extends string> = T extends Side | `${Side}_outer` | 'full' | 'full_outer' | 'outer' ? true : false;
type Using<On> = On extends string ? On : On extends readonly (infer Name)[] ? Name : never;
type At<R, K> = K extends keyof R ? R[K] : Value;
type Known<R> = keyof { [K in keyof R as string extends K ? never : K]: 0 };

/** A name that both sides have is the left's in a row, where the right's gets a suffix. */
type Beside<L, R> = L & Without<R, Known<L>> & { [K in Known<L> & Known<R> & string as `${K}_1`]: At<R, K> };

export type Joined<L, R, On, T> = T extends `${string}semi` | `${string}anti`
  ? L
  : Flat<
      {
        [K in Using<On> & string]: Keeps<T, 'right'> extends true
          ? At<R, K> | (Keeps<T, 'left'> extends true ? At<L, K> : never)
          : At<L, K>;
      } & Beside<Padded<Without<L, Using<On>>, Keeps<T, 'right'>>, Padded<Without<R, Using<On>>, Keeps<T, 'left'>>>
    >;

/** By name: a column that one side lacks may be null. */
export type United<A, B> = Flat<{
  [K in keyof A | keyof B]: (K extends keyof A ? A[K] : null) | (K extends keyof B ? B[K] : null);
}>;
