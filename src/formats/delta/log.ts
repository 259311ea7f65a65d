// Which files of `_delta_log` make up a version: a checkpoint, if there is one, and every commit after it.
import { QueryError } from '../../common/errors.js';
import { groupBy } from '../../common/lists.js';
import { indexes } from '../../common/numbers.js';
import { isPlainObject } from '../../common/value.js';
import { parseJson } from '../../store/json.js';
import { type ObjectInfo, ObjectMissingError, type ObjectStore } from '../../store/object-store.js';
import { joinUri, relativeUri } from '../../store/uri.js';
import type { Action, CommitInfo } from './actions.js';

export const DELTA_LOG = '_delta_log';

/** `table` is its name in the query. */
export type DeltaPlace = Readonly<{ store: ObjectStore; table: string; root: string }>;

export type Checkpoint = Readonly<{ version: number; parts: readonly ObjectInfo[] }>;

/** Both in ascending order. Only checkpoints that have all their parts are listed. */
export type Listing = Readonly<{ commits: readonly number[]; checkpoints: readonly Checkpoint[] }>;

export type Segment = Readonly<{ version: number; checkpoint?: Checkpoint; commits: readonly number[] }>;

export const padded = (version: number) => String(version).padStart(20, '0');
export const commitUri = (root: string, version: number) => joinUri(root, DELTA_LOG, `${padded(version)}.json`);

const CHECKPOINT = /^(\d{20})\.checkpoint\.(?:\d{10}\.(\d{10})\.parquet|parquet|[\w-]+\.(?:json|parquet))$/;

export async function listLog({ store, root }: DeltaPlace, from = 0): Promise<Listing> {
  const folder = joinUri(root, DELTA_LOG);
  const listed = await store.list(folder, { after: from > 0 ? padded(from) : undefined });
  const named = listed
    .map((file) => ({ file, name: relativeUri(folder, file.uri) ?? '' }))
    .sort((a, b) => (a.name < b.name ? -1 : 1));
  const parts = named.flatMap(({ file, name }) => {
    const [, version, count] = CHECKPOINT.exec(name) ?? [];
    return version && file.size > 0
      ? [{ file, version: Number(version), count: Number(count ?? 1), key: count ? `${version} ${count}` : name }]
      : [];
  });
  return {
    commits: named.flatMap(({ name }) => (/^\d{20}\.json$/.test(name) ? [Number.parseInt(name, 10)] : [])),
    checkpoints: [...groupBy(parts, ({ key }) => key).values()].flatMap((own) =>
      own[0]?.count === own.length ? [{ version: own[0].version, parts: own.map(({ file }) => file) }] : [],
    ),
  };
}

export const latestIn = ({ commits, checkpoints }: Listing) =>
  Math.max(commits.at(-1) ?? -1, checkpoints.at(-1)?.version ?? -1);

/** The log from the checkpoint that `_last_checkpoint` names, which is only a hint, or else all of it. */
export async function listRecent(place: DeltaPlace): Promise<Listing> {
  const { store, root, table } = place;
  const text = await store
    .read(joinUri(root, DELTA_LOG, '_last_checkpoint'))
    .then(String, (error: unknown) => (error instanceof ObjectMissingError ? undefined : Promise.reject(error)));
  const hint = parseJson(text);
  const from = isPlainObject(hint) && Number.isSafeInteger(hint.version) ? Number(hint.version) : 0;
  const recent = await listLog(place, from);
  if (from <= 0 || recent.checkpoints.some(({ version }) => version >= from)) return recent;
  const all = await listLog(place);
  if (latestIn(all) >= from) return all;
  throw new QueryError(
    'MISSING_INPUT',
    `table ${table}: ${commitUri(root, from)} is missing, though _last_checkpoint names that version; restore the log`,
  );
}

export function segmentOf({ table, root }: DeltaPlace, listing: Listing, version = latestIn(listing)): Segment {
  const latest = latestIn(listing);
  if (latest < 0)
    throw new QueryError(
      'MISSING_INPUT',
      `table ${table}: ${joinUri(root, DELTA_LOG)} has no commit; check the location`,
    );
  if (version < 0 || version > latest)
    throw new QueryError('BAD_OPTION', `table ${table} has no version ${version}; its latest is ${latest}`);
  const checkpoint = listing.checkpoints.findLast((each) => each.version <= version);
  const first = (checkpoint?.version ?? -1) + 1;
  const commits = listing.commits.filter((each) => each >= first && each <= version);
  const missing = indexes(commits.length + 1).find((i) => commits[i] !== first + i) ?? 0;
  if (first + missing > version) return { version, checkpoint, commits };
  const later = listing.checkpoints.find((each) => each.version > version);
  throw new QueryError(
    'MISSING_INPUT',
    `table ${table}: version ${version} needs ${commitUri(root, first + missing)}, which is missing; ${later ? `read version ${later.version} or a later one` : 'restore that file to the log'}`,
  );
}

/** Each action with its own text, which keeps integers of any length. */
export type Line = Readonly<{ text: string; action: Action }>;

export async function readLines({ store, table }: DeltaPlace, uri: string): Promise<Line[]> {
  const body = await store.read(uri).catch((error: unknown) => {
    throw error instanceof ObjectMissingError
      ? new QueryError('MISSING_INPUT', `table ${table}: ${uri} is missing; restore that file to the log`)
      : error;
  });
  const refuse = (cause: string) =>
    new QueryError('BAD_DATA', `table ${table}: ${uri} is cut short or corrupt: ${cause}; restore it`);
  const lines = body
    .toString()
    .split('\n')
    .flatMap((text, i) => {
      if (text.trim() === '') return [];
      const action = parseJson(text);
      if (!isPlainObject(action)) throw refuse(`line ${i + 1} is not JSON`);
      const { add, remove }: Action = action;
      const isSound =
        [add, remove].every((file) => !file || typeof file.path === 'string') &&
        (!add || Number.isSafeInteger(add.size));
      if (!isSound) throw refuse(`line ${i + 1} lacks a path or a size`);
      return [{ text, action }];
    });
  if (lines.length === 0) throw refuse('it is empty');
  return lines;
}

export async function commitInfoOf(place: DeltaPlace, version: number): Promise<CommitInfo> {
  return (
    (await readLines(place, commitUri(place.root, version))).find(({ action }) => action.commitInfo)?.action
      .commitInfo ?? {}
  );
}

export const timeOf = ({ inCommitTimestamp, timestamp }: CommitInfo) => inCommitTimestamp ?? timestamp;

/** The last version that was committed by `ms`. A commit's own time is used, since copying a table changes those of its files. */
export async function versionAt(place: DeltaPlace, { commits }: Listing, ms: number): Promise<number> {
  let [low, high] = [0, commits.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    const time = timeOf(await commitInfoOf(place, commits[middle] as number));
    if (typeof time !== 'number')
      throw new QueryError(
        'BAD_DATA',
        `table ${place.table}: version ${commits[middle]} does not say when it was committed; give a version in place of asOf`,
      );
    if (time <= ms) low = middle + 1;
    else high = middle;
  }
  const found = commits[low - 1];
  // The commit that is missing may be the one that was meant.
  if (found !== undefined) return (commits[low] ?? found + 1) === found + 1 ? found : found + 1;
  throw new QueryError(
    'BAD_OPTION',
    `table ${place.table} has no version as old as ${new Date(ms).toISOString()}; give a later asOf`,
  );
}
