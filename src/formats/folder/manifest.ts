// `_SUCCESS` says which parts make up a folder that Dovetail wrote. docs/files.md describes it for other readers.
import * as z from 'zod/mini';
import { QueryError } from '../../common/errors.js';
import { uniqueBy } from '../../common/lists.js';
import { sumOf } from '../../common/numbers.js';
import { parseJson } from '../../store/json.js';
import { FILE_FORMATS } from '../destination.js';

export const MANIFEST_FILE = '_SUCCESS';
const FORMAT = 1;

const column = z.object({
  name: z.string(),
  type: z.string(),
  fitsDouble: z.optional(z.boolean()),
  isAllNull: z.optional(z.boolean()),
});

/** What the parts of one write have in common: for Parquet their columns, and for CSV its options. */
const partSchema = z.object({
  format: z.enum(FILE_FORMATS),
  columns: z.optional(z.readonly(z.array(column))),
  delimiter: z.optional(z.string()),
  header: z.optional(z.boolean()),
  null: z.optional(z.string()),
  /** Of the columns, if no header has them. */
  names: z.optional(z.array(z.string())),
});

const stored = z.object({
  format: z.literal(FORMAT),
  job: z.string(),
  /** `schema` is a place in `schemas`. */
  files: z.array(z.object({ name: z.string(), rows: z.number(), bytes: z.number(), schema: z.optional(z.number()) })),
  schemas: z.optional(z.array(partSchema)),
  /** The last batch of each checkpoint that has written here. */
  batches: z.optional(z.record(z.string(), z.number())),
});

export type PartSchema = z.infer<typeof partSchema>;

/** `name` is the path below the manifest's folder. */
export type ListedPart = Readonly<{ name: string; rows: number; bytes: number; schema?: PartSchema }>;

/** `isLogless` if it was written by a release that kept no commit log, and recorded no schemas. */
export type Manifest = Readonly<{
  job: string;
  parts: readonly ListedPart[];
  isLogless?: boolean;
  batches?: Readonly<Record<string, number>>;
}>;

/** Undefined if it is another tool's, which is empty or holds JSON of its own. */
export function parseManifest(uri: string, text: string | undefined): Manifest | undefined {
  const json = parseJson(text);
  const { data } = stored.safeParse(json);
  if (data) {
    const parts = data.files.map(({ schema = -1, ...file }) => ({ ...file, schema: data.schemas?.[schema] }));
    return { job: data.job, parts, batches: data.batches, isLogless: data.schemas === undefined };
  }
  if (!z.object({ format: z.number().check(z.gt(FORMAT)), job: z.string() }).safeParse(json).success) return undefined;
  throw new QueryError('VERSION_MISMATCH', `${uri} was written by a newer Dovetail; upgrade to use that folder`);
}

export function manifestText({ job, parts, batches }: Manifest): string {
  const texts = new Map(
    [...new Set(parts.flatMap(({ schema }) => schema ?? []))].map((each) => [each, JSON.stringify(each)]),
  );
  const schemas = uniqueBy([...texts.keys()], (schema) => texts.get(schema));
  const places = new Map(schemas.map((schema, place) => [texts.get(schema), place]));
  const files = parts.map(({ schema, ...file }) => ({ ...file, schema: schema && places.get(texts.get(schema)) }));
  return JSON.stringify({ format: FORMAT, job, rows: sumOf(parts, ({ rows }) => rows), files, schemas, batches });
}
