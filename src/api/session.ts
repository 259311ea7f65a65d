import { QueryError, suggest } from '../common/errors.js';
import { foldName } from '../common/quote.js';
import { isPlainObject } from '../common/value.js';
import { parseStatement } from '../sql/statements/parse.js';
import { resolveUri } from '../store/uri.js';
import { badOption, checkMethods, knownKeys, someText } from './checks.js';
import type { Column } from './column.js';
import { DataFrame } from './data-frame.js';
import { Engine } from './engine.js';
import { literalSql } from './literal.js';
import type { ReadOptions, SessionOptions, TableOptions } from './options.js';
import type { Columns } from './schema.js';
import { sessionSettings } from './settings.js';
import { fileFrame, rangeFrame, rowsFrame, tableFrame } from './sources.js';
import { usesOf } from './sql.js';
import type { Flat, Literal, Row, RowOf, Schema } from './types.js';
import { atCallSite } from './user/call-site.js';
import { definitionOf } from './user/function.js';

/** Reads a file, a folder or a glob, at a path or an `s3://` URI, or a list of them as one table. */
type Read = <const S extends Schema | string = string, const F extends string = never>(
  location: string | readonly string[],
  options?: ReadOptions<S> & Readonly<{ filename?: F }>,
) => DataFrame<S extends Schema ? ([F] extends [never] ? RowOf<S> : Flat<RowOf<S> & Record<F, string>>) : Row>;

/** Reads a Delta table's folder, or an Iceberg table's folder or `*.metadata.json`. */
type ReadTable = <R = Row>(location: string, options?: TableOptions) => DataFrame<NoInfer<R>>;

/** A location is a file, a folder or a glob, at a path or an `s3://` URI. */
export type Reader = Readonly<{
  /**
   * Reads Parquet files, with the columns that folders such as `day=2031-03-04` name.
   * @example session.read.parquet('s3://my-data/orders')
   */
  parquet: Read;
  /**
   * Reads CSV files. What the options do not say is detected.
   * @example session.read.csv('users.csv', { schema: { user: 'INTEGER', name: 'VARCHAR' } })
   */
  csv: Read;
  /**
   * Reads files with a JSON object on each line.
   * @example session.read.jsonl('events/*.jsonl.gz')
   */
  jsonl: Read;
  /**
   * Reads files or a table of whatever format they turn out to have.
   * @example session.read.load('s3://my-data/orders')
   */
  load: Read;
  /**
   * Reads a Delta table's folder.
   * @example session.read.delta('s3://lake/orders', { version: 12 })
   */
  delta: ReadTable;
  /**
   * Reads an Iceberg table's folder, or one of its `*.metadata.json`.
   * @example session.read.iceberg('s3://lake/orders', { asOf: '2031-03-04' })
   */
  iceberg: ReadTable;
}>;

/** A value as it comes back from a query. */
type Returned<T> = T extends Date
  ? string
  : T extends undefined
    ? null
    : T extends Uint8Array
      ? Uint8Array
      : T extends ReadonlyMap<infer K, infer V>
        ? Map<Returned<K>, Returned<V>>
        : T extends object
          ? { -readonly [K in keyof T]-?: Returned<T[K]> | (undefined extends T[K] ? null : never) }
          : T;

/** Where DataFrames come from, and where their jobs run. Its workers stay warm from one action to the next. */
export class Session {
  /** @internal */
  readonly engine: Engine;

  /**
   * Starts nothing yet: workers start with the first action.
   * @example const onLambda = new Session({ runner: 'lambda', dialect: 'spark' })
   */
  constructor(options: SessionOptions = {}) {
    this.engine = new Engine(sessionSettings(options));
  }

  /**
   * Reads files and tables.
   * @example const events = session.read.parquet('s3://my-data/events')
   */
  get read(): Reader {
    const as =
      (format?: 'parquet' | 'csv' | 'jsonl'): Read =>
      (location, options = {}) =>
        new DataFrame(this.engine, fileFrame(location, format, options));
    const table =
      (format: 'delta' | 'iceberg'): ReadTable =>
      (location, options = {}) =>
        new DataFrame(this.engine, tableFrame({ uri: resolveUri(someText('a location', location)) }, format, options));
    return {
      parquet: as('parquet'),
      csv: as('csv'),
      jsonl: as('jsonl'),
      load: as(),
      delta: table('delta'),
      iceberg: table('iceberg'),
    };
  }

  /**
   * A frame of these rows, whose values decide the types. The first action copies them to the store.
   * @example session.createDataFrame([{ user: 1, name: 'Ada' }])
   */
  createDataFrame<T extends object>(rows: Iterable<T>): DataFrame<Flat<Returned<T>>>;
  /**
   * A frame of these rows, with these types.
   * @example session.createDataFrame([{ day: '2031-03-04' }], { day: 'DATE' })
   */
  createDataFrame<const S extends Schema>(rows: Iterable<object>, schema: S): DataFrame<RowOf<S>>;
  /**
   * A frame of these rows, with the columns that another frame's `schema()` gave.
   * @example session.createDataFrame([{ user: 3, name: 'Cy' }], await users.schema())
   */
  createDataFrame(rows: Iterable<object>, schema: Columns): DataFrame;
  createDataFrame(rows: Iterable<object>, schema?: Schema | Columns): DataFrame<unknown> {
    return new DataFrame(this.engine, rowsFrame(this.engine, rows, schema));
  }

  /**
   * One column, `id`, from `start` up to but not including `end`. With one argument it starts at 0.
   * @example session.range(1, 100, 2)
   */
  range(start: number | bigint, end?: number | bigint, step: number | bigint = 1): DataFrame<{ id: bigint }> {
    return new DataFrame(this.engine, end === undefined ? rangeFrame(0, start, step) : rangeFrame(start, end, step));
  }

  /**
   * One SELECT over the temporary views as they are now. An array fills `?` or `$1`, and an object `$name`, or in
   * Spark's dialect `:name`.
   * @example session.sql('SELECT * FROM orders WHERE day >= ?', ['2031-03-01'])
   */
  sql<R = Row>(
    text: string,
    parameters: readonly Literal[] | Readonly<Record<string, Literal>> = [],
  ): DataFrame<NoInfer<R>> {
    // A frame runs nothing until an action, so a statement would seem to have worked.
    const statement = parseStatement(someText('a query', text), this.engine.dialect);
    if (statement)
      throw new QueryError(
        'UNSUPPORTED',
        `session.sql takes one SELECT, and no ${statement.operation}; use a frame's merge or write, or "dovetail sql"`,
      );
    if (!Array.isArray(parameters) && !isPlainObject(parameters))
      throw badOption('the parameters', parameters, 'an array or an object');
    const given = Array.isArray(parameters)
      ? parameters.map((value, i) => [`${i + 1}`, value] as const)
      : Object.entries(parameters);
    const literals = new Map(given.map(([name, value]) => [name, literalSql(value)[this.engine.dialect]]));
    const known = [...this.engine.views.values()];
    const views = new Map(known.map(({ name, frame }) => [name, frame.view]));
    const uses = usesOf(known.map(({ frame }) => frame));
    return new DataFrame(this.engine, {
      view: atCallSite((binder) => binder.sql(text, views, literals)),
      uses,
      origin: text,
    });
  }

  /**
   * Lets SQL text call these, which `udf` and `udaf` made, by their names.
   * @example session.register(udf('shout', ['VARCHAR'], 'VARCHAR', (text) => `${text}!`))
   */
  register(...functions: ((...columns: never) => Column)[]): void {
    for (const definition of functions.map(definitionOf)) {
      const id = foldName(definition.name);
      // Frames are bound late, so a new meaning would also change those that exist.
      if ((this.engine.functions.get(id) ?? definition).code !== definition.code)
        throw new QueryError('BAD_OPTION', `another function is registered as "${id}"; give this one a new name`);
      this.engine.functions.set(id, { ...definition, id });
    }
  }

  /**
   * A temporary view, or a table in the session's catalog.
   * @example session.table('sales.orders', { asOf: '2031-03-04' })
   */
  table(name: string, options: TableOptions = {}): DataFrame {
    const view = this.engine.views.get(foldName(someText("a view's name", name)));
    if (view) knownKeys('a view', options, []);
    if (view) return new DataFrame<Row>(this.engine, view.frame).alias(view.name);
    const { catalog } = this.engine.settings;
    if (catalog && name.includes('.'))
      return new DataFrame<Row>(this.engine, tableFrame({ uri: name, catalog }, undefined, options)).alias(
        name.replace(/.*\./s, ''),
      );
    const hint = suggest(
      name,
      [...this.engine.views.values()].map((each) => each.name),
      'make it with createOrReplaceTempView, or give the session a catalog',
    );
    throw new QueryError('UNKNOWN_TABLE', `unknown table "${name}"${hint}`);
  }

  /**
   * Removes a temporary view, and says whether there was one.
   * @example session.dropTempView('orders')
   */
  dropTempView(name: string): boolean {
    return this.engine.views.delete(foldName(someText("a view's name", name)));
  }

  /**
   * Cancels the actions under way, stops the workers, and removes caches and uploaded rows from the store.
   * @example await session.close()
   */
  close(): Promise<void> {
    return this.engine.close();
  }
}

checkMethods(Session.prototype, { 0: 'close', 1: 'dropTempView', 2: 'createDataFrame sql table', 3: 'range' });
