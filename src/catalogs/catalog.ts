// A catalog turns a name into a table. Each kind has a folder of its own and a line in `open.ts`.
import { QueryError } from '../common/errors.js';
import type { Pointer } from '../formats/iceberg/pointer.js';
import type { InputFormat, TableSource } from '../formats/read-options.js';
import type { OpenContext, Table } from '../formats/table.js';
import type { ObjectStore } from '../store/object-store.js';

export type TableName = Readonly<{ namespace: readonly string[]; name: string }>;

/** An Iceberg table's `uri` is that of its current metadata, which the catalog may have sent along. */
export type CatalogEntry =
  | Readonly<{ format: 'iceberg'; uri: string; metadata?: unknown }>
  | Readonly<{ format: 'delta'; uri: string }>
  | Readonly<{
      format: 'hive';
      uri: string;
      /** How files are added to it. */
      layout(): Readonly<{ format: InputFormat; partitionBy: readonly string[] }>;
      open(name: string, source: TableSource, context: OpenContext): Promise<Table>;
    }>;

export interface Catalog {
  /** Undefined if it has no such table. */
  load(name: TableName): Promise<CatalogEntry | undefined>;
  /** With dots between their levels. */
  namespaces(): Promise<string[]>;
  /** `format` is given where the listing tells it. */
  tables(namespace: readonly string[]): Promise<Readonly<{ name: string; format?: string }>[]>;
  icebergPointer(name: TableName, store: ObjectStore): Pointer;
  /** Set if it can hold other tables than Iceberg's. */
  readonly registry?: Registry;
}

/** A Delta table or a folder as it was written. The columns have DuckDB's types, and include those of the partitions. */
export type Registration = Readonly<{
  format: 'delta' | 'parquet' | 'jsonl';
  columns: readonly Readonly<{ name: string; type: string }>[];
  partitionBy: readonly string[];
  /** Of a folder: the paths of the partitions that got rows, and whether the others are gone. */
  partitions?: readonly string[];
  isReplaced?: boolean;
}>;

export interface Registry {
  /** The folder that a new table gets, if its database has one. */
  locationFor(name: TableName): Promise<string | undefined>;
  /** Refuses columns that would not fit the table of this name. */
  check(name: TableName, registration: Registration, mayAdd: boolean): Promise<void>;
  /** Makes the table, or brings it up to date. Doing so again does no harm. */
  register(name: TableName, location: string, registration: Registration): Promise<void>;
}

export function parseTableName(text: string): TableName {
  const parts = text.split('.');
  const name = parts.pop();
  if (name && parts.length > 0 && !parts.includes('')) return { namespace: parts, name };
  throw new QueryError('BAD_OPTION', `"${text}" is not a name in a catalog; write DATABASE.TABLE`);
}

export const nameText = ({ namespace, name }: TableName) => [...namespace, name].join('.');
