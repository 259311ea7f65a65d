import path from 'node:path';
import { present, QueryError } from '../../common/errors.js';
import { mapInOrder, runsOf } from '../../common/lists.js';
import { sumOf } from '../../common/numbers.js';
import type { Column } from '../../plan/expr.js';
import { shapeOf } from '../../plan/types.js';
import type { ObjectStore } from '../../store/object-store.js';
import { type Fetched, type Fetching, noRows, selectAs } from '../fetched.js';
import { SchemaSurprise, type TextPart } from '../table.js';
import { checkedValue, declaredRecords, declaredValue, fromJson, misfitSql } from './declared.js';
import { normalize, type Scanned } from './normalize.js';
import { READINGS, type ReadingName } from './readings.js';
import { recordsOf } from './records.js';

/** Parts that have one dialect. */
type Run = readonly [TextPart, ...TextPart[]];
type Read = Readonly<{ scanned: readonly Scanned[]; sql: string }>;

/** Neighbouring parts with the same dialect are normalized into one local file, which DuckDB then decodes. */
export async function fetchText(
  parts: readonly TextPart[],
  columns: readonly Column[],
  { store, folder }: Fetching,
): Promise<Fetched> {
  const isProvisional = parts.some((part) => part.isProvisional);
  const runs = runsOf(parts, (a, b) => JSON.stringify(a.dialect) === JSON.stringify(b.dialect));
  const read = await mapInOrder(runs, async (run, index) => {
    const reader = run[0].options.schema === undefined ? readInferred : readDeclared;
    const { scanned, sql } = await reader(run, columns, path.join(folder, String(index)), store);
    const rows = sumOf(scanned, ({ cuts }) => present(cuts.at(-1)).rows);
    return { rows, bytes: sumOf(scanned, ({ fetched }) => fetched), sql: rows > 0 ? sql : noRows(columns).sql };
  }).catch((error: unknown) => {
    throw isProvisional && error instanceof QueryError && error.code === 'BAD_DATA'
      ? needsInspecting(parts[0]?.table)
      : error;
  });
  return {
    sql: read.map(({ sql }) => sql).join(' UNION ALL '),
    rows: sumOf(read, ({ rows }) => rows),
    bytes: sumOf(read, ({ bytes }) => bytes),
    surpriseIn: isProvisional
      ? ({ message }) => (/cannot read table |JSON/.test(message) ? needsInspecting(parts[0]?.table) : undefined)
      : undefined,
  };
}

/** Only an inspection can tell a fault from a split that starts inside a record, and say on which line it is. */
const needsInspecting = (table?: string) =>
  new SchemaSurprise(`the text of table ${table} could not be read without inspecting it first`);

async function readDeclared(run: Run, columns: readonly Column[], file: string, store: ObjectStore): Promise<Read> {
  const [first] = run;
  const { table, dialect, options, checks } = first;
  const skipsBad = options.badRows === 'skip';
  const isNumbered = !skipsBad && !first.isProvisional;
  const normalizing = {
    table,
    dialect,
    store,
    skipsBad,
    isNumbered,
    marker: options.null,
    mayType: first.isProvisional && !options.decimal,
  };
  const records = await declaredRecords(run, file, checks ?? columns, normalizing);
  const sqlOf = (index: number) => {
    const column = present(columns[index]);
    const text = records.textOf(column);
    if (text === undefined || records.typed.has(column)) return text;
    return skipsBad
      ? declaredValue(text, column.type, dialect, options)
      : checkedValue(text, column, first, isNumbered ? run : undefined);
  };
  const fits = checks ? ` WHERE ${misfitSql(checks, records, dialect, options)} IS NULL` : '';
  return { scanned: records.scanned, sql: selectAs(columns, sqlOf, records.from) + fits };
}

/** DuckDB's casts to these pass over spaces, and its JSON reader gives the first two itself. */
const CAST_DIRECTLY: readonly ReadingName[] = ['bigint', 'point', 'date', 'timestamp'];

async function readInferred(run: Run, columns: readonly Column[], file: string, store: ObjectStore): Promise<Read> {
  const [{ table, dialect, options, sources }] = run;
  const scanned = await normalize(run, file, { table, dialect, store, skipsBad: options.badRows === 'skip' });
  const typeOf = ({ reading }: TextPart['sources'][number]) =>
    reading === 'bigint' || reading === 'point' ? READINGS[reading].type : 'VARCHAR';
  const { from, sqlFor } = recordsOf(
    {
      path: file,
      dialect,
      longest: Math.max(...scanned.map(({ longest }) => longest)),
      isNumbered: false,
      marker: options.null,
    },
    new Map(sources.flatMap((source) => source.names.map((name) => [name, typeOf(source)]))),
  );
  const sqlOf = (index: number) => {
    const [{ names, reading }, column] = [present(sources[index]), present(columns[index])];
    if (names.length === 0) return undefined;
    const text = names.length > 1 ? `coalesce(${names.map(sqlFor).join(', ')})` : sqlFor(present(names[0]));
    // Inspection has shown that all it cannot read are null markers.
    if (reading && CAST_DIRECTLY.includes(reading))
      return `coalesce(${READINGS[reading].value(text)}, ${READINGS[reading].value(`trim(CAST(${text} AS VARCHAR))`)})`;
    if (reading) return READINGS[reading].value(`trim(${text})`);
    return shapeOf(column.type).kind === 'scalar' ? text : fromJson(text, column.type);
  };
  return { scanned, sql: selectAs(columns, sqlOf, from) };
}
