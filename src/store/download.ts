import { runsOf } from '../common/lists.js';
import { clamp, KB } from '../common/numbers.js';
import { mapParallel } from '../common/parallel.js';
import { borrowBuffer, returnBuffer } from './buffers.js';
import { Hedger } from './hedge.js';
import { writeAt } from './local-files.js';
import type { ByteRange, ObjectStore } from './object-store.js';
import { rangeBytes } from './parts.js';
import { isS3 } from './uri.js';

/** A range of an object, and the place in a local file where it belongs. */
export type Transfer = ByteRange & Readonly<{ path: string; position: number }>;

export type Download = Readonly<{ uri: string; etag?: string; transfers: readonly Transfer[] }>;

/** Both sides of a join at the most still fit in the client's pool of connections. */
const [LEAST_PARALLEL, MOST_PARALLEL] = [8, 24];
/** Reading through a gap this small costs less than another request. */
const GAP_BYTES = 16 * KB;

const endOf = ({ offset, length }: ByteRange) => offset + length;

const isContinuedBy = (a: Transfer, b: Transfer) =>
  a.path === b.path && endOf(a) === b.offset && a.position + a.length === b.position;

/** Fetches ranges in parallel and in bounded memory; neighbours share a request. Returns the bytes fetched. */
export async function download(store: ObjectStore, downloads: readonly Download[]): Promise<number> {
  const requests = downloads.flatMap((object) =>
    requestsFor(object.transfers).map((request) => ({ object, ...request })),
  );
  const hedger = new Hedger();
  let fetched = 0;
  await mapParallel(requests, parallelRequests(requests), async ({ object, range, transfers }) => {
    const into = borrowBuffer(range.length);
    const read = async (isSecond: boolean) => ({
      isSecond,
      body: await store.read(object.uri, { range, etag: object.etag, into: isSecond ? undefined : into }),
    });
    const { isSecond, body } = await (isS3(object.uri) ? hedger.run(read) : read(false));
    fetched += body.length;
    for (const run of runsOf(transfers, isContinuedBy)) {
      const [{ offset, path, position }] = run;
      const from = Math.max(offset, range.offset);
      const bytes = body.subarray(from - range.offset, endOf(run.at(-1) ?? run[0]) - range.offset);
      await writeAt(path, position + from - offset, bytes);
    }
    // A read that was overtaken may still be filling it.
    if (!isSecond) returnBuffer(into);
  });
  return fetched;
}

/** Small requests spend their time waiting, so more of them run at once, in the memory that a few whole ranges take. */
export function parallelRequests(requests: readonly Readonly<{ range: ByteRange }>[]): number {
  const largest = requests.reduce((most, { range }) => Math.max(most, range.length), 1);
  return clamp(Math.floor((LEAST_PARALLEL * rangeBytes()) / largest), LEAST_PARALLEL, MOST_PARALLEL);
}

/** Transfers must not overlap. */
export function requestsFor(all: readonly Transfer[]): { range: ByteRange; transfers: Transfer[] }[] {
  const step = rangeBytes();
  const sorted = all.filter(({ length }) => length > 0).sort((a, b) => a.offset - b.offset);
  return runsOf(sorted, (a, b) => b.offset - endOf(a) <= GAP_BYTES).flatMap((run) => {
    const end = endOf(run.at(-1) ?? run[0]);
    const requests = [];
    for (let offset = run[0].offset; offset < end; offset += step) {
      const range = { offset, length: Math.min(step, end - offset) };
      requests.push({ range, transfers: run.filter((t) => t.offset < endOf(range) && endOf(t) > offset) });
    }
    return requests;
  });
}

/** Fetches a whole object of known size into a new file. */
export async function downloadObject(
  store: ObjectStore,
  { uri, size, etag }: Readonly<{ uri: string; size: number; etag?: string }>,
  path: string,
): Promise<number> {
  await writeAt(path, 0, Buffer.alloc(0));
  return download(store, [{ uri, etag, transfers: [{ offset: 0, length: size, path, position: 0 }] }]);
}
