// A Hive table in Glue: declared columns, and partitions that each have their own location and format.
import type { Table as GlueTable, StorageDescriptor } from '@aws-sdk/client-glue';
import { present, QueryError } from '../../common/errors.js';
import { groupBy, mapInOrder } from '../../common/lists.js';
import { sumOf } from '../../common/numbers.js';
import { mapParallel } from '../../common/parallel.js';
import { quoteName, sameName } from '../../common/quote.js';
import { findFiles } from '../../formats/folder/discover.js';
import { surveyOf } from '../../formats/folder/survey.js';
import { ruleOut } from '../../formats/hive/prune.js';
import { withFolderColumns } from '../../formats/hive/table.js';
import { plainUri } from '../../formats/lake/paths.js';
import { openParquet } from '../../formats/parquet/table.js';
import type { TableSource } from '../../formats/read-options.js';
import {
  type Field,
  type OpenContext,
  type Opening,
  type Piece,
  parseSchema,
  type Selection,
  type Table,
} from '../../formats/table.js';
import { openText } from '../../formats/text/table.js';
import type { ObjectInfo } from '../../store/object-store.js';
import { isS3 } from '../../store/uri.js';
import type { Glue } from './client.js';
import { type Partition, registeredPartitions } from './partitions.js';
import { isProjected, projectedPartitions } from './projection.js';
import { optionsOf, typeOfColumn } from './storage.js';

/** For a table of which Glue has no statistics. */
const ASSUMED = { rows: 1_000_000, files: 1000 };
/** Planning reads no more footers than these. The tasks read the rest. */
const MAX_PLANNED_FOOTERS = 48;

type Listed = Partition & Readonly<{ files: readonly ObjectInfo[] }>;
type Described = Readonly<{ glue: Glue; table: GlueTable; uri: string }>;

export async function openHive(
  name: string,
  source: TableSource,
  context: OpenContext,
  { glue, table, uri }: Described,
): Promise<Table> {
  const { database } = context;
  const { Parameters: properties = {}, PartitionKeys = [], StorageDescriptor: storage = {} } = table;
  const { filename, badRows, ...others } = source.options;
  const [unwanted] = Object.entries(others).filter(([, value]) => value !== undefined);
  if (unwanted)
    throw new QueryError(
      'BAD_OPTION',
      `table ${name} is a Hive table, which Glue describes; leave out --read ${name}.${unwanted[0]}`,
    );
  optionsOf(name, storage, properties);
  const schemaOf = (columns: StorageDescriptor['Columns'] = []) =>
    columns.map((column) => `${quoteName(column.Name ?? '')} ${typeOfColumn(name, column)}`).join(', ');
  const stored =
    storage.Columns?.filter(({ Name = '' }) => !PartitionKeys.some((key) => sameName(key.Name ?? '', Name))) ?? [];
  if (stored.length === 0)
    throw new QueryError(
      'BAD_DATA',
      `table ${name} has no columns in Glue; add them, or give its location with --table`,
    );
  const schema = schemaOf([...stored, ...PartitionKeys]);
  const declared = await parseSchema({ database, name }, schema);
  const keys = declared.slice(stored.length);
  const fields: Field[] = [
    ...declared.slice(0, stored.length),
    ...keys.map((key) => ({ ...key, isPartitionKey: true })),
    ...(filename ? [{ name: filename, type: 'VARCHAR' }] : []),
  ];

  async function list({ columns, conditions }: Selection): Promise<Listed[]> {
    const all =
      keys.length === 0
        ? [{ values: [], location: uri }]
        : isProjected(properties)
          ? await projectedPartitions({ table: name, location: uri, keys, properties, database }, columns, conditions)
          : await registeredPartitions(glue, table, conditions);
    const used = columns.filter((column) => keys.some((key) => key.name === column.name));
    const textsOf = ({ values }: Partition) =>
      used.map((column) => values[keys.findIndex((key) => key.name === column.name)] ?? null);
    const failed = await ruleOut(database, used, all.map(textsOf), conditions);
    return mapParallel(
      all.filter((partition) => !failed.has(JSON.stringify(textsOf(partition)))),
      32,
      async (partition) => {
        const location = plainUri(partition.location);
        if (!isS3(location) && (isS3(uri) || !location.startsWith('/')))
          throw new QueryError(
            'BAD_DATA',
            `table ${name}: the partition ${partition.values.join('/')} has the location "${partition.location}", which is not in S3; correct it in Glue`,
          );
        const discovery = await findFiles(name, location, await surveyOf(context, location), context, false);
        return { ...partition, location, files: ((await discovery?.rest?.select()) ?? discovery?.found)?.files ?? [] };
      },
    );
  }

  /** A file that two partitions share has its rows in both, so they are opened apart. */
  async function piecesOf(alike: readonly Listed[], selection: Selection): Promise<Piece[]> {
    const own = present(alike[0]).storage?.SerdeInfo ? present(present(alike[0]).storage) : storage;
    const options = optionsOf(name, own, properties);
    // Text has no names in it, and a partition may be older than the table's last columns.
    const width = options.format === 'csv' ? own.Columns?.length || stored.length : stored.length;
    const partitions = new Map(alike.flatMap((partition) => partition.files.map((file) => [file.uri, partition])));
    const files = alike.flatMap((partition) => partition.files).filter(({ size }) => size > 0);
    const isLazy =
      options.format === 'parquet' && files.length > MAX_PLANNED_FOOTERS && (isS3(uri) || context.mayLeaveUnread(uri));
    const opening: Opening = {
      ...context,
      name,
      uri,
      files: isLazy ? files.slice(0, 4) : files,
      unread: isLazy ? files : undefined,
      metadata: async () => undefined,
      partitionOf: (file) => keys.map((key, i) => ({ name: key.name, value: partitions.get(file)?.values[i] ?? null })),
      options: {
        ...options,
        schema: schemaOf([...stored.slice(0, width), ...PartitionKeys]),
        filename,
        badRows: badRows ?? options.badRows,
      },
    };
    if (options.format === 'csv' && declared.some(({ type }) => /[\])]$/.test(type) && !type.startsWith('DECIMAL')))
      throw new QueryError(
        'UNSUPPORTED',
        `table ${name} has arrays, maps or structs in delimited text, which Dovetail does not read; convert it to Parquet`,
      );
    const { format } = options;
    const opened = await withFolderColumns(opening, (inner) =>
      format === 'parquet' ? openParquet(inner) : openText(inner, format),
    );
    return files.length > 0 ? opened.pieces(selection) : [];
  }

  async function pieces(selection: Selection): Promise<Piece[]> {
    const listed = (await list(selection)).filter(({ files }) => files.length > 0);
    const uses = new Map<string, number>();
    const turnOf = ({ files }: Listed) =>
      Math.max(...files.map((file) => uses.set(file.uri, (uses.get(file.uri) ?? 0) + 1).get(file.uri) ?? 0));
    const groups = groupBy(listed, (partition) => {
      const { SerdeInfo, InputFormat, Columns, Parameters } = partition.storage ?? {};
      return JSON.stringify([
        SerdeInfo?.SerializationLibrary,
        { ...SerdeInfo?.Parameters, path: '' },
        InputFormat,
        Columns?.length,
        Parameters?.['skip.header.line.count'],
        turnOf(partition),
      ]);
    });
    return (await mapInOrder([...groups.values()], (alike) => piecesOf(alike, selection))).flat();
  }

  const figure = (...names: string[]) => names.map((key) => Number(properties[key])).find((count) => count > 0);
  return {
    name,
    fields,
    rows: figure('numRows', 'recordCount') ?? ASSUMED.rows,
    inputs: [
      {
        uri,
        files: [],
        allFiles: async () => (await list({ columns: [], conditions: [] })).flatMap(({ files }) => files),
      },
    ],
    deferrable:
      keys.length > 0 && context.mayLeaveUnread(uri)
        ? { ...source, version: schema, files: figure('numFiles', 'objectCount') ?? ASSUMED.files }
        : undefined,
    pieces,
    async describe() {
      const isListable = !Object.values(properties).includes('injected');
      const files = isListable
        ? (await list({ columns: [], conditions: [] })).flatMap((partition) => partition.files)
        : undefined;
      const format = `hive (${optionsOf(name, storage, properties).format})`;
      return {
        format,
        location: uri,
        partitioning: keys.map((key) => key.name),
        files: files?.length,
        bytes: files && sumOf(files, ({ size }) => size),
      };
    },
  };
}
