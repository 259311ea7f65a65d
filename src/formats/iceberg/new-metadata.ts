// A table's next metadata, both whole and as the updates that a REST catalog takes.
import { randomBytes, randomUUID } from 'node:crypto';
import { sumOf } from '../../common/numbers.js';
import { VERSION } from '../../common/version.js';
import { isS3 } from '../../store/uri.js';
import type { Change, Definition } from '../lake/log.js';
import type { LakeField, LakeType } from '../lake/schema.js';
import { type Entry, type IcebergPlace, liveIn, type Manifest, readManifestList } from './manifests.js';
import {
  chooseSnapshot,
  type IcebergField,
  type IcebergSnapshot,
  type IcebergType,
  idOf,
  type Metadata,
  schemaOf,
} from './metadata.js';
import { carryManifests, manifestsOfAdded, writeManifestList } from './new-manifests.js';

/** The key in a snapshot's summary for the job that made it. */
export const JOB_KEY = 'dovetail.job';
/** The table property for a checkpoint's last batch. A summary would go when its snapshot expires. */
export const batchKey = (checkpoint: string) => `dovetail.batch.${checkpoint}`;

const FIRST_PARTITION_ID = 1000;

function icebergField({ id = 0, name, type }: LakeField): IcebergField {
  return { id, name, required: false, type: icebergType(type) };
}

function icebergType(type: LakeType): IcebergType {
  switch (type.kind) {
    case 'scalar':
      return type.name;
    case 'struct':
      return { type: 'struct', fields: type.fields.map(icebergField) };
    case 'list':
      return {
        type: 'list',
        'element-id': type.item.id ?? 0,
        element: icebergType(type.item.type),
        'element-required': false,
      };
    case 'map': {
      const [key, value] = [icebergField(type.key), icebergField(type.value)];
      return {
        type: 'map',
        'key-id': key.id,
        key: key.type,
        'value-id': value.id,
        value: value.type,
        'value-required': false,
      };
    }
  }
}

/** That of a table with no rows. */
export function firstMetadata(root: string, { fields, partitions, lastId = 0 }: Definition): Metadata {
  const spec = partitions.map(({ name, kind, size, column }, i) => ({
    name,
    transform: size ? `${kind}[${size}]` : kind,
    'source-id': fields.find((field) => field.name === column[0])?.id,
    'field-id': FIRST_PARTITION_ID + i,
  }));
  return {
    'format-version': 2,
    'table-uuid': randomUUID(),
    location: isS3(root) || root === '' ? root : `file://${root}`,
    'last-sequence-number': 0,
    'last-updated-ms': Date.now(),
    'last-column-id': lastId,
    'current-schema-id': 0,
    schemas: [{ type: 'struct', 'schema-id': 0, fields: fields.map(icebergField) }],
    'default-spec-id': 0,
    'partition-specs': [{ 'spec-id': 0, fields: spec }],
    'last-partition-id': FIRST_PARTITION_ID + spec.length - 1,
    'default-sort-order-id': 0,
    'sort-orders': [{ 'order-id': 0, fields: [] }],
    properties: {},
  };
}

export type Update = Readonly<{ metadata: Metadata; requirements: readonly object[]; updates: readonly object[] }>;

/** Stores a snapshot's manifests. `written` is told the location of each. */
export async function nextMetadata(
  place: IcebergPlace & Readonly<{ root: string }>,
  before: Metadata,
  change: Change,
  written: string[],
): Promise<Update> {
  const { target, batch } = change;
  const { snapshot: parent } = chooseSnapshot(place.table, before);
  const current = schemaOf(place.table, before);
  const isWidened = target.fields.length > current.fields.length;
  const schemaId = isWidened ? Math.max(...before.schemas.map((each) => each['schema-id'])) + 1 : current['schema-id'];
  const schema = {
    ...current,
    'schema-id': schemaId,
    fields: [...current.fields, ...target.fields.slice(current.fields.length).map(icebergField)],
  };
  const lastId = Math.max(before['last-column-id'], target.lastId ?? 0);
  const widened = {
    ...before,
    'current-schema-id': schemaId,
    'last-column-id': lastId,
    schemas: isWidened ? [...before.schemas, schema] : before.schemas,
  };

  const [id, sequence] = [randomBytes(8).readBigUInt64BE() >> 1n, (before['last-sequence-number'] ?? 0) + 1];
  const snapshotting = { place, metadata: widened, id, sequence, written };
  const { manifests: carried, deleted } = await carryManifests(
    snapshotting,
    await readManifestList(place, parent),
    change,
  );
  const manifests = [...(await manifestsOfAdded(snapshotting, change)), ...carried];
  // Readers refuse a log whose times go backwards.
  const now = Math.max(Date.now(), before['last-updated-ms'] + 1);
  const snapshot = {
    'snapshot-id': id,
    'parent-snapshot-id': parent?.['snapshot-id'],
    'sequence-number': sequence,
    'timestamp-ms': now,
    'manifest-list': await writeManifestList(snapshotting, manifests, parent && idOf(parent)),
    summary: summaryOf(change, deleted, manifests, parent),
    'schema-id': schemaId,
  };
  const main = { ...before.refs?.main, 'snapshot-id': id, type: 'branch' };
  const properties = batch && { [batchKey(batch.checkpoint)]: String(batch.number) };
  return {
    metadata: {
      ...widened,
      'last-sequence-number': sequence,
      'last-updated-ms': now,
      properties: { ...before.properties, ...properties },
      'current-snapshot-id': id,
      snapshots: [...(before.snapshots ?? []), snapshot],
      'snapshot-log': [...(before['snapshot-log'] ?? []), { 'snapshot-id': id, 'timestamp-ms': now }],
      refs: { ...before.refs, main },
    },
    requirements: [
      { type: 'assert-table-uuid', uuid: before['table-uuid'] },
      { type: 'assert-ref-snapshot-id', ref: 'main', 'snapshot-id': parent?.['snapshot-id'] ?? null },
      { type: 'assert-current-schema-id', 'current-schema-id': before['current-schema-id'] },
      { type: 'assert-default-spec-id', 'default-spec-id': before['default-spec-id'] },
      ...(isWidened
        ? [{ type: 'assert-last-assigned-field-id', 'last-assigned-field-id': before['last-column-id'] }]
        : []),
    ],
    updates: [
      ...(isWidened
        ? [
            { action: 'add-schema', schema, 'last-column-id': lastId },
            { action: 'set-current-schema', 'schema-id': -1 },
          ]
        : []),
      { action: 'add-snapshot', snapshot },
      { action: 'set-snapshot-ref', 'ref-name': 'main', ...main },
      ...(properties ? [{ action: 'set-properties', updates: properties }] : []),
    ],
  };
}

function summaryOf(
  { job, operation, added }: Change,
  deleted: readonly Entry[],
  manifests: readonly Manifest[],
  parent?: IcebergSnapshot,
): Record<string, string> {
  const gone = (content: number) => deleted.map(({ file }) => file).filter(({ f134 = 0 }) => f134 === content);
  const total = (holdsDeletes: boolean, key: 'files' | 'rows') =>
    sumOf(manifests, (each) => (each.holdsDeletes === holdsDeletes ? (liveIn(each[key]) ?? 0) : 0));
  const carried = (key: string, change: number) => (parent ? Number(parent.summary?.[key]) : 0) + change;
  const [addedBytes, removedBytes] = [sumOf(added, ({ size }) => size), sumOf(deleted, ({ file }) => file.f104)];
  const changes = {
    'added-data-files': added.length,
    'added-records': sumOf(added, ({ rows }) => rows),
    'added-files-size': addedBytes,
    'deleted-data-files': gone(0).length,
    'deleted-records': sumOf(gone(0), ({ f103 }) => f103),
    'removed-files-size': removedBytes,
  };
  const totals = {
    'total-data-files': total(false, 'files'),
    'total-records': total(false, 'rows'),
    'total-delete-files': total(true, 'files'),
    'total-files-size': carried('total-files-size', addedBytes - removedBytes),
    'total-position-deletes': carried('total-position-deletes', -sumOf(gone(1), ({ f103 }) => f103)),
    'total-equality-deletes': carried('total-equality-deletes', -sumOf(gone(2), ({ f103 }) => f103)),
  };
  const figures = [
    ...Object.entries(changes).filter(([, count]) => count > 0),
    ...Object.entries(totals).filter(([, count]) => count >= 0),
  ];
  return {
    operation:
      operation === 'OPTIMIZE'
        ? 'replace'
        : deleted.length === 0
          ? 'append'
          : added.length === 0
            ? 'delete'
            : 'overwrite',
    ...Object.fromEntries(figures.map(([key, count]) => [key, String(count)])),
    'engine-name': 'dovetail',
    'engine-version': VERSION,
    [JOB_KEY]: job,
  };
}
