import { messageOf } from '../common/errors.js';
import { indexes, KB } from '../common/numbers.js';
import { mapParallel } from '../common/parallel.js';
import { VERSION } from '../common/version.js';
import { maxSlices, type Slice } from '../stages/slices.js';
import { jsonBody } from '../store/json.js';
import type { TaskEvent, TaskReply } from './invoker.js';
import type { Job } from './job.js';
import { addMetrics } from './metrics.js';
import type { StageRecord, TaskMetrics, TaskResult } from './records.js';
import { type Retrying, withRetries } from './retry.js';

/** Each time a task is cut, it is cut this many times finer. */
const SLICING = 4;
/** Far below Lambda's limit, since a larger event takes longer to send than its task does to read. */
export const MAX_ASSIGNMENT_BYTES = 512 * KB;

export function taskEvent(job: Job, { stage, folder }: StageRecord, task: number): TaskEvent {
  return { version: VERSION, store: job.paths.root, job: job.id, stage: stage.id, folder, task, attempt: 1 };
}

/** A process that was killed may or may not have been killed for its memory. */
function shortageOf(error: unknown): 'space' | 'time' | 'perhaps space' | undefined {
  const name = error instanceof Error ? error.name : '';
  if (/OutOfMemory|OutOfDisk/.test(name)) return 'space';
  if (name === 'Sandbox.Timedout') return 'time';
  return name === 'Runtime.ExitError' && /killed|SIGKILL|SIGABRT/.test(messageOf(error)) ? 'perhaps space' : undefined;
}

/** Sees one task through its attempts. One that ran short is not run the same way again, but in low-memory mode or in slices. */
export class TaskRunner {
  private lowMemory = false;
  private slices = 1;
  private readonly finished = new Set<string>();
  private attempts = 0;

  constructor(
    private readonly job: Job,
    private readonly record: StageRecord,
    private readonly task: number,
    private readonly invoke: (
      event: TaskEvent,
      signal: AbortSignal | undefined,
      isBackup: boolean,
    ) => Promise<TaskReply>,
  ) {}

  run(retrying: Retrying): Promise<TaskMetrics> {
    const what = `task ${this.task} of stage ${this.record.stage.id}`;
    return withRetries(what, { ...retrying, adapt: (error) => this.adapt(error) }, () => this.attempt(retrying.signal));
  }

  /** One more attempt. A backup runs beside another. */
  async attempt(signal?: AbortSignal, isBackup = false): Promise<TaskMetrics> {
    const { job, record, task, slices: of, lowMemory } = this;
    const known = job.knownTask(record, task);
    const event = {
      ...taskEvent(job, record, task),
      assignment: known && job.assignment(record, known),
      attempt: ++this.attempts,
      lowMemory,
    };
    if (of === 1) {
      const { result, ...metrics } = await this.invoke(event, signal, isBackup);
      job.noteResult(record, task, result);
      return metrics;
    }
    const all = indexes(of).map((index): Slice => ({ index, of }));
    await mapParallel(all, SLICING, async (slice) => {
      const name = `${slice.index} of ${of}`;
      if (!this.finished.has(name)) await this.invoke({ ...event, slice }, signal, isBackup);
      this.finished.add(name);
    });
    const slices = await mapParallel(all, 16, (slice) => job.result(record, task, slice));
    const result: TaskResult = { metrics: addMetrics(slices.map(({ metrics }) => metrics)), slices };
    const isFirst = await job.store.create(job.paths.result(record.folder, task), jsonBody(result));
    job.noteResult(record, task, isFirst ? result : undefined);
    return result.metrics;
  }

  private async adapt(error: unknown): Promise<boolean> {
    const shortage = shortageOf(error);
    if (!shortage) return true;
    const task = shortage === 'time' || this.lowMemory ? await this.job.task(this.record, this.task) : undefined;
    const finer = task ? Math.min(this.slices * SLICING, maxSlices(this.record.stage, task)) : 0;
    if (finer > this.slices) {
      this.slices = finer;
      return true;
    }
    const isChanged = !this.lowMemory;
    this.lowMemory = true;
    return isChanged || shortage === 'perhaps space';
  }
}
