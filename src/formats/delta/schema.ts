// A Delta table's protocol and columns.
import * as z from 'zod/mini';
import { QueryError } from '../../common/errors.js';
import { sameName } from '../../common/quote.js';
import { parseJson } from '../../store/json.js';
import { type LakeField, type LakeType, scalarNamed, structOf } from '../lake/schema.js';
import type { MetaData, Protocol } from './actions.js';

export const DELTA_TYPES: Readonly<Record<string, string>> = {
  string: 'VARCHAR',
  long: 'BIGINT',
  integer: 'INTEGER',
  short: 'SMALLINT',
  byte: 'TINYINT',
  float: 'FLOAT',
  double: 'DOUBLE',
  boolean: 'BOOLEAN',
  binary: 'BLOB',
  date: 'DATE',
  timestamp: 'TIMESTAMP WITH TIME ZONE',
  timestamp_ntz: 'TIMESTAMP',
  void: 'INTEGER',
};

/** Writers add those for variants unasked. A column of that type is refused when it is used. */
const READER_FEATURES =
  /^(columnMapping|deletionVectors|timestampNtz|v2Checkpoint|vacuumProtocolCheck|(typeWidening|variantType|variantShredding)(-preview)?)$/;

export type DeltaField = Readonly<{
  name: string;
  type: DeltaType;
  nullable?: boolean;
  metadata?: Readonly<Record<string, unknown>> | null;
}>;
export type DeltaType =
  | string
  | Readonly<{ type: 'struct'; fields: readonly DeltaField[] }>
  | Readonly<{ type: 'array'; elementType: DeltaType; containsNull?: boolean }>
  | Readonly<{ type: 'map'; keyType: DeltaType; valueType: DeltaType; valueContainsNull?: boolean }>
  | Readonly<{ type: 'udt'; sqlType: DeltaType }>;

const deltaType: z.ZodMiniType<DeltaType> = z.lazy(() =>
  z.union([
    z.string(),
    struct,
    z.looseObject({ type: z.literal('array'), elementType: deltaType, containsNull: z.optional(z.boolean()) }),
    z.looseObject({
      type: z.literal('map'),
      keyType: deltaType,
      valueType: deltaType,
      valueContainsNull: z.optional(z.boolean()),
    }),
    z.looseObject({ type: z.literal('udt'), sqlType: deltaType }),
  ]),
);
const struct = z.looseObject({
  type: z.literal('struct'),
  fields: z.array(
    z.looseObject({
      name: z.string(),
      type: deltaType,
      nullable: z.optional(z.boolean()),
      metadata: z.nullish(z.record(z.string(), z.unknown())),
    }),
  ),
});

export const [MAPPED_ID, PHYSICAL_NAME] = ['delta.columnMapping.id', 'delta.columnMapping.physicalName'];

export type DeltaSchema = Readonly<{
  /** As the log has them. */
  written: readonly DeltaField[];
  fields: readonly LakeField[];
  partitionFields: readonly LakeField[];
  mapping: 'none' | 'name' | 'id';
}>;

/** What the log and the files call a column. */
export const physicalName = ({ name, storedAs }: LakeField) => storedAs?.[0] ?? name;

export function readSchema(table: string, protocol: Protocol, metaData: MetaData): DeltaSchema {
  const refuse = (what: string) =>
    new QueryError(
      'UNSUPPORTED',
      `table ${table} is a Delta table with ${what}, which Dovetail does not read; drop that from the table, or export its rows with an engine that reads it`,
    );
  const { minReaderVersion, readerFeatures } = protocol;
  const unknown = readerFeatures?.find((feature) => !READER_FEATURES.test(feature));
  if (minReaderVersion > 3) throw refuse(`reader version ${minReaderVersion}`);
  if (unknown) throw refuse(`the feature ${unknown}`);
  if (metaData.format.provider.toLowerCase() !== 'parquet') throw refuse(`files in ${metaData.format.provider}`);
  const mapping = metaData.configuration?.['delta.columnMapping.mode']?.toLowerCase() ?? 'none';
  if (mapping !== 'none' && mapping !== 'name' && mapping !== 'id') throw refuse(`the column mapping mode ${mapping}`);
  const corrupt = (cause: string) =>
    new QueryError('BAD_DATA', `table ${table}: the schema in its Delta log ${cause}; restore the log`);
  const parsed = struct.safeParse(parseJson(metaData.schemaString));
  if (!parsed.success || parsed.data.fields.length === 0) throw corrupt('cannot be read');

  function fieldOf({ name, type, nullable, metadata }: DeltaField): LakeField {
    const [id, stored] = mapping === 'none' ? [undefined, name] : [metadata?.[MAPPED_ID], metadata?.[PHYSICAL_NAME]];
    if (typeof stored !== 'string' || (mapping === 'id' && typeof id !== 'number'))
      throw corrupt(`does not map the column "${name}"`);
    return {
      name,
      type: typeOf(type),
      id: typeof id === 'number' ? id : undefined,
      storedAs: [stored],
      isRequired: nullable === false || undefined,
    };
  }
  function typeOf(type: DeltaType): LakeType {
    if (typeof type === 'string') return scalarNamed(type.replace(/^(var)?char\(\d+\)$/, 'string'), DELTA_TYPES);
    const part = (name: string, own: DeltaType, nullable?: boolean) => ({
      name,
      type: typeOf(own),
      isRequired: nullable === false || undefined,
    });
    switch (type.type) {
      case 'struct':
        return structOf(type.fields.map(fieldOf));
      case 'array':
        return { kind: 'list', item: part('element', type.elementType, type.containsNull) };
      case 'map':
        return {
          kind: 'map',
          key: part('key', type.keyType),
          value: part('value', type.valueType, type.valueContainsNull),
        };
      case 'udt':
        return typeOf(type.sqlType);
    }
  }
  const fields = parsed.data.fields.map(fieldOf);
  const partitionFields = (metaData.partitionColumns ?? []).map((name) => {
    const field = fields.find((each) => sameName(each.name, name));
    if (!field) throw corrupt(`lacks the partition column "${name}"`);
    return field;
  });
  return { written: parsed.data.fields, fields, partitionFields, mapping };
}
