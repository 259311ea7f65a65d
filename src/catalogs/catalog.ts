// A catalog turns a name into a table. Each kind has a folder of its own and a line in `open.ts`.
import { QueryError } from '../common/errors.js';
import type { TableSource } from '../formats/read-options.js';
import type { OpenContext, Table } from '../formats/table.js';

export type TableName = Readonly<{ namespace: readonly string[]; name: string }>;

/** An Iceberg table's `uri` is that of its current metadata, which the catalog may have sent along. */
export type CatalogEntry =
  | Readonly<{ format: 'iceberg'; uri: string; metadata?: unknown }>
  | Readonly<{ format: 'delta'; uri: string }>
  | Readonly<{
      format: 'hive';
      uri: string;
      open(name: string, source: TableSource, context: OpenContext): Promise<Table>;
    }>;

export interface Catalog {
  /** Undefined if it has no such table. */
  load(name: TableName): Promise<CatalogEntry | undefined>;
  /** With dots between their levels. */
  namespaces(): Promise<string[]>;
  /** `format` is given where the listing tells it. */
  tables(namespace: readonly string[]): Promise<Readonly<{ name: string; format?: string }>[]>;
}

export function parseTableName(text: string): TableName {
  const parts = text.split('.');
  const name = parts.pop();
  if (name && parts.length > 0 && !parts.includes('')) return { namespace: parts, name };
  throw new QueryError('BAD_OPTION', `"${text}" is not a name in a catalog; write DATABASE.TABLE`);
}

export const nameText = ({ namespace, name }: TableName) => [...namespace, name].join('.');
