// Finds an Iceberg table's current metadata without a catalog, and the files that its paths stand for.
import { present, QueryError } from '../../common/errors.js';
import { ObjectMissingError, type ObjectStore } from '../../store/object-store.js';
import { realUri } from '../../store/real-uri.js';
import { foldersAbove, isS3, isWithin, joinUri } from '../../store/uri.js';
import { confined, plainUri } from '../lake/paths.js';
import type { ReadOptions } from '../read-options.js';
import type { IcebergPlace } from './manifests.js';
import { type Metadata, parseMetadata } from './metadata.js';
import { isMetadataFile } from './reader.js';

export const hintUri = (root: string) => joinUri(root, 'metadata', 'version-hint.text');

/** A version of a table's metadata, and the file that holds it. */
export type Located = Readonly<{ uri: string; metadata: Metadata }>;

async function readIfPresent(store: ObjectStore, uri: string): Promise<Buffer | undefined> {
  return store
    .read(uri)
    .catch((error: unknown) => (error instanceof ObjectMissingError ? undefined : Promise.reject(error)));
}

export async function readMetadata(store: ObjectStore, table: string, uri: string): Promise<Located> {
  const bytes = await readIfPresent(store, uri);
  if (!bytes) throw new QueryError('MISSING_INPUT', `table ${table}: there is no file at ${uri}; check the location`);
  return { uri, metadata: parseMetadata(uri, bytes) };
}

/** The file that a folder's version hint leads to, if it has one. A writer may die before it updates the hint. */
export async function hintedFile(store: ObjectStore, table: string, root: string): Promise<string | undefined> {
  const hint = (await readIfPresent(store, hintUri(root)))?.toString().trim();
  if (hint === undefined) return undefined;
  const find = async (stem: string) => {
    const names = [`${stem}.metadata.json`, `${stem}.gz.metadata.json`, `${stem}.metadata.json.gz`];
    return (await Promise.all(names.map((name) => store.head(joinUri(root, 'metadata', name))))).find(Boolean)?.uri;
  };
  const isNumber = /^\d{1,9}$/.test(hint);
  let found = /^[\w.-]+$/.test(hint)
    ? ((await find(isNumber ? `v${hint}` : hint.replace(/\.metadata\.json$/, ''))) ?? (await find(hint)))
    : undefined;
  for (let next = Number(hint) + 1; isNumber && found; next++) {
    const later = await find(`v${next}`);
    if (!later) break;
    found = later;
  }
  // The hint is written before a table's first version.
  if (found || (hint === '1' && !(await find('v2')))) return found;
  throw new QueryError(
    'MISSING_INPUT',
    `table ${table}: ${hintUri(root)} names version "${hint.slice(0, 60)}", which has no metadata file; give the table's current *.metadata.json as its location`,
  );
}

export async function locate(store: ObjectStore, table: string, location: string): Promise<Located> {
  const uri = isMetadataFile(location) ? location : await hintedFile(store, table, location);
  if (uri) return readMetadata(store, table, uri);
  throw new QueryError(
    'BAD_OPTION',
    `table ${table}: ${location} has no version-hint.text, so only its Iceberg catalog knows which version is current; use --catalog, or give one of its metadata/*.metadata.json as the location`,
  );
}

/** The table's folder, and how its paths are followed. The metadata must lie in the location that it names, or be `moved`. */
export async function placeOf(
  store: ObjectStore,
  table: string,
  { uri, metadata }: Located,
  { moved, outside, isFromCatalog }: ReadOptions,
): Promise<IcebergPlace & Readonly<{ root: string }>> {
  const named = plainUri(metadata.location);
  const folder = present(foldersAbove(uri)[1] ?? foldersAbove(uri)[0]);
  const isAtHome =
    (isFromCatalog && (isS3(named) || !isS3(uri))) ||
    (/^(s3:\/)?\//.test(named) &&
      isWithin(await realUri(named), await realUri(uri)) &&
      (await realUri(named)).length >= (await realUri(folder)).length);
  if (!moved && !isAtHome && !outside)
    throw new QueryError(
      'BAD_OPTION',
      `table ${table}: ${uri} says that the table is at ${metadata.location}; if it was copied from there, add --read ${table}.moved=true`,
    );
  const root = moved || !isAtHome ? folder : named;
  const relative = (path: string) => plainUri(path).replace(/^\.\//, '');
  const prefix = `${relative(named)}/`;
  const resolve = (path: string) =>
    confined(moved && relative(path).startsWith(prefix) ? `${root}/${relative(path).slice(prefix.length)}` : path, {
      table,
      root,
      mayLeave: outside,
    });
  return { store, table, root, resolve };
}
