// A first look at a location, in requests that are all sent at once and do not grow with the table.
import { QueryError } from '../../common/errors.js';
import { mapParallel } from '../../common/parallel.js';
import type { Level, ObjectInfo, ObjectStore } from '../../store/object-store.js';
import { realUri } from '../../store/real-uri.js';
import { foldersAbove, joinUri } from '../../store/uri.js';
import type { OpenContext } from '../table.js';
import { type LoggedTable, loggedTablesIn } from './table-logs.js';

/** A table with more files than this is listed only as far as a query needs. */
export const FIRST_FILES = 200;
const MAX_MARKERS = 1000;

export type Surroundings = Readonly<{ markers: Level; loggedTables: readonly LoggedTable[] }>;

export type Survey = Readonly<{
  /** The location, with no link in it. */
  uri: string;
  /** Set if the location is a file. */
  file?: ObjectInfo;
  /** The first files below it, in name order, and whether those are all. */
  first: readonly ObjectInfo[];
  isWhole: boolean;
  above: Surroundings;
  /** The logs that lie in it, by the names of their folders. */
  logs: readonly string[];
}>;

type Looking = Pick<OpenContext, 'store'> & Partial<Pick<OpenContext, 'once'>>;

export async function surveyOf(looking: Looking, location: string): Promise<Survey> {
  const { store } = looking;
  const uri = await realUri(location);
  const listing = store.list(uri, { limit: FIRST_FILES + 1 });
  // The right to read a file need not come with one to list what would lie below it.
  listing.catch(() => undefined);
  const [file, above] = await Promise.all([store.head(location), lookAbove(looking, uri)]);
  const first = file && file.size > 0 ? [] : await listing;
  // Some tools make an empty object to stand for a folder.
  const isWhole = first.length <= FIRST_FILES;
  const seen = loggedTablesIn(
    uri,
    first.map((each) => each.uri),
  );
  const isPlain = isWhole || seen.length > 0;
  const logged = isPlain ? seen : (await lookInto(store, uri)).loggedTables;
  const logs = logged.filter((table) => table.uri === uri).map(({ log }) => log);
  return { uri, file: first.length > 0 ? undefined : file, first, isWhole, above, logs };
}

const NOTHING: Level = { files: [], folders: [] };

/** The right to list a table need not reach the folders above it. */
function unlessDenied(listing: Promise<Level>): Promise<Level> {
  return listing.catch((error: unknown) => {
    if (error instanceof QueryError) return NOTHING;
    throw error;
  });
}

/** What lies directly in a folder under a name such as `_SUCCESS`. */
export function markersIn(store: ObjectStore, folder: string): Promise<Level> {
  return unlessDenied(store.listLevel(folder, { prefix: '_', limit: MAX_MARKERS }));
}

async function lookInto(store: ObjectStore, folder: string): Promise<Surroundings> {
  const [markers, ...others] = await Promise.all([
    markersIn(store, folder),
    unlessDenied(store.listLevel(folder, { prefix: '.hoodie', limit: 10 })),
    unlessDenied(store.listLevel(joinUri(folder, 'metadata'), { limit: FIRST_FILES })),
  ]);
  const uris = [markers, ...others].flatMap(({ files, folders }) => [
    ...files.map((file) => file.uri),
    ...folders.map((inner) => `${inner}/`),
  ]);
  return { markers, loggedTables: loggedTablesIn(folder, uris) };
}

/** The logs that lie in a folder, by the names of their own. */
export async function logsIn(store: ObjectStore, uri: string): Promise<string[]> {
  return (await lookInto(store, uri)).loggedTables.filter((table) => table.uri === uri).map(({ log }) => log);
}

/** Looks into each folder above a location for the signs of a table. */
export async function lookAbove({ store, once }: Looking, uri: string): Promise<Surroundings> {
  const each = await mapParallel(
    foldersAbove(uri),
    16,
    (folder) => once?.(`above ${folder}`, () => lookInto(store, folder)) ?? lookInto(store, folder),
  );
  return {
    markers: {
      files: each.flatMap(({ markers }) => markers.files),
      folders: each.flatMap(({ markers }) => markers.folders),
    },
    loggedTables: each.flatMap(({ loggedTables }) => loggedTables),
  };
}
