import { present, QueryError } from '../../common/errors.js';
import { mapInOrder } from '../../common/lists.js';
import { formatCount, MB, sumOf } from '../../common/numbers.js';
import { someOf } from '../../common/printable.js';
import { foldName } from '../../common/quote.js';
import { nullOf } from '../../plan/types.js';
import type { ReadOptions } from '../read-options.js';
import { type Opening, type Piece, parseSchema, type Selection, type Table } from '../table.js';
import { chooseColumns, type TextColumn } from './column-types.js';
import type { Declared } from './declared.js';
import { type Span, WHOLE } from './dialect.js';
import { type Inspection, inspect } from './inspect.js';
import { cutAtLines, mayCutAtLines } from './provisional.js';
import { type SniffedTable, sniffTable } from './sniff.js';
import { STRETCH_BYTES, type Surveyed, survey } from './survey.js';

const PIECE_BYTES = 4 * MB;
/** However small the split size, a file is not cut into more pieces than this, nor than its megabytes. */
const MAX_PIECES = 128;
/** Less than this is inspected sooner here than by workers. */
const MIN_FOR_WORKERS = 8 * MB;
/** Less than this is inspected even under a declared schema, for an exact count and an early error. */
const MIN_FOR_ONE_PASS = MB;

/** In bytes, for tests of files that are small. */
export type Sizes = Readonly<{ stretchBytes?: number; minForOnePass?: number }>;

/** Opens CSV or JSON files. Without a declared schema every row is inspected first, so that no late value can break a type. */
export async function openText(opening: Opening, format: 'csv' | 'jsonl', sizes: Sizes = {}): Promise<Table> {
  const { name, files, database } = opening;
  const { schema } = opening.options;
  const declared = schema === undefined ? undefined : await parseSchema(opening, schema);
  const sniffed = await sniffTable(opening, files, format, declared);
  const { options } = sniffed;
  const groups = await cutIntoSpans(opening, sniffed, declared, sizes);
  const columns: TextColumn[] = declared?.map((field) => ({ ...field, sources: [] })) ?? chooseColumns(groups, options);
  if (columns.length === 0) {
    throw new QueryError(
      'BAD_DATA',
      `table ${name} has no columns: ${files[0]?.uri} is empty; declare them with --read ${name}.schema=…`,
    );
  }
  // The engine compares types by DuckDB's own spelling of them.
  const types = [...new Set(columns.map(({ type }) => type))];
  const spelt = await database.describe(`SELECT ${types.map(nullOf).join(', ')}`);
  const byName = new Map(columns.map((column) => [foldName(column.name), column]));
  const order = new Map(files.map(({ uri }, i) => [uri, i]));
  const checks = options.badRows === 'skip' ? declared : undefined;

  async function pieces({ columns: wanted }: Selection): Promise<Piece[]> {
    const used = wanted.map((column) => present(byName.get(foldName(column.name))));
    for (const { name: column, doubt } of used) {
      if (doubt)
        throw new QueryError(
          'BAD_DATA',
          `the column "${column}" of table ${name} (${opening.uri}) has ${doubt.cause}; add --read ${name}.${doubt.options}`,
        );
    }
    const all = groups.flatMap(({ dialect, spans, skipped }, index) => {
      const sources = declared ? [] : used.map((column) => present(column.sources[index]));
      return spans.map(({ rows, isEstimated, ...span }) => {
        const bytes = span.to === WHOLE ? span.file.size : span.to - span.from;
        const part = { format, table: name, dialect, options, sources, checks, ...span };
        return { part, rows, isEstimated, bytes, fetched: bytes, skipped: skipped.get(span.file.uri) };
      });
    });
    return all.sort((a, b) => present(order.get(a.part.file.uri)) - present(order.get(b.part.file.uri)));
  }

  const dropped = sumOf(groups, (group) => group.dropped);
  return {
    name,
    fields: columns.map(({ name: column, type, remark }) => ({
      name: column,
      type: present(spelt[types.indexOf(type)]).type,
      remark,
    })),
    rows: sumOf(groups, ({ spans }) => sumOf(spans, (span) => span.rows)),
    pieces,
    guessed: [...sniffed.guessed, ...guessesIn(columns, options)],
    skipped: [
      ...sniffed.skipped,
      ...(dropped > 0 ? [`${formatCount(dropped, 'line')} with no content, a comment or the header again`] : []),
    ],
  };
}

async function cutIntoSpans(
  opening: Opening,
  { files: sniffed, options }: SniffedTable,
  declared: readonly Declared[] | undefined,
  { stretchBytes = STRETCH_BYTES, minForOnePass = MIN_FOR_ONE_PASS }: Sizes,
): Promise<Surveyed[]> {
  const { name: table, uri, files, store, database, depth, splitSize = PIECE_BYTES } = opening;
  const bytes = sumOf(files, ({ size }) => size);
  const cutEvery = ({ file, to }: Span) =>
    to === WHOLE ? WHOLE : Math.max(1, Math.min(splitSize / 2, PIECE_BYTES), Math.min(MB, file.size / MAX_PIECES));
  const isOnePass =
    declared &&
    options.badRows !== 'skip' &&
    depth !== 'files' &&
    bytes >= minForOnePass &&
    opening.mayLeaveUnread(uri);
  if (isOnePass && sniffed.every(mayCutAtLines)) return cutAtLines(sniffed, cutEvery);
  const here = (inspections: readonly Inspection[]) =>
    mapInOrder(inspections, (inspection) => inspect(inspection, store, database));
  const inspector = bytes >= MIN_FOR_WORKERS ? (opening.inspector?.(files) ?? here) : here;
  return survey(sniffed, { table, options, declared, inspector, stretchBytes, cutEvery });
}

/** The readings that another country's rules would give differently, and keys that were taken for one. */
function guessesIn(columns: readonly TextColumn[], { decimal, dates }: ReadOptions): string[] {
  const told = (what: string, test: (source: TextColumn['sources'][number]) => boolean) => {
    const names = columns.filter(({ sources, doubt }) => !doubt && sources.some(test)).map(({ name }) => `"${name}"`);
    return names.length > 0 ? [`${what} in ${someOf(names)}`] : [];
  };
  const readAs = (pattern: RegExp) => (source: TextColumn['sources'][number]) => pattern.test(source.reading ?? '');
  return [
    ...(decimal
      ? []
      : [...told('a decimal comma', readAs(/comma/i)), ...told('thousands marks', readAs(/groupedPoint/))]),
    ...(dates ? [] : [...told('the day first', readAs(/^dmy/)), ...told('the month first', readAs(/^mdy/))]),
    ...told('that case does not matter', ({ names }) => names.length > 1),
  ];
}
