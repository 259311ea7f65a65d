// A Delta log, for a writer. A commit creates the log's next file.
import { present, QueryError } from '../../common/errors.js';
import { indexes } from '../../common/numbers.js';
import { mapParallel } from '../../common/parallel.js';
import { quoteText } from '../../common/quote.js';
import { parseJson } from '../../store/json.js';
import { plainSpelling } from '../hive/names.js';
import type { Appended, Change, Head, LogContext, Outcome, TableLog } from '../lake/log.js';
import type { DataFile } from '../lake/part.js';
import { confined } from '../lake/paths.js';
import { allFields, keyOf, sqlType } from '../lake/schema.js';
import type { TablePlace } from '../lake/writer.js';
import type { Add } from './actions.js';
import { isCheckpointDue, writeCheckpoint } from './checkpoint.js';
import {
  commitInfoOf,
  commitUri,
  type DeltaPlace,
  latestIn,
  listLog,
  listRecent,
  readLines,
  segmentOf,
} from './log.js';
import { actionsOf } from './new-actions.js';
import { snapshotOf } from './reader.js';
import { checkRules } from './rules.js';
import { type DeltaSchema, physicalName, readSchema } from './schema.js';
import { type DeltaState, replay, resolvePath } from './state.js';

export class DeltaLog implements TableLog {
  private readonly place: DeltaPlace;
  private state?: DeltaState;
  private committed?: Readonly<{ version: number; change: Change }>;

  constructor(
    private readonly destination: TablePlace,
    private readonly context: LogContext,
  ) {
    this.place = { store: context.store, table: context.table, root: destination.uri };
  }

  async load(): Promise<Head | undefined> {
    const listing = await listRecent(this.place);
    // A listing may miss a file that is made while it runs, and yet show a later one.
    const segment = async () => segmentOf(this.place, listing);
    this.state =
      latestIn(listing) < 0
        ? undefined
        : await replay(
            this.place,
            await segment().catch(async () => segmentOf(this.place, await listRecent(this.place))),
            this.context.database,
          );
    return this.state && headOf(this.place, this.state, this.context);
  }

  async commit(change: Change): Promise<Outcome> {
    const { place, state } = this;
    const before = state && {
      ...state,
      columns: readSchema(place.table, state.protocol, state.metaData).fields.length,
      removed: change.removed.size > 0 ? await this.addsOf(state, change.removed) : [],
    };
    const version = (state?.version ?? -1) + 1;
    const body = Buffer.from(
      actionsOf(place.root, change, before)
        .map((action) => `${JSON.stringify(action)}\n`)
        .join(''),
    );
    try {
      if (!(await place.store.create(commitUri(place.root, version), body, { isStrict: true }))) return 'conflict';
    } catch (error) {
      if (error instanceof QueryError) throw error;
      return { unknown: error };
    }
    this.committed = { version, change };
    return 'committed';
  }

  async settle(): Promise<void> {
    const { committed, state, place, context, destination } = this;
    if (destination.inCatalog) {
      const { fields, partitions } = committed?.change.target ?? headOf(place, present(state), context).definition;
      const columns = fields.map(({ name, type }) => ({ name, type: sqlType(type) }));
      const { register } = await import('../../catalogs/destination.js');
      await register(place.store, destination, {
        format: 'delta',
        columns,
        partitionBy: partitions.map(({ name }) => name),
      });
    }
    if (!state || !isCheckpointDue(committed?.version ?? state.version, state)) return;
    // The commit stands without it, and the next one tries again.
    await this.load()
      .then(() => writeCheckpoint(place, present(this.state), context.database))
      .catch(() => undefined);
  }

  private async addsOf(state: DeltaState, uris: ReadonlySet<string>): Promise<Add[]> {
    const rows = await this.context.database.rows<{ action: string }>(
      `SELECT to_json(struct_update(action, stats := NULL::VARCHAR))::VARCHAR AS action FROM (${state.standing('add')})`,
    );
    const adds = rows
      .map(({ action }) => JSON.parse(action) as Add)
      .filter(({ path }) => uris.has(locate(this.place, path, true)));
    if (adds.length !== uris.size)
      throw new QueryError(
        'INPUT_CHANGED',
        `${this.place.table} no longer has the files that this job replaces; run the query again`,
      );
    return adds;
  }
}

const locate = ({ table, root }: DeltaPlace, path: string, mayLeave?: boolean) =>
  confined(resolvePath(root, path), { table, root, mayLeave });

function headOf(place: DeltaPlace, state: DeltaState, { database, options = {} }: LogContext): Head {
  const { table, root } = place;
  const { protocol, metaData } = state;
  const schema = readSchema(table, protocol, metaData);
  const { fields, partitionFields, mapping } = schema;
  const ids = allFields(fields).map(({ id = 0 }) => id);
  const partitions = partitionFields.map(({ name, type }) => {
    const own = type.kind === 'scalar' ? type.name : 'binary';
    return { name, kind: 'identity', size: 0, column: [name], source: own, type: own };
  });
  const snapshot = async (version = String(state.version)) => {
    const own =
      version === String(state.version)
        ? state
        : await replay(place, segmentOf(place, await listLog(place), Number(version)), database);
    return snapshotOf(place, { uri: root, options }, own, database);
  };
  const partitionWith = (values: readonly (string | null | undefined)[]) =>
    JSON.stringify(partitionFields.map(({ type }, i) => (values[i] ? plainSpelling(values[i], sqlType(type)) : null)));
  const after = (version = '-1') => indexes(state.version - Number(version)).map((i) => Number(version) + 1 + i);
  return {
    root,
    identity: metaData.id ?? '',
    version: String(state.version),
    isEmpty: false,
    definition: {
      fields,
      partitions,
      lastId:
        mapping === 'none'
          ? undefined
          : Math.max(Number(metaData.configuration?.['delta.columnMapping.maxColumnId']) || 0, ...ids),
    },
    checkWritable: (operation, mayRemove) => checkRules(table, protocol, metaData, operation, mayRemove),
    snapshot,
    partitionWith,
    async partitions(version) {
      const files = await (await snapshot(version)).files([], []);
      return {
        of: new Map(
          files.map(({ file, values }) => [
            file.uri,
            partitionWith(partitionFields.map((field) => values[keyOf(field)])),
          ]),
        ),
        isOutdated: false,
      };
    },
    async hasCommit(job, since) {
      const infos = await mapParallel(after(since), 32, (version) =>
        commitInfoOf(place, version).catch((error: unknown) =>
          error instanceof QueryError && error.code === 'MISSING_INPUT' ? undefined : Promise.reject(error),
        ),
      );
      return infos.some((info) => info?.txnId === job) || (infos.includes(undefined) ? undefined : false);
    },
    async batchOf(checkpoint) {
      const [row] = await database.rows<{ version: string }>(
        `SELECT action.version FROM (${state.standing('txn')}) WHERE action.appId = ${quoteText(checkpoint)}`,
      );
      return row && Number(row.version);
    },
    async *commitsSince(version) {
      const all = after(version);
      for (let start = 0; start < all.length; start += 32)
        yield* await mapParallel(all.slice(start, start + 32), 32, (each) =>
          appendedIn(place, schema, each, options.outside),
        );
    },
  };
}

async function appendedIn(
  place: DeltaPlace,
  { partitionFields }: DeltaSchema,
  version: number,
  mayLeave?: boolean,
): Promise<Appended> {
  const actions = (await readLines(place, commitUri(place.root, version))).map(({ action }) => action);
  const adds = actions.flatMap(({ add }) => (add && add.dataChange !== false ? [add] : []));
  const isChange =
    actions.some(({ remove }) => remove && remove.dataChange !== false) ||
    adds.some(({ deletionVector }) => deletionVector);
  const operation = actions.find(({ commitInfo }) => commitInfo)?.commitInfo?.operation ?? 'a commit';
  const files = adds.map(
    ({ path, size, stats, partitionValues }): DataFile => ({
      file: { uri: locate(place, path, mayLeave), size, etag: '' },
      rows: Object(parseJson(stats ?? undefined)).numRecords ?? undefined,
      values: Object.fromEntries(
        partitionFields.map((field) => [keyOf(field), partitionValues?.[physicalName(field)] || null]),
      ),
    }),
  );
  return {
    version: String(version),
    files,
    change: isChange ? (operation === 'WRITE' ? 'an overwrite' : operation) : undefined,
  };
}
