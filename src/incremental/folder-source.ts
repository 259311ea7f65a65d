// The new files of a folder. A file is known by its path, size and ETag, and never by its time: that of a large upload
// is when it began.
import { QueryError } from '../common/errors.js';
import { mapParallel } from '../common/parallel.js';
import { checksumOf } from '../formats/checksum.js';
import type { Discovery } from '../formats/folder/discover.js';
import { discover } from '../formats/folder/locations.js';
import { surveyOf } from '../formats/folder/survey.js';
import { openDiscovered } from '../formats/folder/table.js';
import type { TableSource } from '../formats/read-options.js';
import type { OpenContext, TableOpener } from '../formats/table.js';
import { type ObjectInfo, sameEtag } from '../store/object-store.js';
import { baseName, foldersAbove, isS3, relativeUri } from '../store/uri.js';
import type { Intake, SeenFile } from './checkpoint.js';
import { countFitting, type Incremental } from './options.js';

export type Found = Readonly<{ intake: Intake; hasMore: boolean; open: TableOpener }>;

/** All of the source's files. One that has none yet is no error. */
async function listAll(table: string, source: TableSource, context: OpenContext): Promise<Discovery> {
  const discovery = await discover(
    table,
    { ...source, options: { ...source.options, schema: '' } },
    await surveyOf(context, source.uri),
    context,
  );
  return { ...discovery, found: (await discovery.rest?.select()) ?? discovery.found, rest: undefined };
}

function openerOf(table: string, source: TableSource, all: Discovery, chosen: readonly SeenFile[]): TableOpener {
  const { found } = all;
  const wanted = new Set(chosen.map(([uri]) => uri));
  const listed = new Map(found.files.flatMap(({ uri }, i) => (wanted.has(uri) ? [[uri, found.listed[i]]] : [])));
  // The types of folder columns come from every folder, so that they are the same in each batch.
  const folders = found.files.map(({ uri }) => relativeUri(all.folderOf(uri), uri)?.replace(/\/?[^/]*$/, '') ?? '');
  const own = {
    ...found,
    files: chosen.map(([uri, size, etag]) => ({ uri, size, etag })),
    listed: chosen.map(([uri]) => listed.get(uri)),
    skipped: [...new Set(folders)],
    warnings: [],
  };
  return async (context) => ({
    ...(await openDiscovered(table, source, { ...all, found: own }, context, true)),
    deferrable: undefined,
  });
}

export async function reopenFiles(
  table: string,
  source: TableSource,
  files: readonly SeenFile[],
  context: OpenContext,
): Promise<TableOpener> {
  return openerOf(table, source, await listAll(table, source, context), files);
}

export async function newFiles(
  incremental: Incremental,
  source: TableSource,
  seen: readonly SeenFile[],
  context: OpenContext,
): Promise<Found | undefined> {
  const { table, onChange } = incremental;
  const all = await listAll(table, source, context);
  const gone = new Map(seen.map((file) => [file[0], file]));
  const [fresh, doubtful]: [ObjectInfo[], (readonly [ObjectInfo, SeenFile])[]] = [[], []];
  for (const file of all.found.files) {
    const known = gone.get(file.uri);
    gone.delete(file.uri);
    // An empty file may be one that is about to be filled.
    if (!known && file.size > 0) fresh.push(file);
    if (known && (known[1] !== file.size || (known[2] !== file.etag && !sameEtag(known[2], file.etag))))
      doubtful.push([file, known]);
  }
  if (onChange !== 'ignore') await refuseChanges(table, fresh, doubtful, [...gone.keys()]);
  const taken = fresh.slice(
    0,
    countFitting(
      fresh.map(({ size }) => ({ files: 1, bytes: size })),
      incremental,
    ),
  );
  if (taken.length === 0) return undefined;
  const files = await mapParallel(
    taken,
    8,
    async ({ uri, size, etag }): Promise<SeenFile> =>
      isS3(uri) ? [uri, size, etag] : [uri, size, etag, await checksumOf(uri, size)],
  );
  return { intake: { files }, hasMore: taken.length < fresh.length, open: openerOf(table, source, all, files) };
}

async function refuseChanges(
  table: string,
  fresh: readonly ObjectInfo[],
  doubtful: readonly (readonly [ObjectInfo, SeenFile])[],
  gone: readonly string[],
): Promise<void> {
  await mapParallel(doubtful, 8, async ([{ uri, size }, [, was, , checksum]]) => {
    if (size === was && checksum !== undefined && checksum === (await checksumOf(uri, size))) return;
    throw new QueryError(
      'INPUT_CHANGED',
      `table ${table}: ${uri} has changed since a run took it in; put it back, leave it out with --on-change ignore, or start again with a new checkpoint and a new target`,
    );
  });
  // Old files may expire. But an engine that overwrites a folder gives the same rows new names.
  const isPart = (uri: string) => /^part-\d/.test(baseName(uri));
  const refilled = new Set(fresh.filter(({ uri }) => isPart(uri)).map(({ uri }) => foldersAbove(uri)[0]));
  const replaced =
    refilled.size > 0 ? gone.find((uri) => isPart(uri) && refilled.has(foldersAbove(uri)[0])) : undefined;
  if (replaced)
    throw new QueryError(
      'INPUT_CHANGED',
      `table ${table} seems to have been overwritten: ${replaced} is gone, and other parts are in its place; if those have only new rows, add --on-change ignore, or else start again with a new checkpoint and a new target`,
    );
}
