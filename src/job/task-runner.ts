import { KB } from '../common/numbers.js';
import { mapParallel } from '../common/parallel.js';
import { VERSION } from '../common/version.js';
import type { TaskEvent, TaskReply } from './invoker.js';
import type { Job } from './job.js';
import type { StageRecord, TaskMetrics } from './records.js';
import { type Retrying, withRetries } from './retry.js';
import { allSlices, approachAfter, FIRST_APPROACH, joinSlices, SLICING } from './shortage.js';

/** Far below Lambda's limit, since a larger event takes longer to send than its task does to read. */
export const MAX_ASSIGNMENT_BYTES = 512 * KB;

export function taskEvent(job: Job, { stage, folder }: StageRecord, task: number): TaskEvent {
  return { version: VERSION, store: job.paths.root, job: job.id, stage: stage.id, folder, task, attempt: 1 };
}

/** Sees one task through its attempts. */
export class TaskRunner {
  private approach = FIRST_APPROACH;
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
    const { job, record, task } = this;
    const { slices: of, lowMemory } = this.approach;
    const known = job.knownTask(record, task);
    const event = {
      ...taskEvent(job, record, task),
      assignment: known && job.assignment(record, known),
      attempt: ++this.attempts,
      lowMemory,
      isWatched: true,
    };
    if (of === 1) {
      const { result, ...metrics } = await this.invoke(event, signal, isBackup);
      job.noteResult(record, task, result);
      return metrics;
    }
    await mapParallel(allSlices(of), SLICING, async (slice) => {
      const name = `${slice.index} of ${of}`;
      if (!this.finished.has(name)) await this.invoke({ ...event, slice }, signal, isBackup);
      this.finished.add(name);
    });
    return joinSlices(job, record, task, of);
  }

  private async adapt(error: unknown): Promise<boolean> {
    const next = await approachAfter(error, this.approach, this.job, this.record, this.task);
    this.approach = next ?? this.approach;
    return next !== undefined;
  }
}
