// A bucketed table is a folder of Parquet files, each with the rows of one bucket sorted by the keys, and `_BUCKETS`.
import * as z from 'zod/mini';
import { sameName } from '../common/quote.js';
import { DUCKDB_VERSION } from '../common/version.js';
import { parseJson } from '../store/json.js';
import type { Field } from './table.js';

export const BUCKETS_FILE = '_BUCKETS';

/** A row's bucket is this, modulo their number. DuckDB's `hash()` may change between its releases. */
const HASH = `duckdb-${DUCKDB_VERSION} hash(hash(keys))`;

const schema = z.object({
  format: z.literal(1),
  hash: z.literal(HASH),
  keys: z.array(z.object({ name: z.string(), type: z.string() })).check(z.minLength(1)),
  buckets: z.int().check(z.gte(1)),
  /** A fingerprint is of the file's footer, which holds the size and the statistics of all its data. */
  files: z.array(z.object({ name: z.string(), bucket: z.int().check(z.gte(0)), fingerprint: z.string() })),
});

export type Bucketing = z.infer<typeof schema>;

export function describeBuckets(keys: Bucketing['keys'], buckets: number, files: Bucketing['files']): Bucketing {
  return { format: 1, hash: HASH, keys, buckets, files };
}

/** Undefined if there is none, or none that this release can rely on; the table is then read as a plain one. */
export function parseBucketing(text: string | undefined): Bucketing | undefined {
  const { data } = schema.safeParse(parseJson(text));
  return data?.files.every(({ bucket }) => bucket < data.buckets) ? data : undefined;
}

/** Each file's bucket, provided that every file is as it was written and that the keys are read as they were hashed. */
export function bucketsOfFiles(
  { keys, files }: Bucketing,
  fields: readonly Field[],
  found: readonly Readonly<{ name: string | undefined; fingerprint: string }>[],
): number[] | undefined {
  if (!keys.every((key) => fields.some((field) => sameName(field.name, key.name) && field.type === key.type)))
    return undefined;
  const listed = new Map(files.map((file) => [file.name, file]));
  const buckets = found.flatMap(({ name = '', fingerprint }) => {
    const file = listed.get(name);
    return file?.fingerprint === fingerprint ? [file.bucket] : [];
  });
  return buckets.length === found.length ? buckets : undefined;
}
