// Reading text as the types that the user has declared.
import { present } from '../../common/errors.js';
import { groupBy } from '../../common/lists.js';
import { foldName, quoteList, quoteText } from '../../common/quote.js';
import { containsType, isInteger, isNumeric, replaceTypes, shapeOf } from '../../plan/types.js';
import type { ReadOptions } from '../read-options.js';
import type { Field } from '../table.js';
import type { Dialect, Span } from './dialect.js';
import { KeyWatch } from './key-watch.js';
import { LINES_PER_SPAN, type Normalizing, normalize, type Scanned } from './normalize.js';
import { READINGS } from './readings.js';
import { readsTypes, recordsOf } from './records.js';

export type Declared = Pick<Field, 'name' | 'type'>;

/** `textOf` is undefined for a column that the files lack. `typed` has those that it gives as their own type, and not as text. */
export type DeclaredRecords = Readonly<{
  scanned: Scanned[];
  from: string;
  typed: ReadonlySet<Declared>;
  textOf(column: Declared): string | undefined;
}>;

/** Normalizes some spans, and finds the declared columns in them, in whatever case they are spelt. */
export async function declaredRecords(
  spans: readonly Span[],
  path: string,
  columns: readonly Declared[],
  normalizing: Normalizing & Readonly<{ marker?: string; mayType?: boolean }>,
): Promise<DeclaredRecords> {
  const { dialect, marker, isNumbered = false } = normalizing;
  const keys = dialect.format === 'jsonl' ? new KeyWatch(columns) : undefined;
  const keepsDigits = columns.some(({ type }) => type.includes('DECIMAL'));
  const scanned = await normalize(spans, path, {
    ...normalizing,
    keepsDigits,
    onRecords: (records) => keys?.see(records),
  });
  const names = dialect.format === 'csv' ? dialect.names : [...present(keys).spellings];
  const file = { path, dialect, longest: Math.max(...scanned.map((each) => each.longest)), isNumbered, marker };
  const typed = new Set(normalizing.mayType && readsTypes(file, names) ? keys?.plainNumbers : []);
  const types = new Map([...typed].map(({ name, type }) => [name, type]));
  const records = recordsOf(file, new Map(names.map((name) => [name, types.get(name) ?? 'VARCHAR'])));
  const spellings = groupBy(names, foldName);
  const textOf = ({ name }: Declared) => {
    const values = spellings.get(foldName(name))?.map(records.sqlFor);
    return values && values.length > 1 ? `coalesce(${values.join(', ')})` : values?.[0];
  };
  return { scanned, from: records.from, typed, textOf };
}

export const fromJson = (text: string, type: string) => `json_transform(${text}, ${quoteText(JSON.stringify(type))})`;

function membersIn(type: string): string[] {
  const shape = shapeOf(type);
  if (shape.kind === 'scalar') return [];
  if (shape.kind === 'list') return membersIn(shape.item);
  if (shape.kind === 'map') return membersIn(shape.value);
  return shape.members.flatMap((member) => [member.name ?? '', ...membersIn(member.type)]);
}

/** SQL for JSON text with its keys spelt as a type's members are. Nothing in a string matches, since its quotes are escaped. */
function withMembersOf(type: string, json: string): string {
  const plain = new Set(membersIn(type).filter((name) => /^[\w @-]+$/.test(name)));
  return [...plain].reduce(
    (sql, name) => `regexp_replace(${sql}, '(?i)([{,]\\s*)"${name}"(\\s*:)', '\\1"${name}"\\2', 'g')`,
    json,
  );
}

/** SQL for text as a declared type, which is null if it is not one. DuckDB's own cast would round 2.5 to an integer. */
export function declaredValue(
  given: string,
  type: string,
  dialect: Dialect,
  { decimal, dates, foldsMembers }: ReadOptions,
): string {
  if (type === 'VARCHAR') return given;
  const [text, cast] = [`trim(${given})`, `TRY_CAST(${given} AS ${type})`];
  if (dialect.format === 'jsonl' && shapeOf(type).kind !== 'scalar') {
    if (foldsMembers)
      return `list_transform([${withMembersOf(type, given)}], lambda respelt: ${declaredValue('respelt', type, dialect, {})})[1]`;
    const asText = replaceTypes(type, (inner) => (shapeOf(inner).kind === 'scalar' ? 'VARCHAR' : undefined));
    const nullsIn = (as: string) => `len(regexp_extract_all(to_json(${fromJson(text, as)}), '[:,\\[]null'))`;
    const asFloats = replaceTypes(type, (inner) => (isInteger(inner) ? 'DOUBLE' : undefined));
    const isUnrounded = containsType(type, isInteger)
      ? `${fromJson(text, asFloats)} IS NOT DISTINCT FROM CAST(${fromJson(text, type)} AS ${asFloats})`
      : 'true';
    return `CASE WHEN json_valid(${text}) THEN CASE WHEN ${nullsIn(type)} = ${nullsIn(asText)} AND ${isUnrounded} THEN ${fromJson(text, type)} END END`;
  }
  // The first branch of each is the quick one, for the usual spelling.
  const number = decimal === ',' && isNumeric(type) ? withDecimalPoint(text) : text;
  if (isInteger(type))
    return `CASE WHEN CAST(${cast} AS VARCHAR) = ${given} THEN ${cast}
      WHEN regexp_full_match(${number}, '[-+]?\\d+(\\.0*)?') THEN TRY_CAST(${number} AS ${type}) END`;
  if (isNumeric(type)) return number === text ? cast : `TRY_CAST(${number} AS ${type})`;
  if (!/^(DATE|TIMESTAMP)/.test(type)) return `TRY_CAST(${text} AS ${type})`;
  const spelled = dates ? READINGS[`${dates}Timestamp`].value(text) : 'NULL';
  const named = `CASE WHEN regexp_full_match(${text}, ${quoteText(READINGS.plainTimestamp.pattern)}) THEN ${READINGS.plainTimestamp.value(text)} END`;
  return `CASE WHEN ${given} LIKE '____-__-__${type === 'DATE' ? '' : ' __:__:__'}' THEN ${cast}
    WHEN regexp_matches(${text}, '^(\\d{4,}-|-?infinity)') THEN ${isoValue(text, type)}
    ELSE CAST(coalesce(${named}, ${spelled}) AS ${type}) END`;
}

/** A point may only mark thousands. */
function withDecimalPoint(text: string): string {
  const isSound = `NOT contains(${text}, '.') OR regexp_full_match(${text}, '[-+]?[1-9]\\d{0,2}(\\.\\d{3})+(,\\d*)?')`;
  return `CASE WHEN ${isSound} THEN replace(replace(${text}, '.', ''), ',', '.') END`;
}

/** DuckDB's own cast passes over whatever follows a date, and over the offset of a time. */
function isoValue(text: string, type: string): string {
  const cast = `TRY_CAST(${text} AS ${type})`;
  if (type.endsWith('ZONE')) return cast;
  if (type === 'DATE') return `CAST(TRY_CAST(${text} AS TIMESTAMP) AS DATE)`;
  const inUtc = `CAST(TRY_CAST(${text} AS TIMESTAMPTZ) AS TIMESTAMP)`;
  const moved =
    type === 'TIMESTAMP_NS'
      ? `make_timestamp_ns(epoch_ns(${cast}) + 1000 * (epoch_us(${inUtc}) - epoch_us(TRY_CAST(${text} AS TIMESTAMP))))`
      : `CAST(${inUtc} AS ${type})`;
  return `CASE WHEN regexp_matches(${text}, ':\\d\\d[.\\d]* ?[-+]\\d') THEN ${moved} ELSE ${cast} END`;
}

/** SQL for why a record does not fit the columns, which is null if it does. */
export function misfitSql(
  columns: readonly Declared[],
  records: DeclaredRecords,
  dialect: Dialect,
  options: ReadOptions,
): string {
  const branches = columns.flatMap((column) => {
    const text = records.textOf(column);
    if (text === undefined || column.type === 'VARCHAR') return [];
    return `WHEN ${declaredValue(text, column.type, dialect, options)} IS NULL AND trim(${text}) <> '' THEN ${complaintSql(text, column)}`;
  });
  return branches.length > 0 ? `CASE ${branches.join(' ')} END` : 'NULL::VARCHAR';
}

function complaintSql(text: string, { name, type }: Declared): string {
  return `${quoteText(`column "${name}": "`)} || left(${text}, 100) || ${quoteText(`" is not a valid ${type}`)}`;
}

/** Like `declaredValue`, but a value that does not fit is an error, which says where it is if the records are numbered. */
export function checkedValue(
  text: string,
  column: Declared,
  { table, dialect, options }: Readonly<{ table: string; dialect: Dialect; options: ReadOptions }>,
  numbered: readonly Span[] | undefined,
): string {
  if (column.type === 'VARCHAR') return text;
  const option = /^(DATE|TIMESTAMP)/.test(column.type) ? 'dates=dmy, dates=mdy' : 'null=…, decimal=,';
  const place = numbered
    ? `${quoteList(numbered.map(({ file }) => file.uri))}[line // ${LINES_PER_SPAN} + 1] || ', line ' || line % ${LINES_PER_SPAN}`
    : quoteText(`table ${table}`);
  const wayOut = quoteText(`; correct the value or the schema, or add --read ${table}.${option} or badRows=skip`);
  const complaint = `'cannot read ' || ${place} || ', ' || ${complaintSql(text, column)} || ${wayOut}`;
  const value = declaredValue(text, column.type, dialect, options);
  return `coalesce(${value}, CASE WHEN trim(${text}) <> '' THEN error(${complaint}) END)`;
}
