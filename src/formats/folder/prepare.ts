// What is settled about an output folder when its job is planned.
import path from 'node:path';
import { QueryError } from '../../common/errors.js';
import { uniqueBy } from '../../common/lists.js';
import { quoteText } from '../../common/quote.js';
import { nodesOf } from '../../plan/nodes.js';
import { NULL_TYPE } from '../../plan/types.js';
import type { ObjectInfo } from '../../store/object-store.js';
import { isWithin, relativeUri } from '../../store/uri.js';
import type { PlannedResult } from '../connector.js';
import { type Destination, namedBy } from '../destination.js';
import { detectFormat } from '../detect-format.js';
import { noRows } from '../fetched.js';
import { dataColumns } from '../hive/write.js';
import { writeOutputFile } from '../output.js';
import { readVersions } from '../parquet/table.js';
import { sniffDialect } from '../text/sniff.js';
import { checkFit, dataFiles, fingerprintsOf, refuseLoggedTables, refuseOccupied, schemaOf } from './check.js';
import { refuseReplacingInputs } from './guards.js';
import { isDotted, isNote } from './names.js';
import { listedParts, type Snapshot } from './snapshot.js';
import { DEFAULT_MAX_FILE_SIZE } from './write.js';

/** The most footers that an append reads, of files that no manifest describes. */
const MAX_FOOTERS = 1000;

/** The refusals that do not depend on the query. */
export function checkFolder(snapshot: Snapshot, destination: Destination): void {
  const { uri: folder, mode } = destination;
  refuseLoggedTables(snapshot, destination);
  if (mode === 'error')
    refuseOccupied(
      folder,
      snapshot.files.filter(({ uri }) => !isDotted(relativeUri(folder, uri) ?? '')),
    );
}

/** Refuses a result that would spoil the folder, and returns the destination with what its commit needs to know. */
export async function prepareFolder(
  snapshot: Snapshot,
  given: Destination,
  planning: PlannedResult,
): Promise<Destination> {
  const { uri: folder, mode, format } = given;
  const readsItself = mode.startsWith('overwrite') && (await refuseReplacingInputs(snapshot, given, planning.inputs));
  const { result, plan } = planning.query;
  const stays = (uri: string) => mode !== 'overwrite' || !isWithin(folder, uri);
  const listed = listedParts(snapshot);
  const unlisted = dataFiles(folder, snapshot.files).filter(
    ({ uri, size, isLink }) => stays(uri) && size > 0 && !isLink && !isNote(uri) && !listed.get(uri)?.schema,
  );
  if (unlisted.length > 0 && unlisted.every(({ uri }) => !namedBy(uri).format)) {
    const found = await detectFormat(planning.store, folder, unlisted);
    if (found !== format && [found, format].includes('parquet'))
      throw new QueryError(
        'BAD_OPTION',
        `cannot add ${format} to ${folder}, which holds ${found === 'parquet' ? found : 'text'}; give the same --format, or choose another --out`,
      );
  }
  const destination =
    format === 'parquet'
      ? {
          ...given,
          columns: await writtenColumns(given, planning),
          unlistedColumns: await columnsOf(folder, unlisted, planning),
        }
      : given;
  await checkFit(snapshot, destination, result, schemaOf(destination, result), stays);
  if (format === 'csv')
    await checkDialect(
      unlisted.find(({ uri }) => !listed.has(uri)),
      given,
      planning,
    );
  // A query that asks for a number of files gets that number, however large they are.
  const isCounted = nodesOf(plan).some((node) => node.kind === 'repartition' && node.partitions !== undefined);
  return {
    ...destination,
    maxFileSize: given.maxFileSize ?? (isCounted ? undefined : DEFAULT_MAX_FILE_SIZE),
    basis: readsItself ? fingerprintsOf(folder, snapshot.files) : undefined,
  };
}

/** Options for CSV that are given must be those of another tool's files that stay. */
async function checkDialect(
  file: ObjectInfo | undefined,
  { uri, delimiter, header }: Destination,
  { store }: PlannedResult,
): Promise<void> {
  const found = file && (delimiter ?? header) !== undefined ? await sniffDialect(store, file) : undefined;
  const isOther =
    found &&
    ((found.header !== undefined) !== (header ?? true) ||
      (found.names.length > 1 && found.delimiter !== (delimiter ?? ',').charCodeAt(0)));
  if (isOther)
    throw new QueryError(
      'BAD_OPTION',
      `cannot add to ${uri}: ${file?.uri} seems to have another delimiter or header than the new files; give --write options that match it, or choose another --out`,
    );
}

/** Parquet changes some types, and the surest way to learn which is to write it. */
async function writtenColumns(
  { partitionBy }: Destination,
  { database, query: { result } }: PlannedResult,
): Promise<Destination['columns']> {
  const [columns, file] = [dataColumns(result, partitionBy), path.join(database.folder, 'empty.parquet')];
  const { sql } = noRows(
    uniqueBy(
      columns.map(({ column }) => column),
      ({ id }) => id,
    ),
  );
  await writeOutputFile(database, sql, columns, file, { format: 'parquet' });
  const fields = await database.describe(`FROM read_parquet(${quoteText(file)}, hive_partitioning = false)`);
  return fields.map((field, i) => ({ ...field, isAllNull: columns[i]?.column.type === NULL_TYPE || undefined }));
}

async function columnsOf(
  name: string,
  all: readonly ObjectInfo[],
  { store, database }: PlannedResult,
): Promise<Destination['unlistedColumns']> {
  const isNamed = all.some(({ uri }) => namedBy(uri).format);
  const parquet = all.filter(({ uri }) => !isNamed || namedBy(uri).format === 'parquet');
  const files = parquet.filter((_, i) => i % Math.ceil(parquet.length / MAX_FOOTERS) === 0);
  if (files.length === 0) return undefined;
  return uniqueBy(await readVersions({ name, files, store, database }), ({ uri, ...version }) =>
    JSON.stringify(version),
  );
}
