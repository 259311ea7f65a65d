// The Avro schemas of a manifest and of a manifest list, in Iceberg's version 2.
import { decimalBytes } from './encode.js';
import { scaleOf } from './values.js';

type Field = readonly [id: number, name: string, type: unknown, isOptional?: boolean];

const OPTIONAL = true;

const record = (name: string, fields: readonly Field[]) => ({
  type: 'record',
  name,
  fields: fields.map(([id, own, type, isOptional]) => ({
    name: own,
    type: isOptional ? ['null', type] : type,
    ...(isOptional && { default: null }),
    'field-id': id,
  })),
});

const list = (id: number, items: unknown) => ({ type: 'array', items, 'element-id': id });

const byColumn = (key: number, value: number, type: string) => ({
  type: 'array',
  logicalType: 'map',
  items: record(`k${key}_v${value}`, [
    [key, 'key', 'int'],
    [value, 'value', type],
  ]),
});

function avroType(type: string, id: number): unknown {
  if (type.startsWith('decimal'))
    return {
      type: 'fixed',
      name: `decimal_${id}`,
      size: decimalBytes(type),
      logicalType: 'decimal',
      precision: Number(/\d+/.exec(type)),
      scale: scaleOf(type),
    };
  if (type.startsWith('timestamp'))
    return { type: 'long', logicalType: 'timestamp-micros', 'adjust-to-utc': type === 'timestamptz' };
  const others: Readonly<Record<string, unknown>> = {
    date: { type: 'int', logicalType: 'date' },
    time: { type: 'long', logicalType: 'time-micros' },
    uuid: { type: 'fixed', name: `uuid_${id}`, size: 16, logicalType: 'uuid' },
    binary: 'bytes',
    unknown: 'int',
  };
  return others[type] ?? type;
}

const avroName = (name: string) =>
  name.replace(/^\d/, '_$&').replace(/\W/gu, (sign) => `_x${sign.codePointAt(0)?.toString(16).toUpperCase()}`);

export function manifestSchema(partition: readonly Readonly<{ id: number; name: string; type: string }>[]): object {
  const file = record('r2', [
    [134, 'content', 'int'],
    [100, 'file_path', 'string'],
    [101, 'file_format', 'string'],
    [
      102,
      'partition',
      record(
        'r102',
        partition.map(({ id, name, type }) => [id, avroName(name), avroType(type, id), OPTIONAL]),
      ),
    ],
    [103, 'record_count', 'long'],
    [104, 'file_size_in_bytes', 'long'],
    [108, 'column_sizes', byColumn(117, 118, 'long'), OPTIONAL],
    [109, 'value_counts', byColumn(119, 120, 'long'), OPTIONAL],
    [110, 'null_value_counts', byColumn(121, 122, 'long'), OPTIONAL],
    [137, 'nan_value_counts', byColumn(138, 139, 'long'), OPTIONAL],
    [125, 'lower_bounds', byColumn(126, 127, 'bytes'), OPTIONAL],
    [128, 'upper_bounds', byColumn(129, 130, 'bytes'), OPTIONAL],
    [131, 'key_metadata', 'bytes', OPTIONAL],
    [132, 'split_offsets', list(133, 'long'), OPTIONAL],
    [135, 'equality_ids', list(136, 'int'), OPTIONAL],
    [140, 'sort_order_id', 'int', OPTIONAL],
  ]);
  return record('manifest_entry', [
    [0, 'status', 'int'],
    [1, 'snapshot_id', 'long', OPTIONAL],
    [3, 'sequence_number', 'long', OPTIONAL],
    [4, 'file_sequence_number', 'long', OPTIONAL],
    [2, 'data_file', file],
  ]);
}

const SUMMARY = record('r508', [
  [509, 'contains_null', 'boolean'],
  [518, 'contains_nan', 'boolean', OPTIONAL],
  [510, 'lower_bound', 'bytes', OPTIONAL],
  [511, 'upper_bound', 'bytes', OPTIONAL],
]);

export const LIST_SCHEMA = record('manifest_file', [
  [500, 'manifest_path', 'string'],
  [501, 'manifest_length', 'long'],
  [502, 'partition_spec_id', 'int'],
  [517, 'content', 'int'],
  [515, 'sequence_number', 'long'],
  [516, 'min_sequence_number', 'long'],
  [503, 'added_snapshot_id', 'long'],
  [504, 'added_files_count', 'int'],
  [505, 'existing_files_count', 'int'],
  [506, 'deleted_files_count', 'int'],
  [512, 'added_rows_count', 'long'],
  [513, 'existing_rows_count', 'long'],
  [514, 'deleted_rows_count', 'long'],
  [507, 'partitions', list(508, SUMMARY), OPTIONAL],
  [519, 'key_metadata', 'bytes', OPTIONAL],
]);
