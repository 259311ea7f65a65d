// Running a job by hand. A job that has been stepped through keeps its scratch data, to be looked at.
import { QueryError } from '../common/errors.js';
import { formatCount } from '../common/numbers.js';
import { advance } from './advance.js';
import { recordingFailure } from './failure.js';
import type { Invoker } from './invoker.js';
import { type Job, type StageState, tasksIn } from './job.js';
import { runTasks, type Watching } from './scheduler.js';

/** Runs what is left of the next stage, and commits the output if that was the last. */
export function stepJob(job: Job, invoker: Invoker, watching?: Watching): Promise<void> {
  return recordingFailure(job, async () => {
    if (!(await job.state()).success) await job.mark('keep');
    const next = await advance(job, watching);
    if (next.done) return;
    await runTasks(job, invoker, next.stage, next.tasks, watching);
    await advance(job, watching);
  });
}

/** Runs one task. If it has run before, the earlier result stands. */
export async function invokeTask(job: Job, invoker: Invoker, stageId: number, task: number): Promise<void> {
  const last = (await job.state()).stages.at(-1);
  // The stage before may have been finished by hand, which seals nothing.
  if (!last || (last.rest && last.stage.id < stageId)) await advance(job);
  const stage = await stageOf(job, stageId);
  // Refuses a task that does not exist, or whose data is gone.
  await job.task(stage, task);
  await job.mark('keep');
  await runTasks(job, invoker, stage, [task]);
}

/** A stage is planned only once all before it have finished. */
export async function stageOf(job: Job, id: number): Promise<StageState> {
  const { stages } = await job.state();
  const [found, last] = [stages[id - 1], stages.at(-1)];
  if (found) return found;
  if (last && !last.rest)
    throw new QueryError('BAD_OPTION', `job ${job.id} has no stage ${id}; choose one from 1 to ${last.stage.id}`);
  const waiting = last ? tasksIn(last) - (await job.finishedTasks(last)).size : 0;
  const cause = waiting > 0 ? `, as stage ${last?.stage.id} has ${formatCount(waiting, 'task')} still to run` : '';
  throw new QueryError(
    'NOT_READY',
    `the inputs of stage ${id} do not exist yet${cause}; run "dovetail step ${job.id}"`,
  );
}
