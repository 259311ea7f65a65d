// Replays a Delta log. The list of files stays in DuckDB, since a checkpoint can hold millions.
import fs from 'node:fs/promises';
import path from 'node:path';
import type * as z from 'zod/mini';
import { QueryError } from '../../common/errors.js';
import { groupBy, mapInOrder, partition } from '../../common/lists.js';
import { MB } from '../../common/numbers.js';
import { mapParallel } from '../../common/parallel.js';
import { quoteList, quoteName, quoteText } from '../../common/quote.js';
import type { Database } from '../../duckdb/database.js';
import { downloadObject } from '../../store/download.js';
import { isOutdated, type ObjectInfo } from '../../store/object-store.js';
import { joinUri } from '../../store/uri.js';
import { unescaped } from '../hive/names.js';
import { confined } from '../lake/paths.js';
import { blameFile } from '../table.js';
import { ACTION_TYPES, type MetaData, metaData, type Protocol, protocol } from './actions.js';
import { commitUri, DELTA_LOG, type DeltaPlace, readLines, type Segment } from './log.js';

type Kind = keyof typeof ACTION_TYPES;

export type DeltaState = Readonly<{
  version: number;
  /** That of the checkpoint that it starts from, or -1. */
  checkpoint: number;
  protocol: Protocol;
  metaData: MetaData;
  /** SQL for the actions of a kind that still stand, as `action`, in the order of the log. */
  standing(kind: Kind): string;
}>;

/** SQL for the actions of one kind in some files of the log, with the `version` of each. Undefined if they have none. */
type Source = (kind: Kind) => string | undefined;

type Replaying = DeltaPlace & Readonly<{ database: Database; folder: string }>;

export async function replay(
  place: DeltaPlace,
  { version, checkpoint, commits }: Segment,
  database: Database,
): Promise<DeltaState> {
  const replaying = { ...place, database, folder: await fs.mkdtemp(path.join(database.folder, 'delta-')) };
  const [base, tail] = (await mapParallel(
    [
      () => readCheckpoint(replaying, checkpoint?.parts ?? []),
      async () => [
        await readJson(
          replaying,
          'commits',
          commits.map((each) => [each, commitUri(place.root, each)]),
        ),
      ],
    ],
    2,
    (read) => read(),
  )) as [Source[], Source[]];
  const all = (sources: readonly Source[], kind: Kind) =>
    `(${[`SELECT CAST(NULL AS ${ACTION_TYPES[kind]}) AS action, 0::BIGINT AS version WHERE false`, ...sources.flatMap((source) => source(kind) ?? [])].join(' UNION ALL ')})`;
  const latestBy = (kind: Kind, key: string) =>
    `SELECT arg_max(action, version) AS action FROM ${all([...base, ...tail], kind)} GROUP BY ${key}`;
  const files = (kind: 'add' | 'remove') => {
    const key = identitySql(place.root);
    // In one commit the order means nothing, and an `add` outweighs a `remove`.
    const ranks = `(SELECT key, max(rank) AS rank FROM (SELECT ${key} AS key, 2 * version + 1 AS rank FROM ${all(tail, 'add')}
      UNION ALL SELECT ${key}, 2 * version FROM ${all(tail, 'remove')}) GROUP BY key)`;
    return `SELECT action FROM ${all(base, kind)} ANTI JOIN ${ranks} ON key = ${key}
      UNION ALL SELECT action FROM ${all(tail, kind)} SEMI JOIN ${ranks} ON key = ${key} AND rank = 2 * version + ${Number(kind === 'add')}`;
  };
  const standing = (kind: Kind) =>
    kind === 'add' || kind === 'remove'
      ? files(kind)
      : latestBy(kind, kind === 'txn' ? 'action.appId' : kind === 'domainMetadata' ? 'action.domain' : 'true');
  const log = joinUri(place.root, DELTA_LOG);
  const last = async <T>(kind: Kind, schema: z.ZodMiniType<T>) => {
    const [row] = await blameFile(
      log,
      replaying.folder,
      database.rows<{ text: string }>(`SELECT to_json(action)::VARCHAR AS text FROM (${standing(kind)})`),
    );
    const parsed = schema.safeParse(JSON.parse(row?.text ?? 'null'));
    if (parsed.success) return parsed.data;
    throw new QueryError(
      'BAD_DATA',
      `table ${place.table}: ${log} has no sound ${kind} action for version ${version}; restore the log`,
    );
  };
  return {
    version,
    checkpoint: checkpoint?.version ?? -1,
    protocol: await last('protocol', protocol),
    metaData: await last('metaData', metaData),
    standing,
  };
}

/** A file is known by its path and its deletion vector. One writer may spell a path in full, or escape more of it, than another. */
function identitySql(root: string): string {
  const full = `^((s3[an]?|file):/*)?/?${root.replace(/^s3:\/\/|^\//, '').replace(/[^\w\u0080-\uffff]/g, (sign) => `\\x{${sign.charCodeAt(0).toString(16)}}`)}/`;
  const decoded = `coalesce(try(url_decode(action.path)), action.path)`;
  const relative = `CASE WHEN regexp_matches(action.path, '^(/|\\w+:)') THEN regexp_replace(${decoded}, ${quoteText(full)}, '') ELSE ${decoded} END`;
  return `concat_ws(chr(10), ${relative}, action.deletionVector.storageType, action.deletionVector.pathOrInlineDv, action.deletionVector."offset")`;
}

/** Copies JSON files of actions to local disk, as one file for each kind of action. */
async function readJson(
  replaying: Replaying,
  name: string,
  files: readonly (readonly [version: number, uri: string])[],
): Promise<Source> {
  const fileOf = (kind: string) => path.join(replaying.folder, `${name}-${kind}.json`);
  const longest = new Map<string, number>();
  const kinds = Object.keys(ACTION_TYPES);
  const BATCH = 64;
  for (let start = 0; start < files.length; start += BATCH) {
    // Each commit is turned to bytes as it arrives, since a batch of parsed ones can take hundreds of megabytes.
    const read = await mapParallel(files.slice(start, start + BATCH), BATCH, async ([version, uri]) => {
      const lines = await readLines(replaying, uri);
      return kinds.map((kind) => {
        const texts = lines.flatMap(({ text, action }) =>
          Object.hasOwn(action, kind) ? [`{"version":${version},"line":${text}}\n`] : [],
        );
        for (const { length } of texts) longest.set(kind, Math.max(length, longest.get(kind) ?? 0));
        return Buffer.from(texts.join(''));
      });
    });
    for (const [i, kind] of kinds.entries()) {
      const pieces = read.flatMap((own) => (own[i]?.length ? [own[i]] : []));
      if (pieces.length > 0) await fs.writeFile(fileOf(kind), pieces, { flag: 'a' });
    }
  }
  return (kind) => {
    const length = longest.get(kind);
    const columns = `{version: 'BIGINT', line: ${quoteText(`STRUCT(${quoteName(kind)} ${ACTION_TYPES[kind]})`)}}`;
    return length === undefined
      ? undefined
      : `SELECT line.${quoteName(kind)} AS action, version FROM read_json(${quoteText(fileOf(kind))}, format = 'newline_delimited',
      columns = ${columns}, hive_partitioning = false, maximum_object_size = ${Math.max(MB, 4 * length)}) WHERE action IS NOT NULL`;
  };
}

/** A checkpoint of the second kind keeps its files' actions in sidecars. */
async function readCheckpoint(replaying: Replaying, parts: readonly ObjectInfo[]): Promise<Source[]> {
  const { root, table, database } = replaying;
  const [json, parquet] = partition(parts, ({ uri }) => uri.endsWith('.json'));
  const own = [
    await readJson(
      replaying,
      'checkpoint',
      json.map(({ uri }) => [-1, uri]),
    ),
    ...(await readParquet(replaying, 'part', parquet)),
  ];
  const found = await mapInOrder(
    own.flatMap((source) => source('sidecar') ?? []),
    (sql) => database.rows<{ path: string; sizeInBytes: string }>(`SELECT action.* FROM (${sql})`),
  );
  const sidecars = found.flat().map(({ path: written, sizeInBytes }) => ({
    uri: confined(resolvePath(joinUri(root, DELTA_LOG, '_sidecars'), written), { table, root }),
    size: Number(sizeInBytes),
    etag: '',
  }));
  return [...own, ...(await readParquet(replaying, 'sidecar', sidecars))];
}

/** A path in the log is a URI, which may be relative. */
export function resolvePath(folder: string, written: string): string {
  const decoded = unescaped(written);
  return /^(\/|[a-z][\w+.-]*:\/)/i.test(written) ? decoded : `${folder}/${decoded}`;
}

async function readParquet(
  { store, table, database, folder }: Replaying,
  name: string,
  files: readonly ObjectInfo[],
): Promise<Source[]> {
  const copies = await mapParallel(files, 8, async (file, i) => {
    const copy = path.join(folder, `${name}-${i}.parquet`);
    await downloadObject(store, file, copy).catch((error: unknown) => {
      throw isOutdated(error)
        ? new QueryError(
            'MISSING_INPUT',
            `table ${table}: ${file.uri}, a part of a checkpoint, is missing or cut short; restore it`,
          )
        : error;
    });
    return { copy, uri: file.uri };
  });
  const described = await mapInOrder(copies, async ({ copy, uri }) => ({
    copy,
    columns: await blameFile(
      uri,
      copy,
      database.describe(`FROM read_parquet(${quoteText(copy)}, hive_partitioning = false)`),
    ),
  }));
  return [...groupBy(described, ({ columns }) => JSON.stringify(columns)).values()].map((alike) => (kind) => {
    const type = alike[0]?.columns.find((column) => column.name === kind)?.type;
    if (!type?.startsWith('STRUCT(')) return undefined;
    const action = `CAST(${quoteName(kind)} AS ${ACTION_TYPES[kind]})`;
    const stats = `coalesce(${action}.stats, to_json("add".stats_parsed)::VARCHAR)`;
    const withStats =
      kind === 'add' && /[( ]stats_parsed STRUCT/.test(type) ? `struct_update(${action}, stats := ${stats})` : action;
    // Some writers leave a struct of nulls where a row has another action.
    const key =
      { txn: 'appId', domainMetadata: 'domain', metaData: 'schemaString', protocol: 'minReaderVersion' }[
        kind as string
      ] ?? 'path';
    return `SELECT ${withStats} AS action, -1 AS version
      FROM read_parquet(${quoteList(alike.map(({ copy }) => copy))}, hive_partitioning = false) WHERE ${quoteName(kind)}.${key} IS NOT NULL`;
  });
}
