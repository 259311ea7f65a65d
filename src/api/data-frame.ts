import { QueryError } from '../common/errors.js';
import { printableLines } from '../common/printable.js';
import { foldName } from '../common/quote.js';
import { isPlainObject } from '../common/value.js';
import type { Job } from '../job/job.js';
import { asMistake, type Binder, type View, viewOver } from '../sql/binder.js';
import { DUCKDB } from '../sql/dialect.js';
import { FRAME, INPUT_FILE } from '../sql/frame-columns.js';
import type { Relation } from '../sql/scope.js';
import { type Comparing, compareRelations } from '../sql/set-operations.js';
import { MAX_PARTITIONS } from '../stages/sizing.js';
import { Cache } from './cache.js';
import {
  atLeastOne,
  badOption,
  checkMethods,
  fraction,
  knownKeys,
  oneOf,
  someFlag,
  someText,
  wholeNumber,
} from './checks.js';
import { Column, type ColumnOver, expr, type LastPart, toColumn, toSortKey } from './column.js';
import type { Engine, Frame } from './engine.js';
import type {
  AsOfOptions,
  AsOfTime,
  ColumnIn,
  Computed,
  Exploded,
  Joined,
  JoinOn,
  JoinType,
  OnlyLeft,
  Selected,
  SortKeyIn,
  Totalled,
  United,
} from './frame-types.js';
import { GroupedFrame } from './grouped.js';
import { asOfCondition, joinCondition, joinType } from './join.js';
import { nameParts, nameSql, pathSql } from './literal.js';
import { MissingValues } from './missing.js';
import type { ActionOptions, MergeOptions, WriteResult } from './options.js';
import { type SampleOptions, sampleTest, splitTests } from './sampling.js';
import { ACTION_KEYS } from './settings.js';
import { castSql, checkedType, joined, type Sql, sql, usesOf } from './sql.js';
import { checkStatistics, quantiles, summarize } from './statistics.js';
import * as steps from './steps.js';
import type {
  Flat,
  JsType,
  Late,
  NameIn,
  Resolve,
  Row,
  RowOf,
  Schema,
  SqlType,
  Value,
  With,
  Without,
} from './types.js';
import { atCallSite } from './user/call-site.js';
import type { UserFunction } from './user/function.js';
import { mapRows, type RowFor, type Rows } from './user/rows.js';
import { type Writer, writerOf } from './writer.js';
import { merge } from './writing.js';

type Using = readonly Readonly<{ uses: readonly UserFunction[] } | { sql: Sql }>[];

const results = () => import('./results.js');

type Summary = { summary: string } & Record<string, string | null>;

let frames = 0;

/** A lazy table of rows of type `R`. A transformation returns a new DataFrame; only an action reads data. */
export class DataFrame<R = Row> implements AsyncIterable<R> {
  /** @internal */
  readonly engine: Engine;
  /** @internal */
  readonly uses: readonly UserFunction[];
  /** @internal */
  readonly origin: string;
  readonly #uncached: Frame;
  readonly #id = ++frames;
  #cache?: Cache;

  /** @internal */
  readonly view: View = Object.assign(
    async (binder: Binder) =>
      binder.frames.note(this.#id, await (this.#cache?.bind(binder) ?? this.#uncached.view(binder))),
    {
      tables: () => (this.#cache ? [] : (this.#uncached.view.tables?.() ?? [])),
    },
  );

  /** @internal */
  constructor(engine: Engine, frame: Frame) {
    this.engine = engine;
    this.uses = frame.uses;
    this.origin = frame.origin;
    this.#uncached = frame;
  }

  /**
   * A frame that `next` binds on top of this one. It uses this frame's functions and those of `using`.
   * @internal
   */
  derive<Next>(
    next: (binder: Binder, input: Relation) => Relation | Promise<Relation>,
    using: Using = [],
  ): DataFrame<Next> {
    const inputs = [this, ...using].flatMap((input) => (input instanceof DataFrame ? input.view : []));
    const wantsFiles = using.some((each) => 'sql' in each && each.sql.duckdb.includes(INPUT_FILE));
    const bind = atCallSite(next);
    const view = viewOver(inputs, async (binder) => {
      binder.frames.wantsFiles ||= wantsFiles;
      return bind(binder, await this.view(binder));
    });
    return new DataFrame(this.engine, {
      view,
      uses: usesOf([this, ...using.map((each) => ('sql' in each ? each.sql : each))]),
      origin: this.origin,
    });
  }

  /** @internal */
  step<Next>(step: steps.Step, using?: Using): DataFrame<Next> {
    return this.derive(
      (binder, input) => binder.select(input, step(input.fields, binder.frames)[this.engine.dialect]),
      using,
    );
  }

  /**
   * One of this frame's columns, which is told apart from any of that name on the other side of a join.
   * @example orders.join(users, { on: orders.col('user').eq(users.col('user')) }).select(orders.col('id'), users.col('name'))
   */
  col<Path extends NameIn<R> | '*'>(name: Path): Column<Late<'column', Path>, never, LastPart<Path>> {
    const path = nameParts(name);
    return new Column({
      sql: sql`${nameSql(FRAME + this.#id)}.${pathSql(name)}`,
      source: path.at(-1),
      ofFrame: { id: this.#id, path },
    });
  }

  /**
   * Chooses columns, or computes them.
   * @example orders.select('id', col('total').times(1.2).as('gross'))
   */
  select<const C extends (ColumnIn<R> | '*')[]>(...columns: C): DataFrame<Selected<R, C[number]>> {
    const items = atLeastOne('select', columns).map(toColumn);
    return this.step(() => sql`SELECT ${items.map(steps.itemSql)}`, items);
  }

  /**
   * Chooses columns by SQL expressions.
   * @example orders.selectExpr('id', 'total * 1.2 AS gross')
   */
  selectExpr(...expressions: string[]): DataFrame {
    const items = atLeastOne('selectExpr', expressions).map((text) => `${someText('an expression', text)}\n`);
    return this.step(() => sql`SELECT ${items}`);
  }

  /**
   * Adds a column, or replaces the one of that name.
   * @example orders.withColumn('gross', col('total').times(1.2))
   */
  withColumn<Name extends string, C extends ColumnOver<R>>(
    name: Name,
    column: C,
  ): DataFrame<With<R, Computed<R, Record<Name, C>>>> {
    const value = toColumn(column);
    return this.step(steps.withColumns([[name, value]]), [value]);
  }

  /**
   * Adds or replaces several columns.
   * @example orders.withColumns({ year: year('day'), status: upper('status') })
   */
  withColumns<C extends Readonly<Record<string, ColumnOver<R>>>>(columns: C): DataFrame<With<R, Computed<R, C>>> {
    if (!isPlainObject(columns))
      throw badOption('the argument of withColumns', columns, "an object such as { gross: col('total').times(1.2) }");
    const entries = Object.entries(columns).map(([name, column]) => [name, toColumn(column)] as const);
    return this.step(
      steps.withColumns(entries),
      entries.map(([, column]) => column),
    );
  }

  /**
   * Renames a column, which must be there.
   * @example orders.withColumnRenamed('total', 'net')
   */
  withColumnRenamed<From extends NameIn<R>, To extends string>(
    from: From,
    to: To,
  ): DataFrame<With<Without<R, From>, Record<To, Resolve<Late<'column', From>, R>>>> {
    return this.step(steps.rename(from, to));
  }

  /**
   * Gives all the columns new names, in their order.
   * @example users.toDF('id', 'fullName', 'years')
   */
  toDF<const Names extends string[]>(...names: Names): DataFrame<Record<Names[number], Value>> {
    return this.step(steps.renameAll(names.map((name) => someText('a name', name))));
  }

  /**
   * Leaves out some columns, which must be there.
   * @example orders.drop('payload', 'tags')
   */
  drop<const Names extends (NameIn<R> | Column)[]>(...names: Names): DataFrame<Flat<Without<R, Names[number]>>> {
    const isName = (name: unknown): name is Column =>
      name instanceof Column && !name.parts.alias && Boolean(name.parts.ofFrame ?? name.parts.path);
    return this.step(steps.drop(names.map((name) => (isName(name) ? name : someText('a column to drop', name)))));
  }

  /**
   * Changes the types of some columns, and keeps the rest.
   * @example orders.cast({ user: 'BIGINT', total: 'DECIMAL(9,2)' })
   */
  cast<const Types extends { readonly [K in keyof R]?: SqlType }>(
    types: Types & Record<Exclude<keyof Types, keyof R>, never>,
  ): DataFrame<With<R, { -readonly [K in keyof Types]: JsType<Types[K] & string> | null }>> {
    if (!isPlainObject(types)) throw badOption('the argument of cast', types, "an object such as { id: 'BIGINT' }");
    const casts = Object.entries<string>(types).map(([name, type]) => [name, checkedType(type)] as const);
    return this.step(steps.rewrite(casts.map(([name, type]) => [name, (value) => castSql(value, type)])));
  }

  /**
   * Replaces an array by its items, a row for each. A map is replaced by the columns `key` and `value`.
   * @example orders.explode('tags')
   */
  explode<Name extends keyof R & string>(name: Name): DataFrame<With<R, Exploded<Name, R[Name], R>>> {
    return this.step(steps.explode(name));
  }

  /**
   * Replaces each row by the rows, of this schema, that `code` gives for it in a worker.
   * @example users.flatMap({ word: 'VARCHAR' }, ({ name }) => String(name).split(' ').map((word) => ({ word })))
   */
  flatMap<const S extends Schema>(schema: S, code: (row: R) => Iterable<RowFor<NoInfer<S>>>): DataFrame<RowOf<S>> {
    return mapRows(this, 'flatMap', schema, code);
  }

  /**
   * Streams each task's rows through `code`, which is usually an async generator.
   * @example users.mapPartitions({ name: 'VARCHAR' }, async function* (rows) { for await (const row of rows) yield { name: String(row.name) }; })
   */
  mapPartitions<const S extends Schema>(
    schema: S,
    code: (rows: AsyncIterable<R>) => Rows<RowFor<NoInfer<S>>>,
  ): DataFrame<RowOf<S>> {
    return mapRows(this, 'mapPartitions', schema, code);
  }

  /**
   * Applies a function to the frame, so that a step of your own can stand in a chain.
   * @example orders.transform((frame) => frame.filter('total > 0')).select('id')
   */
  transform<Next, Args extends unknown[]>(
    step: (frame: this, ...args: Args) => DataFrame<Next>,
    ...args: Args
  ): DataFrame<Next> {
    const next: unknown = typeof step === 'function' ? step(this, ...args) : undefined;
    if (next instanceof DataFrame) return next;
    throw new QueryError('BAD_OPTION', 'transform needs a function that returns a DataFrame, and not a Promise');
  }

  /**
   * Turns columns into rows: each row gives one for each of `values`, with that column's name and its value, even a
   * null. Without `values`, they are all the columns that are not `ids`.
   * @example orders.unpivot(['id'], ['user', 'total'], 'measure', 'amount')
   */
  unpivot<Id extends keyof R & string, Turned extends keyof R & string, Name extends string, Amount extends string>(
    ids: readonly Id[],
    values: readonly Turned[] | undefined,
    nameColumn: Name,
    valueColumn: Amount,
  ): DataFrame<Flat<Pick<R, Id> & Record<Name, string> & Record<Amount, Value>>> {
    for (const names of [ids, values ?? []])
      if (!Array.isArray(names)) throw badOption('the columns of unpivot', names, 'an array of names');
    const step = steps.unpivot(
      [...ids],
      values ? [...values] : undefined,
      [nameColumn, valueColumn].map((name) => someText('a name', name)),
    );
    return this.derive((binder, input) => binder.select(input, step(input.fields, binder.frames).duckdb, DUCKDB));
  }

  /**
   * Keeps each row with a chance of `fraction`. The same seed picks the same rows, however they are stored.
   * @example orders.sample({ fraction: 0.1, seed: 7 })
   */
  sample(options: SampleOptions): DataFrame<R> {
    return this.filter(sampleTest(options) as ColumnOver<R>);
  }

  /**
   * Deals the rows out at random to frames of about these proportions. Each row is in exactly one.
   * @example const [training, test] = orders.randomSplit([0.8, 0.2], { seed: 7 })
   */
  randomSplit<const Weights extends readonly number[]>(
    weights: Weights,
    options: Readonly<{ seed?: number }> = {},
  ): { -readonly [K in keyof Weights]: DataFrame<R> } {
    return splitTests(weights, options).map((test) => this.filter(test as ColumnOver<R>)) as never;
  }

  /**
   * The count, mean, standard deviation, least and greatest value of some columns, as text. Without names, they are
   * all that hold numbers or text.
   * @example orders.describe('total', 'status')
   */
  describe(...names: NameIn<R>[]): DataFrame<Summary> {
    const chosen = names.length > 0 ? names.map((name) => someText('a column to describe', name)) : undefined;
    return this.#summary(['count', 'mean', 'stddev', 'min', 'max'], chosen);
  }

  /**
   * Like `describe`, with the quartiles too, or with the statistics that are named. Past 400,000 rows, percentiles
   * come from a random sample.
   * @example orders.summary('count', 'min', '50%', '99%', 'max')
   */
  summary(...statistics: ('count' | 'mean' | 'stddev' | 'min' | 'max' | `${number}%`)[]): DataFrame<Summary> {
    return this.#summary(
      statistics.length > 0
        ? checkStatistics(statistics)
        : ['count', 'mean', 'stddev', 'min', '25%', '50%', '75%', 'max'],
    );
  }

  /**
   * Keeps the rows for which a Column, or SQL text, is true.
   * @example orders.filter(col('total').gt(100)).filter("status = 'paid'")
   */
  filter(condition: ColumnOver<R> | string): DataFrame<R> {
    const test = typeof condition === 'string' ? expr(condition) : toColumn(condition);
    return this.step(() => sql`SELECT * WHERE ${test}`, [test]);
  }

  /**
   * Another name for `filter`.
   * @example orders.where('total > 100')
   */
  where(condition: ColumnOver<R> | string): DataFrame<R> {
    return this.filter(condition);
  }

  /**
   * Keeps each different row once.
   * @example orders.select('user', 'day').distinct()
   */
  distinct(): DataFrame<R> {
    return this.step(() => sql`SELECT DISTINCT *`);
  }

  /**
   * Keeps one whole row for each value of the keys: the first if the frame is sorted, and otherwise any. With no keys
   * it is `distinct`.
   * @example orders.orderBy(desc('day')).dropDuplicates('user')
   */
  dropDuplicates(...keys: (NameIn<R> | readonly NameIn<R>[])[]): DataFrame<R> {
    const names = keys.flat() as string[];
    return names.length > 0 ? this.step(steps.dropDuplicates(names)) : this.distinct();
  }

  /**
   * Drops, fills or replaces missing values.
   * @example orders.na.fill(0)
   */
  get na(): MissingValues<R> {
    return new MissingValues(this);
  }

  /**
   * Appends another frame's rows. It matches columns by position, and keeps duplicates.
   * @example orders.select('user').union(users.select('user'))
   */
  union(other: DataFrame<unknown>): DataFrame<R> {
    return this.#combine(other, (binder, left, right) => binder.union([left, right]));
  }

  /**
   * Appends another frame's rows, matching columns by name. With `allowMissingColumns`, one that a frame lacks is
   * null.
   * @example orders.unionByName(users, { allowMissingColumns: true })
   */
  unionByName<Other>(
    other: DataFrame<Other>,
    options: Readonly<{ allowMissingColumns?: boolean }> = {},
  ): DataFrame<United<R, Other>> {
    knownKeys('unionByName', options, ['allowMissingColumns']);
    someFlag('allowMissingColumns', options.allowMissingColumns ?? false);
    return this.#combine(other, (binder, left, right) => {
      if (!options.allowMissingColumns) steps.checkSameNames(left.fields, right.fields);
      return binder.union([left, right], { byName: true });
    });
  }

  /**
   * The different rows that both frames have. Columns are matched by position, and null equals null.
   * @example orders.select('user').intersect(users.select('user'))
   */
  intersect(other: DataFrame<unknown>): DataFrame<R> {
    return this.#compare(other, { setop_type: 'INTERSECT', setop_all: false });
  }

  /**
   * Each row as often as both frames have it.
   * @example orders.select('user').intersectAll(users.select('user'))
   */
  intersectAll(other: DataFrame<unknown>): DataFrame<R> {
    return this.#compare(other, { setop_type: 'INTERSECT', setop_all: true });
  }

  /**
   * The different rows that the other frame lacks. PySpark calls it `subtract`.
   * @example users.select('user').except(orders.select('user'))
   */
  except(other: DataFrame<unknown>): DataFrame<R> {
    return this.#compare(other, { setop_type: 'EXCEPT', setop_all: false });
  }

  /**
   * Each row as many more times as this frame has it than the other does.
   * @example orders.select('user').exceptAll(users.select('user'))
   */
  exceptAll(other: DataFrame<unknown>): DataFrame<R> {
    return this.#compare(other, { setop_type: 'EXCEPT', setop_all: true });
  }

  /**
   * Joins another frame. `on` is a shared name or several, pairs such as `{ origin: 'iata' }`, or a Column. The
   * default type is `inner`.
   * @example orders.join(users, { on: 'user', type: 'left' })
   */
  join<Other, const On extends JoinOn<R, Other>, Type extends JoinType = 'inner'>(
    other: DataFrame<Other>,
    options: Readonly<{ on: On & OnlyLeft<On, R>; type?: Type }>,
  ): DataFrame<Joined<R, Other, On, NoInfer<Type>>> {
    knownKeys('join', options ?? {}, ['on', 'type']);
    const [on, type] = [joinCondition(options?.on, this.engine.dialect), joinType(options.type ?? 'inner')];
    const using = options.on instanceof Column ? [options.on] : [];
    return this.#combine(other, (binder, left, right) => binder.join(left, right, type, on), using);
  }

  /**
   * Gives each row the one row of the other frame that is nearest before it in time, such as the price then in force.
   * @example orders.joinAsOf(orders.select('user', col('day').as('before')), { on: { day: 'before' }, by: 'user', allowExactMatches: false, type: 'left' })
   */
  joinAsOf<
    Other,
    const On extends AsOfTime<R, Other>,
    const By extends JoinOn<R, Other> = never,
    Type extends 'inner' | 'left' = 'inner',
  >(
    other: DataFrame<Other>,
    options: AsOfOptions<On, By, Type>,
  ): DataFrame<Joined<R, Other, NoInfer<By>, NoInfer<Type>>> {
    const on = asOfCondition(options, this.engine.dialect);
    const type = oneOf('the type of an as-of join', options.type ?? 'inner', ['inner', 'left']);
    const using = options.by instanceof Column ? [options.by] : [];
    return this.#combine(other, (binder, left, right) => binder.join(left, right, type, on), using);
  }

  /**
   * Pairs each row with every row of another frame.
   * @example orders.crossJoin(orders.agg({ mean: avg('total') }))
   */
  crossJoin<Other>(other: DataFrame<Other>): DataFrame<Joined<R, Other, never, 'inner'>> {
    return this.#combine(other, (binder, left, right) => binder.join(left, right, 'inner'));
  }

  /**
   * Asks for a strategy in the join that this frame is a side of. One that would give wrong rows is not followed.
   * @example orders.join(users.hint('merge'), { on: 'user' })
   */
  hint(strategy: 'broadcast' | 'hash' | 'merge'): DataFrame<R> {
    oneOf('a hint', strategy, ['broadcast', 'hash', 'merge']);
    return this.derive((binder, input) => binder.hint(input, strategy));
  }

  /**
   * Names the frame, so that `col('name.column')` tells its columns from those of another.
   * @example orders.alias('a').join(orders.alias('b'), { on: expr('a.user = b.user AND a.id < b.id') })
   */
  alias(name: string): DataFrame<R> {
    someText('an alias', name);
    return this.derive((binder, input) => binder.alias(input, name));
  }

  /**
   * Tells the compiler the type of the rows. Nothing checks it.
   * @example users.typed<{ user: number; name: string }>().select('name')
   */
  typed<Claimed = Row>(): DataFrame<Claimed> {
    return this as DataFrame<unknown> as DataFrame<Claimed>;
  }

  /**
   * Puts the rows in groups, for `agg`, `count` or `pivot`.
   * @example orders.groupBy('user').agg({ spent: sum('total') })
   */
  groupBy<const C extends ColumnIn<R>[]>(...keys: C): GroupedFrame<R, Selected<R, C[number]>> {
    return new GroupedFrame({ frame: this, keys: keys.map(toColumn) });
  }

  /**
   * Groups by all the keys, then by one fewer, and so on down to none, which gives subtotals and a total.
   * @example orders.rollup('status', 'user').agg({ spent: sum('total') })
   */
  rollup<const C extends ColumnIn<R>[]>(...keys: C): GroupedFrame<R, Totalled<Selected<R, C[number]>>> {
    return new GroupedFrame({ frame: this, keys: keys.map(toColumn), sets: 'ROLLUP' });
  }

  /**
   * Groups by every combination of the keys. A key is null in the rows that total over it.
   * @example orders.cube('status', 'user').count()
   */
  cube<const C extends ColumnIn<R>[]>(...keys: C): GroupedFrame<R, Totalled<Selected<R, C[number]>>> {
    return new GroupedFrame({ frame: this, keys: keys.map(toColumn), sets: 'CUBE' });
  }

  /**
   * Aggregates all rows into one, under these names.
   * @example orders.agg({ orders: count(), revenue: sum('total') })
   */
  agg<A extends Readonly<Record<string, ColumnOver<R>>>>(aggregates: A): DataFrame<Flat<Computed<R, A>>>;
  /**
   * Aggregates all rows into one.
   * @example orders.agg(min('day'), max('day'))
   */
  agg<C extends ColumnOver<R>[]>(...aggregates: C): DataFrame<Selected<R, C[number]>>;
  agg(...aggregates: unknown[]): DataFrame<unknown> {
    return this.groupBy().agg(...(aggregates as ColumnOver<R>[]));
  }

  /**
   * Sorts the rows, across all partitions.
   * @example orders.orderBy('user', desc('day'))
   */
  orderBy(...keys: SortKeyIn<R>[]): DataFrame<R> {
    const order = atLeastOne('orderBy', keys).map(toSortKey);
    return this.step(() => sql`SELECT * ORDER BY ${order}`, order);
  }

  /**
   * Another name for `orderBy`.
   * @example orders.sort('user', desc('day'))
   */
  sort(...keys: SortKeyIn<R>[]): DataFrame<R> {
    return this.orderBy(...keys);
  }

  /**
   * Sorts each partition's rows, with no shuffle.
   * @example orders.repartition('user').sortWithinPartitions('day')
   */
  sortWithinPartitions(...keys: SortKeyIn<R>[]): DataFrame<R> {
    const order = atLeastOne('sortWithinPartitions', keys).map(toSortKey);
    return this.derive(
      (binder, input) => binder.sortWithinPartitions(input, joined(order)[this.engine.dialect]),
      order,
    );
  }

  /**
   * Keeps the first rows.
   * @example orders.orderBy(desc('total')).limit(10)
   */
  limit(rows: number): DataFrame<R> {
    wholeNumber('a number of rows', rows);
    return this.step(() => sql`SELECT * LIMIT ${rows}`);
  }

  /**
   * Skips the first rows.
   * @example orders.orderBy('id').offset(20).limit(10)
   */
  offset(rows: number): DataFrame<R> {
    wholeNumber('a number of rows', rows);
    return this.step(() => sql`SELECT * OFFSET ${rows}`);
  }

  /**
   * Shuffles the rows by the hash of the keys, or evenly if there are none.
   * @example orders.repartition(8, 'user')
   */
  repartition(partitions: number | ColumnIn<R>, ...keys: ColumnIn<R>[]): DataFrame<R> {
    const count = typeof partitions === 'number' ? wholeNumber('partitions', partitions, 1, MAX_PARTITIONS) : undefined;
    const columns = (count === undefined ? [partitions, ...keys] : keys).map(toColumn);
    const texts = columns.map((column) => column.sql[this.engine.dialect]);
    return this.derive((binder, input) => binder.repartition(input, count, texts), columns);
  }

  /**
   * Leaves at most this many partitions, and so output files.
   * @example orders.coalesce(1)
   */
  coalesce(partitions: number): DataFrame<R> {
    wholeNumber('partitions', partitions, 1, MAX_PARTITIONS);
    return this.derive((binder, input) => binder.coalesce(input, partitions));
  }

  /**
   * Has the next action that needs these rows keep them in the store, and later ones read them from there.
   * @example const paid = orders.filter("status = 'paid'").cache()
   */
  cache(): this {
    this.#cache ??= new Cache(this.engine, this.#uncached);
    return this;
  }

  /**
   * Removes the cached rows. The frame stays usable, and is computed again.
   * @example await orders.unpersist()
   */
  async unpersist(): Promise<void> {
    const cache = this.#cache;
    this.#cache = undefined;
    await cache?.remove();
  }

  /**
   * Makes the frame a table in `session.sql`.
   * @example orders.createOrReplaceTempView('orders')
   */
  createOrReplaceTempView(name: string): void {
    this.engine.views.set(foldName(someText("a view's name", name)), { name, frame: this });
  }

  /**
   * Runs the job and gives all its rows. It refuses a result past the session's `collectLimit`.
   * @example const rows = await orders.filter('total > 100').collect()
   */
  async collect(options: ActionOptions = {}): Promise<R[]> {
    const job = await this.#run(options);
    return (await (await results()).collectRows(this.engine, job, options.signal)) as R[];
  }

  /**
   * Runs the job and gives its first rows.
   * @example const top = await orders.orderBy(desc('total')).take(3)
   */
  async take(rows: number, options?: ActionOptions): Promise<R[]> {
    return this.limit(rows).collect(options);
  }

  /**
   * Runs the job and gives its first row, or undefined if it has none.
   * @example const latest = await orders.orderBy(desc('day')).first()
   */
  async first(options?: ActionOptions): Promise<R | undefined> {
    return (await this.take(1, options))[0];
  }

  /**
   * Counts the rows.
   * @example const paid = await orders.filter("status = 'paid'").count()
   */
  async count(options?: ActionOptions): Promise<number> {
    const [row] = await this.selectExpr('count(*) AS n').collect(options);
    return Number(row?.n);
  }

  /**
   * Whether there are no rows. It stops reading once it has found one.
   * @example await orders.filter('total < 0').isEmpty()
   */
  async isEmpty(options?: ActionOptions): Promise<boolean> {
    return (await this.selectExpr('1 AS one').first(options)) === undefined;
  }

  /**
   * The numbers of a column below which these fractions of them lie. Each may be off by `relativeError` in rank; 0 is
   * exact, and has one task read the whole column. It is empty if there are no numbers.
   * @example const [median, p99] = await orders.approxQuantile('total', [0.5, 0.99], 0.001)
   */
  async approxQuantile(
    column: NameIn<R>,
    fractions: readonly number[],
    relativeError = 0.01,
    options?: ActionOptions,
  ): Promise<number[]> {
    if (!Array.isArray(fractions) || fractions.length === 0)
      throw badOption('the fractions of approxQuantile', fractions, 'an array such as [0.5, 0.99]');
    const wanted = fractions.map((each) => fraction('a quantile', each));
    const [name, error] = [someText("a column's name", column), fraction('relativeError', relativeError)];
    const found = this.derive<{ quantiles: number[] | null }>((binder, input) =>
      quantiles(binder, input, name, wanted, error),
    );
    return (await found.first(options))?.quantiles ?? [];
  }

  /**
   * Prints the first rows as a table.
   * @example await orders.show(5)
   */
  async show(rows = 20, options: ActionOptions = {}): Promise<void> {
    const job = await this.limit(wholeNumber('a number of rows', rows) + 1).#run(options);
    this.engine.print(await (await results()).tableText(this.engine, job, rows));
  }

  /**
   * Runs the job, then reads any number of rows from the store, a part at a time.
   * @example for await (const row of orders.rows({ signal: AbortSignal.timeout(60_000) })) console.log(row.id)
   */
  async *rows(options: ActionOptions = {}): AsyncGenerator<R, void, undefined> {
    const job = await this.#run(options);
    for await (const batch of (await results()).rowBatches(this.engine, job, options.signal)) {
      for (const row of batch) yield row as R;
    }
  }

  /**
   * Lets `for await` read the frame, as it reads `rows()`.
   * @example for await (const row of orders) console.log(row.id)
   */
  [Symbol.asyncIterator](): AsyncIterator<R> {
    return this.rows();
  }

  /**
   * Writes the rows to files or to a table.
   * @example await orders.write.parquet('out/orders', { mode: 'overwrite' })
   */
  get write(): Writer {
    return writerOf(this.engine, this);
  }

  /**
   * Merges these rows into a Delta or an Iceberg table, at a location or in the session's catalog.
   * @example await users.merge('s3://lake/users', { on: 'user' })
   */
  async merge(table: string, options: MergeOptions): Promise<WriteResult> {
    return merge(this.engine, this, table, options);
  }

  /**
   * The stages that would run, as `dovetail explain` prints them.
   * @example console.log(await orders.join(users, { on: 'user' }).explain())
   */
  explain(): Promise<string> {
    return this.engine.explain(this);
  }

  /**
   * The columns, with their DuckDB types, in a form that `createDataFrame` takes. It runs no job.
   * @example const empty = session.createDataFrame([], await orders.schema())
   */
  schema(): Promise<{ name: string; type: string }[]> {
    return this.engine.describe(this);
  }

  /**
   * The names of the columns, in their order. It runs no job.
   * @example await orders.columns()
   */
  async columns(): Promise<string[]> {
    return (await this.schema()).map(({ name }) => name);
  }

  /**
   * Prints each column's name and type.
   * @example await orders.printSchema()
   */
  async printSchema(): Promise<void> {
    const columns = await this.schema();
    const width = Math.max(...columns.map(({ name }) => name.length));
    this.engine.print(printableLines(columns.map(({ name, type }) => `${name.padEnd(width)}  ${type}`).join('\n')));
  }

  #summary(statistics: readonly string[], names?: readonly string[]): DataFrame<Summary> {
    const view = viewOver([this.view], (binder) => summarize(binder, () => this.view(binder), statistics, names));
    return new DataFrame(this.engine, { view, uses: this.uses, origin: this.origin });
  }

  #compare(other: DataFrame<unknown>, how: Comparing): DataFrame<R> {
    return this.#combine(other, (binder, left, right) => asMistake(compareRelations([left, right], how, binder.base)));
  }

  #run(options: ActionOptions): Promise<Job> {
    knownKeys('an action', options, ACTION_KEYS);
    return this.engine.run(this, options);
  }

  #combine<Next>(
    other: DataFrame<unknown>,
    combine: (binder: Binder, left: Relation, right: Relation) => Promise<Relation>,
    using: Using = [],
  ): DataFrame<Next> {
    if (!(other instanceof DataFrame)) throw badOption('the other side', other, 'a DataFrame');
    if (other.engine.dialect !== this.engine.dialect)
      throw new QueryError(
        'BAD_QUERY',
        'the two frames come from sessions of different dialects; write one out, and read it back',
      );
    return this.derive(async (binder, left) => combine(binder, left, await other.view(binder)), [other, ...using]);
  }
}

checkMethods(DataFrame.prototype, {
  0: 'distinct cache unpersist explain schema columns printSchema typed',
  1: `col withColumns cast explode filter where union intersect intersectAll except exceptAll crossJoin hint alias limit
    offset coalesce sample createOrReplaceTempView collect first count isEmpty rows`,
  2: 'withColumn withColumnRenamed flatMap mapPartitions unionByName join joinAsOf randomSplit take show merge',
  4: 'unpivot approxQuantile',
});

/**
 * Asks that a join sends this side whole to every worker.
 * @example orders.join(broadcast(users), { on: 'user' })
 */
export function broadcast<R>(frame: DataFrame<R>): DataFrame<R> {
  return frame.hint('broadcast');
}
