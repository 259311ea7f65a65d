// How long a task takes. It is cut into waves and objects by the worker's own rules, and only those overlap.
import { clamp, MB, sumOf } from '../../dist/src/common/numbers.js';
import { isWorthAnObject, wavesOf } from '../../dist/src/stages/waves.js';
import { parallelRequests, requestsFor } from '../../dist/src/store/download.js';
import { partBytes, rangeBytes } from '../../dist/src/store/parts.js';
import { NARROW, WIDE, workOf } from './workloads.mjs';

export const [LATENCY_MS, BYTES_PER_MS] = [15, 78_000];
/** The size of the tables' files. */
export const FILE_BYTES = 64 * MB;

/** Rates lie between the two that were measured, by the logarithm of the width. A wider shuffle has the wide one's. */
function ratesAt(width, { narrow, wide }) {
  const share = clamp(Math.log(width / NARROW) / Math.log(WIDE / NARROW), 0, 1);
  const between = (a, b) =>
    typeof a === 'number'
      ? a + share * (b - a)
      : Object.fromEntries(Object.keys(a).map((key) => [key, between(a[key], b[key])]));
  return between(narrow, wide);
}

const segmentsOf = (inputs) => inputs.flatMap(({ runs = [] }) => runs.flatMap((run) => run.segments));
export const rowsOf = (inputs) =>
  sumOf([...inputs.flatMap(({ parts = [] }) => parts), ...segmentsOf(inputs)], ({ rows }) => rows);

/** Keys are even, so a mapper fills every partition, and a combiner those of the groups that it reads. */
export function partitionsFilled({ fragment, output }, { inputs }) {
  const all = Array.from({ length: output.partitions ?? 1 }, (_, partition) => partition);
  if (fragment.partitioning?.kind !== 'grouped') return all;
  const groups = new Set(segmentsOf(inputs).map(({ partition }) => partition));
  return all.filter((partition) => groups.has(Math.floor((partition * fragment.partitioning.partitions) / all.length)));
}

function fetchStep(inputs, rate, { servedPerMs = Infinity }) {
  const segments = segmentsOf(inputs);
  const tableBytes = (rowsOf(inputs) - sumOf(segments, ({ rows }) => rows)) * rate.inputBytes;
  // A file takes a request for its footer, and its last range is half used.
  const tableGets = Math.ceil(tableBytes / FILE_BYTES) * 1.5 + Math.ceil(tableBytes / rangeBytes());
  // Inputs are fetched side by side.
  const downloads = [
    Array(Math.ceil(tableGets)).fill({ range: { length: rangeBytes() } }),
    ...inputs.map(({ runs = [] }) => runs.flatMap((run) => requestsFor(run.segments))),
  ];
  const bytes = tableBytes + sumOf(segments, ({ length }) => length);
  const gets = sumOf(downloads, ({ length }) => length);
  const waits = Math.max(...downloads.map((requests) => requests.length / parallelRequests(requests)));
  return {
    gets,
    tableBytes,
    bytes,
    cpuMs: bytes * rate.fetch.byteMs + segments.length * rate.fetch.fileMs,
    // A table's footers are read before its rows.
    waitMs: (tableBytes > 0 ? 2 : 1) * LATENCY_MS,
    leastMs: Math.max(waits * LATENCY_MS, gets / servedPerMs),
  };
}

/**
 * `firstMs` is the CPU time for its segments, whose checksums and footers are made before a byte is sent. A multipart
 * upload also has to be begun and completed.
 */
function uploadStep(bytes, rate, segments, files) {
  const firstMs = segments * rate.fileMs;
  const cpuMs = firstMs + bytes * rate.byteMs;
  const parts = Math.ceil(bytes / files / partBytes(bytes / files));
  return { bytes, cpuMs, firstMs, puts: files * (parts > 1 ? parts + 2 : 1), waitMs: (parts > 1 ? 3 : 1) * LATENCY_MS };
}

/**
 * `machine` has the function's `cores`, which may be a fraction, DuckDB's `threads`, and `servedPerMs` if the store
 * limits its GETs. Gives the time, the time of each resource alone, the requests, and each object's rows and bytes.
 */
export function modelTask({ stage, task, tasks, settings, destination }, rates, machine) {
  const filled = 'partitions' in stage.output ? partitionsFilled(stage, task).length : 0;
  const width = filled || Math.max(...task.inputs.map(({ runs = [] }) => runs.length));
  const rate = ratesAt(width, rates[workOf(stage)]);
  const { waves, repeated } = wavesOf(stage, task, tasks, settings);
  const kept = task.inputs.filter((_, i) => i === repeated);
  const objects = [];
  let pending = { rows: 0, bytes: 0, waves: 0 };
  const steps = waves.map(({ inputs }, index) => {
    const own = inputs.filter((_, i) => i !== repeated);
    const rows = rowsOf(own) + rowsOf(kept) / waves.length;
    const rebuildMs = rowsOf(kept) * (1 - 1 / waves.length) * (rates.build?.wide.compute.full.rowMs ?? 0);
    const timeAt = ({ rowMs, fileMs }) => rows * rowMs + (segmentsOf(inputs).length + filled) * fileMs;
    const computeMs = Math.max(timeAt(rate.compute.sparse), timeAt(rate.compute.full)) + rebuildMs;
    pending = { rows: pending.rows + rows, bytes: pending.bytes + rows * rate.bytesOut, waves: pending.waves + 1 };
    const left = waves.length - index - 1;
    let upload;
    if (left === 0 || isWorthAnObject(stage, pending.bytes, (pending.bytes / pending.waves) * left, tasks, settings)) {
      const files = destination ? Math.ceil(pending.bytes / destination.maxFileSize) : 1;
      upload = uploadStep(pending.bytes, rate.upload, pending.waves * filled, files);
      const object = {
        rows: Math.round((pending.rows * rate.rowsOut) / files),
        bytes: Math.round(pending.bytes / files),
      };
      objects.push(...Array(files).fill(object));
      pending = { rows: 0, bytes: 0, waves: 0 };
    }
    return [
      fetchStep(index === 0 ? inputs : own, rate, machine),
      { cpuMs: computeMs, serial: rate.compute.serial, isScattered: filled > 0 },
      upload ?? {},
    ];
  });
  const total = (figure) => sumOf(steps.flat(), (step) => step[figure] ?? 0);
  return {
    // The result is stored last.
    ms: pipelineMs(steps, machine) + LATENCY_MS,
    cpuMs: total('cpuMs'),
    networkMs: total('bytes') / BYTES_PER_MS,
    gets: Math.round(total('gets')),
    puts: total('puts'),
    rowsIn: rowsOf(task.inputs),
    inputBytes: Math.round(total('tableBytes')),
    diskBytes:
      sumOf(steps.slice(0, 3), ([fetch]) => fetch.bytes) + Math.max(...steps.map((wave) => wave[2].bytes ?? 0)),
    objects,
  };
}

/**
 * Runs each wave's fetch, computing and upload in order, one of each kind at a time and at most three waves at once.
 * Transfers share the link and Node's one thread, and DuckDB has the CPU time that they leave. The serial part of a
 * partitioned write is on Node's thread too, and gets at least half of it.
 */
function pipelineMs(waves, { cores, threads }) {
  const done = [0, 0, 0];
  const left = waves.map((steps) => steps.map(({ waitMs = 0 }) => ({ share: 1, waitMs })));
  let now = 0;
  while (done[2] < waves.length) {
    const isReady = (lane) => done[lane] < (lane === 0 ? Math.min(waves.length, done[2] + 3) : done[lane - 1]);
    const active = [0, 1, 2]
      .filter(isReady)
      .map((lane) => ({ lane, ...waves[done[lane]][lane], left: left[done[lane]][lane] }));
    const moving = active.filter((step) => step.bytes > 0 && step.left.waitMs === 0);
    const nodeCores = Math.min(1, active.some(({ lane }) => lane === 1) ? cores / 2 : cores);
    const transferMs = ({ bytes, cpuMs, firstMs = 0, leastMs = 0 }) =>
      Math.max(leastMs, moving.length * Math.max(firstMs / nodeCores + bytes / BYTES_PER_MS, cpuMs / nodeCores));
    const load = sumOf(moving, (step) => step.cpuMs / transferMs(step));
    const spare = cores - load;
    const serialSpeed = (step) => Math.min(step.isScattered ? Math.max(1 - load, 0.5) : 1, spare);
    const wholeMs = (step) =>
      step.lane === 1
        ? step.cpuMs * (step.serial / serialSpeed(step) + (1 - step.serial) / Math.min(threads, spare))
        : step.bytes > 0
          ? transferMs(step)
          : 0;
    const untilNext = (step) => step.left.waitMs || step.left.share * wholeMs(step);
    const times = active.map(untilNext);
    const ms = Math.min(...times);
    if (!Number.isFinite(ms)) throw new Error(`the model gives a step ${ms} ms`);
    for (const [i, step] of active.entries()) {
      if (step.left.waitMs > 0) step.left.waitMs -= ms;
      else if (times[i] === ms) done[step.lane]++;
      else step.left.share -= ms / wholeMs(step);
    }
    now += ms;
  }
  return now;
}
