// One whole version of a folder, whatever is being committed to it meanwhile.
import { QueryError } from '../../common/errors.js';
import { groupBy, partition, uniqueBy } from '../../common/lists.js';
import { mapParallel } from '../../common/parallel.js';
import { isOutdated, type ListOptions, type ObjectInfo, type ObjectStore } from '../../store/object-store.js';
import { baseName, foldersAbove, isS3, isWithin, joinUri, relativeUri } from '../../store/uri.js';
import type { OpenContext } from '../table.js';
import {
  isInDoubt,
  LOG_FOLDER,
  type Log,
  listTurns,
  metadataOf,
  readLog,
  replacedFiles,
  turnsIn,
  unpublishedParts,
} from './log.js';
import { type ListedPart, MANIFEST_FILE, type Manifest, parseManifest } from './manifest.js';
import { folderOf, isHidden, jobOfPart, tablesAbove } from './names.js';
import { lookAbove, markersIn, type Surroundings } from './survey.js';
import { type LoggedTable, loggedTablesIn } from './table-logs.js';

const MAX_LOOKS = 8;
/** S3 lists fewer objects than this in one request. */
const PAGE = 1000;

export type Snapshot = Readonly<{
  folder: string;
  /** Hidden names included, but not Dovetail's own logs. */
  files: readonly ObjectInfo[];
  /** What lies in the folder without being part of it, since a commit is under way or was abandoned. */
  leftovers: readonly ObjectInfo[];
  /** The folders in it that were not listed. */
  skipped: ReadonlySet<string>;
  /** Those of the folder, of folders in it, and of the tables that it is a partition of, by their folder. */
  manifests: ReadonlyMap<string, Manifest>;
  /** Dovetail's logs at, above and below the folder. */
  logs: readonly Log[];
  /** Other engines' tables at, above and below the folder. */
  loggedTables: readonly LoggedTable[];
  /** Whether there is such a file as `_SUCCESS`, and its text. */
  hasMetadata(uri: string): boolean;
  metadata(uri: string): Promise<string | undefined>;
}>;

/** Some or all of what lies in a folder. `skipped` are the folders in it that were left out. */
export type Listing = Readonly<{ files: readonly ObjectInfo[]; skipped: readonly string[] }>;

export type Looking = ListOptions &
  Readonly<{
    /** Lists the folder, if not all of it is wanted or if some is known. It is told whether this is the first look. */
    list?(isFirst: boolean): Promise<Listing>;
    /** What the first look need not ask again. */
    above?: Surroundings;
    /** Spares reading one version of a file twice. */
    once?: OpenContext['once'];
  }>;

const parentOf = (uri: string) => foldersAbove(uri)[0] ?? uri;

/** The folder whose log an object is an entry of, if it is one. */
function rootOfEntry(folder: string, uri: string): string | undefined {
  if (!uri.includes(LOG_FOLDER)) return undefined;
  const log = foldersAbove(uri).findLast((above) => baseName(above) === LOG_FOLDER && relativeUri(folder, above));
  return log && parentOf(log);
}

/** One look, which is a whole version only if no commit moves meanwhile. `folder` must have no link in its path. */
export async function look(
  store: ObjectStore,
  folder: string,
  options: Looking = {},
  isFirst = true,
): Promise<Snapshot> {
  const { keepsLinks, once = (_, work) => work() } = options;
  const [{ files: listing, skipped }, above] = await Promise.all([
    options.list?.(isFirst) ?? store.list(folder, { keepsLinks }).then((files) => ({ files, skipped: [] })),
    (isFirst && options.above) || lookAbove({ store }, folder),
  ]);
  const byLog = groupBy(listing, ({ uri }) => rootOfEntry(folder, uri));
  const outerRoots = above.markers.folders.filter((uri) => baseName(uri) === LOG_FOLDER).map(parentOf);
  const found = await Promise.all([
    ...outerRoots.map(async (root) => readLog(store, root, await listTurns(store, root))),
    ...[...byLog].flatMap(([root, entries]) =>
      root === undefined ? [] : readLog(store, root, turnsIn(root, entries)),
    ),
  ]);
  const { logs, overlay, isLeftover } = applyLogs(found);
  const [leftovers, files] = partition(byLog.get(undefined) ?? [], isLeftover);

  const tables = tablesAbove(folder);
  const markers = [...files, ...above.markers.files].filter(
    ({ uri, isLink }) => !isLink && baseName(uri).startsWith('_'),
  );
  const stored = new Map(markers.map((file) => [file.uri, file]));
  const texts = new Map<string, Promise<string | undefined>>();
  const read = async (uri: string) => {
    const file = stored.get(uri);
    if (overlay.has(uri) || !file) return overlay.get(uri) ?? undefined;
    return file.size === 0 ? '' : (await store.read(uri, { etag: file.etag })).toString();
  };
  const metadata = (uri: string) =>
    texts.get(uri) ?? (texts.set(uri, read(uri)).get(uri) as Promise<string | undefined>);
  const isOwn = (home: string) =>
    tables.includes(home) || (isWithin(folder, home) && !isHidden(relativeUri(folder, home) ?? ''));
  const homes = [...new Set([...stored.keys(), ...overlay.keys()])]
    .filter((uri) => baseName(uri) === MANIFEST_FILE)
    .map(parentOf)
    .filter(isOwn);
  const manifests = await mapParallel(homes, 32, async (home) => {
    const uri = joinUri(home, MANIFEST_FILE);
    const parse = async () => parseManifest(uri, await metadata(uri));
    const manifest = await (overlay.has(uri) ? parse() : once(`manifest ${uri} ${stored.get(uri)?.etag}`, parse));
    return manifest ? [[home, manifest] as const] : [];
  });
  return {
    folder,
    files,
    leftovers,
    skipped: new Set(skipped),
    manifests: withRewrittenPartitions(new Map(manifests.flat())),
    logs,
    loggedTables: [
      ...above.loggedTables,
      ...loggedTablesIn(
        folder,
        files.map(({ uri }) => uri),
      ),
    ],
    hasMetadata: (uri) => (overlay.has(uri) ? overlay.get(uri) !== null : stored.has(uri)),
    metadata,
  };
}

/** An outer folder's log comes first, since its commit may replace an inner one. */
function applyLogs(found: readonly Log[]) {
  const logs = found.toSorted((a, b) => a.root.length - b.root.length);
  const overlay = new Map<string, string | null>();
  const [unpublished, replaced] = [new Set<string>(), new Map<string, number | undefined>()];
  for (const log of logs) {
    for (const name of unpublishedParts(log)) unpublished.add(joinUri(log.root, name));
    for (const { name, size } of replacedFiles(log)) replaced.set(joinUri(log.root, name), size);
    for (const [name, text] of Object.entries(metadataOf(log)))
      if (!overlay.has(joinUri(log.root, name))) overlay.set(joinUri(log.root, name), text);
  }
  const turns = logs.flatMap((log) => log.turns.map(({ id }) => `-${id}.`));
  const isDraft = (uri: string) => uri.endsWith('.tmp') && turns.some((turn) => uri.includes(turn));
  const links = [...replaced].flatMap(([uri, size]) => (size === undefined ? [uri] : []));
  const isLeftover = ({ uri, size }: ObjectInfo) =>
    unpublished.has(uri) || replaced.get(uri) === size || isDraft(uri) || links.some((link) => isWithin(link, uri));
  return { logs, overlay, isLeftover };
}

export type Discrepancy = Readonly<{ uri: string; manifest: string; job: string; cause: 'missing' | 'cut short' }>;

/** The parts in the folder that a manifest lists, and that are not as it says. Parquet shows by itself that it is cut short. */
export function discrepanciesIn(snapshot: Snapshot): Discrepancy[] {
  const sizes = new Map(snapshot.files.map(({ uri, size }) => [uri, size]));
  return [...listedParts(snapshot)].flatMap(([uri, { bytes, home }]): Discrepancy[] => {
    const size = sizes.get(uri);
    if (!isWithin(snapshot.folder, uri) || (size !== undefined && (size >= bytes || uri.endsWith('.parquet'))))
      return [];
    const job = snapshot.manifests.get(home)?.job ?? '';
    return [{ uri, manifest: joinUri(home, MANIFEST_FILE), job, cause: size === undefined ? 'missing' : 'cut short' }];
  });
}

type ListedParts = ReadonlyMap<string, ListedPart & Readonly<{ home: string }>>;

const listings = new WeakMap<Snapshot, ListedParts>();

/** Each part that a manifest lists, by its URI, but for those in folders that were skipped. `home` is the manifest's folder. */
export function listedParts(snapshot: Snapshot): ListedParts {
  const { manifests, skipped } = snapshot;
  const isSkipped = (uri: string) =>
    skipped.size > 0 && [uri, ...foldersAbove(uri)].some((folder) => skipped.has(folder));
  const all = () =>
    [...manifests].flatMap(([home, { parts }]) =>
      [...groupBy(parts, ({ name }) => folderOf(name))].flatMap(([inner, own]) =>
        isSkipped(inner ? joinUri(home, inner) : home)
          ? []
          : own.map((part) => [joinUri(home, part.name), { ...part, home }] as const),
      ),
    );
  if (!listings.has(snapshot)) listings.set(snapshot, new Map(all()));
  return listings.get(snapshot) as ListedParts;
}

/** Releases that kept no log wrote into a partition without telling its table. The later manifest then counts there. */
function withRewrittenPartitions(manifests: ReadonlyMap<string, Manifest>): ReadonlyMap<string, Manifest> {
  const merged = new Map(manifests);
  for (const [home, inner] of [...manifests]
    .filter(([, { isLogless }]) => isLogless)
    .sort(([, a], [, b]) => (a.job < b.job ? -1 : 1))) {
    for (const table of tablesAbove(home)) {
      const [outer, prefix] = [merged.get(table), `${relativeUri(table, home)}/`];
      if (!outer) continue;
      const isSuperseded = ({ name }: ListedPart) => name.startsWith(prefix) && (jobOfPart(name) ?? '') < inner.job;
      const kept = outer.parts.filter((part) => !isSuperseded(part));
      const own = inner.parts.map((part) => ({ ...part, name: prefix + part.name }));
      merged.set(table, { ...outer, parts: uniqueBy([...kept, ...own], ({ name }) => name) });
    }
  }
  return merged;
}

/** Whether nothing in one look hints at a commit that moved while it was taken. */
function isPlain(snapshot: Snapshot): boolean {
  const { folder, files, logs, manifests } = snapshot;
  const listed = listedParts(snapshot);
  if (logs.length > 0 || files.some(({ uri }) => !listed.has(uri) && jobOfPart(uri))) return false;
  return manifests.size > 0 ? discrepanciesIn(snapshot).length === 0 : isS3(folder) && files.length < PAGE;
}

function fingerprintOf({ folder, files, manifests, logs }: Snapshot): string {
  const visible = files.filter(({ uri }) => !isHidden(relativeUri(folder, uri) ?? '')).map(({ uri }) => uri);
  const versions = [...manifests].map(([home, { job, parts }]) => `${home} ${job} ${parts.length}`);
  return JSON.stringify([visible.sort(), versions.sort(), logs.some(({ turns }) => turns.some(isInDoubt))]);
}

/** Whether a folder without a manifest still has none, and no log. If so, no commit ran while it was being listed. */
async function staysForeign(store: ObjectStore, { folder, files }: Snapshot): Promise<boolean> {
  const known = new Map(files.map(({ uri, etag }) => [uri, etag]));
  const { files: markers, folders } = await markersIn(store, folder);
  return (
    markers.every(({ uri, etag }) => known.get(uri) === etag) && !folders.some((uri) => baseName(uri) === LOG_FOLDER)
  );
}

/**
 * A listing takes time, and may show the start of one version and the end of the next. So unless the first look is
 * plainly whole, it stands only when a second agrees with it.
 */
export async function readSnapshot(store: ObjectStore, folder: string, options?: Looking): Promise<Snapshot> {
  let [before, job]: (string | undefined)[] = [];
  for (let looks = 0; looks < MAX_LOOKS; looks++) {
    const snapshot = await look(store, folder, options, looks === 0).catch((error: unknown) => {
      if (isOutdated(error)) return undefined;
      throw error;
    });
    const now = snapshot && fingerprintOf(snapshot);
    if (snapshot) {
      const { logs, manifests, files } = snapshot;
      const isUntouched = logs.length + manifests.size === 0 && !files.some(({ uri }) => jobOfPart(uri));
      if (isPlain(snapshot) || now === before || (isUntouched && (await staysForeign(store, snapshot))))
        return snapshot;
      job = logs.at(-1)?.turns.at(-1)?.job ?? manifests.get(folder)?.job ?? job;
    }
    before = now;
  }
  throw new QueryError(
    'INPUT_CHANGED',
    `${folder} keeps changing${job ? `, as job ${job} writes to it` : ''}; run the query again once that has ended`,
  );
}
