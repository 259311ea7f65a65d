// The steps of a write that Delta and Iceberg have in common.
import { present, QueryError } from '../../common/errors.js';
import { partition } from '../../common/lists.js';
import { indexes } from '../../common/numbers.js';
import { withDatabase } from '../../duckdb/borrow.js';
import { nodesOf, type Query } from '../../plan/nodes.js';
import { optimize } from '../../plan/optimize.js';
import type { ObjectStore } from '../../store/object-store.js';
import { realUri } from '../../store/real-uri.js';
import { isS3, isWithin, joinUri, relativeUri } from '../../store/uri.js';
import type { PlannedResult, TableWriter, Writer } from '../connector.js';
import type { Destination } from '../destination.js';
import { checkPlace, realPlace } from '../folder/guards.js';
import { isHidden, isTableFile } from '../folder/names.js';
import { lookAbove } from '../folder/survey.js';
import { refuseWriting } from '../folder/table-logs.js';
import { intoFolders } from '../hive/write.js';
import type { TableFormat } from '../read-options.js';
import { commitToTable, sweep } from './commit.js';
import { fingerprintOf, outdatedPartitions } from './conflicts.js';
import { conform, partitionName, REMOVED } from './conform.js';
import { define } from './define.js';
import type { Definition, Dialect, Head, LogContext, TableLog, Target } from './log.js';
import { FILE_COLUMN, sqlType } from './schema.js';
import { writeData } from './write.js';

/** A table by its folder, or by its name in a catalog. */
export type TablePlace = Pick<Destination, 'uri' | 'inCatalog'>;

export type OpenLog = (place: TablePlace, context: LogContext) => Promise<TableLog>;

export function basisOf({ identity, version, isEmpty, definition }: Head): Target {
  return { ...definition, basis: { identity, version, isEmpty, definition: fingerprintOf(definition) } };
}

export function lakeWriter(format: TableFormat, dialect: Dialect, openLog: OpenLog): TableWriter {
  const withLog = <T>(store: ObjectStore, destination: Destination, use: (log: TableLog) => Promise<T>) =>
    withDatabase(async (database) =>
      use(await openLog(destination, { store, database, table: destination.inCatalog?.name ?? destination.uri })),
    );
  const definitionOf = ({ result }: Query, destination: Destination): Definition =>
    define(
      result.filter(({ name }) => name !== REMOVED && !name.startsWith(partitionName(0).slice(0, -1))),
      destination.target,
      destination,
      dialect,
    );

  async function check(
    writer: Writer,
    destination: Destination,
    { query, inputs }: PlannedResult,
  ): Promise<Destination> {
    const { uri, target: found } = destination;
    const definition = definitionOf(query, destination);
    const locations = await Promise.all(inputs.map((input) => realUri(input.uri)));
    const reads = locations.some((location) => isWithin(uri, location)) ? conditionsRead(query) : undefined;
    if (found) return { ...destination, target: { ...found, ...definition, reads } };
    return withLog(writer.store, destination, async (log) => {
      if (!log.create) return { ...destination, target: definition };
      await log.create(definition);
      const head = present(await log.load());
      const made = { ...destination, uri: head.root, target: basisOf(head) };
      const columnsOf = ({ fields }: Definition) =>
        JSON.stringify(fields.map((field) => [field.name, sqlType(field.type)]));
      if (
        columnsOf(made.target) === columnsOf(definition) &&
        made.target.partitions.length === definition.partitions.length
      )
        return made;
      throw new QueryError(
        'INPUT_CHANGED',
        `${destination.inCatalog?.name} was made with other columns meanwhile; run the query again`,
      );
    });
  }

  return {
    accepts: ({ tableFormat }) => tableFormat === format,
    openLog,

    async resolve(store, given) {
      const destination = { ...given, uri: given.uri && (await realUri(given.uri)), target: undefined };
      return withLog(store, destination, async (log) => {
        const { mode, operation = 'WRITE' } = destination;
        const head = await log.load();
        const name = destination.inCatalog?.name ?? given.uri;
        if (
          mode === 'overwrite-partitions' &&
          !(head ? head.definition.partitions.some(({ kind }) => kind !== 'void') : destination.partitionBy)
        )
          throw new QueryError(
            'BAD_OPTION',
            `--mode overwrite-partitions needs a partitioned table; to replace all of ${name}, use --mode overwrite`,
          );
        if (!head) return destination;
        if (mode === 'error' && !head.isEmpty)
          throw new QueryError(
            'OUTPUT_EXISTS',
            `${name} is ${dialect.title} already; add --mode append, overwrite or overwrite-partitions`,
          );
        head.checkWritable(operation, mode.startsWith('overwrite') || operation === 'UPDATE' || operation === 'DELETE');
        if (mode === 'overwrite-partitions' && dialect.storesPartitions && (await head.partitions()).isOutdated)
          throw outdatedPartitions(name);
        return { ...destination, uri: head.root, target: basisOf(head) };
      });
    },

    async open(writer, destination, jobStore) {
      if (destination.uri) await realPlace({ ...destination, mode: 'append' }, jobStore);
      await Promise.all([
        destination.uri && !destination.target && checkFree(writer.store, destination),
        isS3(destination.uri) &&
          (destination.inCatalog && dialect.storesPartitions
            ? writer.store.checkWritable?.(joinUri(destination.uri, 'metadata', 'dovetail-probe'))
            : checkConditional(writer, destination.uri)),
      ]);
      return (planned) => check(writer, destination, planned);
    },

    warnings: () => [],

    distribute(query, destination) {
      const definition = definitionOf(query, destination);
      const optimized = optimize(conform(query, definition, dialect, destination.inCatalog?.name ?? destination.uri));
      const keys = indexes(definition.partitions.length).filter((i) => definition.partitions[i]?.kind !== 'void');
      return keys.length > 0 ? intoFolders(optimized, keys.map(partitionName)) : optimized;
    },

    write: (sql, result, writing) => writeData(sql, result, writing, dialect),
    commit: (writer, committed) =>
      withLog(writer.store, committed.destination, (log) => commitToTable(writer, committed, log)),
    settle: async () => undefined,
    sweep,
    batchIn: (store, destination, checkpoint) =>
      withLog(store, destination, async (log) => (await log.load())?.batchOf(checkpoint)),
  };
}

/**
 * The filter of the scan in which a statement looks for its rows. Of the two that read the files' names it is bound last,
 * through the list of the files that the other rewrites. If a subquery reads the table too, any new row may matter.
 */
function conditionsRead({ plan }: Query): Target['reads'] {
  const nodes = nodesOf(plan);
  const [own, others] = partition(
    nodes.filter((node) => node.kind === 'scan'),
    ({ columns }) => columns.some(({ name }) => name === FILE_COLUMN),
  );
  const [matching] = own.sort((a, b) => b.id - a.id);
  if (others.some(({ table }) => table === matching?.table)) return [];
  return nodes.flatMap((node) => (node.kind === 'filter' && node.input === matching ? node.conditions : []));
}

/** A new table needs a folder of its own, in which only an earlier try at making it may have left files. */
async function checkFree(store: ObjectStore, destination: Destination): Promise<void> {
  const { uri } = destination;
  const [, above, files] = await Promise.all([
    checkPlace(store, destination, uri),
    lookAbove({ store }, uri),
    store.list(uri, { limit: 1000 }),
  ]);
  if (above.loggedTables[0]) throw refuseWriting(uri, above.loggedTables[0]);
  const isLeftover = (name: string) =>
    isTableFile(name) ||
    (isHidden(name) && !/^(_SUCCESS|\.hoodie\/|_spark_metadata\/)/.test(name)) ||
    /^metadata\/.*(dovetail|version-hint|v1\.metadata)/.test(name);
  const other = files.find((file) => !isLeftover(relativeUri(uri, file.uri) ?? ''));
  if (other)
    throw new QueryError(
      'OUTPUT_EXISTS',
      `${uri} holds files, such as ${other.uri}, and a new table needs a folder of its own; choose another --out`,
    );
}

/** Other engines' writers take part in no election of ours, so only the server can say who was first. */
async function checkConditional({ store, job }: Writer, table: string): Promise<void> {
  const uri = joinUri(table, `_dovetail-probe-${job}`);
  const create = (text: string) => store.create(uri, Buffer.from(text), { isStrict: true });
  const isHonoured = (await create('first')) && !(await create('second'));
  await store.delete([uri]);
  if (!isHonoured)
    throw new QueryError(
      'UNSUPPORTED',
      `the server of ${table} does not honour If-None-Match, so a commit there could be lost; write a plain folder, or an Iceberg table through a catalog`,
    );
}
