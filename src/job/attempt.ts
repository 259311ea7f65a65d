import { present } from '../common/errors.js';
import { sliceTask } from '../stages/slices.js';
import type { Task } from '../stages/tasks.js';
import { jsonBody } from '../store/json.js';
import { leaveTaskError } from './failure.js';
import type { TaskEvent } from './invoker.js';
import type { Job } from './job.js';
import { addWork, type Work } from './metrics.js';
import { randomName } from './paths.js';
import type { StageRecord, TaskMetrics, TaskResult } from './records.js';

/** `uri` is for this attempt alone, so that no other can change what it writes. */
export type Attempt = Readonly<{ record: StageRecord; task: Task; uri: string }>;

/** What an attempt made, or one of its waves. */
export type TaskOutput = Omit<TaskResult, 'metrics' | 'slices'> & Work;

/** Runs one attempt and offers its result. The first to be offered stands, but any would do: each is whole in itself. */
export async function attemptTask(
  job: Job,
  event: TaskEvent,
  startedAt: number,
  compute: (attempt: Attempt) => Promise<readonly TaskOutput[]>,
): Promise<TaskMetrics> {
  job.checkRunnable();
  const record = await (event.folder === undefined ? job.stage(event.stage) : job.stageIn(event.folder));
  const { slice } = event;
  // Step Functions sends no `lowMemory`, and has no scheduler that would notice a cancellation in mid-stage.
  if (event.lowMemory === undefined && (await job.store.head(job.paths.record('cancelled')))) throw job.wasCancelled();
  try {
    const whole = await job.task(record, event.task);
    const task = slice ? sliceTask(record.stage, whole, slice) : whole;
    // S3 shares its load out by key prefix, so the random part comes first.
    const uri = job.paths.scratch(record.folder, `${randomName()}-${event.task}`);
    const waves = await compute({ record, task, uri });
    const { puts, gets } = job.store.takeRequests();
    // The result's own PUT is still to come.
    const metrics = {
      ...addWork(waves),
      attempts: event.attempt,
      ms: Date.now() - startedAt,
      startedAt,
      puts: puts + 1,
      gets,
    };
    const slices = waves.map(({ rowsIn, rowsOut, inputBytes, bytesOut, steps, ...made }) => ({
      ...made,
      metrics: { ...metrics, rowsIn, rowsOut, inputBytes, bytesOut, steps },
    }));
    const result: TaskResult = slices.length === 1 ? present(slices[0]) : { metrics, slices };
    await job.store.create(job.paths.result(record.folder, event.task, slice), jsonBody(result));
    return metrics;
  } catch (error) {
    await leaveTaskError(job, record, event.task, error);
    throw error;
  }
}
