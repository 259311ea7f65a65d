// An Iceberg table's metadata file. It keeps the fields that Dovetail does not know, so that a commit can write them back.
import { gunzipSync } from 'node:zlib';
import { isSafeNumber, LosslessNumber, parse, stringify } from 'lossless-json';
import * as z from 'zod/mini';
import { messageOf, present, QueryError } from '../../common/errors.js';
import { isPlainObject } from '../../common/value.js';
import { nanosOf } from '../../duckdb/time-text.js';
import type { ReadOptions } from '../read-options.js';

/** A snapshot's id needs 64 bits, so one that a number would round is kept as its digits. */
export function parseExact(text: string): unknown {
  return parse(text, null, (digits) => (isSafeNumber(digits) ? Number(digits) : new LosslessNumber(digits)));
}

export const printExact = (value: unknown): string => present(stringify(value));

export type IcebergField = Readonly<{
  id: number;
  name: string;
  required?: boolean;
  type: IcebergType;
  'initial-default'?: unknown;
  'write-default'?: unknown;
}>;
export type IcebergType =
  | string
  | Readonly<{ type: 'struct'; fields: readonly IcebergField[] }>
  | Readonly<{ type: 'list'; 'element-id': number; element: IcebergType; 'element-required'?: boolean }>
  | Readonly<{
      type: 'map';
      'key-id': number;
      key: IcebergType;
      'value-id': number;
      value: IcebergType;
      'value-required'?: boolean;
    }>;

const type: z.ZodMiniType<IcebergType> = z.lazy(() =>
  z.union([
    z.string(),
    z.looseObject({ type: z.literal('struct'), fields }),
    z.looseObject({ type: z.literal('list'), 'element-id': z.int(), element: type }),
    z.looseObject({ type: z.literal('map'), 'key-id': z.int(), key: type, 'value-id': z.int(), value: type }),
  ]),
);
const fields = z.array(z.looseObject({ id: z.int(), name: z.string(), type }));
const schema = z.looseObject({ 'schema-id': z._default(z.int(), 0), fields });
const id = z.union([z.number(), z.bigint(), z.instanceof(LosslessNumber)]);
const texts = z.record(z.string(), z.unknown());

const partitionField = z.looseObject({
  name: z.string(),
  transform: z.string(),
  'source-id': z.optional(z.int()),
  'field-id': z.optional(z.int()),
});

const snapshot = z.looseObject({
  'snapshot-id': id,
  'parent-snapshot-id': z.nullish(id),
  'sequence-number': z.nullish(z.number()),
  'timestamp-ms': z.number(),
  'manifest-list': z.nullish(z.string()),
  manifests: z.nullish(z.array(z.string())),
  summary: z.nullish(texts),
  'schema-id': z.nullish(z.int()),
});

const metadata = z.looseObject({
  'format-version': z.int(),
  'table-uuid': z.nullish(z.string()),
  location: z.string(),
  'last-sequence-number': z.nullish(z.number()),
  'last-updated-ms': z.number(),
  'last-column-id': z.int(),
  'current-schema-id': z.int(),
  schemas: z.array(schema),
  'default-spec-id': z.int(),
  'partition-specs': z.array(z.looseObject({ 'spec-id': z.int(), fields: z.array(partitionField) })),
  properties: z.nullish(texts),
  'current-snapshot-id': z.nullish(id),
  snapshots: z.nullish(z.array(snapshot)),
  'snapshot-log': z.nullish(z.array(z.looseObject({ 'snapshot-id': id, 'timestamp-ms': z.number() }))),
  'metadata-log': z.nullish(z.array(z.unknown())),
  refs: z.nullish(z.record(z.string(), z.looseObject({ 'snapshot-id': id, type: z.string() }))),
});

export type Metadata = z.infer<typeof metadata>;
export type IcebergSchema = Readonly<{ 'schema-id': number; fields: readonly IcebergField[] }>;
export type IcebergSnapshot = z.infer<typeof snapshot>;
export type PartitionSpec = Metadata['partition-specs'][number];

/** `uri` is for messages. */
export function checkMetadata(uri: string, json: unknown): Metadata {
  const given = isPlainObject(json) ? json : {};
  if (Number(given['format-version']) > 3)
    throw new QueryError(
      'UNSUPPORTED',
      `${uri} is of Iceberg's format version ${given['format-version']}, and Dovetail reads 1 to 3; export its rows with an engine that reads it`,
    );
  // Version 1 may have only one schema and one spec, under other keys.
  const single = given.schemas
    ? {}
    : { schemas: [given.schema], 'current-schema-id': Object(given.schema)['schema-id'] ?? 0 };
  const spec = given['partition-specs']
    ? {}
    : { 'partition-specs': [{ 'spec-id': 0, fields: given['partition-spec'] }], 'default-spec-id': 0 };
  const parsed = metadata.safeParse({ ...given, ...single, ...spec });
  if (parsed.success) return parsed.data;
  throw new QueryError(
    'BAD_DATA',
    `${uri} is not an Iceberg table's metadata: check its ${parsed.error.issues[0]?.path.join('.')}`,
  );
}

export function parseMetadata(uri: string, bytes: Buffer): Metadata {
  let json: unknown;
  try {
    json = parseExact(String(bytes.toString('hex', 0, 2) === '1f8b' ? gunzipSync(bytes) : bytes));
  } catch (error) {
    throw new QueryError('BAD_DATA', `${uri} is cut short or corrupt: ${messageOf(error)}; restore it`);
  }
  return checkMetadata(uri, json);
}

export const idOf = (each: Readonly<{ 'snapshot-id': unknown }>) => String(each['snapshot-id']);

export function schemaOf(
  table: string,
  { schemas, 'current-schema-id': current }: Metadata,
  wanted: number = current,
): IcebergSchema {
  const found = schemas.find((each) => each['schema-id'] === wanted);
  if (!found) throw new QueryError('BAD_DATA', `table ${table}: its metadata lacks schema ${wanted}; restore it`);
  return found;
}

/** The snapshot that the options ask for. A table that was never written to has none. A past one has the schema of its time. */
export function chooseSnapshot(
  table: string,
  meta: Metadata,
  { version, asOf, ref }: ReadOptions = {},
): Readonly<{ snapshot?: IcebergSnapshot; schema: IcebergSchema }> {
  const refs = meta.refs ?? {};
  const named = ref !== undefined && Object.hasOwn(refs, ref) ? refs[ref] : undefined;
  if (ref !== undefined && ref !== 'main' && !named)
    throw new QueryError(
      'BAD_OPTION',
      `table ${table} has no branch or tag "${ref}"; it has ${Object.keys(refs).join(', ') || 'none'}`,
    );
  const ms = asOf === undefined ? undefined : Number(present(nanosOf(asOf)) / 1_000_000n);
  const logged = ms === undefined ? undefined : meta['snapshot-log']?.findLast((entry) => entry['timestamp-ms'] <= ms);
  if (ms !== undefined && !logged)
    throw new QueryError('BAD_OPTION', `table ${table} has no snapshot as old as ${asOf}; give a later asOf`);
  const pin = logged ?? named;
  const wanted = version ?? (pin ? idOf(pin) : String(meta['current-snapshot-id'] ?? refs.main?.['snapshot-id'] ?? -1));
  if (wanted === '-1' && version === undefined) return { schema: schemaOf(table, meta) };
  const found = meta.snapshots?.find((each) => idOf(each) === wanted);
  if (!found)
    throw new QueryError(
      version ? 'BAD_OPTION' : 'BAD_DATA',
      `table ${table} has no snapshot ${wanted}; it may have expired, and "dovetail describe" lists those that are left`,
    );
  const isPast = version !== undefined || logged !== undefined || named?.type === 'tag';
  return { snapshot: found, schema: schemaOf(table, meta, (isPast ? found['schema-id'] : undefined) ?? undefined) };
}
