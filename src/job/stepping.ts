// Running a job by hand. A job that has been stepped through keeps its scratch data, to be looked at.
import { QueryError } from '../common/errors.js';
import { formatCount } from '../common/numbers.js';
import { mapParallel } from '../common/parallel.js';
import { advance } from './advance.js';
import { recordingFailure } from './failure.js';
import type { Invoker } from './invoker.js';
import type { Job } from './job.js';
import { runTasks, type Watching } from './scheduler.js';
import { type StageState, tasksIn } from './state.js';

/** Runs what is left of the next stage, and commits the output if that was the last. Returns the stage that is then next. */
export function stepJob(job: Job, invoker: Invoker, watching?: Watching): Promise<number | undefined> {
  return recordingFailure(job, async () => {
    if (!(await job.state()).success) await job.mark('keep');
    const next = await advance(job, watching);
    if (next.done) return undefined;
    await runTasks(job, invoker, next.work.slice(0, 1), watching);
    const after = await advance(job, watching);
    return after.done ? undefined : after.work[0]?.stage.stage.id;
  });
}

/** Runs one task. If it has run before, the earlier result stands. */
export async function invokeTask(job: Job, invoker: Invoker, stageId: number, task: number): Promise<void> {
  const last = (await job.state()).stages.at(-1);
  // The round before may have been finished by hand, which seals nothing.
  if (!last || (!last.isLast && last.stage.id < stageId)) await advance(job);
  const stage = await stageOf(job, stageId);
  await job.task(stage, task);
  await checkScratch(job);
  await job.mark('keep');
  await runTasks(job, invoker, [{ stage, tasks: [task] }]);
}

/** Refuses a job whose shuffle data has been removed. Its records do not show that, since they outlast it. */
export async function checkScratch(job: Job): Promise<void> {
  const { files, folders } = await job.store.listLevel(job.paths.scratchFolder, { limit: 1 });
  const { cleaned, success } = await job.recall();
  if (cleaned || (success && files.length + folders.length === 0)) throw job.scratchGone();
}

/** A stage is planned only once all of the round before it have finished. */
export async function stageOf(job: Job, id: number): Promise<StageState> {
  const { stages } = await job.state();
  const [found, last] = [stages[id - 1], stages.at(-1)];
  if (found) return found;
  if (last?.isLast)
    throw new QueryError('BAD_OPTION', `job ${job.id} has no stage ${id}; choose one from 1 to ${last.stage.id}`);
  const round = stages.filter((stage) => stage.round === last?.round);
  const waiting = await mapParallel(round, 8, async (stage) => tasksIn(stage) - (await job.finishedTasks(stage)).size);
  const first = waiting.findIndex((count) => count > 0);
  const cause =
    first < 0
      ? ''
      : `, as stage ${round[first]?.stage.id} has ${formatCount(waiting[first] ?? 0, 'task')} still to run`;
  throw new QueryError(
    'NOT_READY',
    `the inputs of stage ${id} do not exist yet${cause}; run "dovetail step ${job.id}"`,
  );
}
