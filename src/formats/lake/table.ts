// Makes a table that the planner can use out of one version of a Delta or an Iceberg table.
import { present, QueryError } from '../../common/errors.js';
import { groupBy, mapInOrder, partition } from '../../common/lists.js';
import { clamp, indexes, KB, MB, sumOf } from '../../common/numbers.js';
import { foldName } from '../../common/quote.js';
import { type Column, columnsIn, type Expr } from '../../plan/expr.js';
import { nominalWidth, nullOf } from '../../plan/types.js';
import { isS3 } from '../../store/uri.js';
import { divideRange } from '../parquet/ranges.js';
import { LAKE_KEYS, type TableSource } from '../read-options.js';
import type { Description, Field, OpenContext, Piece, Selection, Table } from '../table.js';
import type { DataFile, LakePart } from './part.js';
import { boundsFor, keepPossible, onlyValue } from './prune.js';
import { FILE_ID, foreignTypeIn, keyOf, type LakeField, type Layout, POSITION_ID, sqlType } from './schema.js';
import { type Sample, statisticsOf } from './statistics.js';

/** One version of a table, whose files are not listed until a scan asks. */
export interface Snapshot extends Layout {
  readonly root: string;
  /** How any process can open this same version. */
  readonly pinned: TableSource;
  /** With those that are deleted. Both may be estimates. */
  readonly rows: number;
  readonly fileCount: number;
  /** The names of the columns that the partitions are made from. */
  readonly partitionColumns: readonly string[];
  /** The bounds of these columns in some of the files. */
  sample(names: readonly string[]): Promise<Sample>;
  /** The files that may hold a row for which all the conditions are true, with the bounds of the columns of these `names`. */
  files(conditions: readonly Expr[], names: readonly string[]): Promise<DataFile[]>;
  describe(): Promise<Description>;
}

export const MAX_LISTED_VERSIONS = 20;
/** Both formats keep statistics for about this many columns. */
const MAX_SAMPLED_COLUMNS = 32;
/** Up to this many files, tasks are told their bounds, and rule them out by a join's keys. More are listed only once those are known. */
const MAX_BOUNDED_FILES = 1000;
const RANGE_BYTES = 16 * MB;
const MAX_COUNTED_ROWS = 2 ** 28;

export function checkLakeOptions(name: string, format: string, { options }: TableSource): void {
  const [key] =
    Object.entries(options).find(
      ([each, value]) =>
        value !== undefined && ![...LAKE_KEYS, 'filename', 'position', 'tableFormat', 'isFromCatalog'].includes(each),
    ) ?? [];
  if (key)
    throw new QueryError(
      'BAD_OPTION',
      `table ${name} is ${format}, which describes its own files; leave out --read ${name}.${key}`,
    );
  const pins = (['version', 'asOf', 'ref'] as const).filter((pin) => options[pin] !== undefined);
  if (pins.length > 1)
    throw new QueryError('BAD_OPTION', `table ${name} is given both ${pins[0]} and ${pins[1]}; choose one`);
}

export async function lakeTable(
  name: string,
  source: TableSource,
  snapshot: Snapshot,
  context: OpenContext,
): Promise<Table> {
  const all = [...snapshot.fields, ...addedFields(name, source, snapshot)];
  const byName = new Map(all.map((field) => [field.name, field]));
  const scalars = snapshot.fields.filter(({ type }) => type.kind === 'scalar' && type.sql).map((field) => field.name);
  const sample = await snapshot.sample([
    ...new Set([...snapshot.partitionColumns, ...scalars.slice(0, MAX_SAMPLED_COLUMNS)]),
  ]);
  const fields = await mapInOrder(all, async (field): Promise<Field> => {
    const own = sqlType(field.type);
    // The engine compares types by DuckDB's own spelling of them.
    const type = own.includes('STRUCT(')
      ? present((await context.database.describe(`SELECT ${nullOf(own)}`))[0]).type
      : own;
    const foreign = foreignTypeIn(field);
    return {
      name: field.name,
      type,
      remark: foreign && `holds ${foreign}, which Dovetail cannot read; leave it out of the query`,
      ...statisticsOf(field.name, type, sample, field.id === FILE_ID || snapshot.partitionColumns.includes(field.name)),
    };
  });
  const fieldsOf = (columns: readonly Column[]) => columns.map((column) => present(byName.get(column.name)));

  async function pieces({ columns, conditions }: Selection): Promise<Piece[]> {
    const used = fields.filter((field) => columns.some((column) => column.name === field.name));
    const foreign = used.find(({ remark }) => remark);
    if (foreign) throw new QueryError('UNSUPPORTED', `table ${name}: column "${foreign.name}" ${foreign.remark}`);
    const telling =
      snapshot.fileCount <= MAX_BOUNDED_FILES
        ? used.filter((field) => field.isPartitionKey).map((field) => field.name)
        : [];
    const { filename } = source.options;
    let files = await snapshot.files(conditions, telling);
    refuseRepeats(name, files);
    if (filename !== undefined) files = await withNames(files, filename, conditions, context);
    const wanted = fieldsOf(columns);
    const [counted, read] = partition(files, (file) => isCounted(file, wanted));
    const share = sumOf(used, ({ type }) => nominalWidth(type)) / sumOf(fields, ({ type }) => nominalWidth(type));
    const rowsPerByte =
      snapshot.rows /
      Math.max(
        1,
        sumOf(files, ({ file }) => file.size),
      );
    const step = clamp(context.splitSize ?? RANGE_BYTES, 256 * KB, RANGE_BYTES);
    return [
      ...countedPieces(counted, wanted),
      ...read.flatMap((file) => {
        const bounds = telling.flatMap((each) => (boundsFor(file, each) ? [[each, boundsFor(file, each)]] : []));
        const whole: LakePart = {
          format: 'lake',
          ...file,
          bounds: bounds.length > 0 ? Object.fromEntries(bounds) : undefined,
          from: 0,
          to: file.file.size,
        };
        return piecesOf(whole, step, share, Math.min(1, rowsPerByte));
      }),
    ];
  }

  const { root, pinned, version, usesIds, fileCount } = snapshot;
  const mayWait = context.mayLeaveUnread(root) || isS3(root);
  return {
    name,
    fields,
    rows: snapshot.rows,
    inputs: [...new Set([source.uri, root])].map((uri) => ({ uri, files: [] })),
    deferrable: mayWait ? { ...pinned, version, files: fileCount } : undefined,
    pieces,
    layoutOf: (columns): Layout => ({ fields: fieldsOf(columns), usesIds, version }),
    describe: () => snapshot.describe(),
  };
}

/** A table of just these files, which are read with a snapshot's columns. */
export async function tableOfFiles(
  name: string,
  source: TableSource,
  snapshot: Snapshot,
  files: readonly DataFile[],
  context: OpenContext,
): Promise<Table> {
  const own = {
    rows: sumOf(files, liveRows),
    fileCount: files.length,
    files: async () => [...files],
    sample: async () => ({ files: [], isWhole: false }),
  };
  return { ...(await lakeTable(name, source, { ...snapshot, ...own }, context)), deferrable: undefined };
}

function addedFields(
  table: string,
  { options: { filename, position } }: TableSource,
  { fields }: Snapshot,
): LakeField[] {
  const added: LakeField[] = [
    ...(filename === undefined
      ? []
      : [{ name: filename, id: FILE_ID, type: { kind: 'scalar', name: 'string', sql: 'VARCHAR' } } as const]),
    ...(position === undefined
      ? []
      : [{ name: position, id: POSITION_ID, type: { kind: 'scalar', name: 'long', sql: 'BIGINT' } } as const]),
  ];
  const twin = [...groupBy([...fields, ...added], ({ name }) => foldName(name)).values()].find(
    ({ length }) => length > 1,
  )?.[1];
  if (!twin) return added;
  throw added.includes(twin)
    ? new QueryError(
        'BAD_OPTION',
        `table ${table} already has a column "${twin.name}"; give --read ${table}.filename another name`,
      )
    : new QueryError(
        'UNSUPPORTED',
        `table ${table} has two columns that differ only in case, such as "${twin.name}"; rename one`,
      );
}

function refuseRepeats(table: string, files: readonly DataFile[]): void {
  const seen = new Set<string>();
  const repeated = files.find(({ file }) => seen.has(file.uri) || !seen.add(file.uri));
  if (repeated)
    throw new QueryError(
      'BAD_DATA',
      `table ${table} lists ${repeated.file.uri} twice, so its rows would count twice; repair the table, or read an earlier version`,
    );
}

function withNames(
  files: readonly DataFile[],
  column: string,
  conditions: readonly Expr[],
  { database }: OpenContext,
): Promise<DataFile[]> {
  const named = files.map((each) => ({
    ...each,
    values: { ...each.values, [FILE_ID]: each.file.uri },
    bounds: { ...each.bounds, [column]: onlyValue(each.file.uri) },
  }));
  return keepPossible(
    database,
    named,
    conditions.filter((condition) => columnsIn(condition).some(({ name }) => name === column)),
  );
}

const liveRows = ({ rows = 0, deletes }: DataFile) => rows - (deletes?.vector?.rows ?? 0);
const isKnown = ({ rows, deletes }: DataFile) => rows !== undefined && !deletes?.positions && !deletes?.equalities;
const isCounted = (file: DataFile, wanted: readonly LakeField[]) =>
  isKnown(file) && wanted.every((field) => Object.hasOwn(file.values, keyOf(field)));

function countedPieces(files: readonly DataFile[], wanted: readonly LakeField[]): Piece[] {
  const valuesOf = ({ values }: DataFile) =>
    Object.fromEntries(wanted.map((field) => [keyOf(field), values[keyOf(field)] ?? null]));
  return [...groupBy(files, (file) => JSON.stringify(valuesOf(file))).values()].flatMap((alike) => {
    const [total, values] = [sumOf(alike, liveRows), valuesOf(present(alike[0]))];
    return indexes(Math.ceil(total / MAX_COUNTED_ROWS)).map((i): Piece => {
      const rows = Math.min(MAX_COUNTED_ROWS, total - i * MAX_COUNTED_ROWS);
      return { part: { format: 'counted', rows, values, index: i }, rows, bytes: 0, fetched: 0 };
    });
  });
}

/** `share` is that of the file's bytes which the scan's columns are taken to have. */
function piecesOf(whole: LakePart, step: number, share: number, rowsPerByte: number): Piece[] {
  const { size } = whole.file;
  if (size === 0)
    throw new QueryError(
      'BAD_DATA',
      `the log says that ${whole.file.uri} is empty, which no Parquet file is; repair the table`,
    );
  const parts = divideRange(whole, Math.ceil(size / Math.ceil(size / step)));
  const rows = whole.rows === undefined ? size * (rowsPerByte || 0.1) : liveRows(whole);
  return parts.map((part) => {
    const bytes = part.to - part.from;
    const isEstimated = parts.length > 1 || !isKnown(whole);
    return {
      part,
      rows: Math.ceil((rows * bytes) / size),
      isEstimated,
      isUnopened: true,
      bytes,
      fetched: Math.ceil(bytes * share),
    };
  });
}
