// A task that ran short is not run the same way again, but in low-memory mode or in slices.
import { messageOf } from '../common/errors.js';
import { indexes } from '../common/numbers.js';
import { mapParallel } from '../common/parallel.js';
import { maxSlices, type Slice } from '../stages/slices.js';
import { jsonBody } from '../store/json.js';
import type { Job } from './job.js';
import { addMetrics } from './metrics.js';
import type { StageRecord, TaskMetrics, TaskResult } from './records.js';

/** Each time a task is cut, it is cut this many times finer. As many of its slices run at once. */
export const SLICING = 4;

/** How an attempt runs its task. */
export type Approach = Readonly<{ lowMemory: boolean; slices: number }>;

export const FIRST_APPROACH: Approach = { lowMemory: false, slices: 1 };

/** A process that was killed, or that aborted, may or may not have lacked memory. Lambda spells its signals out. */
function shortageOf(error: unknown): 'space' | 'time' | 'perhaps space' | undefined {
  const name = error instanceof Error ? error.name : '';
  if (/OutOfMemory|OutOfDisk/.test(name)) return 'space';
  if (name === 'Sandbox.Timedout') return 'time';
  const wasEnded = name === 'Runtime.ExitError' && /killed|signal: aborted|SIGKILL|SIGABRT/.test(messageOf(error));
  return wasEnded ? 'perhaps space' : undefined;
}

/** How to run a task after it has failed. Undefined if it would only run short again. */
export async function approachAfter(
  error: unknown,
  { lowMemory, slices }: Approach,
  job: Job,
  record: StageRecord,
  task: number,
): Promise<Approach | undefined> {
  const shortage = shortageOf(error);
  if (!shortage) return { lowMemory, slices };
  if (shortage === 'time' || lowMemory) {
    const finer = Math.min(slices * SLICING, maxSlices(record.stage, await job.task(record, task)));
    if (finer > slices) return { lowMemory, slices: finer };
  }
  return !lowMemory || shortage === 'perhaps space' ? { lowMemory: true, slices } : undefined;
}

export function allSlices(of: number): Slice[] {
  return indexes(of).map((index) => ({ index, of }));
}

/** Offers the results of a task's slices, which have all finished, as the task's own. */
export async function joinSlices(job: Job, record: StageRecord, task: number, of: number): Promise<TaskMetrics> {
  const slices = await mapParallel(allSlices(of), 16, (slice) => job.result(record, task, slice));
  const result: TaskResult = { metrics: addMetrics(slices.map(({ metrics }) => metrics)), slices };
  const isFirst = await job.store.create(job.paths.result(record.folder, task), jsonBody(result));
  job.noteResult(record, task, isFirst ? result : undefined);
  return result.metrics;
}
