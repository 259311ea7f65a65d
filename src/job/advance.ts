import { present } from '../common/errors.js';
import { indexes } from '../common/numbers.js';
import { mapParallel } from '../common/parallel.js';
import { type Committing, commitOutput, noteBatch, settleCommit } from './commit.js';
import { checkRunnable, type Job } from './job.js';
import { planRound } from './plan-round.js';
import type { RoundRecord, StageRecord } from './records.js';
import { hasSurprise, sealRound } from './seal.js';
import { tasksIn } from './state.js';

/** Some tasks of one stage. */
export type StageWork = Readonly<{ stage: StageRecord; tasks: readonly number[] }>;

/** The tasks to run now, which may all run at once, or that the job has succeeded. */
export type Next = Readonly<{ done: true } | { done: false; work: readonly StageWork[] }>;

/**
 * Moves a job on as far as it can go without running a task: seals a finished round, plans the next, and commits the
 * output after the last. Calling it again, or from two processes at once, does no harm.
 */
export async function advance(job: Job, committing: Committing = {}): Promise<Next> {
  for (;;) {
    const state = await job.recall();
    // Its driver may have died before it cleared the output's log.
    if (state.success) return settleCommit(job, committing).then(() => finish(job));
    if (state.cleaned) throw job.scratchGone();
    if (state.cancelled) throw job.wasCancelled();
    checkRunnable(job.record);
    const [current, number] = [state.rounds.at(-1), state.rounds.length + 1];
    if (current?.stages.length === 0) return succeed(job, current, undefined, committing);
    const work = await unfinishedIn(job, current?.stages ?? []);
    if (work.length > 0 && !hasSurprise(job)) return { done: false, work };
    const sealed = current && (await sealRound(job, current));
    const next = await planRound(job, sealed);
    if (next.stages.length === 0) return succeed(job, next, job.settleRound(number, next), committing);
    await beginRound(job, number, next);
  }
}

/** Offers a round. If it stands, none of its tasks has run, and this driver need not ask the store. */
export async function beginRound(job: Job, number: number, round: RoundRecord): Promise<void> {
  const isOwn = await job.settleRound(number, round);
  job.results.clear();
  for (const { folder } of isOwn ? round.stages : []) job.results.set(folder, new Map());
}

async function unfinishedIn(job: Job, stages: readonly StageRecord[]): Promise<StageWork[]> {
  const work = await mapParallel(stages, 16, async (stage) => {
    const results =
      job.results.get(stage.folder) ?? new Map([...(await job.finishedTasks(stage))].map((task) => [task, undefined]));
    job.results.set(stage.folder, results);
    return { stage, tasks: indexes(tasksIn(stage)).filter((task) => !results.has(task)) };
  });
  return work.filter(({ tasks }) => tasks.length > 0);
}

/** The commit need not wait for the last record, which is still being `stored`: any driver's winners are a whole result. */
async function succeed(
  job: Job,
  last: RoundRecord,
  stored: Promise<unknown> | undefined,
  committing: Committing,
): Promise<Next> {
  const { destination } = job.planned;
  const pending: Promise<unknown>[] = [];
  const later = <T>(work: Promise<T>) => {
    pending.push(work.catch(() => undefined));
    return work;
  };
  const sealing = later(stored ?? Promise.resolve());
  let finishing: Promise<Next> | undefined;
  const record = async (replacedFiles?: number) => {
    await sealing;
    await noteBatch(job);
    const { puts, gets } = job.store.takeRequests();
    await job.settleSuccess({ endedAt: new Date().toISOString(), replacedFiles, requests: { puts: puts + 1, gets } });
    finishing = later(finish(job));
  };
  try {
    if (destination) await commitOutput(job, await job.winners(present(last.earlier.at(-1))), record, committing);
    else await record();
  } catch (error) {
    if (!(await job.hasSucceeded())) throw error;
    await settleCommit(job, committing);
  } finally {
    await Promise.all(pending);
  }
  return finishing ?? finish(job);
}

/** Without a destination the scratch folder holds the result, and whoever reads that removes it. */
async function finish(job: Job): Promise<Next> {
  if (job.record.destination && !(await job.recall()).keep) await job.removeScratch();
  return { done: true };
}
