// One pass over a stretch of text, which finds where its records are and what its values can be read as. A worker can
// run it, so that a large table is inspected in parallel.
import fs from 'node:fs/promises';
import path from 'node:path';
import { present, QueryError } from '../../common/errors.js';
import { sumOf } from '../../common/numbers.js';
import { quoteList, quoteText } from '../../common/quote.js';
import { type Database, DuckError } from '../../duckdb/database.js';
import type { ObjectStore } from '../../store/object-store.js';
import type { Dialect, Span } from './dialect.js';
import { jsonPointer, type Structure } from './json-types.js';
import { type Cut, LINES_PER_SPAN, normalize, normalizedSql } from './normalize.js';
import { ALL_BITS, bitsOf, maskSql } from './readings.js';

export type Inspection = Readonly<{
  table: string;
  dialect: Dialect;
  spans: readonly Span[];
  cutEvery: number;
  /** False if the schema is declared. */
  findsTypes: boolean;
  /** The user's marker for null. */
  marker?: string;
}>;

/** `mask` is over the values that are not null, of which there may be none. */
export type ColumnFindings = Readonly<{ name: string; mask: number; structure?: Structure; hasWideNumbers?: boolean }>;

/** For each span, its cuts. There are none if the span's start was guessed and what followed could not be read. */
export type Inspected = Readonly<{
  cuts: readonly (readonly Cut[])[];
  columns: readonly ColumnFindings[];
  /** What it took, if a worker did it. */
  usage?: Readonly<Record<'puts' | 'gets' | 'inputBytes' | 'ms', number>>;
}>;

/** Runs inspections, here or elsewhere, and gives their results in order. */
export type Inspector = (inspections: readonly Inspection[]) => Promise<Inspected[]>;

const TRIAL_ROWS = 500;

export async function inspect(inspection: Inspection, store: ObjectStore, database: Database): Promise<Inspected> {
  const { dialect, spans, findsTypes } = inspection;
  const folder = await fs.mkdtemp(path.join(database.folder, 'text-'));
  const file = path.join(folder, 'records');
  try {
    const cuts = (await normalize(spans, file, { ...inspection, store })).map((scanned) => scanned.cuts);
    const rows = sumOf(cuts, (own) => present(own.at(-1)).rows);
    if (rows === 0 || (!findsTypes && dialect.format === 'csv')) return { cuts, columns: [] };
    const from = normalizedSql(file, dialect);
    if (dialect.format === 'csv')
      return { cuts, columns: await csvColumns(database, from, dialect.names, inspection.marker) };
    return {
      cuts,
      columns: await jsonColumns(database, from, findsTypes).catch((error: unknown) =>
        locateMalformed(error, inspection, file, store, database),
      ),
    };
  } catch (error) {
    if (error instanceof QueryError && spans[0]?.line === undefined) return { cuts: [[]], columns: [] };
    throw error;
  } finally {
    await fs.rm(folder, { recursive: true, force: true });
  }
}

/** SQL for a CSV field's text, which is null where it is the user's marker. */
export function fieldSql(index: number, marker: string | undefined): string {
  return marker ? `nullif(coalesce(f${index}, ''), ${quoteText(marker)})` : `f${index}`;
}

/** A few rows rule out most readings, and only the rest are tested on all. */
async function masksOf(
  database: Database,
  from: string,
  values: readonly string[],
  first: readonly number[],
  hasMarkers: boolean,
): Promise<number[]> {
  const narrow = async (alive: readonly number[], limit: string) => {
    const open = values.flatMap((value, i) => (alive[i] ? [{ value, i }] : []));
    if (open.length === 0) return [...alive];
    const masks = open.map(({ i }) => `bit_and(${maskSql(`v${i}`, present(alive[i]), hasMarkers)})`);
    const found = await database.texts(
      `SELECT ${masks.join(', ')} FROM (SELECT ${open.map(({ value, i }) => `${value} AS v${i}`).join(', ')} FROM ${from} ${limit})`,
    );
    return alive.map((mask, i) => mask & Number(found[open.findIndex((each) => each.i === i)] ?? 0));
  };
  return narrow(await narrow(first, `LIMIT ${TRIAL_ROWS}`), '');
}

async function csvColumns(
  database: Database,
  from: string,
  names: readonly string[],
  marker: string | undefined,
): Promise<ColumnFindings[]> {
  const values = names.map((_, i) => fieldSql(i, marker));
  const samples = await database.texts(
    `SELECT ${values.map((value) => `max(trim(${value}))`).join(', ')} FROM (FROM ${from} LIMIT ${TRIAL_ROWS})`,
  );
  const masks = await masksOf(database, from, values, samples.map(plausibleBits), marker === undefined);
  return names.map((name, i) => ({ name, mask: present(masks[i]) }));
}

const NUMBERS = bitsOf('bigint', 'hugeint', 'point', 'comma', 'groupedPoint', 'groupedComma');

/** What one value leaves worth testing, which keeps the SQL for a wide table short. */
function plausibleBits(sample: string | null): number {
  if (sample === null || /^(#?N\/?A|null|None|\\N|)$/i.test(sample)) return ALL_BITS;
  if (/^[-+]?([\d,]*\.?\d*(e[-+]?\d+)?|nan|inf|infinity)$/i.test(sample)) return NUMBERS;
  if (/^(true|false)$/i.test(sample)) return bitsOf('boolean');
  return /^([-+.,]?\d|[a-z]{3,9} \d)/i.test(sample) ? ALL_BITS : 0;
}

/** A JSON string may be a date or a time, but it was quoted so as not to be a number. */
const JSON_TEXT = ALL_BITS & ~NUMBERS & ~bitsOf('boolean');

async function jsonColumns(database: Database, from: string, findsTypes: boolean): Promise<ColumnFindings[]> {
  const [found, wide] = await database.texts(
    `SELECT json_group_structure(record), bool_or(regexp_matches(record, '[:,\\[]\\s*-?\\d{19,}\\s*[,\\]}]')) FROM ${from}`,
  );
  const structure: Structure = JSON.parse(present(found));
  // An object puts keys that are whole numbers first; DuckDB has them in the order that they were met.
  const keys =
    typeof structure === 'string'
      ? []
      : present((await database.rows<{ keys: string[] }>(`SELECT json_keys(${quoteText(present(found))}) AS keys`))[0])
          .keys;
  const columns = keys.map((name) => ({
    name,
    structure: present(Object.getOwnPropertyDescriptor(structure, name)).value as Structure,
  }));
  const isNumber = (each: Structure) => typeof each === 'string' && /INT$|DOUBLE/.test(each);
  const first = columns.map(({ structure: each }) =>
    !findsTypes ? 0 : each === 'VARCHAR' ? JSON_TEXT : isNumber(each) ? bitsOf('bigint', 'hugeint', 'point') : 0,
  );
  const values = `(SELECT json_extract_string(record, ${quoteList(['/', ...keys.map(jsonPointer)])}) AS texts FROM ${from})`;
  const masks = await masksOf(
    database,
    values,
    keys.map((_, i) => `texts[${i + 2}]`),
    first,
    false,
  );
  return columns.map((column, i) => ({
    ...column,
    mask: column.structure === 'NULL' ? ALL_BITS : present(masks[i]),
    hasWideNumbers: wide === 'true',
  }));
}

/** DuckDB counts the lines of the normalized file, so the spans are read again with their own line numbers. */
async function locateMalformed(
  error: unknown,
  inspection: Inspection,
  file: string,
  store: ObjectStore,
  database: Database,
): Promise<never> {
  if (!(error instanceof DuckError) || !error.isMistake) throw error;
  await normalize(inspection.spans, file, { ...inspection, store, isNumbered: true });
  const lines = `read_csv(${quoteText(file)}, auto_detect = false, delim = chr(1), quote = chr(2), escape = chr(2), columns = {text: 'VARCHAR'}, max_line_size = 16000000)`;
  const [bad] = await database.rows<{ text: string }>(
    `SELECT left(text, 100) AS text FROM ${lines} WHERE NOT json_valid(text) LIMIT 1`,
  );
  const [, number = '0', text = ''] = /^\[(\d+),(.*?)\]?$/s.exec(bad?.text ?? '') ?? [];
  const { uri } = present(inspection.spans[Math.floor(Number(number) / LINES_PER_SPAN)]).file;
  throw new QueryError(
    'BAD_DATA',
    `cannot read ${uri}, line ${Number(number) % LINES_PER_SPAN}: this is not valid JSON: ${text || error.message}; correct or remove it`,
  );
}
