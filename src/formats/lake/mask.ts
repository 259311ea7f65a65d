// The rows that are deleted by position, as one string of bits for all of a task's files.
import fs from 'node:fs/promises';
import path from 'node:path';
import { present, QueryError } from '../../common/errors.js';
import { uniqueBy } from '../../common/lists.js';
import { sumOf } from '../../common/numbers.js';
import { mapParallel } from '../../common/parallel.js';
import { quoteList, quoteText } from '../../common/quote.js';
import { translate } from '../../duckdb/database.js';
import type { Fetching } from '../fetched.js';
import { blameFile } from '../table.js';
import type { DataFile, Vector } from './part.js';
import { forEachPosition, unframed } from './roaring.js';

/** DuckDB numbers bits with 32-bit integers. */
export const MAX_MASK_ROWS = 900_000_000;

/** A file's rows start at its entry in `starts`. */
export type Mask = Readonly<{ bits: Buffer; starts: ReadonlyMap<string, number>; bytes: number }>;

type Masked = DataFile & Readonly<{ rows: number; start: number }>;

export const hasPositions = ({ deletes }: DataFile) => (deletes?.vector ?? deletes?.positions) !== undefined;

export async function fetchMask(
  all: readonly (DataFile & Readonly<{ rows: number }>)[],
  fetching: Fetching,
): Promise<Mask> {
  let total = 0;
  const files = uniqueBy(all.filter(hasPositions), ({ file }) => file.uri).map((each): Masked => {
    total += each.rows;
    return { ...each, start: total - each.rows };
  });
  const bits = Buffer.alloc(Math.ceil(total / 8) + 1);
  const listed = await addListed(
    bits,
    files.filter(({ deletes }) => !deletes?.vector),
    fetching,
  );
  const vectors = await mapParallel(files, 16, async (file) =>
    file.deletes?.vector ? addVector(bits, file, file.deletes.vector, fetching) : 0,
  );
  return {
    bits,
    starts: new Map(files.map(({ file, start }) => [file.uri, start])),
    bytes: listed + sumOf(vectors, Number),
  };
}

async function addVector(
  bits: Buffer,
  { file, rows, start }: Masked,
  vector: Vector,
  { store }: Fetching,
): Promise<number> {
  const stored = vector.file && (await store.read(vector.file.uri, { range: vector.range }));
  let count = 0;
  try {
    forEachPosition(stored ? unframed(stored) : Buffer.from(present(vector.inline), 'base64'), (position) => {
      if (position >= rows) throw new RangeError(`it deletes row ${position} of ${rows}`);
      const bit = start + position;
      bits[bit >> 3] = (bits[bit >> 3] as number) | (128 >> (bit & 7));
      count++;
    });
    if (count !== vector.rows) throw new RangeError(`it has ${count} rows where the log says ${vector.rows}`);
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    const cause = 'code' in error ? 'it is cut short' : error.message;
    throw new QueryError(
      'BAD_DATA',
      `the deletion vector of ${file.uri}, in ${vector.file?.uri ?? 'the log'}, is corrupt: ${cause}; restore it, or read an earlier version`,
    );
  }
  return stored?.length ?? 0;
}

/** Adds the positions in Iceberg's Parquet files of them. */
async function addListed(
  bits: Buffer,
  files: readonly Masked[],
  { store, database, folder }: Fetching,
): Promise<number> {
  const lists = uniqueBy(
    files.flatMap(({ deletes }) => deletes?.positions?.files ?? []),
    ({ uri }) => uri,
  );
  if (lists.length === 0) return 0;
  const copies = await mapParallel(lists, 16, async (file, i) => {
    const copy = path.join(folder, `positions-${i}.parquet`);
    await fs.writeFile(copy, await store.read(file.uri));
    return copy;
  });
  const targets = files.map(({ deletes, start, rows }) => ({ file_path: deletes?.positions?.path, start, rows }));
  const sql = `SELECT CAST(bitstring_agg(start + pos, 0, ${8 * bits.length - 1}) AS BLOB)
    FROM read_parquet(${quoteList(copies)}, union_by_name = true, hive_partitioning = false)
    JOIN (SELECT unnest(from_json(${quoteText(JSON.stringify(targets))}, '[{"file_path": "VARCHAR", "start": "BIGINT", "rows": "BIGINT"}]'), recursive := true))
    USING (file_path) WHERE pos >= 0 AND pos < "rows"`;
  const reading = translate(database.connection.runAndReadAll(sql));
  const [[found] = []] = (
    await blameFile(`the position deletes of ${files[0]?.file.uri}`, folder, reading)
  ).getRowsJS();
  if (found instanceof Uint8Array) bits.set(found);
  return sumOf(lists, ({ size }) => size);
}
