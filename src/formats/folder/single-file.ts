// An output that is one file. It appears whole or not at all, so it needs no log.
import fs from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { present, QueryError } from '../../common/errors.js';
import { optimize } from '../../plan/optimize.js';
import { ObjectExistsError, type ObjectInfo, type ObjectStore } from '../../store/object-store.js';
import { rangeBytes } from '../../store/parts.js';
import { realUri } from '../../store/real-uri.js';
import { baseName, foldersAbove, isS3, joinUri } from '../../store/uri.js';
import type { TableWriter } from '../connector.js';
import { type Destination, namedBy } from '../destination.js';
import type { OutputFile } from '../output.js';
import { refuseLoggedTables } from './check.js';
import { checkPlace, realPlace } from './guards.js';
import { MANIFEST_FILE, parseManifest } from './manifest.js';
import { isHidden, isOwnName, tablesAbove } from './names.js';
import { lookAbove, type Surroundings } from './survey.js';
import { folderWriter } from './writer.js';

const refuseExisting = (uri: string) =>
  new QueryError('OUTPUT_EXISTS', `${uri} already exists; choose another --out, or add --mode overwrite`);

export const singleFileWriter: TableWriter = {
  accepts: ({ singleFile }) => singleFile === true,

  async open({ store }, given, jobStore) {
    const destination = { ...given, uri: await realPlace(given, jobStore) };
    await Promise.all([checkPlace(store, given, destination.uri), store.checkWritable?.(destination.uri)]);
    if ((await checkTarget(store, destination)) && destination.mode === 'error') throw refuseExisting(destination.uri);
    return async ({ inputs }) => {
      // It may replace a table that it reads, and nothing else that the job is made from.
      const others = await Promise.all(inputs.flatMap(({ uri, files }) => (files.length === 0 ? [realUri(uri)] : [])));
      if (!others.includes(destination.uri)) return destination;
      throw new QueryError(
        'BAD_OPTION',
        `writing ${given.uri} would replace an input that the query does not read as a table; choose another --out`,
      );
    };
  },

  warnings: () => [],

  distribute(query) {
    const { plan, ...optimized } = optimize(query);
    return { ...optimized, plan: { kind: 'repartition', input: plan, keys: [], partitions: 1, onlyMerges: true } };
  },

  write: (sql, result, writing) => folderWriter.write(sql, result, writing),

  async commit({ store }, { destination, files, checked, succeed }) {
    await checked;
    await succeed(await commitSingleFile(store, destination, present(files.flat()[0])));
  },

  settle: async () => undefined,
};

/** In one of Dovetail's tables, a file is read with the table's rows. */
async function refuseSpoiling(
  store: ObjectStore,
  { uri, format }: Destination,
  { markers }: Surroundings,
): Promise<void> {
  const folder = present(foldersAbove(uri)[0]);
  for (const table of [folder, ...tablesAbove(folder)]) {
    const marker = markers.files.find((file) => file.uri === joinUri(table, MANIFEST_FILE) && file.size > 0);
    const [part] = (marker && parseManifest(marker.uri, (await store.read(marker.uri)).toString())?.parts) ?? [];
    if (part && (isOwnName(uri) || (!isHidden(baseName(uri)) && namedBy(part.name).format !== format)))
      throw new QueryError('BAD_OPTION', `${uri} would spoil the table in ${table}; choose an --out outside it`);
  }
}

/** Returns the file that is there now, if there is one. */
async function checkTarget(store: ObjectStore, destination: Destination): Promise<ObjectInfo | undefined> {
  const { uri } = destination;
  const isFolder = async () =>
    isS3(uri)
      ? Object.values(await store.listLevel(uri, { limit: 1 })).flat().length > 0
      : (await fs.stat(uri).catch(() => undefined))?.isDirectory();
  const [old, above, folder] = await Promise.all([store.head(uri), lookAbove({ store }, uri), isFolder()]);
  refuseLoggedTables(above, destination);
  await refuseSpoiling(store, destination, above);
  if (folder)
    throw new QueryError('OUTPUT_EXISTS', `${uri} is a folder, and --single-file writes a file; choose another --out`);
  return old;
}

/** Returns how many files it replaced. */
async function commitSingleFile(store: ObjectStore, destination: Destination, file: OutputFile): Promise<number> {
  const { uri, mode } = destination;
  const old = await checkTarget(store, destination);
  try {
    if (old && mode === 'error') throw new ObjectExistsError(uri);
    await store.copy({ uri: file.uri, size: file.size, etag: '' }, uri, { isExclusive: mode === 'error' });
    return old ? 1 : 0;
  } catch (error) {
    if (!(error instanceof ObjectExistsError)) throw error;
    // It may be this job's own, from a driver that died or whose reply was lost.
    const found = await store.head(uri);
    if (found?.size !== file.size || (await storedChecksum(store, found)) !== file.checksum) throw refuseExisting(uri);
    return 0;
  }
}

async function storedChecksum(store: ObjectStore, { uri, size, etag }: ObjectInfo): Promise<number> {
  let sum = 0;
  for (let offset = 0; offset < size; offset += rangeBytes())
    sum = crc32(await store.read(uri, { range: { offset, length: Math.min(rangeBytes(), size - offset) }, etag }), sum);
  return sum;
}
