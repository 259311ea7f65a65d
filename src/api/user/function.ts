import { QueryError } from '../../common/errors.js';
import { formatCount } from '../../common/numbers.js';
import { foldName } from '../../common/quote.js';
import type {
  Accumulator,
  AggregateDefinition,
  Callable,
  Definition,
  ScalarDefinition,
  Signature,
} from '../../worker/user/definition.js';
import { titleOf } from '../../worker/user/failure.js';
import { atLeastOne, badOption, knownKeys, typeSql, wholeNumber } from '../checks.js';
import { Column, type ColumnOrName, type Names, toColumn } from '../column.js';
import { sql, usesOf } from '../sql.js';
import type { JsType, SqlType } from '../types.js';

/** A function of the user's that a query calls by name. */
export type UserFunction = Definition;

type Arguments<P extends readonly SqlType[], Nulls> = {
  -readonly [I in keyof P]: JsType<P[I]> | (Nulls extends false ? never : null);
};

/** What may be given for a value that comes back as `T`. */
type Accepted<T> = T extends bigint
  ? bigint | number
  : T extends readonly (infer Item)[]
    ? readonly Accepted<Item>[]
    : T | null | undefined;

export type Returned<R extends SqlType> =
  | Accepted<JsType<R>>
  | (Uppercase<R> extends `${'DATE' | 'TIMESTAMP'}${string}` ? Date : never)
  | (Uppercase<R> extends `${'DECIMAL' | 'NUMERIC'}${string}` ? number | bigint : never)
  | null
  | undefined;

/** Takes a column, or a column's name, for each parameter. */
export type UserDefined<P extends readonly SqlType[] = readonly SqlType[], R extends SqlType = SqlType> = <
  const C extends { [I in keyof P]: ColumnOrName },
>(
  ...columns: C
) => Column<JsType<R> | null, Names<C[number]>>;

export type NullOption<Nulls> = Readonly<{
  /** Passes null arguments to the code. Otherwise a row with one gives null, or is left out of an aggregate. */
  nulls?: Nulls;
}>;

export type UdfOptions<Nulls> = NullOption<Nulls> &
  Readonly<{
    /** For code that returns a Promise: the most calls that one worker has under way. @default 8 for an async function */
    concurrency?: number;
  }>;

/** `add` and `merge` may change the state that they are given, and must return it. */
export type Aggregator<State, Args extends readonly unknown[], Result> = Readonly<{
  start(): State;
  add(state: State, ...args: Args): State;
  /** Rows and states come in no fixed order. */
  merge(a: State, b: State): State;
  /** Without it, the state is the result. */
  finish?(state: State): Result;
}>;

const CONCURRENCY = 8;

const definitions = new WeakMap<object, ScalarDefinition | AggregateDefinition>();
let made = 0;

/** A name for generated SQL. Two functions may have one name, or that of one of DuckDB's. */
export function newId(name: string): string {
  return `udf${++made}_${foldName(name)}`;
}

/**
 * A function that the workers call for each row. It may be async, and then `concurrency` limits its calls.
 * @example
 * ```ts
 * const initial = udf('initial', ['VARCHAR'], 'VARCHAR', (name) => name.slice(0, 1));
 * const status = udf('status', ['VARCHAR'], 'INTEGER', async (url) => (await fetch(url)).status, { concurrency: 16 });
 * users.select(initial('name'), status('website'));
 * ```
 */
export function udf<const P extends readonly SqlType[], R extends SqlType, Nulls extends boolean = false>(
  name: string,
  parameters: P,
  returns: R,
  code: (...args: Arguments<P, Nulls>) => Returned<R> | PromiseLike<Returned<R>>,
  options: UdfOptions<Nulls> = {},
): UserDefined<P, R> {
  const signature = signatureOf(name, parameters, returns, options, ['concurrency']);
  const { concurrency = isAsync(code) ? CONCURRENCY : undefined } = options;
  if (concurrency !== undefined) wholeNumber(`the concurrency of "${name}"`, concurrency, 1);
  return callable({
    kind: 'scalar',
    id: newId(name),
    name,
    ...signature,
    concurrency,
    code: someFunction(`"${name}"`, code),
  });
}

/**
 * An aggregate. Each task folds its rows into a state for each group, and only the states are kept and shuffled.
 * @example
 * ```ts
 * const longest = udaf('longest', ['VARCHAR'], 'INTEGER', {
 *   start: () => 0,
 *   add: (most, name) => Math.max(most, name.length),
 *   merge: (a, b) => Math.max(a, b),
 * });
 * users.groupBy('country').agg({ letters: longest('name') });
 * ```
 */
export function udaf<const P extends readonly SqlType[], R extends SqlType, State, Nulls extends boolean = false>(
  name: string,
  parameters: P,
  returns: R,
  steps: Aggregator<State, Arguments<P, Nulls>, Returned<R>>,
  options: NullOption<Nulls> = {},
): UserDefined<P, R> {
  const signature = signatureOf(name, parameters, returns, options);
  atLeastOne(`the aggregate "${name}"`, parameters);
  for (const step of ['start', 'add', 'merge', 'finish'] as const)
    if (step !== 'finish' || steps?.finish !== undefined) immediate(`${step} of "${name}"`, steps?.[step]);
  return callable({ kind: 'aggregate', id: newId(name), name, ...signature, code: steps as Accumulator });
}

/** The definition behind what `udf` or `udaf` returned. */
export function definitionOf(value: unknown): ScalarDefinition | AggregateDefinition {
  const definition = typeof value === 'function' ? definitions.get(value) : undefined;
  if (definition) return definition;
  throw new QueryError('BAD_OPTION', 'only what udf() or udaf() returns can be registered; wrap the function in one');
}

export function someFunction(what: string, code: unknown): Callable {
  if (typeof code === 'function') return code as Callable;
  throw badOption(`the code of ${what}`, code, 'a function');
}

/** Unlike Node's own test, this knows a bound function. */
const isAsync = (code: unknown) => Object.prototype.toString.call(code).startsWith('[object Async');

export function immediate(what: string, code: unknown): Callable {
  if (!isAsync(code)) return someFunction(what, code);
  throw new QueryError(
    'USER_CODE',
    `${what} is async, and only a udf or mapPartitions can wait for a Promise; use one`,
  );
}

function signatureOf(
  name: string,
  parameters: readonly string[],
  returns: string,
  options: NullOption<boolean>,
  moreKeys: readonly string[] = [],
): Signature {
  if (typeof name !== 'string' || !/^[A-Za-z_]\w*$/.test(name))
    throw badOption("a function's name", name, 'letters, digits and underscores, with no digit first');
  if (!Array.isArray(parameters))
    throw badOption(`the parameters of "${name}"`, parameters, "types such as ['DOUBLE']");
  knownKeys(`"${name}"`, options, ['nulls', ...moreKeys]);
  if (typeof (options.nulls ?? false) !== 'boolean')
    throw badOption(`nulls of "${name}"`, options.nulls, 'true or false');
  return { parameters: parameters.map(typeSql), returns: typeSql(returns), nulls: options.nulls === true };
}

function callable<F>(definition: ScalarDefinition | AggregateDefinition): F {
  const { id, name, parameters } = definition;
  const call = (...given: unknown[]) => {
    if (given.length !== parameters.length) {
      const wanted = formatCount(parameters.length, 'column');
      throw new QueryError('BAD_QUERY', `${titleOf(definition)} takes ${wanted}, not ${given.length}`);
    }
    const columns = given.map(toColumn);
    const labels = columns.map(({ parts }) => parts.alias ?? parts.source ?? parts.sql.duckdb);
    const text = sql`${id}(${columns})`;
    return new Column({
      sql: { ...text, uses: usesOf([text, { uses: [definition] }]) },
      alias: `${name}(${labels.join(', ')})`,
    });
  };
  definitions.set(call, definition);
  return call as F;
}
