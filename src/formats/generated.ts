// Tables that are not the user's files: a range of numbers, and rows that are already in the store.
import { present } from '../common/errors.js';
import { indexes, sumOf } from '../common/numbers.js';
import { type Column, columnSql } from '../plan/expr.js';
import type { PartReaders } from './connector.js';
import { type Fetched, type Fetching, selectAs } from './fetched.js';
import { bytesOf, decodeSegments, fetchSegments, type SegmentRun } from './segment.js';
import type { Piece, RangePart, SegmentsPart, Selection, TableOpener } from './table.js';

const PIECE_ROWS = 2n ** 17n;
const MAX_PIECES = 100_000n;

const ceilDivide = (a: bigint, b: bigint) => (a + b - 1n) / b;

/** From `start` up to but not including `end`. The step must not be 0. */
export function rangeTable(name: string, column: string, start: bigint, end: bigint, step: bigint): TableOpener {
  const distance = step > 0n ? end - start : start - end;
  const rows = distance > 0n ? ceilDivide(distance, step > 0n ? step : -step) : 0n;
  const size = rows > PIECE_ROWS * MAX_PIECES ? ceilDivide(rows, MAX_PIECES) : PIECE_ROWS;
  const pieces = async () =>
    indexes(Number(ceilDivide(rows, size))).map((i): Piece => {
      const first = BigInt(i) * size;
      const count = Number(rows - first < size ? rows - first : size);
      const part = { format: 'range', start: String(start + first * step), step: String(step), rows: count } as const;
      return { part, rows: count, bytes: 8 * count, fetched: 0 };
    });
  return async () => ({
    name,
    fields: [{ name: column, type: 'BIGINT', span: Number(distance) }],
    rows: Number(rows),
    pieces,
  });
}

/** The parts are neighbours, in order. */
function readRange(parts: readonly RangePart[], columns: readonly Column[]): Fetched {
  const { start, step } = present(parts[0]);
  const rows = sumOf(parts, (part) => part.rows);
  const last = BigInt(start) + BigInt(step) * BigInt(rows - 1);
  return {
    sql: selectAs(columns, () => 'n', `generate_series(${start}, ${last}, ${step}) AS series(n)`),
    rows,
    bytes: 0,
  };
}

/** `stored` are the columns as the segments were written with them, and `names` what the table calls them. */
export function segmentTable(
  name: string,
  stored: readonly Column[],
  runs: readonly SegmentRun[],
  names: readonly string[],
): TableOpener {
  const rowsOf = (run: SegmentRun) => sumOf(run.segments, (segment) => segment.rows);
  const fields = stored.map(({ type, width }, i) => ({ name: present(names[i]), type, width }));
  const pieces = async ({ columns }: Selection) => {
    const wanted = columns.map((column) => present(stored[names.indexOf(column.name)]));
    return runs.map(
      (run): Piece => ({
        part: { format: 'segments', run, stored: wanted },
        rows: rowsOf(run),
        bytes: bytesOf([run]),
        fetched: bytesOf([run]),
      }),
    );
  };
  return async () => ({ name, fields, rows: sumOf(runs, rowsOf), pieces });
}

async function fetchStored(
  parts: readonly SegmentsPart[],
  columns: readonly Column[],
  { store, folder }: Fetching,
): Promise<Fetched> {
  const { stored } = present(parts[0]);
  const runs = parts.map((part) => part.run);
  const files = await fetchSegments(store, runs, folder);
  const from = `(${decodeSegments(files, [...new Map(stored.map((column) => [column.id, column])).values()])}) AS cached`;
  const sql = selectAs(columns, (i) => `cached.${columnSql(present(stored[i]))}`, from);
  return { sql, rows: sumOf(files, (file) => file.rows), bytes: bytesOf(runs) };
}

export const GENERATED_PARTS: Pick<PartReaders, 'range' | 'segments'> = {
  range: { fetch: async (parts, { columns }) => readRange(parts, columns) },
  segments: { fetch: (parts, { columns }, fetching) => fetchStored(parts, columns, fetching) },
};
