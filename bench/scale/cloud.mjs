// Lambda and S3 by their published limits. No request fails, and no task is slower than the measured one.
import fs from 'node:fs';
import path from 'node:path';
import { indexes, MB, sumOf } from '../../dist/src/common/numbers.js';
import { attemptTask } from '../../dist/src/job/attempt.js';
import { Job } from '../../dist/src/job/job.js';
import { PARALLEL_REQUESTS, requestsFor } from '../../dist/src/store/download.js';
import { ObjectMissingError } from '../../dist/src/store/object-store.js';
import { partBytes } from '../../dist/src/store/parts.js';
import { workOf } from './calibrate.mjs';

const [LATENCY_MS, BYTES_PER_MS, INVOKE_MS] = [15, 78_000, 30];
const [TIMEOUT_MS, DISK_BYTES] = [900_000, 10_240 * MB];

/** A multipart upload also has to be begun and completed. */
const uploadRequests = (size) => (size <= partBytes(size) ? 1 : 2 + Math.ceil(size / partBytes(size)));

export class Cloud {
  usage = { puts: 0, gets: 0, ms: 0, invocations: 0 };
  largestInput = 0;
  /** The file that holds each object. On disk, they do not count as the coordinator's memory. */
  files = new Map();
  written = 0;
  /** The sizes of the result's files, which hold nothing. */
  outputs = new Map();

  constructor(folder, clock, rates) {
    Object.assign(this, { folder, clock, rates });
    this.coordinatorStore = this.store((bytes) => clock.sleep(LATENCY_MS + bytes / BYTES_PER_MS));
    this.workerStore = this.store(() => undefined);
  }

  store(wait) {
    const { files, usage } = this;
    const under = (folder) => [...files.keys(), ...this.outputs.keys()].filter((uri) => uri.startsWith(`${folder}/`));
    const request = (price, effect) => async (uri, more) => {
      usage[price]++;
      const result = effect(uri, more);
      await wait([result, more].find(Buffer.isBuffer)?.length ?? 0);
      return result;
    };
    const write = (uri, body) => {
      files.set(uri, path.join(this.folder, String(this.written++)));
      fs.writeFileSync(files.get(uri), body);
      return true;
    };
    const read = (uri, { range } = {}) => {
      if (!files.has(uri)) throw new ObjectMissingError(uri);
      if (!range) return fs.readFileSync(files.get(uri));
      const [file, body] = [fs.openSync(files.get(uri)), Buffer.alloc(range.length)];
      fs.readSync(file, body, 0, range.length, range.offset);
      fs.closeSync(file);
      return body;
    };
    const info = (uri) => ({ uri, size: this.outputs.get(uri) ?? 0, etag: '' });
    const remove = async (uris) => {
      for (const uri of uris) files.delete(uri) || this.outputs.delete(uri);
    };
    return {
      takeRequests: () => ({ puts: 0, gets: 0 }),
      takeBytesRead: () => 0,
      listLevel: request('puts', () => ({ files: [], folders: [] })),
      head: request('gets', (uri) => (files.has(uri) ? info(uri) : undefined)),
      list: request('puts', (folder) => under(folder).map(info)),
      read: request('gets', read),
      write: request('puts', write),
      create: request('puts', (uri, body) => !files.has(uri) && write(uri, body)),
      copy: request('puts', () => undefined),
      delete: remove,
      deleteFolder: (folder) => remove(under(folder)),
    };
  }

  async invoke(event) {
    this.job ??= await Job.open(this.workerStore, event.store, event.job);
    let ms;
    const invocation = { store: this.workerStore, startedAt: 0, openJob: async () => this.job };
    const reply = await attemptTask(invocation, event, async (attempt) => {
      const done = this.work(attempt);
      ms = done.ms;
      return [done.made];
    });
    if (ms > TIMEOUT_MS) throw new Error(`a task would take ${Math.round(ms / 1000)} s`);
    this.usage.invocations++;
    this.usage.ms += ms;
    await this.clock.sleep(INVOKE_MS + ms);
    return reply;
  }

  /** Fetching, computing and uploading follow one another, as they do in a stage too wide for waves. */
  work({ stage, task, uri }) {
    const rate = this.rates[workOf(stage)];
    const parts = task.inputs.flatMap((input) => input.parts ?? []);
    const runs = task.inputs.flatMap((input) => input.runs ?? []);
    const segments = runs.flatMap((run) => run.segments);
    const inputBytes = Math.round(sumOf(parts, ({ rows }) => rows) * rate.inputBytes);
    const rowsIn = sumOf([...parts, ...segments], ({ rows }) => rows);
    const bytesIn = inputBytes + sumOf(segments, ({ length }) => length);
    const [rowsOut, bytesOut] = [Math.round(rowsIn * rate.rowsOut), Math.round(rowsIn * rate.bytesOut)];
    const ranges = [[{ offset: 0, length: inputBytes }], ...runs.map((run) => run.segments)];
    const gets = sumOf(ranges, (each) => requestsFor(each).length);
    this.usage.gets += gets;
    this.usage.puts += uploadRequests(bytesOut);
    if (stage.output.kind === 'files') this.largestInput = Math.max(this.largestInput, bytesIn);
    this.exceedsDisk ||= bytesIn + bytesOut > DISK_BYTES;
    const ms = (6 + gets / PARALLEL_REQUESTS) * LATENCY_MS + (bytesIn + bytesOut) / BYTES_PER_MS + rowsIn * rate.ms;
    const metrics = { rowsIn, rowsOut, inputBytes, bytesOut };
    if (stage.output.kind === 'files') {
      this.outputs.set(uri, bytesOut);
      return { ms, made: { ...metrics, files: [{ uri, size: bytesOut, rows: rowsOut, folder: '' }] } };
    }
    const filled = partitionsFilled(stage, segments);
    const [rows, length] = [rowsOut, bytesOut].map((total) => Math.ceil(total / filled.length));
    const written = filled.map((partition, i) => ({ partition, rows, length, offset: i * length, checksum: 2 ** 31 }));
    return { ms, made: { ...metrics, run: { uri, segments: written } } };
  }
}

/** Keys are even, so a mapper fills every partition, and a combiner those of the groups that it reads. */
function partitionsFilled({ fragment, output }, segments) {
  const all = indexes(output.partitions);
  if (fragment.partitioning?.kind !== 'grouped') return all;
  const groups = new Set(segments.map(({ partition }) => partition));
  return all.filter((partition) => groups.has(Math.floor((partition * fragment.partitioning.partitions) / all.length)));
}
