import path from 'node:path';
import { present } from '../../common/errors.js';
import { mapInOrder, runsOf } from '../../common/lists.js';
import { sumOf } from '../../common/numbers.js';
import { quoteList, quoteText } from '../../common/quote.js';
import type { Column } from '../../plan/expr.js';
import { isInteger, isNumeric, replaceTypes, shapeOf } from '../../plan/types.js';
import { type Fetched, type Fetching, noRows, selectAs } from '../fetched.js';
import type { ReadOptions } from '../read-options.js';
import type { TextPart } from '../table.js';
import { fieldSql } from './inspect.js';
import { jsonPointer } from './json-types.js';
import { LINES_PER_SPAN, normalize, normalizedSql } from './normalize.js';
import { READINGS } from './readings.js';

/** Neighbouring parts with the same dialect are normalized into one local file, which DuckDB then decodes. */
export async function fetchText(
  parts: readonly TextPart[],
  columns: readonly Column[],
  { store, folder }: Fetching,
): Promise<Fetched> {
  const runs = runsOf(parts, (a, b) => JSON.stringify(a.dialect) === JSON.stringify(b.dialect));
  const read = await mapInOrder(runs, async (run, index) => {
    const [{ table, dialect, options }] = run;
    const file = path.join(folder, String(index));
    const scanned = await normalize(run, file, { table, dialect, store, isNumbered: options.schema !== undefined });
    const rows = sumOf(scanned, ({ cuts }) => present(cuts.at(-1)).rows);
    return {
      rows,
      bytes: sumOf(scanned, ({ fetched }) => fetched),
      sql: rows > 0 ? valuesSql(run, columns, file) : noRows(columns).sql,
    };
  });
  return {
    sql: read.map(({ sql }) => sql).join(' UNION ALL '),
    rows: sumOf(read, ({ rows }) => rows),
    bytes: sumOf(read, ({ bytes }) => bytes),
  };
}

function valuesSql(run: readonly [TextPart, ...TextPart[]], columns: readonly Column[], file: string): string {
  const [{ dialect, options, sources }] = run;
  const isDeclared = options.schema !== undefined;
  const records = normalizedSql(file, dialect, isDeclared);
  const keys = sources.flatMap(({ names }) => names);
  const from =
    dialect.format === 'csv'
      ? records
      : `(SELECT *, json_extract_string(record, ${quoteList(['/', ...keys.map(jsonPointer)])}) AS texts FROM ${records})`;
  const textOf = (name: string) =>
    dialect.format === 'csv' ? fieldSql(dialect.names.indexOf(name), options.null) : `texts[${keys.indexOf(name) + 2}]`;
  const sqlOf = (index: number) => {
    const [{ names, reading }, column] = [present(sources[index]), present(columns[index])];
    if (names.length === 0) return undefined;
    const text = names.length > 1 ? `coalesce(${names.map(textOf).join(', ')})` : textOf(present(names[0]));
    if (isDeclared) return checked(text, column, run);
    // Inspection has shown that all it cannot read are null markers.
    if (reading) return READINGS[reading].value(`trim(${text})`);
    return shapeOf(column.type).kind === 'scalar' ? text : fromJson(text, column.type);
  };
  return selectAs(columns, sqlOf, from);
}

const fromJson = (text: string, type: string) => `json_transform(${text}, ${quoteText(JSON.stringify(type))})`;

/** SQL for text as a declared type, which is null if it is not one. DuckDB's own cast would round 2.5 to an integer. */
function declaredValue(text: string, type: string, isJson: boolean, { decimal, dates }: ReadOptions): string {
  if (isJson && shapeOf(type).kind !== 'scalar') {
    const asText = replaceTypes(type, (inner) => (shapeOf(inner).kind === 'scalar' ? 'VARCHAR' : undefined));
    const nullsIn = (as: string) => `len(regexp_extract_all(to_json(${fromJson(text, as)}), '[:,\\[]null'))`;
    return `CASE WHEN json_valid(${text}) THEN CASE WHEN ${nullsIn(type)} = ${nullsIn(asText)} THEN ${fromJson(text, type)} END END`;
  }
  const number = decimal === ',' && isNumeric(type) ? `replace(replace(${text}, '.', ''), ',', '.')` : text;
  if (isInteger(type))
    return `CASE WHEN regexp_full_match(${number}, '[-+]?\\d+(\\.0*)?') THEN TRY_CAST(${number} AS ${type}) END`;
  if (!/^(DATE|TIMESTAMP)/.test(type)) return `TRY_CAST(${number} AS ${type})`;
  const spelled = dates ? READINGS[`${dates}Timestamp`].value(text) : 'NULL';
  const named = `CASE WHEN regexp_full_match(${text}, ${quoteText(READINGS.plainTimestamp.pattern)}) THEN ${READINGS.plainTimestamp.value(text)} END`;
  return `CASE WHEN regexp_matches(${text}, '^(\\d{4,}-|-?infinity)') THEN TRY_CAST(${text} AS ${type}) ELSE CAST(coalesce(${named}, ${spelled}) AS ${type}) END`;
}

function checked(text: string, { name, type }: Column, run: readonly [TextPart, ...TextPart[]]): string {
  if (type === 'VARCHAR') return text;
  const [{ table, options, format }] = run;
  const value = declaredValue(`trim(${text})`, type, format === 'jsonl', options);
  const option = /^(DATE|TIMESTAMP)/.test(type) ? 'dates=dmy or dates=mdy' : 'null=… or decimal=,';
  const place = `${quoteList(run.map(({ file }) => file.uri))}[line // ${LINES_PER_SPAN} + 1] || ', line ' || line % ${LINES_PER_SPAN}`;
  const wayOut = quoteText(
    `" is not a valid ${type}; correct the value or the schema, or add --read ${table}.${option}`,
  );
  const complaint = `'cannot read ' || ${place} || ${quoteText(`, column "${name}": "`)} || left(${text}, 100) || ${wayOut}`;
  return `coalesce(${value}, CASE WHEN trim(${text}) <> '' THEN error(${complaint}) END)`;
}
