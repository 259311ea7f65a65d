// The columns and the partitions of a table that a query makes or adds to.

import { QueryError, suggest } from '../../common/errors.js';
import { foldName, sameName } from '../../common/quote.js';
import type { ResultColumn } from '../../plan/nodes.js';
import { resultColumn } from '../../plan/result-column.js';
import { NULL_TYPE, shapeOf } from '../../plan/types.js';
import type { Destination } from '../destination.js';
import type { Definition, Dialect, PartitionField } from './log.js';
import { type LakeField, type LakeType, scalarNamed } from './schema.js';

/** For a type that a format lacks, the next that holds all its values. */
const WIDER: Readonly<Record<string, string>> = {
  [NULL_TYPE]: 'INTEGER',
  TINYINT: 'SMALLINT',
  SMALLINT: 'INTEGER',
  UTINYINT: 'SMALLINT',
  USMALLINT: 'INTEGER',
  UINTEGER: 'BIGINT',
  UBIGINT: 'DECIMAL(20,0)',
  HUGEINT: 'DECIMAL(38,0)',
  UHUGEINT: 'DECIMAL(38,0)',
  TIMESTAMP_S: 'TIMESTAMP',
  TIMESTAMP_MS: 'TIMESTAMP',
  UUID: 'VARCHAR',
  JSON: 'VARCHAR',
  INTERVAL: 'VARCHAR',
};

/** `types` has DuckDB's type for each of a format's. Of two for one, the first is taken. */
export function nearestType(sql: string, types: Readonly<Record<string, string>>): string | undefined {
  if (/^DECIMAL\(\d+,\d+\)$/.test(sql)) return sql.toLowerCase();
  const wider = sql.startsWith('ENUM(') ? 'VARCHAR' : WIDER[sql];
  return (
    Object.keys(types).find((name) => types[name] === sql && !name.endsWith('_ns')) ??
    (wider && nearestType(wider, types))
  );
}

/** `existing` is the table's, if there is one. */
export function define(
  columns: readonly ResultColumn[],
  existing: Definition | undefined,
  destination: Destination,
  dialect: Dialect,
): Definition {
  const { uri, partitionBy, addColumns } = destination;
  const known = existing?.fields ?? [];
  const added = columns.filter(({ name }) => !known.some((field) => sameName(field.name, name)));
  if (existing && added[0] && !addColumns) {
    const hint = suggest(
      added[0].name,
      known.map(({ name }) => name),
    );
    throw new QueryError(
      'BAD_QUERY',
      `${uri} has no column "${added[0].name}"${hint}${hint.includes('?') ? ' Or' : '; leave it out, or'} add it with --write addColumns=true`,
    );
  }
  let lastId = existing ? existing.lastId : dialect.firstId;
  const nextId = () => (lastId === undefined ? undefined : ++lastId);
  // A catalog numbers the fields of a struct before any that are nested in them.
  const fieldsOf = (members: readonly Readonly<{ name: string; type: string }>[], column?: string): LakeField[] =>
    members
      .map((member) => ({ ...member, id: nextId() }))
      .map(({ name, type, id }) => ({
        name,
        id,
        type: typeOf(type, column ?? name),
        storedAs: [id === undefined || dialect.firstId !== undefined ? name : `col-${id}`],
      }));
  function typeOf(sql: string, column: string): LakeType {
    const shape = shapeOf(sql);
    const named = 'members' in shape ? shape.members.flatMap(({ name, type }) => (name ? [{ name, type }] : [])) : [];
    if (shape.kind === 'struct' && named.length > 0) return { kind: 'struct', fields: fieldsOf(named, column) };
    if (shape.kind === 'list')
      return { kind: 'list', item: fieldsOf([{ name: 'element', type: shape.item }], column)[0] as LakeField };
    if (shape.kind === 'map') {
      const [key, value] = fieldsOf(
        (['key', 'value'] as const).map((name) => ({ name, type: shape[name] })),
        column,
      ) as [LakeField, LakeField];
      return { kind: 'map', key, value };
    }
    const name = nearestType(sql, dialect.types);
    if (name) return scalarNamed(name, dialect.types);
    throw new QueryError(
      'BAD_QUERY',
      `the column "${column}" holds ${sql}, which ${dialect.title} cannot; cast it, such as to VARCHAR or TIMESTAMP`,
    );
  }
  const fields = [...known, ...fieldsOf(added.map(({ name, column }) => ({ name, type: column.type })))];
  const asked = partitionBy?.map((text) => dialect.partitionBy(text, fields));
  const [was, is] = [existing?.partitions, asked].map((own) =>
    own
      ?.filter(({ kind }) => kind !== 'void')
      .map(partitionText)
      .join(', '),
  );
  if (was !== undefined && is !== undefined && foldName(was) !== foldName(is))
    throw new QueryError(
      'BAD_OPTION',
      `${uri} is ${was ? `partitioned by ${was}` : 'not partitioned'}, and a table keeps its partitioning; leave out --partition-by`,
    );
  const partitions = existing?.partitions ?? asked ?? [];
  if (new Set(partitions.map(({ name }) => foldName(name))).size < partitions.length)
    throw new QueryError('BAD_OPTION', `cannot partition by ${is}; name each once`);
  if (!dialect.storesPartitions && partitions.length === fields.length)
    throw new QueryError('BAD_OPTION', 'cannot partition by every column; leave at least one for the files');
  return { fields, partitions, lastId };
}

export const partitionText = ({ kind, size, column }: PartitionField) =>
  kind === 'identity' ? column.join('.') : `${kind}(${size ? `${size}, ` : ''}${column.join('.')})`;

/** The column that `--partition-by` names, which must have a plain type. */
export function partitionColumn(name: string, fields: readonly LakeField[]): Readonly<{ name: string; type: string }> {
  const field = resultColumn(fields, name, 'partition by');
  if (field.type.kind === 'scalar' && field.type.sql !== 'BLOB') return { name: field.name, type: field.type.name };
  throw new QueryError('BAD_OPTION', `cannot partition by "${name}"; cast it to a number, text, a date or a time`);
}
