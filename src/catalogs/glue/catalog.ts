// AWS Glue's Data Catalog, with Iceberg, Delta and Hive tables.
import { GetDatabasesCommand, GetTablesCommand, type Table } from '@aws-sdk/client-glue';
import { QueryError } from '../../common/errors.js';
import type { Pointer } from '../../formats/iceberg/pointer.js';
import { plainUri } from '../../formats/lake/paths.js';
import type { ObjectStore } from '../../store/object-store.js';
import { type Catalog, type CatalogEntry, nameText, type TableName } from '../catalog.js';
import { Glue } from './client.js';
import { openHive } from './hive.js';
import { gluePointer } from './pointer.js';
import { GlueRegistry } from './registry.js';
import { optionsOf } from './storage.js';
import { databaseOf, findTable } from './tables.js';

function formatOf({ TableType, Parameters = {} }: Table): string {
  if (TableType?.endsWith('VIEW')) return 'view';
  const named = [Parameters.table_type, Parameters['spark.sql.sources.provider'], Parameters.classification].map(
    (each) => each?.toLowerCase(),
  );
  return ['iceberg', 'delta', 'hudi'].find((format) => named.includes(format)) ?? 'hive';
}

export class GlueCatalog implements Catalog {
  readonly registry: GlueRegistry;
  private readonly glue: Glue;

  constructor(id: string | undefined, endpoint: string | undefined) {
    this.glue = new Glue(id, endpoint);
    this.registry = new GlueRegistry(this.glue);
  }

  async load(name: TableName): Promise<CatalogEntry | undefined> {
    const table = await findTable(this.glue, name);
    if (!table) return undefined;
    const refuse = (cause: string) => new QueryError('UNSUPPORTED', `${nameText(name)} ${cause}`);
    const { Parameters = {}, StorageDescriptor: storage, TargetTable: target } = table;
    const format = formatOf(table);
    if (format === 'view')
      throw refuse("is a view, which Dovetail does not read; put the view's query in a WITH clause");
    if (format === 'hudi')
      throw refuse('is a Hudi table, which Dovetail does not read; export it with an engine that does');
    // Its files may have rows and columns that the reader is not meant to see.
    if (table.IsRegisteredWithLakeFormation)
      throw refuse(
        'is governed by Lake Formation, whose rules Dovetail cannot apply; if you may read all of it, give its location with --table',
      );
    if (target)
      throw refuse(`is a link; read ${target.DatabaseName}.${target.Name} with --catalog glue:${target.CatalogId}`);
    // Spark puts a placeholder in a Delta table's own location.
    const location =
      format === 'iceberg'
        ? Parameters.metadata_location
        : ((format === 'delta' ? storage?.SerdeInfo?.Parameters?.path : undefined) ?? storage?.Location);
    const uri = plainUri(location ?? '');
    if (!/^(s3:\/)?\/./.test(uri))
      throw refuse(
        `has ${location ? `the location ${location}` : 'no location'}, and Dovetail reads only tables in S3`,
      );
    if (format === 'iceberg' || format === 'delta') return { format, uri };
    return {
      format: 'hive',
      uri,
      layout: () => ({
        format: optionsOf(nameText(name), storage ?? {}, Parameters).format,
        partitionBy: table.PartitionKeys?.map(({ Name = '' }) => Name) ?? [],
      }),
      open: (own, source, context) => openHive(own, source, context, { glue: this.glue, table, uri }),
    };
  }

  async namespaces(): Promise<string[]> {
    const { CatalogId } = this.glue;
    const pages = await this.glue.pages('listing the databases', (client, NextToken) =>
      client.send(new GetDatabasesCommand({ CatalogId, NextToken })),
    );
    return (pages ?? []).flatMap(({ DatabaseList = [] }) => DatabaseList.flatMap(({ Name }) => Name ?? []));
  }

  async tables(namespace: readonly string[]): Promise<{ name: string; format: string }[]> {
    const input = { CatalogId: this.glue.CatalogId, DatabaseName: databaseOf(namespace) };
    const pages = await this.glue.pages(`listing ${input.DatabaseName}`, (client, NextToken) =>
      client.send(new GetTablesCommand({ ...input, NextToken })),
    );
    if (!pages)
      throw new QueryError(
        'UNKNOWN_TABLE',
        `Glue has no database "${input.DatabaseName}"; check AWS_REGION, or see "dovetail tables"`,
      );
    return pages.flatMap(({ TableList = [] }) =>
      TableList.map((table) => ({ name: table.Name ?? '', format: formatOf(table) })),
    );
  }

  icebergPointer(name: TableName, store: ObjectStore): Pointer {
    return gluePointer(this.glue, name, store);
  }
}
