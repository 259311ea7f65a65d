// Enters a Delta table, or a folder and its partitions, in Glue, so that Athena sees it.
import { setTimeout as sleep } from 'node:timers/promises';
import {
  BatchCreatePartitionCommand,
  BatchDeletePartitionCommand,
  BatchGetPartitionCommand,
  GetDatabaseCommand,
  type StorageDescriptor,
  type Table,
  type TableInput,
} from '@aws-sdk/client-glue';
import { present, QueryError } from '../../common/errors.js';
import { partition } from '../../common/lists.js';
import { indexes } from '../../common/numbers.js';
import { mapParallel } from '../../common/parallel.js';
import { sameName } from '../../common/quote.js';
import { valuesIn } from '../../formats/hive/names.js';
import { plainUri } from '../../formats/lake/paths.js';
import { holdsAll } from '../../formats/parquet/merge-schemas.js';
import { nameText, type Registration, type Registry, type TableName } from '../catalog.js';
import type { Glue } from './client.js';
import { registeredPartitions } from './partitions.js';
import { isProjected } from './projection.js';
import { typeOfColumn } from './storage.js';
import { columnsOf, databaseOf, findTable, hiveType, saveTable } from './tables.js';

const ATTEMPTS = 8;
const NULL_VALUE = '__HIVE_DEFAULT_PARTITION__';
const HADOOP = 'org.apache.hadoop';
const PARQUET = `${HADOOP}.hive.ql.io.parquet`;

const STORAGE: Readonly<Record<Registration['format'], StorageDescriptor>> = {
  parquet: {
    InputFormat: `${PARQUET}.MapredParquetInputFormat`,
    OutputFormat: `${PARQUET}.MapredParquetOutputFormat`,
    SerdeInfo: { SerializationLibrary: `${PARQUET}.serde.ParquetHiveSerDe` },
  },
  jsonl: {
    InputFormat: `${HADOOP}.mapred.TextInputFormat`,
    OutputFormat: `${HADOOP}.hive.ql.io.HiveIgnoreKeyTextOutputFormat`,
    SerdeInfo: { SerializationLibrary: 'org.openx.data.jsonserde.JsonSerDe' },
  },
  delta: {
    InputFormat: `${HADOOP}.mapred.SequenceFileInputFormat`,
    OutputFormat: `${HADOOP}.hive.ql.io.HiveSequenceFileOutputFormat`,
    SerdeInfo: { SerializationLibrary: `${HADOOP}.hive.serde2.lazy.LazySimpleSerDe` },
  },
};

const batchesOf = <T>(items: readonly T[], size: number) =>
  indexes(Math.ceil(items.length / size)).map((i) => items.slice(i * size, (i + 1) * size));

export class GlueRegistry implements Registry {
  constructor(private readonly glue: Glue) {}

  async locationFor(name: TableName): Promise<string | undefined> {
    const input = { CatalogId: this.glue.CatalogId, Name: databaseOf(name.namespace) };
    const reply = await this.glue.call(`reading the database ${input.Name}`, (client) =>
      client.send(new GetDatabaseCommand(input)),
    );
    if (!reply)
      throw new QueryError('UNKNOWN_TABLE', `Glue has no database "${input.Name}"; make it first, or check AWS_REGION`);
    if (/[/\\]/.test(name.name))
      throw new QueryError('BAD_OPTION', `"${name.name}" is no name for a table; leave out its slashes`);
    const location = reply.Database?.LocationUri;
    return location ? `${plainUri(location)}/${name.name.toLowerCase()}` : undefined;
  }

  async check(name: TableName, { columns, isReplaced }: Registration, mayAdd: boolean): Promise<void> {
    const [table, text] = [await findTable(this.glue, name), nameText(name)];
    if (table?.Parameters?.['storage.location.template'])
      throw new QueryError(
        'UNSUPPORTED',
        `${text} has a storage.location.template, and Dovetail writes only name=value folders; write to its folder with --out`,
      );
    const known = [...(isReplaced ? [] : (table?.StorageDescriptor?.Columns ?? [])), ...(table?.PartitionKeys ?? [])];
    for (const { name: own, type } of columns) {
      const [spelt, column] = [hiveType(type), known.find(({ Name = '' }) => sameName(Name, own))];
      if (!spelt)
        throw new QueryError('BAD_QUERY', `the column "${own}" is ${type}, which Glue has no type for; cast it`);
      if (table && !column && !isReplaced && !mayAdd)
        throw new QueryError(
          'BAD_QUERY',
          `${text} has no column "${own}"; leave it out, or add it with --write addColumns=true`,
        );
      const [wanted, given] = [column, { Name: own, Type: spelt }].map(
        (each) => each && typeOfColumn(text, each).toLowerCase(),
      );
      const isKey = table?.PartitionKeys?.some((key) => key === column) && wanted === 'varchar';
      if (
        wanted &&
        wanted !== given &&
        !isKey &&
        (wanted === 'varchar' || !holdsAll(wanted.toUpperCase(), { name: own, uri: '', type }))
      )
        throw new QueryError(
          'BAD_QUERY',
          `the column "${own}" is ${column?.Type} in ${text}, and the query gives ${type}; cast it`,
        );
    }
  }

  async register(name: TableName, location: string, registration: Registration): Promise<void> {
    for (let attempt = 1; ; attempt++) {
      const table = await findTable(this.glue, name);
      const entry = entryOf(nameText(name), table, location, registration);
      const isCurrent =
        table && JSON.stringify(table.StorageDescriptor?.Columns) === JSON.stringify(entry.StorageDescriptor?.Columns);
      // Trying again reads the table first, so a lost reply does no harm.
      const isSaved =
        isCurrent ||
        (await saveTable(this.glue, name, table, entry).catch((error: unknown) =>
          error instanceof QueryError || attempt === ATTEMPTS ? Promise.reject(error) : false,
        ));
      if (isSaved) {
        const saved = { ...table, ...entry, Name: name.name.toLowerCase(), DatabaseName: databaseOf(name.namespace) };
        return registration.partitions && registration.partitionBy.length > 0 && !isProjected(saved.Parameters ?? {})
          ? this.savePartitions(saved, location, registration)
          : undefined;
      }
      if (attempt === ATTEMPTS) throw new Error(`others keep changing ${nameText(name)} in Glue; resume the job later`);
      await sleep(Math.random() * 50 * 2 ** attempt);
    }
  }

  private async savePartitions(
    table: Table,
    location: string,
    { partitions = [], isReplaced }: Registration,
  ): Promise<void> {
    const { glue } = this;
    const where = { CatalogId: glue.CatalogId, DatabaseName: table.DatabaseName, TableName: table.Name };
    const what = `changing the partitions of ${table.DatabaseName}.${table.Name}`;
    const wanted = partitions.map((path) => ({
      Values: valuesIn(path.split('/')).map(({ value }) => value ?? NULL_VALUE),
      StorageDescriptor: { ...table.StorageDescriptor, Location: `${location}/${path}` },
    }));
    const locations = new Map(
      wanted.map(({ Values, StorageDescriptor }) => [JSON.stringify(Values), StorageDescriptor.Location]),
    );
    const found = isReplaced
      ? (await registeredPartitions(glue, table, [])).map((each) => ({
          Values: each.values.map((value) => value ?? NULL_VALUE),
          Location: each.location,
        }))
      : (
          await mapParallel(batchesOf(wanted, 100), 4, (some) =>
            glue.call(what, (client) =>
              client.send(
                new BatchGetPartitionCommand({ ...where, PartitionsToGet: some.map(({ Values }) => ({ Values })) }),
              ),
            ),
          )
        )
          .flatMap((reply) => reply?.Partitions ?? [])
          .map(({ Values = [], StorageDescriptor }) => ({ Values, Location: StorageDescriptor?.Location ?? '' }));
    const [right, stale] = partition(
      found,
      ({ Values, Location }) => locations.get(JSON.stringify(Values)) === plainUri(Location),
    );
    if (stale[0] && !isReplaced)
      throw new QueryError(
        'BAD_DATA',
        `the partition ${stale[0].Values.join('/')} of ${table.Name} lies at ${stale[0].Location}, so Athena will not see its new rows under ${location}; move it there in Glue, and resume the job`,
      );
    const settled = (
      errors: readonly Readonly<{ ErrorDetail?: { ErrorCode?: string; ErrorMessage?: string } }>[] = [],
    ) => {
      const failure = errors.find(
        ({ ErrorDetail }) => !/^(AlreadyExists|EntityNotFound)/.test(ErrorDetail?.ErrorCode ?? ''),
      );
      if (failure) throw new Error(`Glue failed at ${what}: ${failure.ErrorDetail?.ErrorMessage}`);
    };
    await mapParallel(batchesOf(stale, 25), 4, async (some) =>
      settled(
        (
          await glue.call(what, (client) =>
            client.send(
              new BatchDeletePartitionCommand({ ...where, PartitionsToDelete: some.map(({ Values }) => ({ Values })) }),
            ),
          )
        )?.Errors,
      ),
    );
    const known = new Set(right.map(({ Values }) => JSON.stringify(Values)));
    await mapParallel(
      batchesOf(
        wanted.filter(({ Values }) => !known.has(JSON.stringify(Values))),
        100,
      ),
      4,
      async (PartitionInputList) =>
        settled(
          (
            await glue.call(what, (client) =>
              client.send(new BatchCreatePartitionCommand({ ...where, PartitionInputList })),
            )
          )?.Errors,
        ),
    );
  }
}

function entryOf(
  text: string,
  table: Table | undefined,
  location: string,
  { format, columns, partitionBy, isReplaced }: Registration,
): Partial<TableInput> {
  const storage = table?.StorageDescriptor;
  if (
    table &&
    ![storage?.Location, storage?.SerdeInfo?.Parameters?.path].some((each) => each && plainUri(each) === location)
  )
    throw new QueryError(
      'OUTPUT_EXISTS',
      `${text} was made at another location meanwhile; the rows are in ${location}`,
    );
  const isKey = (name: string) => partitionBy.some((key) => sameName(key, name));
  const keys = partitionBy.map((key) => present(columns.find(({ name }) => sameName(name, key))));
  const own = columnsOf(
    columns.filter(({ name }) => format === 'delta' || !isKey(name)),
    storage?.Columns,
  );
  const kept = isReplaced || format === 'delta' ? [] : (storage?.Columns ?? []);
  // Spark keeps a Delta table's columns elsewhere, and wants its placeholder left alone.
  const isSparks = format === 'delta' && table?.Parameters?.['spark.sql.create.version'];
  const Columns = isSparks
    ? storage?.Columns
    : [...kept, ...own.filter(({ Name }) => !kept.some((column) => sameName(column.Name ?? '', Name ?? '')))];
  if (table) return { StorageDescriptor: { ...storage, Columns } };
  const serde = { ...STORAGE[format].SerdeInfo, Parameters: format === 'delta' ? { path: location } : undefined };
  return {
    StorageDescriptor: { ...STORAGE[format], SerdeInfo: serde, Location: location, Columns },
    PartitionKeys: format === 'delta' ? [] : columnsOf(keys),
    Parameters: {
      EXTERNAL: 'TRUE',
      ...(format === 'delta'
        ? { table_type: 'DELTA', 'spark.sql.sources.provider': 'delta' }
        : { classification: format === 'jsonl' ? 'json' : format }),
    },
  };
}
