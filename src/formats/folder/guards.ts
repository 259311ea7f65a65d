// What an output may not be, whatever the query. Every comparison is of real paths, so that no link defeats it.
import fs from 'node:fs/promises';
import path from 'node:path';
import { QueryError } from '../../common/errors.js';
import { mapParallel } from '../../common/parallel.js';
import type { ObjectInfo, ObjectStore } from '../../store/object-store.js';
import { realEntry, realUri } from '../../store/real-uri.js';
import { foldersAbove, isS3, isWithin, joinUri } from '../../store/uri.js';
import type { Destination } from '../destination.js';
import { dataFiles } from './check.js';
import { listedParts, type Snapshot } from './snapshot.js';

/** Something that a job reads: its location as it was given, and the files that this stood for if it was opened. */
export type Input = Readonly<{ uri: string; files: readonly Pick<ObjectInfo, 'uri'>[] }>;

/** Returns the output's real location. A single file replaces a link of its name, and not what that points to. */
export async function checkPlace(store: ObjectStore, destination: Destination, jobStore: string): Promise<string> {
  const { uri: given, mode, singleFile } = destination;
  const [uri, root] = await Promise.all([(singleFile ? realEntry : realUri)(given), realUri(jobStore)]);
  const stored = await Promise.all(['jobs', 'scratch'].map((name) => realUri(joinUri(root, name))));
  if (
    isWithin(uri, root) ||
    isWithin(uri, await realEntry(jobStore)) ||
    stored.some((folder) => isWithin(folder, uri) || isWithin(uri, folder))
  )
    throw new QueryError(
      'BAD_OPTION',
      `the output ${given} overlaps the job store ${jobStore}; choose another --out or --store`,
    );
  if (mode.startsWith('overwrite') && isWithin(uri, await realUri(process.cwd())))
    throw new QueryError(
      'BAD_OPTION',
      `overwriting ${given} would empty the current folder; give the output a folder of its own`,
    );
  await refuseFilesOnTheWay(store, given, singleFile ? foldersAbove(uri) : [uri, ...foldersAbove(uri)], uri);
  return uri;
}

async function refuseFilesOnTheWay(
  store: ObjectStore,
  given: string,
  folders: readonly string[],
  out: string,
): Promise<void> {
  const isInTheWay = async (uri: string) => {
    if (!isS3(uri)) return (await fs.lstat(uri).catch(() => undefined))?.isDirectory() === false;
    // Some tools make an empty object to stand for a folder. The right to write need not reach the folders above.
    const file = await store
      .head(uri)
      .catch((error: unknown) => (uri !== out && error instanceof QueryError ? undefined : Promise.reject(error)));
    return file !== undefined && (file.size > 0 || uri === out);
  };
  const blocked = await mapParallel(folders, 16, isInTheWay);
  const file = folders.findLast((_, i) => blocked[i]);
  if (file === undefined) return;
  const what = isS3(file) || (await fs.stat(file).catch(() => undefined)) ? 'a file' : 'a link to nothing';
  throw file === out
    ? new QueryError(
        'OUTPUT_EXISTS',
        `${given} is ${what}, and the output is a folder; choose another --out, or add --single-file`,
      )
    : new QueryError(
        'BAD_OPTION',
        `the output ${given} would lie below ${file}, which is ${what}; choose another --out`,
      );
}

/**
 * An overwrite may replace the table that it reads, or a part of one that Dovetail wrote. Any other input in the folder
 * is a sign that the folder holds more than a table, and that the user does not mean to lose it.
 */
export async function refuseReplacingInputs(snapshot: Snapshot, inputs: readonly Input[]): Promise<void> {
  const { folder, files, manifests } = snapshot;
  if (files.length === 0) return;
  const written = manifests.has(folder) ? listedParts(snapshot) : new Map();
  const realFolders = new Map<string, Promise<string>>();
  const entryOf = async (uri: string) => {
    if (isS3(uri)) return uri;
    const parent = path.dirname(uri);
    if (!realFolders.has(parent)) realFolders.set(parent, realUri(parent));
    return path.join(await (realFolders.get(parent) as Promise<string>), path.basename(uri));
  };
  for (const input of inputs) {
    const location = await realUri(input.uri);
    if (isWithin(location, folder)) continue;
    const isGlob = !isWithin(input.uri, input.files[0]?.uri ?? '') && /[*?[{]/.test(input.uri);
    if (isGlob && input.files.length === 0) continue;
    const names = await mapParallel(input.files, 32, async ({ uri }) => [uri, await entryOf(uri), await realUri(uri)]);
    const inside = new Set(names.flat().filter((uri) => isWithin(folder, uri)));
    const isNamedInside = isWithin(folder, location) || isWithin(folder, await realEntry(input.uri));
    if (inside.size === 0 && !isNamedInside) continue;
    const isGlobOfAll = isGlob && dataFiles(folder, files).every(({ uri }) => inside.has(uri));
    const isOurs = [...written.keys()].some((uri) => inside.has(uri) || isWithin(location, uri));
    if (isGlobOfAll || isOurs) continue;
    throw new QueryError(
      'BAD_OPTION',
      `overwriting ${folder} would delete the input ${input.uri}; give the output a folder of its own`,
    );
  }
}
