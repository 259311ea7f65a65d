// An output that is one file. It appears whole or not at all, so it needs no log.
import fs from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { QueryError } from '../../common/errors.js';
import { ObjectExistsError, type ObjectInfo, type ObjectStore } from '../../store/object-store.js';
import { rangeBytes } from '../../store/parts.js';
import { isS3 } from '../../store/uri.js';
import type { Destination } from '../destination.js';
import type { OutputFile } from '../output.js';
import { refuseLoggedTables } from './check.js';
import { lookAbove } from './snapshot.js';

const refuseExisting = (uri: string) =>
  new QueryError('OUTPUT_EXISTS', `${uri} already exists; choose another --out, or add --mode overwrite`);

/** Returns the file that is there now, if there is one. */
async function checkTarget(store: ObjectStore, destination: Destination): Promise<ObjectInfo | undefined> {
  const { uri } = destination;
  const isFolder = async () =>
    isS3(uri)
      ? Object.values(await store.listLevel(uri, { limit: 1 })).flat().length > 0
      : (await fs.stat(uri).catch(() => undefined))?.isDirectory();
  const [old, above, folder] = await Promise.all([store.head(uri), lookAbove(store, uri), isFolder()]);
  refuseLoggedTables(above, destination);
  if (folder)
    throw new QueryError('OUTPUT_EXISTS', `${uri} is a folder, and --single-file writes a file; choose another --out`);
  return old;
}

export async function checkSingleFile(store: ObjectStore, destination: Destination): Promise<void> {
  if ((await checkTarget(store, destination)) && destination.mode === 'error') throw refuseExisting(destination.uri);
}

/** Returns how many files it replaced. */
export async function commitSingleFile(
  store: ObjectStore,
  destination: Destination,
  file: OutputFile,
): Promise<number> {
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
