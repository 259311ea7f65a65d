// Tasks never write to the destination, so no late or duplicate attempt can change what a reader sees. Any number of
// drivers may run a commit, at once or after a crash: they elect whose results to use, and whether to publish or undo
// the copies. docs/reliability.md says what a reader sees meanwhile.
import { uniqueBy } from '../common/lists.js';
import { sumOf } from '../common/numbers.js';
import { mapParallel } from '../common/parallel.js';
import { elect } from '../store/elect.js';
import { jsonBody } from '../store/json.js';
import { type ObjectInfo, ObjectMissingError } from '../store/object-store.js';
import { baseName, joinUri } from '../store/uri.js';
import { describeLayout, layoutFiles, type Part, refuseOccupied } from './destination.js';
import type { Job } from './job.js';
import { randomName } from './paths.js';
import type { Destination, Manifest, SealRecord, TaskResult } from './records.js';

/** The version of the JSON in `_SUCCESS`. */
const MANIFEST_FORMAT = 1;
const PARALLEL_COPIES = 32;

/** One try at a commit. Its files have names of their own, so that undoing it cannot touch those of a later one. */
type Round = Readonly<{ job: Job; destination: Destination; number: number; parts: readonly Part[] }>;

const markerOf = ({ uri }: Destination) => joinUri(uri, '_SUCCESS');
const oldMarkerOf = ({ paths }: Job) => paths.scratch('commit', 'old-marker');

/**
 * Puts the result in place. Returns its manifest, or nothing if another driver has seen the job through.
 *
 * Only a round's owner can undo it, and others copy only once it is sure to be published. So no copy, however slow,
 * lands in a round that was undone.
 */
export async function commitOutput(
  job: Job,
  destination: Destination,
  seal: SealRecord,
): Promise<Manifest | undefined> {
  job.hasUnconfirmedMarker = true;
  const vote = (name: string, proposal: string) => elect(job.store, job.paths.scratch('commit', name), proposal);
  const bid = [randomName(), ...seal.winners.split('/')].join('+');
  for (let number = 1; ; number++) {
    const owner = await vote(`${number}-owner`, bid);
    if (owner !== bid && (await vote(`${number}-fate`, 'publish')) === 'undo') continue;
    const found = await job.store.list(destination.uri);
    // The votes go with the scratch data, so what was read there counts only if the job has not succeeded since.
    if (await job.hasSucceeded()) return undefined;
    const results = await job.winners({ winners: owner.split('+').slice(1).join('/') });
    const round = { job, destination, number, parts: partsOf(job, destination, results, number) };
    const { stale, others } = sortOut(round, found);
    if (destination.mode === 'error')
      refuseOccupied(
        destination.uri,
        others.filter(({ uri }) => !baseName(uri).startsWith('.')),
      );

    const failure = await copyParts(round, found).then(
      () => undefined,
      (error: unknown) => ({ error }),
    );
    const fate = owner === bid ? await vote(`${number}-fate`, failure ? 'undo' : 'publish') : 'publish';
    const old = await readIfPresent(job, oldMarkerOf(job));
    if (await job.hasSucceeded()) return undefined;
    if (!failure) return publish(round, destination.mode === 'overwrite' ? [...stale, ...others] : stale, old);
    if (fate === 'undo') await undo(round, stale, old);
    throw failure.error;
  }
}

function partsOf(job: Job, { format, buckets }: Destination, results: readonly TaskResult[], round: number): Part[] {
  const written = results.flatMap(({ files = [] }, task) => files.map((file) => ({ file, task })));
  const filled = written.filter(({ file }) => file.rows > 0);
  const digits = Math.max(5, String(written.length).length);
  return (filled.length > 0 ? filled : written.slice(0, 1)).map(({ file, task }, i) => {
    const base = `part-${String(buckets ? task : i).padStart(digits, '0')}-${job.id}${round > 1 ? `-${round}` : ''}.${format}`;
    return { file, name: file.folder ? `${file.folder}/${base}` : base, bucket: task };
  });
}

/** What else the folder holds: what this job's earlier rounds left, and all that is not this job's. */
function sortOut(
  { job, destination, number }: Round,
  found: readonly ObjectInfo[],
): Record<'stale' | 'others', ObjectInfo[]> {
  const rewritten = new Set([markerOf(destination), ...layoutFiles(destination)]);
  const roundOf = ({ uri }: ObjectInfo) => {
    const [, suffix] = baseName(uri).split(`-${job.id}`);
    return suffix === undefined ? undefined : Number(/^-(\d+)/.exec(suffix)?.[1] ?? 1);
  };
  return {
    stale: found.filter((object) => (roundOf(object) ?? Infinity) < number),
    others: found.filter((object) => roundOf(object) === undefined && !rewritten.has(object.uri)),
  };
}

/** The old `_SUCCESS` is put aside first, so that it never vouches for a folder that is half old and half new. */
async function copyParts({ job, destination, parts }: Round, found: readonly ObjectInfo[]): Promise<void> {
  const { store } = job;
  const marker = markerOf(destination);
  const old = found.some(({ uri }) => uri === marker) ? await readIfPresent(job, marker) : undefined;
  if (old && parseManifest(old)?.job !== job.id) {
    await store.write(oldMarkerOf(job), old);
    await store.delete([marker]);
  }
  const sizes = new Map(found.map(({ uri, size }) => [uri, size]));
  await mapParallel(parts, PARALLEL_COPIES, async ({ file, name }) => {
    const target = joinUri(destination.uri, name);
    if (sizes.get(target) !== file.size) await store.copy({ ...file, etag: '' }, target);
  });
}

async function publish(
  { job, destination, parts }: Round,
  obsolete: readonly ObjectInfo[],
  old?: Buffer,
): Promise<Manifest> {
  const kept = old && destination.mode === 'append' ? parseManifest(old)?.files : undefined;
  await job.store.delete(obsolete.map(({ uri }) => uri));
  await describeLayout(job, destination, parts);
  const added = parts.map(({ name, file }) => ({ name, rows: file.rows, bytes: file.size }));
  const files = uniqueBy([...(kept ?? []), ...added], ({ name }) => name);
  const manifest = { format: MANIFEST_FORMAT, job: job.id, rows: sumOf(files, ({ rows }) => rows), files };
  await job.store.write(markerOf(destination), jsonBody(manifest));
  return manifest;
}

async function undo({ job, destination, parts }: Round, stale: readonly ObjectInfo[], old?: Buffer): Promise<void> {
  await job.store.delete([...stale.map(({ uri }) => uri), ...parts.map(({ name }) => joinUri(destination.uri, name))]);
  if (old) await job.store.create(markerOf(destination), old);
}

/** A slower driver may have moved or rewritten `_SUCCESS` after it was written. Each checks it once the job has succeeded. */
export async function confirmMarker(job: Job, destination: Destination, manifest: Manifest): Promise<void> {
  if (!job.hasUnconfirmedMarker) return;
  const marker = markerOf(destination);
  const [found, body] = [await readIfPresent(job, marker), jsonBody(manifest)];
  // Job ids sort by time, and a later job's marker is to stay.
  if (!found?.equals(body) && ((found && parseManifest(found)?.job) ?? '') <= job.id)
    await job.store.write(marker, body);
  job.hasUnconfirmedMarker = false;
}

function readIfPresent({ store }: Job, uri: string): Promise<Buffer | undefined> {
  return store.read(uri).catch((error: unknown) => {
    if (error instanceof ObjectMissingError) return undefined;
    throw error;
  });
}

/** Other tools write an empty `_SUCCESS`, or JSON of their own. */
function parseManifest(body: Buffer): Manifest | undefined {
  try {
    const parsed = JSON.parse(body.toString());
    return parsed.format === MANIFEST_FORMAT && Array.isArray(parsed.files) ? parsed : undefined;
  } catch {
    return undefined;
  }
}
