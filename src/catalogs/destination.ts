// A destination that is named in a catalog.
import { present, QueryError } from '../common/errors.js';
import type { Destination } from '../formats/destination.js';
import type { Pointer } from '../formats/iceberg/pointer.js';
import type { ObjectStore } from '../store/object-store.js';
import { parseTableName, type Registration } from './catalog.js';
import { openCatalog } from './open.js';

type Named = Pick<Destination, 'uri' | 'inCatalog'>;

async function open(store: ObjectStore, { inCatalog }: Pick<Named, 'inCatalog'>) {
  const { catalog, name } = present(inCatalog);
  return { catalog: await openCatalog(catalog, store.endpoint), name: parseTableName(name), text: name };
}

/** A table that exists keeps its location, its format and its partitioning. */
export async function locateInCatalog(store: ObjectStore, given: Destination): Promise<Destination> {
  const { catalog, name, text } = await open(store, given);
  const [entry, { registry }] = [await catalog.load(name), catalog];
  const asked = given.tableFormat ?? (given.isAnyFormat ? undefined : given.format);
  const refuse = (message: string) => new QueryError('BAD_OPTION', message);
  const layout = entry?.format === 'hive' ? entry.layout() : undefined;
  const format = layout?.format ?? entry?.format ?? asked ?? (registry ? 'parquet' : 'iceberg');
  if (asked && asked !== format)
    throw refuse(`${text} is stored as ${format}, and keeps its format; leave out --format`);
  if (!registry && format !== 'iceberg')
    throw refuse(`a REST catalog holds only Iceberg tables, and not ${format}; leave out --format`);
  if (format === 'csv')
    throw refuse(
      `${text} cannot be written as CSV, whose quotes and nulls Athena would misread; use Parquet or JSON Lines`,
    );
  // An Iceberg table's metadata gives its location.
  const known = entry?.format === 'iceberg' ? entry.uri.replace(/\/metadata\/[^/]*$/, '') : entry?.uri;
  if (known && given.uri && known !== given.uri && !given.target)
    throw refuse(`${text} lies at ${known}, and not at ${given.uri}; leave out --out`);
  const uri = known ?? (given.uri || (await registry?.locationFor(name)) || '');
  if (registry && !uri) throw refuse(`the database of ${text} has no location; give the new table one with --out`);
  if (format === 'delta' || format === 'iceberg') return { ...given, uri, tableFormat: format };
  if (layout && given.mode === 'error')
    throw new QueryError(
      'OUTPUT_EXISTS',
      `${text} exists already; add --mode append, overwrite or overwrite-partitions`,
    );
  if (
    layout &&
    given.partitionBy &&
    String(given.partitionBy).toLowerCase() !== String(layout.partitionBy).toLowerCase()
  )
    throw refuse(
      `${text} is ${layout.partitionBy.length > 0 ? `partitioned by ${layout.partitionBy.join(', ')}` : 'not partitioned'}; leave out --partition-by`,
    );
  const partitionBy = layout?.partitionBy.length ? layout.partitionBy : given.partitionBy;
  if (given.mode === 'overwrite-partitions' && !partitionBy)
    throw refuse(
      `--mode overwrite-partitions needs a partitioned table; to replace all of ${text}, use --mode overwrite`,
    );
  return { ...given, uri, format: format === 'jsonl' ? format : 'parquet', partitionBy };
}

export async function icebergPointer(store: ObjectStore, inCatalog: Named['inCatalog']): Promise<Pointer> {
  const { catalog, name } = await open(store, { inCatalog });
  return catalog.icebergPointer(name, store);
}

export async function checkRegistration(
  store: ObjectStore,
  destination: Destination,
  registration: Registration,
): Promise<void> {
  const { catalog, name } = await open(store, destination);
  await present(catalog.registry).check(name, registration, destination.addColumns === true);
}

export async function register(store: ObjectStore, destination: Named, registration: Registration): Promise<void> {
  const { catalog, name } = await open(store, destination);
  await present(catalog.registry).register(name, destination.uri, registration);
}
