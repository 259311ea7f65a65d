// The actions of one of Dovetail's commits to a Delta log.
import { randomUUID } from 'node:crypto';
import { present } from '../../common/errors.js';
import { VERSION } from '../../common/version.js';
import { nanosOf } from '../../duckdb/time-text.js';
import { isNumeric } from '../../plan/types.js';
import { relativeUri } from '../../store/uri.js';
import type { Change, Target } from '../lake/log.js';
import { type LakeField, type LakeType, sqlType } from '../lake/schema.js';
import type { OutputFile } from '../output.js';
import type { Add, MetaData, Protocol } from './actions.js';
import { protocolFor } from './rules.js';
import { type DeltaField, type DeltaType, MAPPED_ID, PHYSICAL_NAME, physicalName } from './schema.js';

/** The table as the commit finds it. `removed` are the `add` actions of the files that go. */
export type Before = Readonly<{
  version: number;
  protocol: Protocol;
  metaData: MetaData;
  columns: number;
  removed: readonly Add[];
}>;

export function actionsOf(root: string, change: Change, before: Before | undefined): object[] {
  const { job, operation, mode, target, added, batch } = change;
  const [timestamp, dataChange] = [Date.now(), operation !== 'OPTIMIZE'];
  const protocol = protocolFor(target.fields, before?.protocol);
  const operationParameters =
    operation === 'WRITE'
      ? { mode: mode === 'append' ? 'Append' : mode === 'error' ? 'ErrorIfExists' : 'Overwrite' }
      : {};
  const isBlindAppend = operation === 'WRITE' && !mode.startsWith('overwrite') && !target.reads;
  return [
    {
      commitInfo: {
        timestamp,
        operation,
        operationParameters,
        readVersion: before?.version,
        isBlindAppend,
        engineInfo: `Dovetail/${VERSION}`,
        txnId: job,
      },
    },
    ...(protocol === before?.protocol ? [] : [{ protocol }]),
    ...(before?.columns === target.fields.length ? [] : [{ metaData: metaDataOf(target, before, timestamp) }]),
    // It has no time, so that it never expires.
    ...(batch ? [{ txn: { appId: batch.checkpoint, version: batch.number } }] : []),
    ...(before?.removed ?? []).map(({ path, partitionValues, size, deletionVector }) => ({
      remove: {
        path,
        deletionTimestamp: timestamp,
        dataChange,
        extendedFileMetadata: true,
        partitionValues: partitionValues ?? {},
        size,
        deletionVector: deletionVector?.storageType
          ? { ...deletionVector, offset: deletionVector.offset ?? undefined }
          : undefined,
      },
    })),
    ...added.map((file) => ({
      add: {
        path: present(relativeUri(root, file.uri))
          .split('/')
          .map((name) => encodeURIComponent(name).replaceAll('%3D', '='))
          .join('/'),
        partitionValues: Object.fromEntries(
          target.partitions.map(({ name }, i) => [
            physicalName(present(target.fields.find((field) => field.name === name))),
            file.partition?.[i] ?? null,
          ]),
        ),
        size: file.size,
        modificationTime: timestamp,
        dataChange,
        stats: statsOf(file, target.fields),
      },
    })),
  ];
}

function metaDataOf({ fields, partitions, lastId }: Target, before: Before | undefined, createdTime: number): object {
  const kept: readonly unknown[] = before ? JSON.parse(before.metaData.schemaString).fields : [];
  const { configuration, format, ...rest } = before?.metaData ?? {
    id: randomUUID(),
    createdTime,
    configuration: {},
    format: { provider: 'parquet' },
  };
  return {
    ...rest,
    format: { ...format, options: Object(format).options ?? {} },
    schemaString: JSON.stringify({ type: 'struct', fields: [...kept, ...fields.slice(kept.length).map(deltaField)] }),
    partitionColumns: partitions.map(({ name }) => name),
    configuration: {
      ...configuration,
      ...(lastId !== undefined && { 'delta.columnMapping.maxColumnId': String(lastId) }),
    },
  };
}

function deltaField(field: LakeField): DeltaField {
  const metadata = field.id === undefined ? {} : { [MAPPED_ID]: field.id, [PHYSICAL_NAME]: physicalName(field) };
  return { name: field.name, type: deltaType(field.type), nullable: true, metadata };
}

function deltaType(type: LakeType): DeltaType {
  switch (type.kind) {
    case 'scalar':
      return type.name;
    case 'struct':
      return { type: 'struct', fields: type.fields.map(deltaField) };
    case 'list':
      return { type: 'array', elementType: deltaType(type.item.type), containsNull: true };
    case 'map':
      return {
        type: 'map',
        keyType: deltaType(type.key.type),
        valueType: deltaType(type.value.type),
        valueContainsNull: true,
      };
  }
}

/** It is spelt by hand, so that a number keeps all its digits. */
function statsOf({ rows, figures = [] }: OutputFile, fields: readonly LakeField[]): string {
  const each = (jsonOf: (own: NonNullable<(typeof figures)[number]>, type: string) => string | undefined) => {
    const members = fields.flatMap((field, i) => {
      const json = figures[i] ? jsonOf(figures[i], sqlType(field.type)) : undefined;
      return json === undefined ? [] : [`${JSON.stringify(physicalName(field))}:${json}`];
    });
    return `{${members.join(',')}}`;
  };
  const [min, max] = [0, 1].map((end) => each((own, type) => boundJson(own[end] as string | null, type, end === 1)));
  return `{"numRecords":${rows},"minValues":${min},"maxValues":${max},"nullCount":${each(([, , nulls]) => String(nulls))}}`;
}

function boundJson(text: string | null, type: string, isMax: boolean): string | undefined {
  if (text === null) return undefined;
  if (isNumeric(type)) return /^-?\d/.test(text) ? text : /^-?\.\d/.test(text) ? text.replace('.', '0.') : undefined;
  if (type === 'VARCHAR') return JSON.stringify(text);
  const nanos = /^\d{4}-/.test(text) ? nanosOf(text) : undefined;
  if (nanos === undefined) return undefined;
  if (type === 'DATE') return JSON.stringify(text);
  // Readers keep milliseconds, and not all allow for what is cut off.
  const floor = nanos - (((nanos % 1_000_000n) + 1_000_000n) % 1_000_000n);
  const iso = new Date(Number(floor / 1_000_000n) + Number(isMax && floor < nanos)).toISOString();
  return iso.startsWith('+') ? undefined : JSON.stringify(type === 'TIMESTAMP' ? iso.slice(0, -1) : iso);
}
