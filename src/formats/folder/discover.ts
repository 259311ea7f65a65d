import fs from 'node:fs/promises';
import path from 'node:path';
import picomatch from 'picomatch';
import { QueryError } from '../../common/errors.js';
import { formatCount } from '../../common/numbers.js';
import { FolderStore } from '../../store/folder-store.js';
import type { ObjectInfo, ObjectStore } from '../../store/object-store.js';
import { realUri } from '../../store/real-uri.js';
import { baseName, isS3, isWithin, joinUri, relativeUri } from '../../store/uri.js';
import { formatNamed, type InputFormat } from '../read-options.js';
import { isInDoubt, LOG_FOLDER } from './log.js';
import type { PartSchema } from './manifest.js';
import { isHidden, isOwnName } from './names.js';
import { discrepanciesIn, listedParts, lookAbove, readSnapshot, type Snapshot } from './snapshot.js';
import { describeLogged, type LoggedTable, refuseReading } from './table-logs.js';

/** One version of a table. */
export type Found = Readonly<{
  /** In name order. */
  files: readonly ObjectInfo[];
  /** For each file that Dovetail wrote, how it did. */
  schemas: readonly (PartSchema | undefined)[];
  /** The text of a file such as `_BUCKETS` in the table's folder. */
  metadata(name: string): Promise<string | undefined>;
  warnings: readonly string[];
}>;

/** The files that a file, a folder or a glob stands for. A name that exists is never read as a glob. */
export async function findFiles(store: ObjectStore, table: string, uri: string): Promise<Found> {
  const file = await store.head(uri);
  if (file) {
    const real = await realUri(uri);
    const [logged] = (await lookAbove(store, real)).loggedTables.filter((each) => holdsRows(each, real));
    if (logged) throw refuseReading(table, logged);
    return { files: [file], schemas: [], metadata: async () => undefined, warnings: [] };
  }
  const snapshots: Snapshot[] = [];
  for (const { folder, matches } of [{ folder: uri, matches: undefined }, ...readingsAsGlob(uri)]) {
    const snapshot = await readSnapshot(store, await realUri(folder));
    const found = chooseFiles(table, folder, snapshot, matches);
    if (found.files.length > 0) return found;
    snapshots.push(snapshot);
  }
  const job = snapshots.flatMap(({ logs }) => logs.flatMap(({ planned }) => planned)).at(-1)?.job;
  const wayOut = job
    ? `job ${job} has begun to write there, and has not finished`
    : `check the location in --table ${table}=URI`;
  throw new QueryError('MISSING_INPUT', `table ${table}: there is no file at ${uri}; ${wayOut}`);
}

/** Whether a local file exists and is, under any of its names, one of those that a location stands for. */
export async function covers(location: string, file: string): Promise<boolean> {
  const identityOf = (uri: string) =>
    fs.stat(uri, { bigint: true }).then(
      ({ dev, ino }) => `${dev} ${ino}`,
      () => undefined,
    );
  const [store, wanted] = [new FolderStore({ puts: 0, gets: 0 }), await identityOf(file)];
  if (!wanted || wanted === (await identityOf(location))) return wanted !== undefined;
  const { size } = await fs.stat(file);
  for (const { folder, matches } of [{ folder: location, matches: undefined }, ...readingsAsGlob(location)]) {
    for (const found of await store.list(folder)) {
      const name = relativeUri(folder, found.uri) ?? '';
      const isRead = isHidden(name) ? isOwnName(found.uri) : (matches?.(name) ?? true);
      if (found.size === size && isRead && (await identityOf(found.uri)) === wanted) return true;
    }
  }
  return false;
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
  matches?: (relative: string) => boolean,
): Found {
  const { folder, logs } = snapshot;
  const isWanted = ({ uri }: Pick<ObjectInfo, 'uri'>) => {
    const relative = relativeUri(folder, uri) ?? '';
    return !isHidden(relative) && (matches?.(relative) ?? true);
  };
  const files = snapshot.files.filter(isWanted).sort((a, b) => (a.uri < b.uri ? -1 : 1));
  const logged = snapshot.loggedTables.filter(
    (each) => holdsRows(each, folder) && !isHidden(relativeUri(folder, each.uri) ?? ''),
  );
  if (logged[0] && !matches && (files.length > 0 || !/[*?[{]/.test(given))) throw refuseReading(table, logged[0]);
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
    schemas: files.map(({ uri, size }) => (listed.get(uri)?.bytes === size ? listed.get(uri)?.schema : undefined)),
    metadata: (name) => snapshot.metadata(joinUri(folder, name)),
    warnings: logged
      .filter((each) => files.some(({ uri }) => isWithin(each.uri, uri) && holdsRows(each, uri)))
      .map(
        (each) =>
          `table ${table}: ${describeLogged(each)}; the glob reads its files as they lie, with any deleted or uncommitted rows`,
      ),
  };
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

/** A folder on the way may have brackets in its own name, so the deepest reading of the pattern comes first. */
function readingsAsGlob(uri: string): { folder: string; matches: (relative: string) => boolean }[] {
  const separator = isS3(uri) ? '/' : path.sep;
  const names = uri.split(separator);
  const wild = names.findIndex((name) => /[*?]/.test(name));
  const starts = names.flatMap((name, i) =>
    /[*?[{]/.test(name) && (wild < 0 || i <= wild) && i > (isS3(uri) ? 2 : 0) ? [i] : [],
  );
  return starts.reverse().map((start) => {
    const pattern = names
      .slice(start)
      .join('/')
      .replace(/[()|!+@]/g, '\\$&');
    return {
      folder: names.slice(0, start).join(separator) || separator,
      matches: picomatch([pattern, `${pattern}/**`]),
    };
  });
}

/** The format of a table: by the files' extensions, or failing those by how the first file begins. */
export async function detectFormat(
  store: ObjectStore,
  table: string,
  files: readonly ObjectInfo[],
): Promise<InputFormat> {
  const examples = new Map<InputFormat, string>();
  for (const { uri } of files) {
    const format = formatNamed(/\.(\w+)(\.(gz|zstd?))?$/i.exec(baseName(uri))?.[1] ?? '');
    if (format) examples.set(format, baseName(uri));
  }
  const [only, another] = examples.keys();
  if (another) {
    const names = [...examples.values()].join(' and ');
    throw new QueryError(
      'BAD_DATA',
      `table ${table} mixes formats: ${names}; choose the files with a glob, such as "*.${only}"`,
    );
  }
  const first = files.find(({ size }) => size > 0);
  if (only || !first) return only ?? 'csv';
  const start = (await store.read(first.uri, { range: { offset: 0, length: Math.min(first.size, 64) } })).toString();
  return start.startsWith('PAR1') ? 'parquet' : /^\s*\{/.test(start) ? 'jsonl' : 'csv';
}
