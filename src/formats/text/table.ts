import { present, QueryError } from '../../common/errors.js';
import { mapInOrder, uniqueBy } from '../../common/lists.js';
import { MB, sumOf } from '../../common/numbers.js';
import { mapParallel } from '../../common/parallel.js';
import { foldName, sameName } from '../../common/quote.js';
import { nullOf } from '../../plan/types.js';
import { type Opening, type Piece, parseSchema, type Selection, type Table, type TextPart } from '../table.js';
import { chooseColumns, type TextColumn } from './column-types.js';
import { type Span, WHOLE } from './dialect.js';
import { type Inspection, inspect } from './inspect.js';
import { ALL_BITS } from './readings.js';
import { sniff } from './sniff.js';
import { STRETCH_BYTES, type Surveyed, survey } from './survey.js';

const PIECE_BYTES = 4 * MB;
/** However small the split size, a file is not cut into more pieces than this, nor than its megabytes. */
const MAX_PIECES = 128;
/** Less than this is inspected sooner here than by workers. */
const MIN_FOR_WORKERS = 8 * MB;

/** Opens CSV or JSON files. Every row is inspected first, so no late value can break a type and no split is a guess. */
export async function openText(
  opening: Opening,
  format: 'csv' | 'jsonl',
  stretchBytes = STRETCH_BYTES,
): Promise<Table> {
  const { name, files, options, store, database, splitSize = PIECE_BYTES } = opening;
  const declared = options.schema === undefined ? undefined : await parseSchema(opening, options.schema);
  const sniffed = await mapParallel(
    files.filter(({ size }) => size > 0),
    32,
    (file) => sniff(opening, file, format, declared),
  );
  const here = (inspections: readonly Inspection[]) =>
    mapInOrder(inspections, (inspection) => inspect(inspection, store, database));
  const inspector = sumOf(files, ({ size }) => size) >= MIN_FOR_WORKERS ? (opening.inspector?.(files) ?? here) : here;
  const cutEvery = ({ file, to }: Span) =>
    to === WHOLE ? WHOLE : Math.max(Math.min(splitSize / 2, PIECE_BYTES), Math.min(MB, file.size / MAX_PIECES));
  const surveying = { table: name, findsTypes: !declared, marker: options.null, inspector, stretchBytes, cutEvery };
  const groups = await survey(
    sniffed.filter((file) => file !== undefined),
    surveying,
  );

  const headers = ({ dialect }: Surveyed) =>
    dialect.format === 'csv' ? dialect.names.map((column) => ({ name: column, mask: ALL_BITS })) : [];
  const columns: TextColumn[] = declared
    ? declared.map((field) => ({ ...field, readings: [] }))
    : chooseColumns(
        groups.map((group) => ({ ...group, columns: [...headers(group), ...group.columns] })),
        options,
      );
  if (columns.length === 0) {
    throw new QueryError(
      'BAD_DATA',
      `table ${name} has no columns: ${files[0]?.uri} is empty; declare them with --read ${name}.schema=…`,
    );
  }
  // The engine compares types by DuckDB's own spelling of them.
  const fields = await database.describe(`SELECT ${columns.map(({ type }) => nullOf(type)).join(', ')}`);
  const order = new Map(files.map(({ uri }, i) => [uri, i]));

  async function pieces({ columns: wanted }: Selection): Promise<Piece[]> {
    const used = wanted.map((column) => present(columns.find((known) => sameName(known.name, column.name))));
    for (const { name: column, doubt } of used) {
      if (doubt)
        throw new QueryError(
          'BAD_DATA',
          `the column "${column}" of table ${name} (${opening.uri}) has ${doubt.cause}; add --read ${name}.${doubt.options}`,
        );
    }
    const all = groups.flatMap((group, index) => {
      const shared = {
        format,
        table: name,
        dialect: group.dialect,
        options,
        sources: used.map((column) => sourceOf(column, group, index)),
      };
      return group.spans.map(({ rows, ...span }) => {
        const bytes = span.to === WHOLE ? span.file.size : span.to - span.from;
        return { part: { ...shared, ...span }, rows, bytes, fetched: bytes };
      });
    });
    return all.sort((a, b) => present(order.get(a.part.file.uri)) - present(order.get(b.part.file.uri)));
  }

  const rows = sumOf(groups, ({ spans }) => sumOf(spans, (span) => span.rows));
  return {
    name,
    fields: columns.map((column, i) => ({ name: column.name, type: present(fields[i]).type })),
    rows,
    pieces,
  };
}

function sourceOf(
  { name, readings }: TextColumn,
  { dialect, columns }: Surveyed,
  index: number,
): TextPart['sources'][number] {
  const names =
    dialect.format === 'csv' ? dialect.names : uniqueBy(columns, (column) => column.name).map((column) => column.name);
  return { names: names.filter((own) => foldName(own || 'column') === foldName(name)), reading: readings[index] };
}
