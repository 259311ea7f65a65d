import { QueryError } from '../common/errors.js';
import { foldName } from '../common/quote.js';
import type { Job } from '../job/job.js';
import { type Binder, type View, viewOver } from '../sql/binder.js';
import type { Relation } from '../sql/scope.js';
import { MAX_PARTITIONS } from '../stages/sizing.js';
import { Cache } from './cache.js';
import { atLeastOne, badOption, knownKeys, oneOf, someText, wholeNumber } from './checks.js';
import { Column, type ColumnOver, expr, toColumn, toSortKey } from './column.js';
import type { Engine, Frame } from './engine.js';
import type {
  ColumnIn,
  Computed,
  Joined,
  JoinOn,
  JoinType,
  OnlyLeft,
  Selected,
  SortKeyIn,
  United,
} from './frame-types.js';
import { GroupedFrame } from './grouped.js';
import { joinCondition, joinType } from './join.js';
import { MissingValues } from './missing.js';
import type { ActionOptions, MergeOptions, SaveOptions, WriteOptions, WriteResult } from './options.js';
import { ACTION_KEYS, destinationOf } from './settings.js';
import { castSql, checkedType, either, joined, type Sql, sql, usesOf } from './sql.js';
import * as steps from './steps.js';
import type { Flat, JsType, Late, NameIn, Resolve, Row, RowOf, Schema, SqlType, With, Without } from './types.js';
import type { UserFunction } from './user/function.js';
import { mapRows, type RowFor, type Rows } from './user/rows.js';
import { merge, tableDestination, write } from './writing.js';

type Using = readonly Readonly<{ uses: readonly UserFunction[] } | { sql: Sql }>[];

type Write = (location: string, options?: WriteOptions) => Promise<WriteResult>;

/** A location is a path or an `s3://` URI. */
export type Writer = Readonly<{
  /** Writes a folder of `part-*` files and `_SUCCESS`, or with `singleFile` one file. */
  parquet: Write;
  csv: Write;
  jsonl: Write;
  /**
   * Makes a Delta table, or writes to one in one commit.
   * @example await orders.write.delta('s3://lake/orders', { mode: 'append' })
   */
  delta: Write;
  /**
   * The same for an Iceberg table that has no catalog.
   * @example await orders.write.iceberg('orders', { partitionBy: ['day(at)'] })
   */
  iceberg: Write;
  /**
   * Writes to a table in the session's catalog.
   * @example await orders.write.saveAsTable('sales.orders', { format: 'iceberg', mode: 'append' })
   */
  saveAsTable(name: string, options?: SaveOptions): Promise<WriteResult>;
}>;

const results = () => import('./results.js');

/** A lazy table of rows of type `R`. A transformation returns a new DataFrame; only an action reads data. */
export class DataFrame<R = Row> implements AsyncIterable<R> {
  /** @internal */
  readonly engine: Engine;
  /** @internal */
  readonly uses: readonly UserFunction[];
  /** @internal */
  readonly origin: string;
  readonly #uncached: Frame;
  #cache?: Cache;

  /** @internal */
  readonly view: View = Object.assign((binder: Binder) => this.#cache?.bind(binder) ?? this.#uncached.view(binder), {
    tables: () => (this.#cache ? [] : (this.#uncached.view.tables?.() ?? [])),
  });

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
    const view = viewOver(inputs, async (binder) => next(binder, await this.view(binder)));
    return new DataFrame(this.engine, {
      view,
      uses: usesOf([this, ...using.map((each) => ('sql' in each ? each.sql : each))]),
      origin: this.origin,
    });
  }

  /** @internal */
  step<Next>(step: steps.Step, using?: Using): DataFrame<Next> {
    return this.derive((binder, input) => binder.select(input, step(input.fields)[this.engine.dialect]), using);
  }

  select<const C extends (ColumnIn<R> | '*')[]>(...columns: C): DataFrame<Selected<R, C[number]>> {
    const items = atLeastOne('select', columns).map(toColumn);
    return this.step(() => sql`SELECT ${items.map(steps.itemSql)}`, items);
  }

  /** Selects SQL expressions, such as `price * 2 AS doubled`. */
  selectExpr(...expressions: string[]): DataFrame {
    const items = atLeastOne('selectExpr', expressions).map((text) => `${someText('an expression', text)}\n`);
    return this.step(() => sql`SELECT ${items}`);
  }

  /** Adds a column, or replaces the one of that name. */
  withColumn<Name extends string, C extends ColumnOver<R>>(
    name: Name,
    column: C,
  ): DataFrame<With<R, Computed<R, Record<Name, C>>>> {
    const value = toColumn(column);
    return this.step(steps.withColumns([[name, value]]), [value]);
  }

  withColumns<C extends Readonly<Record<string, ColumnOver<R>>>>(columns: C): DataFrame<With<R, Computed<R, C>>> {
    const entries = Object.entries(columns).map(([name, column]) => [name, toColumn(column)] as const);
    return this.step(
      steps.withColumns(entries),
      entries.map(([, column]) => column),
    );
  }

  withColumnRenamed<From extends NameIn<R>, To extends string>(
    from: From,
    to: To,
  ): DataFrame<With<Without<R, From>, Record<To, Resolve<Late<'column', From>, R>>>> {
    return this.step(steps.rename(from, to));
  }

  drop<const Names extends NameIn<R>[]>(...names: Names): DataFrame<Flat<Without<R, Names[number]>>> {
    return this.step(steps.drop(names.map((name) => someText('a column to drop', name))));
  }

  /** Changes the types of some columns: `cast({ id: 'BIGINT' })`. */
  cast<const Types extends { readonly [K in keyof R]?: SqlType }>(
    types: Types & Record<Exclude<keyof Types, keyof R>, never>,
  ): DataFrame<With<R, { -readonly [K in keyof Types]: JsType<Types[K] & string> | null }>> {
    const casts = Object.entries<string>(types).map(([name, type]) => [name, checkedType(type)] as const);
    return this.step(steps.rewrite(casts.map(([name, type]) => [name, (value) => castSql(value, type)])));
  }

  /** Replaces an array column by its items, a row for each. */
  explode<Name extends keyof R & string>(
    name: Name,
  ): DataFrame<With<R, Record<Name, Resolve<Late<'item', R[Name]>, R>>>> {
    return this.step(steps.rewrite([[name, (value) => sql`${either('unnest', 'explode')}(${value})`]]));
  }

  /** Replaces each row by the rows, of this schema, that `code` gives for it in a worker. */
  flatMap<const S extends Schema>(schema: S, code: (row: R) => Iterable<RowFor<NoInfer<S>>>): DataFrame<RowOf<S>> {
    return mapRows(this, 'flatMap', schema, code);
  }

  /** Streams each task's rows through `code`, which is usually an async generator. */
  mapPartitions<const S extends Schema>(
    schema: S,
    code: (rows: AsyncIterable<R>) => Rows<RowFor<NoInfer<S>>>,
  ): DataFrame<RowOf<S>> {
    return mapRows(this, 'mapPartitions', schema, code);
  }

  /** Keeps the rows for which a Column, or SQL text, is true. */
  filter(condition: ColumnOver<R> | string): DataFrame<R> {
    const test = typeof condition === 'string' ? expr(condition) : toColumn(condition);
    return this.step(() => sql`SELECT * WHERE ${test}`, [test]);
  }

  where(condition: ColumnOver<R> | string): DataFrame<R> {
    return this.filter(condition);
  }

  distinct(): DataFrame<R> {
    return this.step(() => sql`SELECT DISTINCT *`);
  }

  /** Keeps any one whole row for each value of the keys. With no keys it is `distinct`. */
  dropDuplicates(...keys: (NameIn<R> | readonly NameIn<R>[])[]): DataFrame<R> {
    const names = keys.flat() as string[];
    return names.length > 0 ? this.step(steps.dropDuplicates(names)) : this.distinct();
  }

  get na(): MissingValues<R> {
    return new MissingValues(this);
  }

  /** Matches columns by position, and keeps duplicates. */
  union(other: DataFrame<unknown>): DataFrame<R> {
    return this.#combine(other, (binder, left, right) => binder.union([left, right]));
  }

  unionByName<Other>(
    other: DataFrame<Other>,
    options: Readonly<{ allowMissingColumns?: boolean }> = {},
  ): DataFrame<United<R, Other>> {
    knownKeys('unionByName', options, ['allowMissingColumns']);
    return this.#combine(other, (binder, left, right) => {
      if (!options.allowMissingColumns) steps.checkSameNames(left.fields, right.fields);
      return binder.union([left, right], { byName: true });
    });
  }

  /** `on` is a shared name or several, pairs such as `{ origin: 'iata' }`, or a Column. The default type is `inner`. */
  join<Other, const On extends JoinOn<R, Other>, Type extends JoinType = 'inner'>(
    other: DataFrame<Other>,
    options: Readonly<{ on: On & OnlyLeft<On, R>; type?: Type }>,
  ): DataFrame<Joined<R, Other, On, NoInfer<Type>>> {
    knownKeys('join', options ?? {}, ['on', 'type']);
    const [on, type] = [joinCondition(options?.on, this.engine.dialect), joinType(options.type ?? 'inner')];
    const using = options.on instanceof Column ? [options.on] : [];
    return this.#combine(other, (binder, left, right) => binder.join(left, right, type, on), using);
  }

  crossJoin<Other>(other: DataFrame<Other>): DataFrame<Joined<R, Other, never, 'inner'>> {
    return this.#combine(other, (binder, left, right) => binder.join(left, right, 'inner'));
  }

  /** Asks for a strategy in the join that this frame is a side of. One that would give wrong rows is not followed. */
  hint(strategy: 'broadcast' | 'hash' | 'merge'): DataFrame<R> {
    oneOf('a hint', strategy, ['broadcast', 'hash', 'merge']);
    return this.derive((binder, input) => binder.hint(input, strategy));
  }

  /** Names the frame, so that `col('name.column')` tells its columns from those of another. */
  alias(name: string): DataFrame<R> {
    someText('an alias', name);
    return this.derive((binder, input) => binder.alias(input, name));
  }

  /** Tells the compiler the type of the rows. Nothing checks it. */
  typed<Claimed = Row>(): DataFrame<Claimed> {
    return this as DataFrame<unknown> as DataFrame<Claimed>;
  }

  groupBy<const C extends ColumnIn<R>[]>(...keys: C): GroupedFrame<R, Selected<R, C[number]>> {
    return new GroupedFrame(this, keys.map(toColumn));
  }

  /** Aggregates all rows into one. */
  agg<A extends Readonly<Record<string, ColumnOver<R>>>>(aggregates: A): DataFrame<Flat<Computed<R, A>>>;
  agg<C extends ColumnOver<R>[]>(...aggregates: C): DataFrame<Selected<R, C[number]>>;
  agg(...aggregates: unknown[]): DataFrame<unknown> {
    return this.groupBy().agg(...(aggregates as ColumnOver<R>[]));
  }

  orderBy(...keys: SortKeyIn<R>[]): DataFrame<R> {
    const order = atLeastOne('orderBy', keys).map(toSortKey);
    return this.step(() => sql`SELECT * ORDER BY ${order}`, order);
  }

  sortWithinPartitions(...keys: SortKeyIn<R>[]): DataFrame<R> {
    const order = atLeastOne('sortWithinPartitions', keys).map(toSortKey);
    return this.derive(
      (binder, input) => binder.sortWithinPartitions(input, joined(order)[this.engine.dialect]),
      order,
    );
  }

  limit(rows: number): DataFrame<R> {
    wholeNumber('a number of rows', rows);
    return this.step(() => sql`SELECT * LIMIT ${rows}`);
  }

  /** Shuffles the rows by the hash of the keys, or evenly if there are none. */
  repartition(partitions: number | ColumnIn<R>, ...keys: ColumnIn<R>[]): DataFrame<R> {
    const count = typeof partitions === 'number' ? wholeNumber('partitions', partitions, 1, MAX_PARTITIONS) : undefined;
    const columns = (count === undefined ? [partitions, ...keys] : keys).map(toColumn);
    const texts = columns.map((column) => column.sql[this.engine.dialect]);
    return this.derive((binder, input) => binder.repartition(input, count, texts), columns);
  }

  /** Leaves at most this many partitions, and so output files. */
  coalesce(partitions: number): DataFrame<R> {
    wholeNumber('partitions', partitions, 1, MAX_PARTITIONS);
    return this.derive((binder, input) => binder.coalesce(input, partitions));
  }

  /** The next action that needs these rows keeps them in the store, and later ones read them from there. */
  cache(): this {
    this.#cache ??= new Cache(this.engine, this.#uncached);
    return this;
  }

  /** Removes the cached rows. The frame stays usable, and is computed again. */
  async unpersist(): Promise<void> {
    const cache = this.#cache;
    this.#cache = undefined;
    await cache?.remove();
  }

  /** Makes the frame a table in `session.sql`. */
  createOrReplaceTempView(name: string): void {
    this.engine.views.set(foldName(someText("a view's name", name)), { name, frame: this });
  }

  /** All rows. It refuses a result past the session's `collectLimit`. */
  async collect(options: ActionOptions = {}): Promise<R[]> {
    const job = await this.#run(options);
    return (await (await results()).collectRows(this.engine, job, options.signal)) as R[];
  }

  async take(rows: number, options?: ActionOptions): Promise<R[]> {
    return this.limit(rows).collect(options);
  }

  async first(options?: ActionOptions): Promise<R | undefined> {
    return (await this.take(1, options))[0];
  }

  async count(options?: ActionOptions): Promise<number> {
    const [row] = await this.selectExpr('count(*) AS n').collect(options);
    return Number(row?.n);
  }

  /** Prints the first rows as a table. */
  async show(rows = 20, options: ActionOptions = {}): Promise<void> {
    const job = await this.limit(wholeNumber('a number of rows', rows) + 1).#run(options);
    this.engine.print(await (await results()).tableText(this.engine, job, rows));
  }

  /** Runs the job, then reads its result from the store a part at a time. `for await` on the frame does the same. */
  async *rows(options: ActionOptions = {}): AsyncGenerator<R, void, undefined> {
    const job = await this.#run(options);
    for await (const batch of (await results()).rowBatches(this.engine, job, options.signal)) {
      for (const row of batch) yield row as R;
    }
  }

  [Symbol.asyncIterator](): AsyncIterator<R> {
    return this.rows();
  }

  get write(): Writer {
    const { engine } = this;
    const as =
      (format: Exclude<keyof Writer, 'saveAsTable'>): Write =>
      async (location, options = {}) =>
        write(engine, this, { destination: destinationOf(location, format, options) }, options);
    const saveAsTable: Writer['saveAsTable'] = async (name, options = {}) =>
      write(engine, this, { destination: tableDestination(engine, name, options) }, options);
    return {
      parquet: as('parquet'),
      csv: as('csv'),
      jsonl: as('jsonl'),
      delta: as('delta'),
      iceberg: as('iceberg'),
      saveAsTable,
    };
  }

  /**
   * Merges these rows into a Delta or an Iceberg table, at a location or in the session's catalog.
   * @example await changes.merge('s3://lake/customers', { on: 'id' })
   */
  async merge(table: string, options: MergeOptions): Promise<WriteResult> {
    return merge(this.engine, this, table, options);
  }

  /** The stages that would run, as `dovetail explain` prints them. */
  explain(): Promise<string> {
    return this.engine.explain(this);
  }

  /** The columns, with their DuckDB types. It runs no job. */
  schema(): Promise<{ name: string; type: string }[]> {
    return this.engine.describe(this);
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

/** Asks that a join sends this side whole to every worker. */
export function broadcast<R>(frame: DataFrame<R>): DataFrame<R> {
  return frame.hint('broadcast');
}
