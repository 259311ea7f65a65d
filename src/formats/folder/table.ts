// Opens a table of plain files, and reads no more of them than a query needs.
import { present, QueryError } from '../../common/errors.js';
import { uniqueBy } from '../../common/lists.js';
import { sumOf } from '../../common/numbers.js';
import { someOf } from '../../common/printable.js';
import { foldName, sameName } from '../../common/quote.js';
import type { ObjectInfo } from '../../store/object-store.js';
import { relativeUri } from '../../store/uri.js';
import { BUCKETS_FILE } from '../buckets.js';
import { namedBy } from '../destination.js';
import { detectFormat } from '../detect-format.js';
import { valuesIn } from '../hive/names.js';
import { folderFilter } from '../hive/prune.js';
import { withFolderColumns } from '../hive/table.js';
import { openParquet } from '../parquet/table.js';
import { LAKE_KEYS, type ReadOptions, type TableSource } from '../read-options.js';
import {
  type Description,
  type Field,
  type Input,
  type OpenContext,
  type Opening,
  type Piece,
  SchemaSurprise,
  type Selection,
  type Table,
  UNKNOWN_COLUMNS,
} from '../table.js';
import { openText } from '../text/table.js';
import type { Discovery, Found } from './discover.js';
import { discover } from './locations.js';
import { folderOf } from './names.js';
import type { Survey } from './survey.js';

/** How many files a schema is first taken from. */
const SAMPLE_FILES = 6;
const MAX_WITNESSES = 12;
/** The footers of a table with no folders to skip are all read if they take one round of requests. */
const MAX_FLAT_FILES = 48;
/** Of a table that took more than one request to list, planning reads no more footers than these. Its tasks read the rest. */
const MAX_PLANNED_FOOTERS = 12;

type Open = (found: Found, more?: Partial<Opening>) => Promise<Table>;

export async function openFolder(
  name: string,
  source: TableSource,
  survey: Survey,
  context: OpenContext,
): Promise<Table> {
  const { options: given } = source;
  const [forLogs] = [given.tableFormat && 'format', ...LAKE_KEYS.filter((key) => given[key] !== undefined)].filter(
    Boolean,
  );
  if (forLogs)
    throw new QueryError(
      'BAD_OPTION',
      `table ${name} is not one Delta or Iceberg table, so it cannot take --read ${name}.${forLogs}; leave that out, or check the location`,
    );
  return openDiscovered(name, source, await discover(name, source, survey, context), context, survey.isWhole);
}

/** `isListed` if one request listed all of it. */
export async function openDiscovered(
  name: string,
  source: TableSource,
  discovery: Discovery,
  context: OpenContext,
  isListed: boolean,
): Promise<Table> {
  const { uri, others = [], options: given } = source;
  const { found, rest } = discovery;
  const format = given.format ?? (await detectFormat(context.store, name, found.files, given));
  const mayLeaveUnread = () => [uri, ...others].every(context.mayLeaveUnread);
  const open: Open = async (own, more) => {
    // The files that are listed late must be of the same format too.
    if (!given.format && own !== found)
      await detectFormat(
        context.store,
        name,
        [...found.files.filter((file) => namedBy(file.uri).format).slice(0, 1), ...own.files],
        given,
      );
    const opening = {
      ...context,
      name,
      uri,
      mayLeaveUnread,
      locationOf: discovery.folderOf,
      files: own.files,
      metadata: own.metadata,
      options: withWrittenOptions(name, given, own),
      ...more,
    };
    return withFolderColumns(opening, (inner) => (format === 'parquet' ? openParquet(inner) : openText(inner, format)));
  };
  const about = (table: Table, { files, ignored, warnings }: Found, allFiles?: Input['allFiles']) => ({
    inputs: discovery.inputs ?? [{ uri, files, allFiles }],
    skipped: [...(table.skipped ?? []), ...(ignored.length > 0 ? [someOf([...new Set(ignored)])] : [])],
    warnings,
    async describe(): Promise<Description> {
      const all = (await allFiles?.()) ?? files;
      const partitioning = table.fields.filter((field) => field.isPartitionKey).map((field) => field.name);
      const isCounted = format === 'parquet' ? context.depth === 'files' : given.schema === undefined;
      return {
        format,
        location: uri,
        partitioning,
        files: all.length,
        bytes: sumOf(all, ({ size }) => size),
        rows: isCounted ? table.rows : undefined,
      };
    },
  });
  const hasFolders = found.files.some((file) => valuesIn(folderOf(pathOf(discovery, file)).split('/')).length > 0);
  const isSmall = !rest && found.files.length <= (hasFolders ? SAMPLE_FILES : MAX_FLAT_FILES);
  // The types of text come from all of its rows, and buckets hold only if every footer is as it was written.
  const needsAll =
    format === 'parquet' ? !isSmall && (await found.metadata(BUCKETS_FILE)) !== undefined : given.schema === undefined;
  const isLazyText = format !== 'parquet' && given.schema !== undefined;
  const whole =
    isSmall || needsAll || (context.depth !== 'sample' && !isLazyText) ? ((await rest?.select()) ?? found) : undefined;
  const described =
    whole && !isSmall && !needsAll && context.depth === 'schemas' && format === 'parquet'
      ? oneOfEachSchema(whole)
      : undefined;
  if (whole && (described ?? whole.files).length === whole.files.length) {
    const table = await open(whole, { otherFolders: whole.skipped });
    return { ...table, ...about(table, whole) };
  }

  const known = whole ? { ...discovery, found: whole, rest: undefined } : discovery;
  const sample = described ?? sampleOf(discovery);
  const table = await openSample(known, sample, open, {
    ...context,
    mayLeaveUnread,
    isListed,
    isParquet: format === 'parquet',
    uri,
  });
  const isComplete = described !== undefined || given.schema !== undefined;
  const files = Math.ceil(known.found.files.length * (known.rest?.factor ?? 1));
  return {
    ...table,
    fields: isComplete ? table.fields : withUnknownColumns(table.fields),
    ...about(table, known.found, known.rest && (async () => (await present(rest).select()).files)),
    isSampled: true,
    deferrable:
      format === 'parquet' && hasFolders && !whole && others.length === 0 && context.mayLeaveUnread(uri)
        ? { uri, options: given, version: found.version, files }
        : undefined,
  };
}

const pathOf = (discovery: Discovery, { uri }: ObjectInfo) => relativeUri(discovery.folderOf(uri), uri) ?? '';
const inNameOrder = (files: readonly ObjectInfo[]) =>
  uniqueBy(files, ({ uri }) => uri).sort((a, b) => (a.uri < b.uri ? -1 : 1));

/** The first file and the last, since columns are added over time, some between them, and one of each write of Dovetail's. */
function sampleOf({ found, rest }: Discovery): ObjectInfo[] {
  const filled = found.files.filter(({ size }) => size > 0);
  const even = Array.from(
    { length: SAMPLE_FILES },
    (_, i) => filled[Math.round((i * (filled.length - 1)) / (SAMPLE_FILES - 1))] ?? [],
  );
  const witnesses = rest?.witnesses ?? oneOfEachSchema(found, false);
  return inNameOrder([...found.files.slice(0, 1), ...even.flat(), ...witnesses.slice(-MAX_WITNESSES)]);
}

/** One file for each schema that the manifest records, and if `withUnlisted`, every file whose schema it does not. */
function oneOfEachSchema({ files, listed }: Found, withUnlisted = true): ObjectInfo[] {
  const entries = files
    .map((file, i) => ({ file, schema: listed[i]?.schema }))
    .filter(({ schema }) => schema || withUnlisted);
  return uniqueBy(entries, ({ file, schema }) => schema ?? file).map(({ file }) => file);
}

/** They would come after the files' known columns, and before those of the folders. */
function withUnknownColumns(fields: readonly Field[]): Field[] {
  return fields.toSpliced(fields.findLastIndex((field) => !field.isPartitionKey) + 1, 0, UNKNOWN_COLUMNS);
}

type Sampling = OpenContext & Readonly<{ uri: string; isListed: boolean; isParquet: boolean }>;

/** A table with the schema of `sample`. Each scan opens it again with the files that it reads, and checks that they agree. */
async function openSample(
  discovery: Discovery,
  sample: readonly ObjectInfo[],
  open: Open,
  sampling: Sampling,
): Promise<Table> {
  const { found, rest } = discovery;
  const foldersOf = ({ files }: Found) => [...new Set(files.map((file) => folderOf(pathOf(discovery, file))))];
  const otherFolders = [...found.skipped, ...foldersOf(found)];
  const table = await open(found, { files: sample, otherFolders, isPartial: true });
  const bytesOf = (files: readonly ObjectInfo[]) => sumOf(files, ({ size }) => size);
  const rowsPerByte = table.rows / Math.max(1, bytesOf(sample));

  async function select({ conditions }: Selection): Promise<Found> {
    const filter = folderFilter(sampling.database, conditions);
    if (rest) return rest.select(filter);
    const kept = new Set(await filter.keep(foldersOf(found)));
    const isKept = found.files.map((file) => kept.has(folderOf(pathOf(discovery, file))));
    return {
      ...found,
      files: found.files.filter((_, i) => isKept[i]),
      listed: found.listed.filter((_, i) => isKept[i]),
    };
  }

  async function piecesOf(selected: Found, selection: Selection, more: Partial<Opening>): Promise<Piece[]> {
    const opened = await open(selected, {
      otherFolders: [...otherFolders, ...selected.skipped],
      isPartial: true,
      ...more,
    });
    checkFields(table, opened, selection);
    const uris = new Set(selected.files.map(({ uri }) => uri));
    return (await opened.pieces(selection)).filter(({ part }) => 'file' in part && uris.has(part.file.uri));
  }

  async function pieces(selection: Selection): Promise<Piece[]> {
    const untyped = table.fields.find(
      (field) => field.isUntyped && selection.columns.some(({ name }) => name === field.name),
    );
    if (untyped && sampling.depth === 'sample')
      throw new SchemaSurprise(`"${untyped.name}" has no type in the files that were read`);
    const selected = await select(selection);
    if (selected.version !== found.version) throw new SchemaSurprise(`${sampling.uri} was written to meanwhile`);
    const { files, listed } = selected;
    const read = (some: readonly ObjectInfo[]) =>
      piecesOf({ ...selected, files: some }, selection, { files: inNameOrder([...some, ...sample]) });
    const { limit } = selection;
    for (
      let count = Math.ceil((limit ?? Infinity) / (rowsPerByte * (files[0]?.size ?? 0) || 1));
      count < Math.min(files.length, MAX_FLAT_FILES);
      count *= 4
    ) {
      const first = await read(files.slice(0, count));
      if (sumOf(first, ({ rows, isEstimated }) => (isEstimated ? 0 : rows)) >= present(limit)) return first;
    }
    const keysOf = (file: ObjectInfo) =>
      String(valuesIn(folderOf(pathOf(discovery, file)).split('/')).map((key) => foldName(key.name)));
    const isUniform = () => new Set([...sample, ...files].map(keysOf)).size === 1;
    const isFew = sampling.isListed || files.length <= MAX_PLANNED_FOOTERS;
    if (isFew || !sampling.isParquet || !sampling.mayLeaveUnread(sampling.uri) || !isUniform()) return read(files);
    return piecesOf(selected, selection, {
      files: sample,
      unread: files.map((file, i) => ({ ...file, rows: listed[i]?.rows })),
    });
  }

  return { ...table, rows: Math.ceil(rowsPerByte * bytesOf(found.files) * (rest?.factor ?? 1)), pieces };
}

/** A difference counts only in a column that the query reads, or that one of its names could have meant. */
function checkFields(planned: Table, opened: Table, { columns, unknownNames }: Selection): void {
  for (const { name, type } of opened.fields) {
    const used = columns.find((column) => sameName(column.name, name));
    if (used && used.type !== type)
      throw new SchemaSurprise(`"${name}" of table ${planned.name} is ${type}, and not ${used.type}`);
    if (unknownNames?.includes(foldName(name)))
      throw new SchemaSurprise(`table ${planned.name} has a column "${name}"`);
  }
}

/** CSV that Dovetail wrote is read as it was written, unless the user says otherwise. */
function withWrittenOptions(table: string, given: ReadOptions, { listed }: Found): ReadOptions {
  const [written, another] = uniqueBy([...new Set(listed.flatMap((part) => part?.schema ?? []))], (schema) =>
    JSON.stringify([schema.format, schema.delimiter ?? ',', schema.header ?? true, schema.null ?? '']),
  );
  if (written?.format === 'csv' && another?.format === 'csv')
    throw new QueryError(
      'BAD_DATA',
      `table ${table} has CSV that was written with different --write options; read those folders as separate tables`,
    );
  if (written?.format !== 'csv' || another || listed.some((part) => !part?.schema)) return given;
  const { delimiter = written.delimiter ?? ',', header = written.header ?? true, null: marker = written.null } = given;
  return { ...given, delimiter, header, null: marker || given.null, isVerbatim: true };
}
