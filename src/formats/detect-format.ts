import { QueryError } from '../common/errors.js';
import type { ObjectInfo, ObjectStore } from '../store/object-store.js';
import { baseName } from '../store/uri.js';
import { formatNamed, type InputFormat, type ReadOptions } from './read-options.js';
import { readHead } from './text/head.js';

/** Files that turn out to hold nothing once they are decompressed. */
const MAX_EMPTY_FILES = 20;

/**
 * The format of a table: by the files' extensions, or failing those by how the first begins once it is decompressed. Each
 * file is checked against it when it is opened.
 */
export async function detectFormat(
  store: ObjectStore,
  table: string,
  files: readonly ObjectInfo[],
  options: ReadOptions = {},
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
  if (only) return only;
  for (const file of files.filter(({ size }) => size > 0).slice(0, MAX_EMPTY_FILES)) {
    const { format = 'csv', bytes, start } = await readHead({ store, name: table, options }, file);
    if (bytes.toString('latin1', start).trim() !== '') return format;
  }
  return 'csv';
}
