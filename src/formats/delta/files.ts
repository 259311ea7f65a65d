// The data files of a Delta table, from its `add` actions.
import { QueryError } from '../../common/errors.js';
import { quoteText } from '../../common/quote.js';
import { isDecimal, isFloat } from '../../plan/types.js';
import type { DataFile, Vector } from '../lake/part.js';
import { type Confinement, confined } from '../lake/paths.js';
import type { BoundsSql } from '../lake/prune.js';
import { keyOf, type LakeField, sqlType } from '../lake/schema.js';
import type { DeletionVector } from './actions.js';
import { type DeltaSchema, physicalName } from './schema.js';
import { resolvePath } from './state.js';

const UNKNOWN: BoundsSql = { min: 'NULL::VARCHAR', max: 'NULL::VARCHAR', nulls: 'NULL', isOnly: 'false' };

/** SQL that adds `stats` and `row_count` to some `add` actions. */
export const withStats = (adds: string) =>
  `(SELECT *, TRY_CAST(stats ->> 'numRecords' AS BIGINT) AS row_count FROM (SELECT *, TRY_CAST(action.stats AS JSON) AS stats FROM (${adds})))`;

/** A partition value as text that casts to its column's type. The log spells null as empty text. */
function partitionSql(field: LakeField): string {
  const values = 'action.partitionValues';
  const name = quoteText(physicalName(field));
  const anyCase = `list_filter(map_entries(${values}), lambda entry: lower(entry.key) = lower(${name}))[1].value`;
  const text = `nullif(CASE WHEN map_contains(${values}, ${name}) THEN ${values}[${name}] ELSE ${anyCase} END, '')`;
  return sqlType(field.type) === 'BLOB' ? `CAST(encode(${text}) AS VARCHAR)` : text;
}

export function boundsSql({ fields, written, partitionFields }: DeltaSchema, name: string): BoundsSql {
  const place = fields.findIndex((each) => each.name === name);
  const field = fields[place];
  if (field?.type.kind !== 'scalar') return UNKNOWN;
  if (partitionFields.includes(field)) {
    const value = partitionSql(field);
    return { min: value, max: value, nulls: `CASE WHEN ${value} IS NULL THEN row_count ELSE 0 END`, isOnly: 'true' };
  }
  const type = sqlType(field.type);
  const pointer = physicalName(field).replaceAll('~', '~0').replaceAll('/', '~1');
  const [min, max, nulls] = ['minValues', 'maxValues', 'nullCount'].map(
    (key) => `(stats ->> ${quoteText(`/${key}/${pointer}`)})`,
  ) as [string, string, string];
  // Some writers pass a decimal through a double, and a float that was widened is no longer the number that was printed.
  const isInexact = isDecimal(type)
    ? Number(/\d+/.exec(type)) > 15
    : isFloat(type) && JSON.stringify(written[place]?.metadata ?? {}).includes('typeChanges');
  if (isInexact || type === 'BLOB') return { ...UNKNOWN, nulls };
  // A maximum leaves out NaN, is cut to milliseconds, or is a prefix with a high character after it.
  const safeMax = isFloat(type)
    ? UNKNOWN.max
    : type.startsWith('TIMESTAMP')
      ? `CAST(try(CAST(${max} AS ${type}) + INTERVAL 1 MILLISECOND) AS VARCHAR)`
      : type === 'VARCHAR'
        ? `rtrim(${max}, chr(127) || chr(65533) || chr(1114111)) || chr(1114111) || chr(1114111)`
        : max;
  return { min, max: safeMax, nulls, isOnly: 'false' };
}

/** As `fileSql` gives it. */
type Row = [
  path: string,
  size: number,
  rows: number | null,
  vector: DeletionVector | null,
  values: (string | null)[],
  bounds: [string | null, string | null, string | null, string][],
];

/** SQL for one file as JSON, with the bounds of the columns of these names. */
export function fileSql(schema: DeltaSchema, names: readonly string[]): string {
  const bounds = names.map((name) => {
    const { min, max, nulls, isOnly } = boundsSql(schema, name);
    return `[${min}, ${max}, CAST(${nulls} AS VARCHAR), CAST(${isOnly} AS VARCHAR)]`;
  });
  return `json_array(action.path, action.size, row_count, action.deletionVector, [${schema.partitionFields.map(partitionSql).join(', ')}], [${bounds.join(', ')}])`;
}

export function parseBounds(row: unknown, names: readonly string[]): Pick<DataFile, 'rows' | 'bounds'> {
  const [, , rows, , , bounds] = row as Row;
  const entries = bounds.map(([min, max, nulls, isOnly], i) => [
    names[i],
    [min, max, nulls === null ? null : Number(nulls), isOnly === 'true'],
  ]);
  return { rows: rows ?? undefined, bounds: entries.length > 0 ? Object.fromEntries(entries) : undefined };
}

export function parseFile(
  row: unknown,
  { partitionFields }: DeltaSchema,
  names: readonly string[],
  confinement: Confinement,
): DataFile {
  const [written, size, , vector, values] = row as Row;
  return {
    file: { uri: confined(resolvePath(confinement.root, written), confinement), size, etag: '' },
    ...parseBounds(row, names),
    values: Object.fromEntries(partitionFields.map((field, i) => [keyOf(field), values[i] ?? null])),
    deletes: vector?.storageType ? { vector: vectorOf(vector, confinement) } : undefined,
  };
}

const Z85 = '0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#';

function fromZ85(text: string): Buffer {
  const bytes = Buffer.alloc(4 * Math.floor(text.length / 5));
  for (let word = 0; 4 * word < bytes.length; word++)
    bytes.writeUInt32BE(
      [...text.slice(5 * word, 5 * word + 5)].reduce((sum, sign) => 85 * sum + Z85.indexOf(sign), 0) >>> 0,
      4 * word,
    );
  return bytes;
}

function vectorOf(
  { storageType, pathOrInlineDv: text, offset, sizeInBytes, cardinality: rows }: DeletionVector,
  confinement: Confinement,
): Vector {
  if (storageType === 'i') return { rows, inline: fromZ85(text).subarray(0, sizeInBytes).toString('base64') };
  if (storageType !== 'u' && storageType !== 'p')
    throw new QueryError(
      'UNSUPPORTED',
      `table ${confinement.table} has a deletion vector of the storage type "${storageType}", which Dovetail does not read; purge its vectors`,
    );
  const id = fromZ85(text.slice(-20))
    .toString('hex')
    .replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  const { root } = confinement;
  const written =
    storageType === 'p'
      ? resolvePath(root, text)
      : [root, text.slice(0, -20), `deletion_vector_${id}.bin`].filter(Boolean).join('/');
  // Its length comes before it, and a checksum after.
  const range = { offset: offset ?? 1, length: sizeInBytes + 8 };
  return { rows, range, file: { uri: confined(written, confinement), size: range.offset + range.length, etag: '' } };
}
