// What an output may not be, whatever the query. Every comparison is of real paths, so that no link defeats it.
import fs from 'node:fs/promises';
import { QueryError } from '../../common/errors.js';
import { mapInOrder } from '../../common/lists.js';
import { mapParallel } from '../../common/parallel.js';
import type { ObjectStore } from '../../store/object-store.js';
import { realEntry, realUri } from '../../store/real-uri.js';
import { foldersAbove, isS3, isWithin, joinUri, relativeUri } from '../../store/uri.js';
import type { Destination } from '../destination.js';
import { valuesIn } from '../hive/names.js';
import type { Input } from '../table.js';
import { dataFiles } from './check.js';
import { readingsAsGlob } from './glob.js';
import { isDotted } from './names.js';
import { listedParts, type Snapshot } from './snapshot.js';

/** Returns the output's real location. A single file replaces a link of its name, and not what that points to. */
export async function realPlace(destination: Destination, jobStore: string): Promise<string> {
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
  return uri;
}

/** Refuses an output that a file stands in the way of. `out` is its real location. */
export async function checkPlace(
  store: ObjectStore,
  { uri: given, singleFile }: Destination,
  out: string,
): Promise<void> {
  const folders = singleFile ? foldersAbove(out) : [out, ...foldersAbove(out)];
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
 * Returns whether the job reads any of the folder.
 */
export async function refuseReplacingInputs(
  snapshot: Snapshot,
  { mode }: Destination,
  inputs: readonly Input[],
): Promise<boolean> {
  const { folder, files, manifests } = snapshot;
  const written = manifests.has(folder) ? [...listedParts(snapshot).keys()] : [];
  const foldersOf = (uri: string) => relativeUri(folder, uri)?.split('/').slice(0, -1) ?? [];
  const isPartition = (names: readonly string[]) => valuesIn(names).length === names.length;
  const isAtRisk = (uri: string) =>
    isWithin(folder, uri) &&
    !isDotted(relativeUri(folder, uri) ?? '') &&
    (mode === 'overwrite' || valuesIn(foldersOf(uri).slice(0, 1)).length > 0);
  const reads = await mapInOrder(files.length > 0 ? inputs : [], async (input) => {
    const isGlob = /[*?[{]/.test(input.uri) && !input.files.some(({ uri }) => isWithin(input.uri, uri));
    const base = (isGlob && readingsAsGlob(input.uri)[0]?.folder) || input.uri;
    const [location, entry] = await Promise.all([realUri(base), realEntry(base)]);
    const isAround = isWithin(location, folder);
    if (isAround && (!isGlob || input.files.length === 0)) return input.files.length > 0;
    const known = (isAround && (await input.allFiles?.())) || input.files;
    const names = await mapParallel(known, 32, async ({ uri }) => [await realEntry(uri), await realUri(uri)]);
    const inside = new Set(names.flat().filter(isAtRisk));
    if (inside.size === 0 && (isAround || ![location, entry].some(isAtRisk))) return false;
    const isOurs = written.some((uri) => inside.has(uri) || (!isAround && isWithin(location, uri)));
    const isWholeTable =
      isAround && dataFiles(folder, files).every(({ uri }) => inside.has(uri) && isPartition(foldersOf(uri)));
    const isOwnPartition =
      mode !== 'overwrite' && (isAround || isPartition(relativeUri(folder, location)?.split('/') ?? ['']));
    if (isOurs || isWholeTable || isOwnPartition) return input.files.length > 0;
    throw new QueryError(
      'BAD_OPTION',
      `overwriting ${folder} would delete the input ${input.uri}; give the output a folder of its own`,
    );
  });
  return reads.includes(true);
}
