// The refusals that keep a write from spoiling a folder. They are made when a job is planned, before any work is spent,
// and again in its commit, since the folder may have changed.
import { createHash } from 'node:crypto';
import { QueryError } from '../../common/errors.js';
import { groupBy, uniqueBy } from '../../common/lists.js';
import type { ResultColumn } from '../../plan/nodes.js';
import type { ObjectInfo } from '../../store/object-store.js';
import { isWithin, joinUri, relativeUri } from '../../store/uri.js';
import { type Destination, namedBy } from '../destination.js';
import { locate } from '../hive/names.js';
import { type Key, PARTITIONS_FILE, parseKeys } from '../hive/stored-types.js';
import { dataColumns, partitionKeys } from '../hive/write.js';
import type { OutputFile } from '../output.js';
import { findClash, type Version } from '../parquet/merge-schemas.js';
import type { PartSchema } from './manifest.js';
import { folderOf, isHidden } from './names.js';
import { listedParts, type Snapshot } from './snapshot.js';
import { refuseWriting } from './table-logs.js';

/** Those of the files that a reader of the folder would take for its rows. */
export function dataFiles(folder: string, files: readonly ObjectInfo[]): ObjectInfo[] {
  return files.filter(({ uri }) => !isHidden(relativeUri(folder, uri) ?? '.'));
}

/** A fingerprint of the names and sizes of the data files in each folder of a table, by its path. */
export function fingerprintsOf(table: string, files: readonly ObjectInfo[]): Record<string, string> {
  const byFolder = groupBy(dataFiles(table, files), ({ uri }) => `./${folderOf(relativeUri(table, uri) ?? '')}`);
  const hashOf = (own: readonly ObjectInfo[]) =>
    createHash('sha256')
      .update(String(own.map(({ uri, size }) => `${uri} ${size}`).sort()))
      .digest('base64url')
      .slice(0, 16);
  return Object.fromEntries([...byFolder].map(([path, own]) => [path, hashOf(own)]));
}

export function refuseLoggedTables({ loggedTables }: Pick<Snapshot, 'loggedTables'>, { uri }: Destination): void {
  const logged = loggedTables.find((table) => isWithin(table.uri, uri) || isWithin(uri, table.uri));
  if (logged) throw refuseWriting(uri, logged);
}

export function refuseOccupied(uri: string, others: readonly ObjectInfo[]): void {
  if (others.length === 0) return;
  throw new QueryError(
    'OUTPUT_EXISTS',
    `${uri} already holds files; choose another --out, or add --mode overwrite or --mode append`,
  );
}

/** What the new parts have in common. Until the `files` are written, their integers are taken to fit a DOUBLE. */
export function schemaOf(
  destination: Destination,
  result: readonly ResultColumn[],
  files: readonly OutputFile[] = [],
): PartSchema {
  const { format, delimiter, header } = destination;
  const huge = new Set(files.flatMap((file) => file.mayBeHuge ?? []));
  const columns = destination.columns?.map((column, place) => ({
    ...column,
    fitsDouble: (column.type === 'BIGINT' && !huge.has(place)) || undefined,
  }));
  const names = header === false ? dataColumns(result, destination.partitionBy).map(({ name }) => name) : undefined;
  return { format, columns, delimiter, header, null: destination.null, names };
}

/** Refuses new parts that could not be read as one table with the files that stay. */
export async function checkFit(
  snapshot: Snapshot,
  destination: Destination,
  result: readonly ResultColumn[],
  schema: PartSchema,
  stays: (uri: string) => boolean,
): Promise<void> {
  const { uri: folder } = destination;
  const kept = dataFiles(folder, snapshot.files).filter(({ uri, isLink }) => stays(uri) && !isLink);
  // In a partition of one of our tables, the new parts must also suit the other partitions.
  const listed = [...listedParts(snapshot)].filter(([uri]) => stays(uri));
  const refuse = (problem: string, wayOut: string) =>
    new QueryError('BAD_OPTION', `cannot add to ${folder}: ${problem}; ${wayOut}, or choose another --out`);
  await checkPartitions(snapshot, destination, result, kept);

  for (const uri of [...kept.map((file) => file.uri), ...listed.map(([uri]) => uri)]) {
    const { format = schema.format } = namedBy(uri);
    if (format !== schema.format)
      throw refuse(`${uri} is ${format}, and the new files would be ${schema.format}`, `give --format ${format}`);
  }
  const described = uniqueBy(listed, ([, part]) => part.schema);
  for (const [uri, { schema: old = {} }] of schema.format === 'csv' ? described : []) {
    const [was, is] = [csvText(old), csvText(schema)];
    if (was !== is)
      throw refuse(
        `${uri} was written with ${was}, and the new files would have ${is}`,
        'give the same --write options and columns',
      );
  }
  const versions = (columns: PartSchema['columns'], uri: string): Version[] =>
    columns?.map((column) => ({ ...column, uri })) ?? [];
  const old = [
    ...described.flatMap(([uri, part]) => versions(part.schema?.columns, uri)),
    ...(kept.length > 0 ? (destination.unlistedColumns ?? []) : []),
  ];
  const clash = findClash(old, versions(schema.columns, 'the new rows'));
  if (clash) throw refuse(clash, 'cast the column');
}

/** Without a header, columns are matched by their order alone. */
function csvText({ delimiter = ',', header = true, null: marker = '', names }: Partial<PartSchema>): string {
  return `delimiter=${delimiter === '\t' ? 'tab' : delimiter} header=${header} null=${marker}${names ? ` and the columns ${names.join(', ')}` : ''}`;
}

/** Files in other folders than the old ones', or under names of another type, would change how those are read. */
async function checkPartitions(
  snapshot: Snapshot,
  { uri, partitionBy }: Destination,
  result: readonly ResultColumn[],
  kept: readonly ObjectInfo[],
): Promise<void> {
  const keys = partitionBy ? partitionKeys(result, partitionBy) : [];
  const refuse = (old: string, wanted: string, wayOut: string) =>
    new QueryError(
      'BAD_OPTION',
      `${uri} is partitioned by ${old || 'nothing'}, and the new rows by ${wanted || 'nothing'}; ${wayOut}, or use --mode overwrite`,
    );
  const names = (items: readonly { name: string }[]) => items.map(({ name }) => name).join(', ');
  for (const file of kept) {
    const old = names(locate(uri, file.uri).values);
    if (old !== names(keys)) throw refuse(old, names(keys), 'give the same --partition-by');
  }
  if (!partitionBy || kept.length === 0) return;
  const typed = (items: readonly Key[]) => items.map(({ name, type }) => `${name} ${type}`).join(', ');
  const file = joinUri(uri, PARTITIONS_FILE);
  const stored = typed(parseKeys(file, await snapshot.metadata(file)));
  if (stored && stored !== typed(keys)) throw refuse(stored, typed(keys), 'cast the columns');
}
