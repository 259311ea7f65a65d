// The appends to a Delta or an Iceberg table. The first batches share out the version that the first run found.
import { present, QueryError } from '../common/errors.js';
import { sumOf } from '../common/numbers.js';
import { tableFormatAt, writerOf } from '../formats/connectors.js';
import type { Destination } from '../formats/destination.js';
import { isMetadataFile } from '../formats/iceberg/reader.js';
import type { Appended, Head } from '../formats/lake/log.js';
import type { DataFile } from '../formats/lake/part.js';
import { checkLakeOptions, tableOfFiles } from '../formats/lake/table.js';
import type { TableSource } from '../formats/read-options.js';
import type { OpenContext, TableOpener } from '../formats/table.js';
import { realUri } from '../store/real-uri.js';
import type { Position } from './checkpoint.js';
import type { Found } from './folder-source.js';
import { countFitting, type Incremental } from './options.js';

type Place = Pick<Destination, 'uri' | 'inCatalog' | 'tableFormat'>;

const AFRESH = 'start again with a new checkpoint and a new target';

/** Undefined for plain files. */
export async function placeOfLog(
  table: string,
  source: TableSource,
  { store, endpoint }: OpenContext,
): Promise<Place | undefined> {
  const { uri, catalog, options, others } = source;
  const [pin] = [
    isMetadataFile(uri) && 'one metadata file',
    ...(['version', 'asOf', 'ref'] as const).map((key) => options[key] && `--read ${table}.${key}`),
  ].filter(Boolean);
  if (pin)
    throw new QueryError(
      'BAD_OPTION',
      `table ${table} is given by ${pin}, which never gets new rows; give the table's folder, or its name in a catalog`,
    );
  if (!catalog) {
    const tableFormat = others || options.format ? undefined : await tableFormatAt(store, uri);
    return tableFormat && { uri: await realUri(uri), tableFormat };
  }
  const [{ openCatalog, unknownTable }, { parseTableName }] = await Promise.all([
    import('../catalogs/open.js'),
    import('../catalogs/catalog.js'),
  ]);
  const opened = await openCatalog(catalog, endpoint);
  const entry = await opened.load(parseTableName(uri));
  if (!entry) throw await unknownTable(opened, parseTableName(uri));
  if (entry.format === 'hive')
    throw new QueryError(
      'UNSUPPORTED',
      `${uri} is a Hive table, which has no log of its appends; give its folder, ${entry.uri}, with --table`,
    );
  return { uri: entry.uri, tableFormat: entry.format, inCatalog: { catalog, name: uri } };
}

async function headAt(
  table: string,
  place: Place,
  source: TableSource,
  context: OpenContext,
): Promise<Head | undefined> {
  checkLakeOptions(table, 'a table with a log', source);
  const { openLog } = writerOf({ ...place, format: 'parquet', mode: 'append' });
  return (await present(openLog)(place, { ...context, table, options: source.options })).load();
}

/** One file of the first version, or one commit. */
type Step = Appended & Readonly<{ to: Position }>;

async function* stepsAfter(table: string, head: Head, from: Position): AsyncGenerator<Step> {
  const { identity } = head;
  if (from.identity !== identity)
    throw new QueryError('INPUT_CHANGED', `table ${table} was dropped and made again since the last run; ${AFRESH}`);
  try {
    if (from.files !== undefined) {
      const files = (await (await head.snapshot(from.version)).files([], [])).sort((a, b) =>
        a.file.uri < b.file.uri ? -1 : 1,
      );
      for (let i = from.files; i < files.length; i++)
        yield {
          version: from.version,
          files: [files[i] as DataFile],
          to: { ...from, files: i + 1 < files.length ? i + 1 : undefined },
        };
    }
    for await (const commit of head.commitsSince(from.version))
      yield { ...commit, to: { identity, version: commit.version } };
  } catch (error) {
    throw error instanceof QueryError && ['MISSING_INPUT', 'BAD_OPTION'].includes(error.code)
      ? new QueryError('INPUT_CHANGED', `${error.message}. Failing that, ${AFRESH}`)
      : error;
  }
}

export async function newAppends(
  incremental: Incremental,
  place: Place,
  source: TableSource,
  last: Position | undefined,
  context: OpenContext,
): Promise<Found | undefined> {
  const { table, onChange } = incremental;
  const head = await headAt(table, place, source, context);
  if (!head) return undefined;
  const from = last ?? { identity: head.identity, version: head.version, files: 0 };
  const steps: Step[] = [];
  for await (const step of stepsAfter(table, head, from)) {
    if (step.change && onChange !== 'ignore')
      throw new QueryError(
        'INPUT_CHANGED',
        `table ${table}: version ${step.version} is ${step.change}, which did more than append; pass over such commits with --on-change ignore, or ${AFRESH}`,
      );
    steps.push(step.change ? { ...step, files: [] } : step);
  }
  const sizes = steps.map(({ files }) => ({ files: files.length, bytes: sumOf(files, ({ file }) => file.size) }));
  const taken = steps.slice(0, countFitting(sizes, incremental));
  const files = taken.flatMap((step) => step.files);
  if (files.length === 0) return undefined;
  return {
    intake: { from, to: taken.at(-1)?.to },
    hasMore: taken.length < steps.length,
    open: openerOf(table, place, source, files),
  };
}

export async function reopenAppends(
  table: string,
  place: Place,
  source: TableSource,
  from: Position,
  to: Position,
  context: OpenContext,
): Promise<TableOpener> {
  const files: DataFile[][] = [];
  for await (const step of stepsAfter(table, present(await headAt(table, place, source, context)), from)) {
    if (!step.change) files.push([...step.files]);
    if (step.to.version === to.version && step.to.files === to.files) break;
  }
  return openerOf(table, place, source, files.flat());
}

function openerOf(table: string, place: Place, source: TableSource, files: readonly DataFile[]): TableOpener {
  return async (context) => {
    const head = present(await headAt(table, place, source, context));
    return tableOfFiles(
      table,
      { ...source, uri: source.catalog ? head.root : source.uri },
      await head.snapshot(),
      files,
      context,
    );
  };
}
