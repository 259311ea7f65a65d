// What a job's result does to the folder that it goes to, in each mode.
import { present, QueryError } from '../../common/errors.js';
import { groupBy, partition } from '../../common/lists.js';
import { sameName } from '../../common/quote.js';
import type { ResultColumn } from '../../plan/nodes.js';
import type { ObjectInfo } from '../../store/object-store.js';
import { baseName, isWithin, joinUri, relativeUri } from '../../store/uri.js';
import { BUCKETS_FILE, describeBuckets, parseBucketing } from '../buckets.js';
import { type Destination, extensionOf, refuseOvertaken } from '../destination.js';
import { partitionOf } from '../hive/names.js';
import { keysText, PARTITIONS_FILE } from '../hive/stored-types.js';
import { partitionKeys } from '../hive/write.js';
import type { OutputFile } from '../output.js';
import { checkFit, dataFiles, fingerprintsOf, refuseLoggedTables, refuseOccupied, schemaOf } from './check.js';
import type { Change } from './commit.js';
import { type ListedPart, MANIFEST_FILE, manifestText, parseManifest } from './manifest.js';
import { isDotted, isPartOf, METADATA_FILES, partName } from './names.js';
import type { Snapshot } from './snapshot.js';

/** A job's result, with the files that each task of its last stage wrote. */
export type Result = Readonly<{
  job: string;
  destination: Destination;
  columns: readonly ResultColumn[];
  files: readonly (readonly OutputFile[])[];
  oldMarker?: string;
}>;

type Part = Readonly<{ file: OutputFile; uri: string; bucket: number }>;

/** Undefined if the job's rows are there already. */
export async function changeFor(result: Result, snapshot: Snapshot, turn: string): Promise<Change | undefined> {
  const { job, destination } = result;
  const { uri: folder, mode } = destination;
  if (isPublished(job, folder, snapshot)) return undefined;
  refuseLoggedTables(snapshot, destination);
  const { batch } = destination;
  if (batch) refuseOvertaken(folder, batch, snapshot.manifests.get(folder)?.batches?.[batch.checkpoint]);
  const found = snapshot.files.filter(({ uri }) => !isDotted(relativeUri(folder, uri) ?? '.'));
  // Parts of this job that no manifest lists are of a commit that kept no log, or whose `_SUCCESS` was deleted.
  const [own, others] = partition(found, ({ uri }) => isPartOf(job, uri));
  if (mode === 'error') refuseOccupied(folder, own.length > 0 ? dataFiles(folder, others) : others);

  const parts = partsOf(result, turn, dataFiles(folder, others).length === 0);
  const isReplaced = replacedBy(result, parts);
  const [replaced, kept] = partition(others, ({ uri }) => isReplaced(uri));
  if (mode !== 'append') refuseLinks(others, parts);
  refuseUnseen(destination, replaced, snapshot.manifests.get(folder)?.job);
  const schema = schemaOf(destination, result.columns, result.files.flat());
  await checkFit(snapshot, destination, result.columns, schema, (uri) => !isReplaced(uri) && !isPartOf(job, uri));

  const [oldMetadata, removed] = partition(
    replaced,
    ({ uri, isLink }) => !isLink && METADATA_FILES.includes(baseName(uri)),
  );
  const metadata = new Map<string, string | null>(oldMetadata.map(({ uri }) => [uri, null]));
  for (const home of new Set([folder, ...snapshot.manifests.keys()])) {
    const marker = joinUri(home, MANIFEST_FILE);
    const putAside =
      home === folder && !snapshot.hasMetadata(marker) ? parseManifest(marker, result.oldMarker) : undefined;
    const listed = (snapshot.manifests.get(home) ?? putAside)?.parts ?? [];
    const stay = listed.filter(({ name }) => !isReplaced(joinUri(home, name)));
    const added = parts.flatMap(({ uri, file }): ListedPart[] => {
      const name = relativeUri(home, uri);
      return name === undefined ? [] : [{ name, rows: file.rows, bytes: file.size, schema }];
    });
    const earlier = snapshot.manifests.get(home)?.batches;
    const batches = batch && home === folder ? { ...earlier, [batch.checkpoint]: batch.number } : earlier;
    if (home !== folder && isReplaced(marker)) metadata.set(marker, null);
    else if (home === folder || added.length > 0 || stay.length < listed.length)
      metadata.set(marker, manifestText({ job, parts: [...stay, ...added], batches }));
  }
  const layout = await layoutOf(result, snapshot, parts, dataFiles(folder, kept).length > 0);
  return {
    added: parts.map(({ file, uri }) => ({ from: { uri: file.uri, size: file.size, etag: '' }, to: uri })),
    removed: [...own, ...removed],
    metadata: new Map([...metadata, ...layout]),
  };
}

function isPublished(job: string, folder: string, { manifests, logs }: Snapshot): boolean {
  const manifest = manifests.get(folder);
  return (
    manifest?.job === job ||
    manifest?.parts.some(({ name }) => isPartOf(job, name)) ||
    logs.some(({ planned }) => planned.some((turn) => turn.job === job && turn.isPublished))
  );
}

/** No rows make one empty part, so that the table has columns. It must not replace the partition that it lies in. */
function partsOf({ destination, files }: Result, turn: string, isNew: boolean): Part[] {
  const { uri, buckets, mode } = destination;
  const written = files.flatMap((own, task) => own.map((file) => ({ file, task })));
  const filled = written.filter(({ file }) => file.rows > 0);
  const chosen =
    filled.length > 0 || ((mode === 'overwrite-partitions' || destination.batch) && !isNew)
      ? filled
      : written.slice(0, 1);
  const padded = (number: number) => String(number).padStart(Math.max(5, String(written.length).length), '0');
  const byTask = groupBy(chosen, ({ task }) => task);
  return chosen.map((entry, i) => {
    const { file, task } = entry;
    const own = present(byTask.get(task));
    const number = buckets ? padded(task) + (own.length > 1 ? `_${padded(own.indexOf(entry))}` : '') : padded(i);
    const name = partName(number, turn, extensionOf(destination));
    return { file, uri: joinUri(uri, file.folder ? `${file.folder}/${name}` : name), bucket: task };
  });
}

function replacedBy({ destination, columns }: Result, parts: readonly Part[]): (uri: string) => boolean {
  const { uri: folder, mode, partitionBy = [] } = destination;
  if (mode === 'overwrite') return (uri) => isWithin(folder, uri);
  if (mode !== 'overwrite-partitions') return () => false;
  const keys = partitionKeys(columns, partitionBy);
  // A link may stand in place of the partition's folder, so a file's own name counts too.
  const keyOf = (uri: string) => partitionOf(relativeUri(folder, uri)?.split('/') ?? [], keys);
  const filled = new Set(parts.map(({ uri }) => keyOf(uri)));
  return (uri) => filled.has(keyOf(uri));
}

/** A job that rewrites what it has read would otherwise drop the rows that came meanwhile, or bring back those that went. */
function refuseUnseen({ uri, basis }: Destination, replaced: readonly ObjectInfo[], job: string | undefined): void {
  if (!basis || Object.entries(fingerprintsOf(uri, replaced)).every(([path, print]) => basis[path] === print)) return;
  throw new QueryError(
    'INPUT_CHANGED',
    `${uri} has changed since this job read it${job ? `, and was last written by job ${job}` : ''}; it was left as it is, so run the query again`,
  );
}

/** What lies behind a link is never deleted, so a partition that is one cannot be replaced. */
function refuseLinks(found: readonly ObjectInfo[], parts: readonly Part[]): void {
  const link = found.find(({ uri, isLink }) => isLink && parts.some((part) => isWithin(uri, part.uri)));
  if (!link) return;
  throw new QueryError(
    'OUTPUT_EXISTS',
    `${link.uri} is a link, and Dovetail deletes nothing through a link; remove it, or write to the folder that it points to`,
  );
}

/** What a reader needs to know of the buckets or the partition folders. */
async function layoutOf(
  { destination, columns }: Result,
  snapshot: Snapshot,
  parts: readonly Part[],
  keepsFiles: boolean,
): Promise<[string, string][]> {
  const { uri: folder, buckets, partitionBy } = destination;
  // The types of folders that are there already are either recorded, or another tool's and not known.
  if (partitionBy)
    return keepsFiles ? [] : [[joinUri(folder, PARTITIONS_FILE), keysText(partitionKeys(columns, partitionBy))]];
  if (!buckets) return [];
  const keys = buckets.columns.map((column) => {
    const item = present(columns.find(({ name }) => sameName(name, column)));
    return { name: item.name, type: item.column.type };
  });
  const uri = joinUri(folder, BUCKETS_FILE);
  // Appended files join the old ones' buckets if those are alike. If not, the old are left unlisted, and so reshuffled.
  const old = keepsFiles ? parseBucketing(await snapshot.metadata(uri)) : undefined;
  const kept = old?.buckets === buckets.count && JSON.stringify(old.keys) === JSON.stringify(keys) ? old.files : [];
  const added = parts.map(({ uri, bucket, file }) => ({
    name: baseName(uri),
    bucket,
    fingerprint: file.fingerprint ?? '',
  }));
  return [[uri, JSON.stringify(describeBuckets(keys, buckets.count, [...kept, ...added]))]];
}
