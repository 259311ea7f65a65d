// An Iceberg table, for a writer. A commit stores a snapshot's manifests and then moves the table's pointer.
import { present, QueryError } from '../../common/errors.js';
import { mapParallel } from '../../common/parallel.js';
import { type Appended, type Head, type LogContext, OUTDATED, type TableLog } from '../lake/log.js';
import { confined } from '../lake/paths.js';
import type { TablePlace } from '../lake/writer.js';
import { type Located, placeOf, readMetadata } from './locate.js';
import {
  ADDED,
  ALL_FIGURES,
  DELETED,
  entriesOf,
  type IcebergPlace,
  liveIn,
  type Manifest,
  readManifestList,
  readMetadataFile,
} from './manifests.js';
import { chooseSnapshot, type IcebergSnapshot, idOf } from './metadata.js';
import { partitionRecord } from './new-manifests.js';
import { batchKey, firstMetadata, JOB_KEY, nextMetadata } from './new-metadata.js';
import { FolderPointer, ownedByCatalog, type Pointer } from './pointer.js';
import { isMetadataFile } from './reader.js';
import { IcebergScan, scopeOf } from './scan.js';
import { fieldsOf } from './schema.js';
import { NO_SNAPSHOT, snapshotOf } from './table.js';

export async function openIcebergLog({ uri, inCatalog }: TablePlace, context: LogContext): Promise<TableLog> {
  const { store, table } = context;
  const options = { ...context.options, isFromCatalog: inCatalog !== undefined };
  const folder = inCatalog ? undefined : new FolderPointer(store, table, uri);
  const pointer: Pointer =
    folder ?? (await (await import('../../catalogs/destination.js')).icebergPointer(store, present(inCatalog)));
  let current: Located | undefined;
  return {
    async load() {
      current = folder && isMetadataFile(uri) ? await readMetadata(store, table, uri) : await pointer.load();
      if (!current) await folder?.checkOwn();
      const head = current && headOf(await placeOf(store, table, current, options), current, { ...context, options });
      return (
        head && { ...head, checkWritable: () => checkWritable(table, present(current), folder !== undefined, uri) }
      );
    },
    create: pointer.create && ((definition) => present(pointer.create).call(pointer, firstMetadata(uri, definition))),
    async commit(change) {
      const metadata = current?.metadata ?? firstMetadata(uri, change.target);
      const place = current
        ? await placeOf(store, table, current, options)
        : { store, table, root: uri, resolve: (path: string) => confined(path, { table, root: uri }) };
      const written: string[] = [];
      const outcome = await pointer.swap(await nextMetadata(place, metadata, change, written), written);
      // Not every store lets them be deleted, and they do no harm.
      if (outcome === 'conflict') await store.delete(written).catch(() => undefined);
      return outcome;
    },
    settle: async () => pointer.settle?.(),
  };
}

function checkWritable(table: string, { uri, metadata }: Located, isByPath: boolean, given: string): void {
  const version = metadata['format-version'];
  if (version !== 2)
    throw new QueryError(
      'UNSUPPORTED',
      `${table} is of Iceberg's format version ${version}, and Dovetail writes only version 2; ${version === 1 ? 'upgrade the table' : 'write with another engine'}`,
    );
  if (isByPath && (isMetadataFile(given) || !/[\\/]v\d+\.metadata\.json$/.test(uri))) throw ownedByCatalog(table, uri);
}

function headOf(
  place: IcebergPlace & Readonly<{ root: string }>,
  located: Located,
  context: LogContext,
): Omit<Head, 'checkWritable'> {
  const { table, root } = place;
  const { metadata } = located;
  const { snapshot: latest, schema } = chooseSnapshot(table, metadata);
  const fields = fieldsOf(table, metadata, schema);
  const scanOf = (manifests: readonly Manifest[]) =>
    new IcebergScan(place, metadata, fields, manifests, context.database);
  const spec = metadata['default-spec-id'];
  const transforms = scanOf([]).transformsOf(spec);
  const at = (version?: string) =>
    version === undefined
      ? latest
      : version === NO_SNAPSHOT
        ? undefined
        : chooseSnapshot(table, metadata, { version }).snapshot;
  const byId = new Map(metadata.snapshots?.map((each) => [idOf(each), each]));

  /** The snapshots that lead from one to the latest, in order. Undefined if some have expired, or it is no ancestor. */
  function since(version = NO_SNAPSHOT): IcebergSnapshot[] | undefined {
    const line: IcebergSnapshot[] = [];
    for (
      let id = latest ? idOf(latest) : NO_SNAPSHOT;
      id !== version;
      id = String(line.at(-1)?.['parent-snapshot-id'] ?? NO_SNAPSHOT)
    ) {
      const snapshot = byId.get(id);
      if (!snapshot || line.length > byId.size) return undefined;
      line.push(snapshot);
    }
    return line.reverse();
  }

  const entriesIn = (manifests: readonly Manifest[]) =>
    mapParallel(manifests, 16, async (manifest) => ({
      manifest,
      entries: [...entriesOf(place, manifest, await readMetadataFile(place, manifest.path), ALL_FIGURES)],
    }));

  async function appendedIn(snapshot: IcebergSnapshot): Promise<Appended> {
    const [version, { operation, ...counts }] = [idOf(snapshot), snapshot.summary ?? {}];
    const onlyAdds =
      operation === 'overwrite' &&
      counts['added-data-files'] &&
      !Object.keys(counts).some((key) => /^(deleted|removed|added-.*delete)/.test(key));
    if (operation !== 'append' && !onlyAdds)
      return {
        version,
        files: [],
        change: operation === 'replace' ? undefined : `a snapshot of the operation "${operation}"`,
      };
    const own = (await readManifestList(place, snapshot)).filter(
      (each) => !each.holdsDeletes && String(each.snapshot ?? version) === version && each.files?.[ADDED] !== 0,
    );
    const added = (await entriesIn(own)).flatMap(({ entries }) =>
      entries.filter((entry) => entry.status === ADDED && String(entry.snapshot) === version),
    );
    const uris = new Set(added.map(({ file }) => place.resolve(file.f100)));
    return { version, files: (await scanOf(own).files([], [])).filter(({ file }) => uris.has(file.uri)) };
  }

  return {
    root,
    identity: metadata['table-uuid'] ?? '',
    version: latest ? idOf(latest) : NO_SNAPSHOT,
    isEmpty: !latest,
    definition: {
      fields,
      partitions: transforms.map(({ path = [], ...each }) => ({ ...each, column: path.map(({ name }) => name) })),
      lastId: metadata['last-column-id'],
    },
    snapshot: (version) =>
      snapshotOf(place, located, { snapshot: at(version), schema }, context.options ?? {}, context.database),
    async partitions(version) {
      const data = (await readManifestList(place, at(version))).filter(
        (each) => !each.holdsDeletes && liveIn(each.files) !== 0,
      );
      const files = (await entriesIn(data)).flatMap(({ manifest, entries }) =>
        entries
          .filter(({ status }) => status !== DELETED)
          .map(
            ({ file }) =>
              [
                place.resolve(file.f100),
                manifest.spec === spec ? scopeOf(spec, transforms, file.f102) : OUTDATED,
              ] as const,
          ),
      );
      return { of: new Map(files), isOutdated: files.some(([, scope]) => scope === OUTDATED) };
    },
    partitionWith: (values) => scopeOf(spec, transforms, partitionRecord(transforms, values)),
    hasCommit: async (job, version) =>
      metadata.snapshots?.some(({ summary }) => summary?.[JOB_KEY] === job) || (since(version) && false),
    async batchOf(checkpoint) {
      const number = metadata.properties?.[batchKey(checkpoint)];
      return number === undefined ? undefined : Number(number);
    },
    async *commitsSince(version) {
      const line = since(version);
      if (!line)
        throw new QueryError(
          'MISSING_INPUT',
          `table ${table} no longer has the snapshots since ${version}, as they have expired or were rolled back`,
        );
      for (let start = 0; start < line.length; start += 8)
        yield* await mapParallel(line.slice(start, start + 8), 8, appendedIn);
    },
  };
}
