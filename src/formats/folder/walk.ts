// Lists only the folders of a table that a filter leaves, level by level and side by side.
import { partition } from '../../common/lists.js';
import { mapParallel } from '../../common/parallel.js';
import type { Level, ObjectInfo, ObjectStore } from '../../store/object-store.js';
import { baseName, relativeUri } from '../../store/uri.js';
import type { FolderFilter } from '../hive/prune.js';
import { LOG_FOLDER } from './log.js';
import { isHidden } from './names.js';
import type { Listing } from './snapshot.js';

const PARALLEL_LISTINGS = 32;
/** Below this the walk stops asking, in case links lead in a circle. */
const MAX_DEPTH = 8;
/** The files of one page of a listing. */
const PAGE = 1000;

/** `top` is what lies directly in the table's folder, if that is known. `filesPerFolder` is a guess for each folder there. */
export type Walk = Readonly<{ folder: string; filter: FolderFilter; top?: Level; filesPerFolder: number }>;

export async function listWhere(store: ObjectStore, { folder, filter, top, filesPerFolder }: Walk): Promise<Listing> {
  if (!filter.looksDeeper('')) return { files: await store.list(folder), skipped: [] };
  const pathOf = (uri: string) => relativeUri(folder, uri) ?? '';
  const files: (readonly ObjectInfo[])[] = [];
  const skipped: string[][] = [];
  for (let [frontier, depth] = [[folder], 0]; frontier.length > 0; depth++) {
    const [open, whole] = partition(
      frontier,
      (uri) => depth < MAX_DEPTH && !isHidden(pathOf(uri)) && filter.looksDeeper(pathOf(uri)),
    );
    const [levels, lists] = await Promise.all([
      mapParallel(open, PARALLEL_LISTINGS, async (uri) => (depth === 0 && top) || store.listLevel(uri)),
      mapParallel(whole, PARALLEL_LISTINGS, (uri) => store.list(uri)),
    ]);
    const [hidden, inner] = partition(
      levels.flatMap((level) => level.folders),
      (uri) => isHidden(pathOf(uri)),
    );
    const kept = new Set(await filter.keep(inner.map(pathOf)));
    const [wanted, dropped] = partition(inner, (uri) => kept.has(pathOf(uri)));
    // Many small folders are listed in fewer requests together than one by one.
    if (depth === 0 && wanted.length > Math.max(PARALLEL_LISTINGS, (inner.length * filesPerFolder) / PAGE))
      return { files: await store.list(folder), skipped: [] };
    files.push([...levels.flatMap((level) => level.files), ...lists.flat(), ...hidden.map(standIn)]);
    skipped.push(dropped);
    frontier = [...wanted, ...hidden.filter((uri) => baseName(uri) === LOG_FOLDER)];
  }
  return { files: files.flat(), skipped: skipped.flat() };
}

/** A hidden folder is not listed, but its name may show that this is another engine's table. */
export function standIn(folder: string): ObjectInfo {
  return { uri: `${folder}/.`, size: 0, etag: '' };
}
