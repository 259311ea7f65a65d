import { present } from '../common/errors.js';
import { sumOf } from '../common/numbers.js';
import { distinctNames, sameName } from '../common/quote.js';
import { Database } from '../duckdb/database.js';
import type { Destination } from '../formats/destination.js';
import { fileTable } from '../formats/open-table.js';
import type { TableSource } from '../formats/read-options.js';
import type { Piece, Table, TextSettings } from '../formats/table.js';
import { profitsFromBuckets } from '../plan/bucketing.js';
import { inputsOf, mapNodes, nodesOf, type Plan, type Query, type Scan, sourcesOf } from '../plan/nodes.js';
import { Binder, type View } from '../sql/binder.js';
import { visibleFields } from '../sql/scope.js';
import type { Settings } from '../stages/settings.js';
import { cutSplits, type Split, splitByBucket } from '../stages/splits.js';
import type { ObjectStore } from '../store/object-store.js';
import { type CheckResult, optimizeFor, warningsOf, withFileSize } from './destination.js';
import type { UserCode } from './user-code.js';

export type QueryRequest = Readonly<{
  /** What the job is listed as. */
  sql: string;
  view: View;
  settings: Settings;
  destination?: Destination;
  /** Local files besides its tables that it is made from, such as the text of the query. */
  sources?: readonly string[];
  code?: UserCode;
  inspector?: TextSettings['inspector'];
}>;

/** A query over tables of files. */
export function sqlView(sql: string, tables: ReadonlyMap<string, TableSource>): View {
  const views = [...tables].map(([name, source]): [string, View] => {
    const open = fileTable(name, source);
    return [name, (binder) => binder.scan(open)];
  });
  return (binder) => binder.sql(sql, new Map(views));
}

function withQuery<T>(
  store: ObjectStore,
  { view, code, inspector, settings }: Pick<QueryRequest, 'view'> & Partial<QueryRequest>,
  now: Date,
  work: (query: Query, binder: Binder) => Promise<T>,
): Promise<T> {
  return Database.temporary(async (database) => {
    const binder = new Binder(database, store, now.toISOString(), await code?.declare(database), {
      inspector,
      splitSize: settings?.splitSize,
    });
    const { plan, fields } = await view(binder);
    const visible = visibleFields(fields);
    const names = distinctNames(visible.map(({ name }) => name));
    return work(
      {
        plan: binder.withDefinitions(plan),
        result: visible.map(({ column }, i) => ({ name: present(names[i]), column })),
      },
      binder,
    );
  });
}

/** The names and types of a query's result. */
export function describeQuery(
  store: ObjectStore,
  request: Pick<QueryRequest, 'view' | 'code'>,
): Promise<{ name: string; type: string }[]> {
  return withQuery(store, request, new Date(), async ({ result }) =>
    result.map(({ name, column }) => ({ name, type: column.type })),
  );
}

/** An optimized plan, and the splits of each of its scans by scan id. */
export type Prepared = Readonly<{
  query: Query;
  splits: ReadonlyMap<number, readonly Split[]>;
  destination?: Destination;
  inputs: readonly string[];
  warnings: readonly string[];
}>;

/** Plans a query against its tables. It reads their metadata and writes nothing. */
export function prepareQuery(
  store: ObjectStore,
  request: QueryRequest,
  now: Date,
  checkResult?: CheckResult,
): Promise<Prepared> {
  const { settings, sources = [] } = request;
  return withQuery(store, request, now, async (compiled, binder) => {
    const query = optimizeFor(compiled, request.destination);
    const tables = [...new Set(binder.scanned.values())];
    const inputs = [...tables.flatMap(({ input }) => input ?? []), ...sources.map((uri) => ({ uri, files: [] }))];
    const destination = await checkResult?.({ store, database: binder.database, result: query.result, inputs });
    const warnings = [
      ...tables.flatMap((table) => table.warnings ?? []),
      ...(request.destination ? warningsOf(request.destination) : []),
    ];
    const splits = new Map<number, Split[]>();
    const sized = new Map<Plan, Scan>();
    for (const scan of sourcesOf(query.plan).filter((source) => source.kind === 'scan')) {
      const table = present(binder.scanned.get(scan.id));
      const pieces = await piecesOf(scan, query.plan, table);
      const buckets = bucketsOf(scan, query.plan, table);
      const cut =
        buckets && table.buckets
          ? splitByBucket(pieces, table.buckets.count)
          : cutSplits(pieces, scan.columns, settings);
      splits.set(scan.id, cut);
      const stored = { bytes: sumOf(pieces, (piece) => piece.fetched), format: pieces[0]?.part.format };
      sized.set(scan, { ...scan, stored, rows: sumOf(pieces, (piece) => piece.rows), splits: cut.length, buckets });
    }
    return {
      query: { ...query, plan: mapNodes(query.plan, (node) => sized.get(node) ?? node) },
      splits,
      destination: destination && withFileSize(destination, query),
      inputs: [...new Set(inputs.map(({ uri }) => uri))],
      warnings,
    };
  });
}

/** A bucketed table is read a bucket to a task only where that can spare a shuffle. */
function bucketsOf(scan: Scan, plan: Plan, { buckets }: Table): Scan['buckets'] {
  const keys = buckets?.keys.flatMap((name) => scan.columns.filter((column) => sameName(column.name, name))) ?? [];
  return buckets && keys.length === buckets.keys.length && profitsFromBuckets(plan, keys)
    ? { keys, sorted: buckets.sorted }
    : undefined;
}

/** Leaves out what the filter above a scan rules out, and what a LIMIT above it would never reach. */
async function piecesOf(scan: Scan, plan: Plan, table: Table): Promise<Piece[]> {
  const parentOf = (child: Plan) => nodesOf(plan).find((node) => inputsOf(node).includes(child));
  let parent = parentOf(scan);
  const pieces = await table.pieces(scan.columns, parent?.kind === 'filter' ? parent.conditions : []);
  while (parent?.kind === 'project') parent = parentOf(parent);
  if (parent?.kind !== 'limit' || parent.count === undefined) return pieces;
  let missing = parent.count + parent.offset;
  return pieces.filter(({ rows }) => {
    const isNeeded = missing > 0;
    missing -= rows;
    return isNeeded;
  });
}
