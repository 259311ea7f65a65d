import { isPlainObject } from '../common/value.js';
import { badOption, knownKeys, oneOf, wholeNumber } from './checks.js';
import type { DataFrame } from './data-frame.js';
import { dropMissing, filling, replacing, rewrite, rewriteSuited } from './steps.js';
import type { Flat, Literal, NameIn } from './types.js';

type Scalar = number | bigint | string | boolean;

/** `frame.na`. Null and NaN count as missing. */
export class MissingValues<R> {
  readonly #frame: DataFrame<R>;

  /** @internal */
  constructor(frame: DataFrame<R>) {
    this.#frame = frame;
  }

  /**
   * Drops the rows that lack any value in `subset`, or all of them, or that have fewer than `minNonNulls`.
   * @example orders.na.drop({ subset: ['user', 'total'] })
   */
  drop(
    options: Readonly<{ how?: 'any' | 'all'; minNonNulls?: number; subset?: readonly NameIn<R>[] }> = {},
  ): DataFrame<R> {
    knownKeys('na.drop', options, ['how', 'minNonNulls', 'subset']);
    const { how = 'any', minNonNulls, subset } = options;
    const least = oneOf('how', how, ['any', 'all']) === 'any' ? 'every' : 1;
    return this.#frame.step(
      dropMissing(minNonNulls === undefined ? least : wholeNumber('minNonNulls', minNonNulls), names(subset)),
    );
  }

  /**
   * Fills the columns that are of the value's kind: numbers, text or booleans.
   * @example orders.na.fill(0, ['total'])
   */
  fill(value: Scalar, subset?: readonly NameIn<R>[]): DataFrame<R>;
  /**
   * Fills each named column with its own value, cast to the column's type.
   * @example orders.na.fill({ total: 0, status: 'unknown' })
   */
  fill<K extends keyof R & string>(
    values: Readonly<Record<K, NonNullable<Literal>>>,
  ): DataFrame<Flat<{ [N in keyof R]: N extends K ? NonNullable<R[N]> : R[N] }>>;
  fill(value: unknown, subset?: readonly string[]): DataFrame<unknown> {
    if (!isPlainObject(value)) return this.#frame.step(rewriteSuited([scalar(value)], names(subset), filling(value)));
    return this.#frame.step(rewrite(Object.entries(value).map(([name, each]) => [name, filling(each)])));
  }

  /**
   * Replaces values in the columns that are of their kind.
   * @example orders.na.replace([['n/a', null]], ['status'])
   */
  replace<To extends Scalar | null>(
    replacements: Iterable<readonly [Scalar, To]>,
    subset?: readonly NameIn<R>[],
  ): DataFrame<null extends To ? { [K in keyof R]: R[K] | null } : R> {
    const pairs = Symbol.iterator in Object(replacements) ? [...replacements] : undefined;
    if (!pairs?.every(Array.isArray)) throw badOption('the replacements', replacements, 'a Map, or [from, to] pairs');
    const values = pairs.map(([from]) => scalar(from));
    return this.#frame.step(rewriteSuited(values, names(subset), replacing(pairs)));
  }
}

function scalar(value: unknown): unknown {
  if (['number', 'bigint', 'string', 'boolean'].includes(typeof value)) return value;
  throw badOption('the value', value, 'a number, a bigint, a string or a boolean');
}

function names(subset: readonly string[] | undefined): readonly string[] | undefined {
  if (subset !== undefined && !Array.isArray(subset)) throw badOption('subset', subset, 'an array of names');
  return subset && [...subset];
}
