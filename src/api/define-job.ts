import { QueryError, suggest } from '../common/errors.js';
import { badOption, knownKeys } from './checks.js';
import type { DataFrame } from './data-frame.js';
import type { Session } from './session.js';
import type { Row } from './types.js';
import { someFunction } from './user/function.js';

type Argument = string | number | boolean;
type Defaults = Readonly<Record<string, Argument>>;
type Texts = Readonly<Record<string, string | undefined>>;
type Widened<D> = { readonly [K in keyof D]: D[K] extends string ? string : D[K] extends number ? number : boolean };

export type JobContext<Args = Texts> = Readonly<{
  /**
   * A table that `--table` names. Each is also a view in `session.sql`.
   * @example
   * ```ts
   * defineJob(({ table }) => table('orders').limit(10));
   * ```
   */
  table(name: string): DataFrame;
  /** Set up by the command's flags, and closed by the command. */
  session: Session;
  /** What `--arg NAME=VALUE` gave. */
  args: Args;
}>;

// biome-ignore lint/suspicious/noConfusingVoidType: a job that writes its own output returns nothing
type Outcome = DataFrame<unknown> | void;
type Result = Outcome | Promise<Outcome>;
type Build<Args, O extends Result = Result> = (context: JobContext<Args>) => O;

/** The rows of whichever frames a job may return. */
type RowsOf<O> = [Extract<Awaited<O>, Rowed>] extends [never] ? Row : Yielded<Extract<Awaited<O>, Rowed>>;
type Rowed = AsyncIterable<unknown>;
type Yielded<F> = F extends AsyncIterable<infer R> ? R : never;

/** What a job file exports as its default. `R` is the type of its rows, and `Args` that of its arguments. */
export class JobDefinition<R = unknown, Args = unknown> {
  /** Only for the compiler. */
  declare readonly types?: Readonly<{ row: R; args: Args }>;
  readonly #defaults?: Defaults;
  readonly #build: Build<never>;

  /** @internal */
  constructor(build: Build<never>, defaults?: Defaults) {
    this.#build = build;
    this.#defaults = defaults;
  }

  /** @internal */
  async build({ args, ...context }: JobContext<Readonly<Record<string, string>>>): Promise<unknown> {
    const defaults = this.#defaults;
    const parsed = defaults && Object.entries(args).map(([name, text]) => [name, parse(name, text, defaults)]);
    return this.#build({ ...context, args: (parsed ? { ...defaults, ...Object.fromEntries(parsed) } : args) as never });
  }
}

/**
 * A job for `dovetail run`. The frame that `build` returns goes to `--out`, or is printed.
 * @example
 * ```ts
 * const job = defineJob(({ table }) => table('orders').groupBy('user').agg({ spent: sum('total') }));
 * ```
 */
export function defineJob<O extends Result>(build: Build<Texts, O>): JobDefinition<RowsOf<O>, Texts>;
/**
 * Declares the job's arguments by their defaults, which also give their types. Any other is refused.
 * @example
 * ```ts
 * const job = defineJob({ args: { least: 100 } }, ({ table, args }) => table('orders').filter(col('total').gt(args.least)));
 * ```
 */
export function defineJob<D extends Defaults, O extends Result = Result>(
  options: Readonly<{ args: D }>,
  build: Build<Widened<D>, O>,
): JobDefinition<RowsOf<O>, Widened<D>>;
export function defineJob(first: unknown, second?: unknown): JobDefinition {
  const build = someFunction('a job', second ?? first) as Build<never>;
  if (second === undefined) return new JobDefinition(build);
  knownKeys('defineJob', first, ['args']);
  return new JobDefinition(build, (first as { args?: Defaults }).args ?? {});
}

function parse(name: string, text: string, defaults: Defaults): Argument {
  if (!Object.hasOwn(defaults, name))
    throw new QueryError('BAD_OPTION', `the job has no argument "${name}"${suggest(name, Object.keys(defaults))}`);
  if (typeof defaults[name] === 'number') {
    if (text.trim() !== '' && Number.isFinite(Number(text))) return Number(text);
    throw badOption(`the job's argument "${name}"`, text, 'a number');
  }
  if (typeof defaults[name] !== 'boolean') return text;
  if (text === 'true' || text === 'false') return text === 'true';
  throw badOption(`the job's argument "${name}"`, text, 'true or false');
}
