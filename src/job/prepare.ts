// From a query to a plan whose scans are cut into splits. It reads the tables' metadata, and writes nothing.
import type { DialectName } from '../common/dialects.js';
import { present, QueryError } from '../common/errors.js';
import { distinctNames, foldName, sameName } from '../common/quote.js';
import { withDatabase } from '../duckdb/borrow.js';
import type { Database } from '../duckdb/database.js';
import type { CheckResult } from '../formats/connector.js';
import { storedTable, writerOf } from '../formats/connectors.js';
import type { Destination } from '../formats/destination.js';
import type { TableSource } from '../formats/read-options.js';
import {
  DEPTHS,
  type Depth,
  type OpenContext,
  SchemaSurprise,
  type Table,
  type TableOpener,
} from '../formats/table.js';
import type { Incremental } from '../incremental/options.js';
import type { Query } from '../plan/nodes.js';
import { optimize } from '../plan/optimize.js';
import { shareEqualSubplans } from '../plan/share-subplans.js';
import { Binder, type View } from '../sql/binder.js';
import { loadDialect } from '../sql/dialect.js';
import { visibleFields } from '../sql/scope.js';
import { parseStatement } from '../sql/statements/parse.js';
import type { Settings } from '../stages/settings.js';
import type { Split } from '../stages/splits.js';
import type { CountingStore } from '../store/stores.js';
import { isS3 } from '../store/uri.js';
import { accountOf, batchNotes, withRemarks } from './notes.js';
import type { Preliminary } from './preliminary.js';
import type { Planning, Runner } from './records.js';
import { regionWarnings } from './regions.js';
import { cutScans, needsAllSchemas } from './scans.js';
import type { Changing } from './statement.js';
import type { UserCode } from './user-code.js';

export type QueryRequest = Readonly<{
  /** What the job is listed as. */
  sql: string;
  view: View;
  /** Set if the view is `sql` over these. */
  tables?: ReadonlyMap<string, TableSource>;
  /** Where names such as `db.orders` are looked up. */
  catalog?: string;
  settings: Settings;
  destination?: Destination;
  /** Set if `sql` is a statement that changes a table. Resolving the request then gives it a view and a destination. */
  changing?: Changing;
  incremental?: Incremental;
  substitute?: OpenContext['substitute'];
  /** Local files besides its tables that it is made from, such as the text of the query. */
  sources?: readonly string[];
  code?: UserCode;
  inspector?: OpenContext['inspector'];
  preliminary?: Preliminary;
  runner?: Runner;
  /** Whether the process that plans the job goes on to run it. */
  isDriven?: boolean;
}>;

/** A query over tables of files. */
export function sqlRequest(
  sql: string,
  tables: ReadonlyMap<string, TableSource>,
  dialect?: DialectName,
): Pick<QueryRequest, 'sql' | 'view' | 'tables' | 'changing'> {
  const views = new Map([...tables].map(([name, source]) => [name, scanView(storedTable(name, source))]));
  const statement = parseStatement(sql, dialect);
  const changing = statement && {
    statement,
    views,
    target: [...tables].find(([name]) => sameName(name, statement.target))?.[1],
  };
  return { sql, tables, changing, view: (binder) => binder.sql(sql, views) };
}

export function scanView(open: TableOpener): View {
  return Object.assign((binder: Binder) => binder.scan(open), { tables: () => [async () => open] });
}

/** An optimized plan, and the splits of its scans by their listings. */
export type Prepared = Readonly<{
  query: Query;
  splits: ReadonlyMap<string, readonly Split[]>;
  destination?: Destination;
  inputs: readonly string[];
  warnings: readonly string[];
  notes: readonly string[];
  badRows: number;
  planning: Planning;
}>;

export type PrepareOptions = Readonly<{ checkResult?: CheckResult; depth?: Depth }>;

export function prepareQuery(
  store: CountingStore,
  request: QueryRequest,
  now: Date,
  options: PrepareOptions = {},
): Promise<Prepared> {
  const { settings, sources = [], destination: given, code } = request;
  const used = { puts: 0, gets: 0, inputBytes: 0, ms: 0, invocations: 0 };
  const inspector: OpenContext['inspector'] = (files) => {
    const run = request.inspector?.(files);
    return (
      run &&
      (async (inspections) => {
        const results = await run(inspections);
        used.invocations += results.length;
        for (const { usage } of results)
          for (const key of ['puts', 'gets', 'inputBytes', 'ms'] as const) used[key] += usage?.[key] ?? 0;
        return results;
      })
    );
  };
  store.takeBytesRead();
  return withQuery(store, { ...request, inspector }, now, options.depth, async (bound, binder) => {
    const distributed = given ? writerOf(given).distribute(bound, given) : optimize(bound);
    if (needsAllSchemas(distributed, binder.scanned)) return undefined;
    const { query, splits, reads } = await cutScans(
      shareEqualSubplans({ ...distributed, userFunctions: code?.names }),
      binder.scanned,
      settings,
    );
    const tables = [...new Set(binder.scanned.values())];
    const read = tables.flatMap((table) => table.inputs ?? []);
    const account = accountOf(reads);
    const inputs = [
      ...read,
      ...sources.filter((uri) => read.every((input) => input.uri !== uri)).map((uri) => ({ uri, files: [] })),
    ];
    const planning = { ...used, inputBytes: used.inputBytes + store.takeBytesRead() };
    return async () => ({
      query,
      splits,
      destination: await options.checkResult?.({ store, database: binder.database, query, inputs }),
      inputs: [...new Set(inputs.map(({ uri }) => uri))],
      ...account,
      notes: [
        ...account.notes,
        ...(request.incremental && !given?.operation?.match(/MERGE|UPDATE/) ? batchNotes(bound) : []),
      ],
      warnings: [
        ...tables.flatMap((table) => table.warnings ?? []),
        ...account.warnings,
        ...(await regionWarnings(
          read.map(({ uri }) => uri),
          settings.region,
          store.endpoint,
        )),
        ...(given ? writerOf(given).warnings(given) : []),
      ],
      planning,
    });
  });
}

/** The names and types of a query's result. */
export function describeQuery(
  store: CountingStore,
  request: Pick<QueryRequest, 'view' | 'code' | 'catalog' | 'settings'>,
): Promise<{ name: string; type: string }[]> {
  return withQuery(
    store,
    request,
    new Date(),
    'schemas',
    async ({ result }) =>
      async () =>
        result.map(({ name, column }) => ({ name, type: column.type })),
  );
}

/** What one planning opens its tables with, apart from the depth. */
export function openContext(
  store: CountingStore,
  database: Database,
  request: Partial<QueryRequest>,
): Omit<OpenContext, 'depth'> {
  const { tables, isDriven, runner = 'local', inspector, settings, catalog, substitute } = request;
  const named = new Map<string, TableOpener>();
  const done = new Map<string, Promise<unknown>>();
  const mayPlanAgain = tables !== undefined || (isDriven === true && runner !== 'stepfunctions');
  return {
    store,
    database,
    inspector,
    splitSize: settings?.splitSize,
    endpoint: store.endpoint,
    substitute,
    // One opener for each name, so that every use of a table reads one version of it.
    inCatalog:
      catalog === undefined
        ? undefined
        : (name) => {
            if (!named.has(foldName(name)))
              named.set(foldName(name), storedTable(name, { uri: name, catalog, options: {} }));
            return present(named.get(foldName(name)));
          },
    // Local files are uploaded for Lambda, and so must all be known.
    mayLeaveUnread: (uri) => mayPlanAgain && (runner === 'local' || isS3(uri)),
    once<T>(key: string, work: () => Promise<T>) {
      if (!done.has(key)) done.set(key, work());
      return done.get(key) as Promise<T>;
    },
  };
}

const MAY_BE_FOR_LACK_OF_SCHEMA = ['UNKNOWN_COLUMN', 'BAD_QUERY', 'BAD_DATA'];

/**
 * Binds a query, at first to the schemas of a few files of each table. If that proves too little, which `work` may say by
 * returning nothing, it is bound again to more. `work` otherwise returns its last step, whose failure is final.
 */
function withQuery<T>(
  store: CountingStore,
  request: Pick<QueryRequest, 'view'> & Partial<QueryRequest>,
  now: Date,
  first: Depth = 'sample',
  work: (query: Query, binder: Binder) => Promise<(() => Promise<T>) | undefined>,
): Promise<T> {
  return withDatabase(async (database) => {
    const [context, folds] = [openContext(store, database, request), await request.code?.declare(database)];
    const dialect = { ...(await loadDialect(request.settings?.dialect)), userFunctions: request.code?.names };
    const opened = new Map<TableOpener, Promise<Table>>();
    const { preliminary, sql = '', settings } = request;
    const runFirst =
      preliminary &&
      settings &&
      (async (view: View) =>
        (await import('./preliminary.js')).runPreliminary(preliminary, { ...request, sql, settings }, view));
    for (let depth = first; ;) {
      const binder = new Binder({ ...context, depth, runFirst }, opened, now.toISOString(), folds, dialect);
      const outcome = await bind(request.view, binder)
        .then((query) => work(query, binder))
        .then(
          (finish) => ({ finish, error: undefined }),
          (error: unknown) => ({ finish: undefined, error }),
        );
      // No table is still being opened when the database closes.
      await binder.rest();
      const tables = await Promise.all(
        [...opened].map(async ([open, table]) => ({ open, table: await table.catch(() => undefined) })),
      );
      if (outcome.finish) return outcome.finish();
      const { error } = outcome;
      const sampled = tables.filter(({ table }) => table?.isSampled);
      const isCurable =
        !error ||
        error instanceof SchemaSurprise ||
        (error instanceof QueryError && MAY_BE_FOR_LACK_OF_SCHEMA.includes(error.code));
      if (!isCurable || sampled.length === 0)
        throw withRemarks(
          error,
          tables.flatMap(({ table }) => table ?? []),
          request.sql,
        );
      if (depth === 'files')
        throw error instanceof SchemaSurprise
          ? new QueryError('INPUT_CHANGED', `${error.message}; run the query again`)
          : error;
      for (const { open } of sampled) opened.delete(open);
      depth = error instanceof SchemaSurprise ? 'files' : present(DEPTHS[DEPTHS.indexOf(depth) + 1]);
    }
  });
}

async function bind(view: View, binder: Binder): Promise<Query> {
  binder.openAhead(view);
  const { plan, fields } = await view(binder);
  const visible = visibleFields(fields);
  const names = distinctNames(visible.map(({ name }) => name));
  return {
    plan: binder.withDefinitions(plan),
    result: visible.map(({ column }, i) => ({ name: present(names[i]), column })),
  };
}
