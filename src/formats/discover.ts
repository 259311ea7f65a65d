import path from 'node:path';
import picomatch from 'picomatch';
import { QueryError } from '../common/errors.js';
import type { ObjectInfo, ObjectStore } from '../store/object-store.js';
import { baseName, isS3, relativeUri } from '../store/uri.js';
import { formatNamed, type InputFormat } from './read-options.js';

/** Markers and leftovers such as `_SUCCESS`, `.crc` files and `_temporary/`. `_day=1/` is a partition, not one of them. */
const isHidden = (relative: string) => relative.split('/').some((name) => /^(\.|_[^=]*$)/.test(name));

/** The files that a file, a folder or a glob stands for, in name order. A name that exists is never read as a glob. */
export async function findFiles(store: ObjectStore, table: string, uri: string): Promise<ObjectInfo[]> {
  const file = await store.head(uri);
  if (file) return [file];
  let files = await listVisible(store, uri);
  if (files.length === 0) files = await expandGlob(store, uri);
  if (files.length === 0) {
    throw new QueryError(
      'MISSING_INPUT',
      `table ${table}: there is no file at ${uri}; check the location in --table ${table}=URI`,
    );
  }
  return files.sort((a, b) => (a.uri < b.uri ? -1 : 1));
}

export async function listVisible(
  store: ObjectStore,
  folder: string,
  matches: (relative: string) => boolean = () => true,
): Promise<ObjectInfo[]> {
  return (await store.list(folder)).filter(({ uri }) => {
    const relative = relativeUri(folder, uri) ?? '';
    return !isHidden(relative) && matches(relative);
  });
}

async function expandGlob(store: ObjectStore, uri: string): Promise<ObjectInfo[]> {
  const separator = isS3(uri) ? '/' : path.sep;
  const names = uri.split(separator);
  // A folder on the way may have brackets in its own name, so the deepest reading of the pattern is tried first.
  const wild = names.findIndex((name) => /[*?]/.test(name));
  const starts = names.flatMap((name, i) =>
    /[*?[{]/.test(name) && (wild < 0 || i <= wild) && i > (isS3(uri) ? 2 : 0) ? [i] : [],
  );
  for (const start of starts.reverse()) {
    const pattern = names
      .slice(start)
      .join('/')
      .replace(/[()|!+@]/g, '\\$&');
    const folder = names.slice(0, start).join(separator) || separator;
    const files = await listVisible(store, folder, picomatch([pattern, `${pattern}/**`]));
    if (files.length > 0) return files;
  }
  return [];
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
