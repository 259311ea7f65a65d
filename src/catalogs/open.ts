import { present, QueryError, suggest } from '../common/errors.js';
import { storedTable } from '../formats/connectors.js';
import type { TableSource } from '../formats/read-options.js';
import type { OpenContext, Table } from '../formats/table.js';
import { isS3 } from '../store/uri.js';
import { checkCatalog, GLUE, TABLE_BUCKET } from './address.js';
import { type Catalog, nameText, parseTableName, type TableName } from './catalog.js';

/** `endpoint` stands in for AWS, unless the environment names a server for the service itself. */
export async function openCatalog(address: string, endpoint?: string): Promise<Catalog> {
  checkCatalog(address);
  if (GLUE.test(address)) return new (await import('./glue/catalog.js')).GlueCatalog(GLUE.exec(address)?.[1], endpoint);
  const { RestCatalog } = await import('./rest/catalog.js');
  return RestCatalog.open(
    TABLE_BUCKET.test(address) ? (await import('./s3-tables/url.js')).restUrlOf(address, endpoint) : address,
  );
}

export async function unknownTable(catalog: Catalog, name: TableName): Promise<QueryError> {
  const known = await catalog.tables(name.namespace).catch(() => []);
  const hint = suggest(
    nameText(name),
    known.map((each) => nameText({ ...name, name: each.name })),
    '"dovetail tables" lists those that it has',
  );
  return new QueryError('UNKNOWN_TABLE', `the catalog has no table "${nameText(name)}"${hint}`);
}

export async function openInCatalog(table: string, source: TableSource, context: OpenContext): Promise<Table> {
  const address = present(source.catalog);
  const catalog = await context.once(`catalog ${address}`, () => openCatalog(address, context.endpoint));
  const name = parseTableName(source.uri);
  const entry = await catalog.load(name);
  if (!entry) throw await unknownTable(catalog, name);
  // Whoever writes to the catalog could otherwise have a function read its own disk.
  if (process.env.AWS_LAMBDA_FUNCTION_NAME && !isS3(entry.uri))
    throw new QueryError(
      'BAD_DATA',
      `the functions read only S3, and the catalog has ${source.uri} at ${entry.uri}; move it to S3`,
    );
  if (entry.format === 'hive') return entry.open(table, source, context);
  const { format, uri } = entry;
  const options = { ...source.options, tableFormat: format };
  if (format === 'delta') return storedTable(table, { uri, options })(context);
  const { openIceberg } = await import('../formats/iceberg/table.js');
  return openIceberg(table, { uri, options: { ...options, isFromCatalog: true } }, context, entry.metadata);
}
