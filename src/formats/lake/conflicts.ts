// Which files a commit removes, and whether it may still be made after whatever others have committed since it was planned.
import { digest } from '../../common/digest.js';
import { present, QueryError } from '../../common/errors.js';
import { type Destination, refuseOvertaken } from '../destination.js';
import type { OutputFile } from '../output.js';
import type { Definition, Head } from './log.js';
import type { DataFile } from './part.js';
import { allFields, sqlType } from './schema.js';

/** Equal for tables whose files are written alike. */
export function fingerprintOf({ fields, partitions }: Definition): string {
  const columns = fields.map(({ type }) => sqlType(type));
  const nested = allFields(fields).map(({ name, id, isRequired }) => [
    name,
    /^(element|key|value)$/.test(name) ? 0 : (id ?? 0),
    isRequired === true,
  ]);
  return digest(JSON.stringify([columns, nested, partitions.map(({ kind, size, column }) => [kind, size, column])]));
}

const stateOf = ({ file, deletes }: DataFile) => `${file.uri} ${JSON.stringify(deletes ?? null)}`;

/** Throws if the table has changed in a way that the job did not allow for. */
export async function filesToRemove(
  head: Head | undefined,
  destination: Destination,
  files: readonly OutputFile[],
): Promise<Set<string>> {
  const { uri, mode, batch, operation = 'WRITE' } = destination;
  const target = present(destination.target);
  const { basis, reads } = target;
  const conflict = (cause: string) =>
    new QueryError('INPUT_CHANGED', `${uri} ${cause} while this job ran; it was left as it is, so run the query again`);
  if (batch) refuseOvertaken(uri, batch, await head?.batchOf(batch.checkpoint));
  if (basis && basis.identity !== head?.identity) throw conflict('was dropped or replaced');
  if (!head) return new Set();
  if (mode === 'error' && !head.isEmpty)
    throw new QueryError(
      'OUTPUT_EXISTS',
      `${uri} was made by another writer while this job ran; choose another --out, or a --mode`,
    );
  if (![basis?.definition, fingerprintOf(target)].includes(fingerprintOf(head.definition)))
    throw conflict('got other columns or partitions');
  const touched = new Set(files.filter(({ isRemoved }) => isRemoved).map((file) => file.uri));
  head.checkWritable(operation, mode.startsWith('overwrite') || touched.size > 0);
  const hasMoved = head.version !== basis?.version;
  if (!mode.startsWith('overwrite') && !(operation !== 'WRITE' && hasMoved)) return touched;

  const current = await head.snapshot();
  const now = await current.files([], []);
  const removed =
    mode === 'overwrite'
      ? new Set(now.map(({ file }) => file.uri))
      : mode === 'overwrite-partitions'
        ? await inPartitions(head, files, uri)
        : touched;
  if (!hasMoved || (mode === 'overwrite' && !reads)) return removed;

  const earlier =
    basis && !basis.isEmpty
      ? await head
          .snapshot(basis.version)
          .catch((error: unknown) =>
            Promise.reject(error instanceof QueryError ? conflict('lost its earlier versions') : error),
          )
      : undefined;
  const before = (await earlier?.files([], [])) ?? [];
  const was =
    mode === 'overwrite'
      ? undefined
      : mode === 'overwrite-partitions' && earlier
        ? await inPartitions(head, files, uri, basis?.version)
        : touched;
  const [then, still] = [
    before.filter(({ file }) => was?.has(file.uri) ?? true),
    now.filter(({ file }) => removed.has(file.uri)),
  ].map((own) => new Set(own.map(stateOf))) as [Set<string>, Set<string>];
  if (then.size !== removed.size || still.size !== removed.size || [...then].some((state) => !still.has(state)))
    throw conflict('had rows that the job replaces changed by another writer');
  if (operation === 'WRITE' || operation === 'OPTIMIZE') return removed;
  const known = new Set(before.map(({ file }) => file.uri));
  if ((await current.files(reads ?? [], [])).some(({ file }) => !known.has(file.uri)))
    throw conflict('got rows that the statement may match');
  return removed;
}

/** The files of the partitions that get new ones. */
async function inPartitions(
  head: Head,
  files: readonly OutputFile[],
  table: string,
  version?: string,
): Promise<Set<string>> {
  const { of, isOutdated } = await head.partitions(version);
  if (isOutdated) throw outdatedPartitions(table);
  const filled = new Set(files.map(({ partition = [] }) => head.partitionWith(partition)));
  return new Set([...of].flatMap(([file, partition]) => (filled.has(partition) ? [file] : [])));
}

export const outdatedPartitions = (table: string) =>
  new QueryError(
    'UNSUPPORTED',
    `${table} has files of an earlier partitioning, which may hold rows of any partition; run "dovetail compact" on it first, or use DELETE and INSERT`,
  );
