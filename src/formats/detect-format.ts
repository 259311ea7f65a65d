import { QueryError } from '../common/errors.js';
import type { ObjectInfo, ObjectStore } from '../store/object-store.js';
import { baseName } from '../store/uri.js';
import { formatNamed, type InputFormat } from './read-options.js';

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
