import { unsupported } from '../common/errors.js';
import { ownValue } from '../duckdb/values.js';
import {
  type InputFormat,
  LAKE_KEYS,
  parseReadOption,
  READ_KEYS,
  sourceAt,
  type TableFormat,
  type TableSource,
} from '../formats/read-options.js';
import type { TableOpener } from '../formats/table.js';
import { type Binder, type View, viewOver } from '../sql/binder.js';
import { INPUT_FILE } from '../sql/frame-columns.js';
import { baseName, resolveUri } from '../store/uri.js';
import { badOption, knownKeys, someText } from './checks.js';
import { type Engine, type Frame, runningWith } from './engine.js';
import { literalSql } from './literal.js';
import type { ReadOptions, TableOptions } from './options.js';
import { type Columns, type Declared, declaredColumns, inferSchema, schemaSql } from './schema.js';
import { spelled, sql } from './sql.js';
import { rewrite } from './steps.js';
import type { Schema } from './types.js';

/** Makes the opener once, since a binder opens a table once for each opener. A failure is not remembered. */
function scanning(make: () => Promise<TableOpener>): View {
  let opener: Promise<TableOpener> | undefined;
  const once = () => {
    opener ??= make().catch((error: unknown) => {
      opener = undefined;
      throw error;
    });
    return opener;
  };
  return Object.assign(async (binder: Binder) => binder.scan(await once()), { tables: () => [once] });
}

/** For `inputFileName`, the table is read with a column of its files' names, which no field shows. */
function storedView(name: string, source: TableSource): View {
  const open = (own: TableSource) =>
    scanning(async () => (await import('../formats/connectors.js')).storedTable(name, own));
  const { filename = INPUT_FILE } = source.options;
  const plain = open(source);
  const withFiles = source.options.filename ? plain : open({ ...source, options: { ...source.options, filename } });
  return viewOver([plain], async (binder) => {
    if (!binder.frames.wantsFiles) return plain(binder);
    if (withFiles !== plain && runningWith.get(binder)?.isIncremental)
      throw unsupported('inputFileName() in an incremental run', "read the table with { filename: 'file' }");
    const { fields, ...relation } = await withFiles(binder);
    binder.frames.files.push(...fields.filter((field) => field.name === filename).map(({ column }) => column));
    return { ...relation, fields: fields.filter((field) => field.name !== INPUT_FILE) };
  });
}

export function fileFrame(
  location: string | readonly string[],
  format: InputFormat | undefined,
  given: ReadOptions,
): Frame {
  knownKeys(
    'read',
    given,
    READ_KEYS.filter((key) => key !== 'format' && !LAKE_KEYS.some((each) => each === key)),
  );
  const { schema, header, skip, ...texts } = given;
  if (header !== undefined && typeof header !== 'boolean') throw badOption('header', header, 'true or false');
  for (const [key, value] of Object.entries(texts)) {
    if (value !== undefined && !(key === 'null' && value === '')) someText(key, value);
  }
  const declared = schema === undefined || typeof schema === 'string' ? undefined : declaredColumns(schema);
  const uris = [location].flat().map((each) => resolveUri(someText('a location', each)));
  const parsed = Object.entries({ ...texts, skip }).map(([key, value]) =>
    value === undefined ? {} : parseReadOption(key, String(value)),
  );
  const options = {
    ...Object.assign({}, ...parsed),
    header,
    format,
    schema: declared ? schemaSql(declared) : (schema as string | undefined),
  };
  const source = sourceAt(uris, options);
  const { uri } = source;
  const name = baseName(uri).replace(/(?<=.)\..*/s, '');
  const scan = storedView(name, source);
  return {
    view: refusingNulls(scan, declared?.filter(({ required }) => required) ?? [], uri),
    uses: [],
    origin: `DataFrame of ${uri}`,
  };
}

/** A Delta or an Iceberg table at a location, or any table that a catalog knows. */
export function tableFrame(
  place: Omit<TableSource, 'options'>,
  tableFormat: TableFormat | undefined,
  given: TableOptions,
): Frame {
  knownKeys('read', given, [...LAKE_KEYS, 'filename']);
  // A snapshot's id has more digits than a number keeps.
  if (typeof given.version === 'number' && !Number.isSafeInteger(given.version))
    throw badOption('version', given.version, 'text or a bigint');
  const parsed = Object.entries(given).map(([key, value]) =>
    value === undefined ? {} : parseReadOption(key, value instanceof Date ? String(value.toJSON()) : String(value)),
  );
  const source = { ...place, options: Object.assign({ tableFormat }, ...parsed) };
  const name = place.catalog ? place.uri : baseName(place.uri).replace(/(?<=.)\..*/s, '');
  return { view: storedView(name, source), uses: [], origin: `DataFrame of ${place.uri}` };
}

/** The row type says that these columns hold no null, so one must not get through. */
function refusingNulls(scan: View, required: readonly Declared[], uri: string): View {
  if (required.length === 0) return scan;
  const complaint = (name: string) => literalSql(`"${name}" is declared NOT NULL, and ${uri} has a null in it`);
  const raise = spelled((spelling) => spelling.raise);
  const step = rewrite(
    required.map(({ name }) => [name, (value) => sql`coalesce(${value}, ${raise}(${complaint(name)}))`]),
  );
  return viewOver([scan], async (binder) => {
    const input = await scan(binder);
    return binder.alias(
      await binder.select(input, step(input.fields, binder.frames)[binder.dialect.name]),
      input.fields[0]?.table ?? '',
    );
  });
}

export function rowsFrame(engine: Engine, given: Iterable<object>, schema: Schema | Columns | undefined): Frame {
  if (!(Symbol.iterator in Object(given))) throw badOption('the rows', given, 'an array of objects');
  const objects = Array.from(given, (row, i) => {
    if (typeof row === 'object' && row !== null && !Array.isArray(row)) return row;
    throw badOption(`rows[${i}]`, row, 'an object with a property for each column');
  });
  const declared = declaredColumns(schema ?? inferSchema(objects));
  // Copied now, so that changing a row later does not change the frame.
  const copy = (value: unknown) => (typeof value === 'object' && value ? structuredClone(value) : value);
  let rows = objects.map((row) => declared.map(({ name }) => copy(ownValue(row, name))));
  const view = scanning(async () => {
    const table = await (await import('./upload-rows.js')).uploadRows(engine, declared, rows);
    rows = [];
    return table;
  });
  return { view, uses: [], origin: 'DataFrame of rows' };
}

export function rangeFrame(...given: (number | bigint)[]): Frame {
  const [start = 0n, end = 0n, step = 1n] = given.map((value) => {
    if (typeof value === 'bigint' ? BigInt.asIntN(64, value) === value : Number.isSafeInteger(value))
      return BigInt(value);
    throw badOption('a bound or step of range', value, 'a whole number of up to 64 bits');
  });
  if (step === 0n) throw badOption('the step of range', 0, 'any other whole number');
  const view = scanning(async () =>
    (await import('../formats/generated.js')).rangeTable('range', 'id', start, end, step),
  );
  return { view, uses: [], origin: `DataFrame of range(${start}, ${end}, ${step})` };
}
