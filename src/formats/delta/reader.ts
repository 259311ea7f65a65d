// Delta Lake tables, by their folder.
import { present, QueryError } from '../../common/errors.js';
import { mapParallel } from '../../common/parallel.js';
import type { Database } from '../../duckdb/database.js';
import { nanosOf } from '../../duckdb/time-text.js';
import type { Expr } from '../../plan/expr.js';
import { realUri } from '../../store/real-uri.js';
import { joinUri } from '../../store/uri.js';
import type { TableReader } from '../connector.js';
import type { DataFile } from '../lake/part.js';
import { pruning } from '../lake/prune.js';
import { LAKE_PARTS } from '../lake/read.js';
import { SAMPLE_FILES } from '../lake/statistics.js';
import { checkLakeOptions, lakeTable, MAX_LISTED_VERSIONS, type Snapshot } from '../lake/table.js';
import type { TableSource } from '../read-options.js';
import { blameFile, type Description } from '../table.js';
import { boundsSql, fileSql, parseBounds, parseFile, withStats } from './files.js';
import {
  commitInfoOf,
  DELTA_LOG,
  type DeltaPlace,
  listLog,
  listRecent,
  type Segment,
  segmentOf,
  timeOf,
  versionAt,
} from './log.js';
import { readSchema } from './schema.js';
import { type DeltaState, replay } from './state.js';

export const deltaReader: TableReader = {
  recognises: async ({ options, others }, survey) =>
    !others &&
    (options.tableFormat
      ? options.tableFormat === 'delta'
      : !options.format && (await survey()).logs.includes(DELTA_LOG)),

  async open(table, source, context) {
    checkLakeOptions(table, 'a Delta table', source);
    const place = { store: context.store, table, root: await realUri(source.uri) };
    const state = await replay(place, await chooseVersion(place, source), context.database);
    return lakeTable(table, source, await snapshotOf(place, source, state, context.database), context);
  },

  parts: LAKE_PARTS,
};

async function chooseVersion(
  place: DeltaPlace,
  { options: { version, asOf, ref, moved } }: TableSource,
): Promise<Segment> {
  if (ref !== undefined || moved)
    throw new QueryError(
      'BAD_OPTION',
      `table ${place.table} is a Delta table, and only Iceberg has ${moved ? 'moved' : 'ref'}; leave that out`,
    );
  if (asOf !== undefined) {
    const listing = await listLog(place);
    return segmentOf(place, listing, await versionAt(place, listing, Number(present(nanosOf(asOf)) / 1_000_000n)));
  }
  const recent = await listRecent(place);
  if (version === undefined) return segmentOf(place, recent);
  const isRecent = recent.commits[0] === 0 || recent.checkpoints.some((each) => each.version <= Number(version));
  return segmentOf(place, isRecent ? recent : await listLog(place), Number(version));
}

export async function snapshotOf(
  place: DeltaPlace,
  { options }: TableSource,
  state: DeltaState,
  database: Database,
): Promise<Snapshot> {
  const { table, root } = place;
  const schema = readSchema(table, state.protocol, state.metaData);
  const adds = withStats(state.standing('add'));
  const blamed = <T>(step: Promise<T>) => blameFile(joinUri(root, DELTA_LOG), database.folder, step);
  const totals = await blamed(
    database.texts(
      `SELECT count(*), sum(action.size), count(row_count), sum(row_count - coalesce(action.deletionVector.cardinality, 0)) FROM ${adds}`,
    ),
  );
  const [fileCount = 0, bytes = 0, counted = 0, rows = 0] = totals.map(Number);
  const rowsOf = async (sql: string, names: readonly string[]): Promise<unknown[]> =>
    (
      await database.rows<{ file: string }>(
        `SELECT CAST(${fileSql(schema, names)} AS VARCHAR) AS file FROM (${sql}) ORDER BY action.path`,
      )
    ).map(({ file }) => JSON.parse(file));

  async function files(conditions: readonly Expr[], names: readonly string[]): Promise<DataFile[]> {
    const found = await blamed(
      pruning(
        adds,
        conditions,
        ({ name }) => boundsSql(schema, name),
        (sql) => rowsOf(sql, names),
      ),
    );
    return found.map((row) => parseFile(row, schema, names, { table, root, mayLeave: options.outside }));
  }

  async function describe(): Promise<Description> {
    const commits = (await listLog(place)).commits.slice(-MAX_LISTED_VERSIONS).reverse();
    const versions = await mapParallel(commits, 32, async (version) => {
      const info = await commitInfoOf(place, version);
      const time = timeOf(info);
      return {
        version: String(version),
        time: typeof time === 'number' ? new Date(time).toISOString() : undefined,
        operation: info.operation,
      };
    });
    const partitioning = schema.partitionFields.map(({ name }) => name);
    return {
      format: 'delta',
      location: root,
      partitioning,
      files: fileCount,
      bytes,
      rows: counted === fileCount ? rows : undefined,
      version: String(state.version),
      versions,
    };
  }

  return {
    root,
    version: String(state.version),
    pinned: {
      uri: root,
      options: { ...options, tableFormat: 'delta', asOf: undefined, version: String(state.version) },
    },
    fields: schema.fields,
    usesIds: schema.mapping === 'id',
    partitionColumns: schema.partitionFields.map(({ name }) => name),
    rows: counted > 0 ? Math.round((rows * fileCount) / counted) : Math.ceil(bytes / 20),
    fileCount,
    async sample(names) {
      const some = withStats(
        `FROM (${state.standing('add')}) USING SAMPLE reservoir(${SAMPLE_FILES} ROWS) REPEATABLE (1)`,
      );
      return {
        files: (await blamed(rowsOf(`FROM ${some}`, names))).map((row) => parseBounds(row, names)),
        isWhole: true,
      };
    },
    files,
    describe,
  };
}
