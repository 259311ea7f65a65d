import { sumOf } from '../../common/numbers.js';
import type { Database } from '../../duckdb/database.js';
import { checkLakeOptions, lakeTable, MAX_LISTED_VERSIONS, type Snapshot } from '../lake/table.js';
import type { ReadOptions, TableSource } from '../read-options.js';
import type { Description, OpenContext, Table } from '../table.js';
import { type Located, locate, placeOf } from './locate.js';
import { type IcebergPlace, liveIn, readManifestList } from './manifests.js';
import { checkMetadata, chooseSnapshot, idOf, type Metadata } from './metadata.js';
import { IcebergScan } from './scan.js';
import { fieldsOf } from './schema.js';
import { columnOf, transformText } from './transforms.js';

/** `given` is the metadata at the source's location, if a catalog has sent it. */
export async function openIceberg(
  name: string,
  source: TableSource,
  context: OpenContext,
  given?: unknown,
): Promise<Table> {
  checkLakeOptions(name, 'an Iceberg table', source);
  const { options } = source;
  const located = given
    ? { uri: source.uri, metadata: checkMetadata(source.uri, given) }
    : await locate(context.store, name, source.uri);
  const place = await placeOf(context.store, name, located, options);
  const chosen = chooseSnapshot(name, located.metadata, options);
  return lakeTable(name, source, await snapshotOf(place, located, chosen, options, context.database), context);
}

/** The version of a table that was never written to. */
export const NO_SNAPSHOT = 'none';

export async function snapshotOf(
  place: IcebergPlace & Readonly<{ root: string }>,
  located: Located,
  { snapshot, schema }: ReturnType<typeof chooseSnapshot>,
  options: ReadOptions,
  database: Database,
): Promise<Snapshot> {
  const { metadata } = located;
  const fields = fieldsOf(place.table, metadata, schema);
  const manifests = await readManifestList(place, snapshot);
  const data = manifests.filter(({ holdsDeletes }) => !holdsDeletes);
  const scan = new IcebergScan(place, metadata, fields, manifests, database);
  const partitioning = scan.transformsOf(metadata['default-spec-id']).filter(({ kind }) => kind !== 'void');
  const version = snapshot ? idOf(snapshot) : NO_SNAPSHOT;

  async function describe(): Promise<Description> {
    const files = await scan.files([], []);
    const isCounted = files.every(({ deletes }) => !deletes?.positions && !deletes?.equalities);
    return {
      format: `iceberg v${metadata['format-version']}`,
      location: place.root,
      partitioning: partitioning.map(transformText),
      files: files.length,
      bytes: sumOf(files, ({ file }) => file.size),
      rows: isCounted ? sumOf(files, ({ rows = 0, deletes }) => rows - (deletes?.vector?.rows ?? 0)) : undefined,
      version,
      versions: versionsOf(metadata),
    };
  }

  return {
    root: place.root,
    version,
    pinned: { uri: located.uri, options },
    fields,
    usesIds: true,
    rows: sumOf(data, ({ rows }) => liveIn(rows) ?? 100_000),
    fileCount: sumOf(data, ({ files }) => liveIn(files) ?? 1),
    partitionColumns: partitioning.flatMap((transform) => columnOf(transform)?.name ?? []),
    sample: (names) => scan.sample(names),
    files: (conditions, names) => scan.files(conditions, names),
    describe,
  };
}

/** The latest snapshots, and any that a branch or a tag names. */
function versionsOf({ snapshots, refs }: Metadata): Description['versions'] {
  const all = (snapshots ?? [])
    .toReversed()
    .sort((a, b) => b['timestamp-ms'] - a['timestamp-ms'])
    .map((each) => ({
      version: idOf(each),
      time: new Date(each['timestamp-ms']).toISOString(),
      operation: each.summary?.operation?.toString(),
      refs: Object.entries(refs ?? {}).flatMap(([ref, target]) => (idOf(target) === idOf(each) ? [ref] : [])),
    }));
  return all.filter((each, i) => i < MAX_LISTED_VERSIONS || each.refs.length > 0);
}
