import { QueryError } from '../../common/errors.js';
import { partition, uniqueBy } from '../../common/lists.js';
import { formatCount } from '../../common/numbers.js';
import { mapParallel } from '../../common/parallel.js';
import { isOutdated, type ObjectInfo } from '../../store/object-store.js';
import { baseName, isWithin, joinUri, relativeUri } from '../../store/uri.js';
import { valuesIn } from '../hive/names.js';
import type { FolderFilter } from '../hive/prune.js';
import type { Input, OpenContext } from '../table.js';
import { readingsAsGlob } from './glob.js';
import { isInDoubt, LOG_FOLDER } from './log.js';
import type { ListedPart } from './manifest.js';
import { folderOf, isHidden, isNote, isTableFile, isUnloadManifest, jobOfPart, tablesAbove } from './names.js';
import { discrepanciesIn, listedParts, look, readSnapshot, type Snapshot } from './snapshot.js';
import { type Survey, surveyOf } from './survey.js';
import { describeLogged, type LoggedTable, refuseReading } from './table-logs.js';
import { listWhere, standIn } from './walk.js';

const LAST_FILES = 20;

/** Files of one version of a table. */
export type Found = Readonly<{
  /** In name order. */
  files: readonly ObjectInfo[];
  /** For each file that Dovetail wrote, what its manifest says. */
  listed: readonly (ListedPart | undefined)[];
  /** The folders that were not listed, as paths below the table. */
  skipped: readonly string[];
  /** Files that lie among the data and are not part of it, such as a README. */
  ignored: readonly string[];
  /** Changes with each of Dovetail's commits. */
  version: string;
  /** The text of a file such as `_BUCKETS` in the table's folder. */
  metadata(name: string): Promise<string | undefined>;
  warnings: readonly string[];
}>;

export const NOTHING_FOUND: Found = {
  files: [],
  listed: [],
  skipped: [],
  ignored: [],
  version: '',
  metadata: async () => undefined,
  warnings: [],
};

/** A table's files as far as they have been listed, and how to list more. */
export type Discovery = Readonly<{
  /** The folder that a file's path in the table starts from. */
  folderOf(file: string): string;
  found: Found;
  /** Set for a list of locations. */
  inputs?: readonly Input[];
  /** Set if `found` is only a sample: about how many times as many files there are, and how to list those that a filter leaves. */
  rest?: Readonly<{ factor: number; witnesses: readonly ObjectInfo[]; select(filter?: FolderFilter): Promise<Found> }>;
}>;

type Matches = (relative: string) => boolean;

/** The files that a file, a folder or a glob stands for, if there are any. A name that exists is never read as a glob. */
export async function findFiles(
  table: string,
  uri: string,
  survey: Survey,
  context: OpenContext,
  mayBeGlob = true,
): Promise<Discovery | undefined> {
  const { file, above } = survey;
  if (file) {
    const [logged] = above.loggedTables.filter((each) => holdsRows(each, survey.uri));
    if (logged) throw refuseReading(table, logged);
    return { folderOf: () => uri, found: { ...NOTHING_FOUND, files: [file] } };
  }
  let job: string | undefined;
  for (const { folder, matches } of [{ folder: uri, matches: undefined }, ...(mayBeGlob ? readingsAsGlob(uri) : [])]) {
    const own = matches ? await surveyOf(context, folder) : survey;
    const sampled = own.isWhole ? undefined : await sampleFolders(table, folder, own, context, matches);
    if (sampled) return sampled;
    const list = async (isFirst: boolean) => ({
      files: isFirst && own.isWhole ? own.first : await context.store.list(own.uri),
      skipped: [],
    });
    const snapshot = await readSnapshot(context.store, own.uri, { list, above: own.above, once: context.once });
    const found = chooseFiles(table, folder, snapshot, matches);
    if (found.files.length > 0) return { folderOf: () => folder, found };
    job = snapshot.logs.flatMap(({ planned }) => planned).at(-1)?.job ?? job;
  }
  if (job === undefined) return undefined;
  throw new QueryError(
    'MISSING_INPUT',
    `table ${table}: there is no file at ${uri}; job ${job} has begun to write there, and has not finished`,
  );
}

/** Lists the top of a large table in `name=value` folders, and the start of its first and last. Undefined for any other table. */
async function sampleFolders(
  table: string,
  given: string,
  survey: Survey,
  context: OpenContext,
  matches?: Matches,
): Promise<Discovery | undefined> {
  const { store, once } = context;
  const { uri: folder, above } = survey;
  const pathOf = (uri: string) => relativeUri(folder, uri) ?? '';
  const isInPartition = (uri: string) =>
    !isHidden(pathOf(uri)) && valuesIn(pathOf(uri).split('/').slice(0, -1)).length > 0;
  const first = survey.first.filter(({ uri }) => isInPartition(uri));
  if (!first.some(({ uri }) => matches?.(pathOf(uri)) ?? true)) return undefined;
  const top = await store.listLevel(folder);
  const [hidden, inner] = partition(top.folders, (uri) => isHidden(pathOf(uri)));
  const extra = [...inner.toSorted().slice(-1), ...hidden.filter((uri) => baseName(uri) === LOG_FOLDER)];
  const lists = await mapParallel(extra, 2, (uri) =>
    store.list(uri, { limit: inner.includes(uri) ? LAST_FILES : undefined }),
  );
  const files = uniqueBy([...top.files, ...hidden.map(standIn), ...first, ...lists.flat()], ({ uri }) => uri);
  // No folder is whole in this listing, so none can be found to lack a part.
  const sample = await look(store, folder, { list: async () => ({ files, skipped: inner }), above, once }).catch(
    (error: unknown) => {
      if (!isOutdated(error)) throw error;
    },
  );
  const found = sample && chooseFiles(table, given, sample, matches);
  if (!sample || !found || found.files.length === 0) return undefined;

  const parts = sample.manifests.get(folder)?.parts ?? [];
  const filesPerFolder =
    parts.length > 0
      ? parts.length / inner.length
      : first.length / new Set(first.map(({ uri }) => pathOf(uri).split('/')[0])).size;
  const witnesses = uniqueBy(
    parts.filter(({ name, schema }) => schema && (matches?.(name) ?? true)),
    ({ schema }) => schema,
  );
  const select = async (filter?: FolderFilter) => {
    const list = async (isFirst: boolean) =>
      filter
        ? listWhere(store, { folder, filter, top: isFirst ? top : undefined, filesPerFolder })
        : { files: await store.list(folder), skipped: [] };
    const snapshot = await readSnapshot(store, folder, { list, above, once });
    // A folder that is gone altogether is in no listing, and matters only if the filter would have left it.
    const paths = [...snapshot.files, ...discrepanciesIn(snapshot)].map(({ uri }) => folderOf(pathOf(uri)));
    const kept = filter && new Set(await filter.keep([...new Set(paths)]));
    return chooseFiles(table, given, snapshot, matches, (relative) => kept?.has(folderOf(relative)) ?? true);
  };
  const rest = {
    factor: Math.max(1, (inner.length * filesPerFolder) / found.files.length),
    witnesses: witnesses.map(({ name, bytes }) => ({ uri: joinUri(given, name), size: bytes, etag: '' })),
    select,
  };
  return { folderOf: () => given, found, rest };
}

/** The files of a log are no rows of its table, and anyone may look into them. */
function holdsRows({ uri, log }: LoggedTable, location: string): boolean {
  return !isWithin(joinUri(uri, log), location);
}

/** The files of a snapshot that a reader takes. `given` is the folder as the user named it. */
export function chooseFiles(
  table: string,
  given: string,
  snapshot: Snapshot,
  matches?: Matches,
  isNeeded: Matches = () => true,
): Found {
  const { folder, logs } = snapshot;
  const isWanted = ({ uri }: Pick<ObjectInfo, 'uri'>) => {
    const relative = relativeUri(folder, uri) ?? '';
    return !isHidden(relative) && (matches?.(relative) ?? true) && isNeeded(relative);
  };
  const wanted = snapshot.files.filter(isWanted).sort((a, b) => (a.uri < b.uri ? -1 : 1));
  const [notes, data] = partition(wanted, ({ uri }) => isNote(uri) || isUnloadManifest(uri, wanted));
  const files = matches && data.length === 0 ? notes : data;
  const logged = snapshot.loggedTables.filter(
    (each) => holdsRows(each, folder) && !isHidden(relativeUri(folder, each.uri) ?? ''),
  );
  if (logged[0] && !matches && (files.length > 0 || !/[*?[{]/.test(given))) throw refuseReading(table, logged[0]);
  const orphan = matches || logged.length > 0 ? undefined : files.find(({ uri }) => isTableFile(uri));
  if (orphan)
    throw new QueryError(
      'NOT_READY',
      `table ${table}: ${orphan.uri} was written for a Delta or an Iceberg table that has no log there; wait for its job, or clean that job`,
    );
  const doubtful = logs.flatMap(({ turns }) => turns).find(isInDoubt);
  if (doubtful)
    throw new QueryError(
      'NOT_READY',
      `table ${table}: the commit of job ${doubtful.job} to ${given} was interrupted; resume that job, or run another that writes there`,
    );
  refuseIncomplete(table, snapshot, isWanted);
  const listed = listedParts(snapshot);
  return {
    files:
      folder === given
        ? files
        : files.map((file) => ({ ...file, uri: joinUri(given, relativeUri(folder, file.uri) ?? '') })),
    listed: files.map(({ uri, size }) => (listed.get(uri)?.bytes === size ? listed.get(uri) : undefined)),
    skipped: [...snapshot.skipped].map((uri) => relativeUri(folder, uri) ?? ''),
    ignored: files === notes ? [] : notes.map(({ uri }) => baseName(uri)),
    version: [folder, ...tablesAbove(folder)].map((home) => snapshot.manifests.get(home)?.job ?? '').join(),
    metadata: (name) => snapshot.metadata(joinUri(folder, name)),
    warnings: [
      ...logged
        .filter((each) => files.some(({ uri }) => isWithin(each.uri, uri) && holdsRows(each, uri)))
        .map(
          (each) =>
            `table ${table}: ${describeLogged(each)}; the glob reads its files as they lie, with any deleted or uncommitted rows`,
        ),
      ...interruptionsIn(snapshot).map((text) => `table ${table}: ${text}`),
    ],
  };
}

/** A release that kept no log left no other sign of a commit that it abandoned. `_SUCCESS` may also have been deleted on purpose. */
export function interruptionsIn({ folder, files, manifests, logs }: Snapshot): string[] {
  if (manifests.size + logs.length > 0) return [];
  const [, job] = [...new Set(files.flatMap(({ uri }) => jobOfPart(uri) ?? []))].sort().slice(-2);
  if (!job || files.some(({ uri }) => uri.includes(`${job}-`) && /-[\da-f]{8}\./.test(baseName(uri)))) return [];
  return [
    `${folder} has parts of several jobs and no _SUCCESS; if the commit of job ${job} was interrupted, old and new rows are mixed until it is resumed`,
  ];
}

function refuseIncomplete(
  table: string,
  snapshot: Snapshot,
  isWanted: (file: Pick<ObjectInfo, 'uri'>) => boolean,
): void {
  const [first, ...more] = discrepanciesIn(snapshot).filter(isWanted);
  if (!first) return;
  const { uri, manifest, job, cause } = first;
  const others =
    more.length > 0 ? ` (as ${more.length > 1 ? 'are' : 'is'} ${formatCount(more.length, 'other part')})` : '';
  const log = snapshot.logs.find(({ root, planned }) => planned.length > 0 && isWithin(root, manifest));
  const records = log ? `${manifest} and ${joinUri(log.root, LOG_FOLDER)}` : manifest;
  throw new QueryError(
    'MISSING_INPUT',
    `table ${table}: ${uri} is ${cause}${others}, though job ${job} listed it in ${baseName(manifest)}; restore it or write the table again, or if the rows are meant to be gone, delete ${records}`,
  );
}
