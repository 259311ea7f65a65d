// Explicit ways to get values to the workers.
import { createHash } from 'node:crypto';
import { inspect } from 'node:util';
import { QueryError } from '../../common/errors.js';
import { fromBytes, PLAIN_DATA, toBytes } from '../../worker/user/plain-data.js';
import { badOption } from '../checks.js';

/** The process as it was when Dovetail was loaded. What differs later is the program's doing. */
export const AT_START = {
  env: { ...process.env } as Readonly<Record<string, string | undefined>>,
  globals: new Set(Reflect.ownKeys(globalThis)) as ReadonlySet<PropertyKey>,
};

type Recipe = Readonly<{ values: unknown; make: unknown }>;
type Stored = Readonly<{ bytes: Uint8Array; hash: string }>;

const recipes = new WeakMap<object, Recipe>();
const broadcasts = new WeakMap<object, Stored>();

export const recipeOf = (value: unknown) => recipes.get(value as object);
export const broadcastOf = (value: unknown) => broadcasts.get(value as object);

/**
 * Hands a function its values, so that Dovetail need not read its variables. `make` may use only `values` and Node's
 * globals. It runs once here and once in each worker, and returns the function, or the steps of an aggregate.
 * @example
 * ```ts
 * const rates = { EUR: 1.1, GBP: 1.3 } as Record<string, number>;
 * const inDollars = udf(
 *   'in_dollars',
 *   ['DOUBLE', 'VARCHAR'],
 *   'DOUBLE',
 *   withValues({ rates }, ({ rates }) => (total, currency) => total * (rates[currency] ?? 1)),
 * );
 * orders.select(inDollars('total', 'currency'));
 * ```
 */
export function withValues<Values, Code>(values: Values, make: (values: Values) => Code): Code {
  if (typeof make !== 'function')
    throw badOption('the second argument of withValues', make, 'a function of the values');
  const made = make(values);
  if (Object(made) !== made || made instanceof Promise)
    throw badOption('what the function of withValues returns', made, 'a function, or the steps of an aggregate');
  // `make` may return the same thing each time, or one of the values, so the recipe belongs to a stand-in.
  const own =
    typeof made === 'function'
      ? Object.defineProperty(made.bind(undefined), 'name', { value: made.name })
      : Object.create(made as object);
  recipes.set(own, { values, make });
  return own;
}

/** What `broadcastValue` returns. */
export type BroadcastValue<T> = Readonly<{
  /** A copy of the data as it was when it was broadcast. */
  value: T;
}>;

/**
 * Wraps a large lookup table for user functions. It is stored in a compact form, and each worker fetches it once,
 * however many tasks and actions use it. Later changes to `data` are not seen.
 * @example
 * ```ts
 * const names = broadcastValue(new Map((await users.collect()).map(({ id, name }) => [String(id), String(name)])));
 * const nameOf = udf('name_of', ['VARCHAR'], 'VARCHAR', (id) => names.value.get(id));
 * orders.select(nameOf('user'));
 * ```
 */
export function broadcastValue<T>(data: T): BroadcastValue<T> {
  const refuse = (part: unknown) => {
    const shown = inspect(part, { depth: 0, maxArrayLength: 5, maxStringLength: 60, breakLength: Infinity });
    return new QueryError('USER_CODE', `cannot broadcast ${shown}, which a copy would not equal; ${PLAIN_DATA}`);
  };
  const bytes = toBytes(data, refuse);
  let copy: Readonly<{ value: unknown }> | undefined;
  const broadcast = Object.freeze({
    get value() {
      copy ??= { value: fromBytes(bytes) };
      return copy.value as T;
    },
  });
  broadcasts.set(broadcast, { bytes, hash: createHash('sha256').update(bytes).digest('hex') });
  return broadcast;
}
