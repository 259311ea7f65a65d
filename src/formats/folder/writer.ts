// A folder of part files, with `_SUCCESS`.
import type { Registration } from '../../catalogs/catalog.js';
import { mapParallel } from '../../common/parallel.js';
import { intoBuckets } from '../../plan/bucketing.js';
import type { ResultColumn } from '../../plan/nodes.js';
import { optimize } from '../../plan/optimize.js';
import { FolderStore } from '../../store/folder-store.js';
import { realUri } from '../../store/real-uri.js';
import { baseName, isS3, isWithin, joinUri } from '../../store/uri.js';
import { checksumOf } from '../checksum.js';
import type { TableWriter, Writer } from '../connector.js';
import { type Destination, namedBy } from '../destination.js';
import { folderName } from '../hive/names.js';
import { intoFolders, partitionKeys } from '../hive/write.js';
import type { OutputFile } from '../output.js';
import { Footer } from '../parquet/footer.js';
import { changeFor } from './change.js';
import { commitToFolder, tidyAfterJob, tidyFolder } from './commit.js';
import { checkPlace, realPlace } from './guards.js';
import { isUnfinished } from './log.js';
import { MANIFEST_FILE } from './manifest.js';
import { tablesAbove } from './names.js';
import { checkFolder, prepareFolder } from './prepare.js';
import { readSnapshot, type Snapshot } from './snapshot.js';
import { type LocalFile, writeFiles } from './write.js';

export const folderWriter: TableWriter = {
  accepts: () => true,

  async open(writer, given, jobStore) {
    const destination = { ...given, uri: await realPlace(given, jobStore) };
    const [, snapshot] = await Promise.allSettled([
      checkPlace(writer.store, given, destination.uri),
      Promise.allSettled([
        settledSnapshot(writer, destination.uri),
        writer.store.checkWritable?.(joinUri(destination.uri, MANIFEST_FILE)),
      ]).then((both) => inOrder(both)[0]),
    ]).then(inOrder);
    checkFolder(snapshot, destination);
    return async (planned) => {
      if (destination.inCatalog)
        await (await catalogs()).checkRegistration(
          writer.store,
          destination,
          registrationOf(destination, planned.query.result),
        );
      return prepareFolder(snapshot, destination, planned);
    };
  },

  warnings: ({ uri }) =>
    namedBy(uri).format
      ? [`${baseName(uri)} will be a folder of parts; for one file of that name, add --single-file`]
      : [],

  distribute(query, { buckets, partitionBy }) {
    const optimized = optimize(buckets ? intoBuckets(query, buckets) : query);
    return partitionBy ? intoFolders(optimized, partitionBy) : optimized;
  },

  async write(sql, result, writing) {
    const { partitionBy } = writing.destination;
    const keys = partitionBy ? partitionKeys(result, partitionBy) : [];
    const written = (await writeFiles(sql, result, writing)).map((file) => ({
      ...file,
      folder: keys.map(({ name }, i) => folderName({ name, value: file.values[i] ?? null })).join('/'),
    }));
    return () =>
      mapParallel(written, 16, async (file, i): Promise<OutputFile> => {
        const uri = i === 0 ? writing.uri : `${writing.uri}-${i}`;
        const { path, values: _, ...described } = file;
        const learnt = await examine(file, writing.destination, uri);
        return { ...described, ...learnt, uri, etag: await writing.store.upload(uri, [path]) };
      });
  },

  commit(writer, { checked, isDone, succeed, ...result }) {
    return commitToFolder(writer, {
      folder: result.destination.uri,
      async decide(snapshot, turn) {
        const change = await changeFor({ ...result, job: writer.job }, snapshot, turn);
        if (change) await checked;
        return change;
      },
      isDone,
      async onPublished(change) {
        const { destination, columns, files } = result;
        if (destination.inCatalog)
          await (await catalogs()).register(
            writer.store,
            destination,
            registrationOf(destination, columns, files.flat()),
          );
        await succeed(change?.removed.length);
      },
    });
  },

  settle: (writer, { uri }) => tidyAfterJob(writer, uri),

  async batchIn(store, { uri }, checkpoint) {
    const folder = await realUri(uri);
    return (await readSnapshot(store, folder)).manifests.get(folder)?.batches?.[checkpoint];
  },
};

const catalogs = () => import('../../catalogs/destination.js');

function registrationOf(
  { format, mode, partitionBy = [] }: Destination,
  result: readonly ResultColumn[],
  files: readonly OutputFile[] = [],
): Registration {
  return {
    format: format === 'jsonl' ? format : 'parquet',
    columns: result.map(({ name, column }) => ({ name, type: column.type })),
    partitionBy,
    partitions: [...new Set(files.filter(({ rows }) => rows > 0).map(({ folder }) => folder))],
    isReplaced: mode === 'overwrite',
  };
}

/** Of two failures, the first tells more. */
function inOrder<A, B>([a, b]: [PromiseSettledResult<A>, PromiseSettledResult<B>]): [A, B] {
  if (a.status === 'rejected') throw a.reason;
  if (b.status === 'rejected') throw b.reason;
  return [a.value, b.value];
}

/** An output folder as it is once any commit to it has been finished or undone. That of a live job is waited for. */
async function settledSnapshot(writer: Writer, folder: string): Promise<Snapshot> {
  const read = () => readSnapshot(writer.store, folder, { keepsLinks: true });
  const snapshot = await read();
  const tables = tablesAbove(folder);
  const untidy = snapshot.logs.filter(
    (log) => isUnfinished(log) && (isWithin(folder, log.root) || tables.includes(log.root)),
  );
  for (const { root } of untidy) await tidyFolder(writer, root);
  return untidy.length > 0 ? read() : snapshot;
}

/** What the commit needs to know of a file. */
async function examine(
  { path, size }: LocalFile,
  { buckets, columns = [], singleFile }: Destination,
  uri: string,
): Promise<Pick<OutputFile, 'checksum' | 'fingerprint' | 'mayBeHuge'>> {
  const needsFooter = buckets || columns.some(({ type }) => type === 'BIGINT');
  const footer = needsFooter
    ? await Footer.read(new FolderStore({ puts: 0, gets: 0 }), { uri: path, size })
    : undefined;
  const mayBeHuge = footer?.mayBeHuge.filter((place) => columns[place]?.type === 'BIGINT');
  return {
    checksum: singleFile || !isS3(uri) ? await checksumOf(path, size) : undefined,
    fingerprint: buckets && footer?.fingerprint,
    mayBeHuge: mayBeHuge?.length ? mayBeHuge : undefined,
  };
}
