// Reads and changes one table's entry in Glue.
import {
  type Column,
  CreateTableCommand,
  GetTableCommand,
  type Table,
  type TableInput,
  UpdateTableCommand,
} from '@aws-sdk/client-glue';
import { messageOf, QueryError } from '../../common/errors.js';
import { nearestType } from '../../formats/lake/define.js';
import { shapeOf } from '../../plan/types.js';
import { nameText, type TableName } from '../catalog.js';
import type { Glue } from './client.js';
import { HIVE_TYPES } from './storage.js';

/** Glue keeps names in lower case. */
export function databaseOf(namespace: readonly string[]): string {
  if (namespace.length === 1) return String(namespace[0]).toLowerCase();
  throw new QueryError('UNKNOWN_TABLE', `Glue has no database "${namespace.join('.')}"; write DATABASE.TABLE`);
}

export async function findTable(glue: Glue, name: TableName): Promise<Table | undefined> {
  const input = { CatalogId: glue.CatalogId, DatabaseName: databaseOf(name.namespace), Name: name.name.toLowerCase() };
  const table = (await glue.call(`reading ${nameText(name)}`, (client) => client.send(new GetTableCommand(input))))
    ?.Table;
  return table && { ...table, DatabaseName: input.DatabaseName };
}

/** Hive's spelling of one of DuckDB's types. Undefined if it has none. */
export function hiveType(type: string): string | undefined {
  const shape = shapeOf(type);
  if (shape.kind === 'scalar') return type.startsWith('TIMESTAMP') ? 'timestamp' : nearestType(type, HIVE_TYPES);
  const inner =
    shape.kind === 'list'
      ? [hiveType(shape.item)]
      : shape.kind === 'map'
        ? [shape.key, shape.value].map(hiveType)
        : shape.members.map((member) => hiveType(member.type));
  if (shape.kind === 'union' || inner.includes(undefined)) return undefined;
  if (!('members' in shape)) return `${shape.kind === 'list' ? 'array' : 'map'}<${inner.join(',')}>`;
  return `struct<${shape.members.map(({ name = '' }, i) => `${/^\w+$/.test(name) ? name : `\`${name}\``}:${inner[i]}`).join(',')}>`;
}

/** What `before` says of a column, such as its comment, is kept. A type that Hive lacks is shown as text. */
export function columnsOf(
  columns: readonly Readonly<{ name: string; type: string }>[],
  before: readonly Column[] = [],
): Column[] {
  return columns.map(({ name, type }) => ({
    ...before.find(({ Name }) => Name?.toLowerCase() === name.toLowerCase()),
    Name: name.toLowerCase(),
    Type: hiveType(type) ?? 'string',
  }));
}

/** Makes a table, or changes the version of it that was read. It is tried once, and is false if another writer was first. */
export async function saveTable(
  glue: Glue,
  name: TableName,
  before: Table | undefined,
  changes: Partial<TableInput>,
): Promise<boolean> {
  const {
    Description,
    Owner,
    Retention,
    StorageDescriptor,
    PartitionKeys,
    TableType = 'EXTERNAL_TABLE',
    Parameters,
    VersionId,
  } = before ?? {};
  const TableInput = {
    Name: name.name.toLowerCase(),
    Description,
    Owner,
    Retention,
    StorageDescriptor,
    PartitionKeys,
    TableType,
    Parameters,
    ...changes,
  };
  const input = { CatalogId: glue.CatalogId, DatabaseName: databaseOf(name.namespace), TableInput };
  try {
    // Glue has a quota of archived versions.
    const reply = await glue.call<unknown>(
      `changing ${nameText(name)}`,
      (client) =>
        before
          ? client.send(new UpdateTableCommand({ ...input, VersionId, SkipArchive: true }))
          : client.send(new CreateTableCommand(input)),
      true,
    );
    if (!reply && !before)
      throw new QueryError('UNKNOWN_TABLE', `Glue has no database "${input.DatabaseName}"; make it first`);
    return reply !== undefined;
  } catch (error) {
    const kind = error instanceof Error ? error.name : '';
    if (/^(ConcurrentModification|AlreadyExists|VersionMismatch)/.test(kind)) return false;
    if (/^(InvalidInput|Validation|ResourceNumberLimitExceeded)/.test(kind))
      throw new QueryError('BAD_OPTION', `Glue refused to change ${nameText(name)}: ${messageOf(error)}`);
    throw error;
  }
}
