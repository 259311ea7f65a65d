// The actions of a Delta log, as far as Dovetail uses them.
import * as z from 'zod/mini';

const texts = z.record(z.string(), z.nullable(z.string()));

export const protocol = z.object({
  minReaderVersion: z.number(),
  minWriterVersion: z.number(),
  readerFeatures: z.nullish(z.array(z.string())),
  writerFeatures: z.nullish(z.array(z.string())),
});
export type Protocol = z.infer<typeof protocol>;

export const metaData = z.looseObject({
  id: z.nullish(z.string()),
  format: z.looseObject({ provider: z.string() }),
  schemaString: z.string(),
  partitionColumns: z.nullish(z.array(z.string())),
  configuration: z.nullish(texts),
});
export type MetaData = z.infer<typeof metaData>;

export type DeletionVector = Readonly<{
  storageType: string;
  pathOrInlineDv: string;
  offset?: number | null;
  sizeInBytes: number;
  cardinality: number;
}>;

/** What identifies a file in an `add` or a `remove`. */
export type FileAction = Readonly<{ path: string; deletionVector?: DeletionVector | null; dataChange?: boolean }>;

export type Add = FileAction &
  Readonly<{ size: number; partitionValues?: Readonly<Record<string, string | null>> | null; stats?: string | null }>;

export type CommitInfo = Readonly<{
  timestamp?: number;
  inCommitTimestamp?: number;
  operation?: string;
  txnId?: string;
}>;

export type Action = Readonly<{
  add?: Add | null;
  remove?: FileAction | null;
  protocol?: unknown;
  metaData?: unknown;
  txn?: Readonly<{ appId: string; version: number }> | null;
  commitInfo?: CommitInfo | null;
}>;

const VECTOR =
  'STRUCT(storageType VARCHAR, pathOrInlineDv VARCHAR, "offset" INTEGER, sizeInBytes INTEGER, cardinality BIGINT)';
const TEXTS = 'MAP(VARCHAR, VARCHAR)';

/** DuckDB's type for each column of a checkpoint. */
export const ACTION_TYPES = {
  add: `STRUCT(path VARCHAR, partitionValues ${TEXTS}, size BIGINT, modificationTime BIGINT, dataChange BOOLEAN, stats VARCHAR, tags ${TEXTS}, deletionVector ${VECTOR})`,
  remove: `STRUCT(path VARCHAR, deletionTimestamp BIGINT, dataChange BOOLEAN, extendedFileMetadata BOOLEAN, partitionValues ${TEXTS}, size BIGINT, deletionVector ${VECTOR})`,
  metaData: `STRUCT(id VARCHAR, name VARCHAR, description VARCHAR, format STRUCT(provider VARCHAR, options ${TEXTS}), schemaString VARCHAR, partitionColumns VARCHAR[], createdTime BIGINT, configuration ${TEXTS})`,
  protocol:
    'STRUCT(minReaderVersion INTEGER, minWriterVersion INTEGER, readerFeatures VARCHAR[], writerFeatures VARCHAR[])',
  txn: 'STRUCT(appId VARCHAR, version BIGINT, lastUpdated BIGINT)',
  domainMetadata: 'STRUCT(domain VARCHAR, configuration VARCHAR, removed BOOLEAN)',
  sidecar: 'STRUCT(path VARCHAR, sizeInBytes BIGINT)',
} as const;
