import { present } from '../common/errors.js';
import { indexes } from '../common/numbers.js';
import { mapParallel } from '../common/parallel.js';
import type { SegmentRun } from '../formats/segment.js';
import { sourcesOf } from '../plan/nodes.js';
import { countOutputs } from '../stages/count.js';
import { nextStage } from '../stages/next-stage.js';
import type { Split } from '../stages/splits.js';
import { isRewritten, keepSegments, planTasks, stagesRead } from '../stages/tasks.js';
import { jsonBody } from '../store/json.js';
import { type Committing, commitOutput, settleCommit } from './commit.js';
import { type Job, type JobState, tasksIn } from './job.js';
import { randomName } from './paths.js';
import type { SealRecord, StageRecord, SuccessRecord, TaskResult } from './records.js';

/** The tasks to run now, or that the job has succeeded. */
export type Next = Readonly<{ done: true } | { done: false; stage: StageRecord; tasks: readonly number[] }>;

const PARALLEL_READS = 48;

/**
 * Moves a job on as far as it can go without running a task: seals a finished stage, plans the next, and commits the
 * output after the last. Calling it again, or from two processes at once, does no harm.
 */
export async function advance(job: Job, committing: Committing = {}): Promise<Next> {
  const state = await job.state();
  // Its driver may have died before it cleared the output's log.
  if (state.success) return settleCommit(job, committing).then(() => finish(job, state));
  if (state.cleaned) throw job.scratchGone();
  if (state.cancelled) throw job.wasCancelled();
  job.checkRunnable();
  const current = state.stages.at(-1);
  let seal = current?.seal;
  if (current && !seal) {
    const finished = await job.finishedTasks(current);
    const tasks = indexes(tasksIn(current)).filter((task) => !finished.has(task));
    if (tasks.length > 0) return { done: false, stage: current, tasks };
    seal = await sealStage(job, current);
  }
  if (current && seal && !current.rest) return succeed(job, seal, committing);
  const stage = await planStage(job, current && seal && { ...current, seal });
  return { done: false, stage, tasks: indexes(tasksIn(stage)) };
}

/** All that a stage's plan rests on comes from the one record before it and its seal, never from a mix of plannings. */
async function planStage(job: Job, last?: StageRecord & Readonly<{ seal: SealRecord }>): Promise<StageRecord> {
  const { query, settings, destination } = job.record;
  const earlier = last ? [...last.earlier, last.seal.winners] : [];
  const cut = nextStage(query, last && { ...last, counted: last.seal.counted }, settings, destination);
  const { stage } = cut;

  const stored = { splits: new Map<number, Split[]>(), runs: new Map<number, (SegmentRun | undefined)[]>() };
  const scans = sourcesOf(stage.fragment).filter((source) => source.kind === 'scan');
  await mapParallel(scans, 8, async ({ id }) => stored.splits.set(id, await job.splits(id)));
  await mapParallel(stagesRead(stage.fragment), 8, async (id) => {
    const results = await job.winners({ winners: present(earlier[id - 1]) });
    stored.runs.set(
      id,
      results.map(({ run }) => run),
    );
  });
  const lines = planTasks(stage.fragment, stored, settings).map((task) => Buffer.from(`${JSON.stringify(task)}\n`));
  const taskOffsets = [0];
  for (const line of lines) taskOffsets.push(present(taskOffsets.at(-1)) + line.length);
  const folder = `stage-${stage.id}-${randomName()}`;
  await job.store.write(job.paths.taskList(folder), Buffer.concat(lines));
  const record: StageRecord = { ...cut, earlier, folder, taskOffsets, requests: job.store.takeRequests() };
  await job.store.write(job.paths.scratch(folder, 'stage.json'), jsonBody(record));
  return job.settle(`stage-${stage.id}`, record);
}

async function sealStage(job: Job, record: StageRecord): Promise<SealRecord> {
  const { stage, folder } = record;
  const own = await mapParallel(indexes(tasksIn(record)), PARALLEL_READS, (task) => job.result(record, task));
  const written = own.flatMap((result) => result.slices ?? result);
  const results = [...written, ...(await inheritedResults(job, record))];
  const winners = `${folder}/winners-${randomName()}.json`;
  await job.store.write(
    job.paths.scratch(winners),
    jsonBody(results.map((result) => ({ ...result, sample: undefined }))),
  );
  const counted = countOutputs(results, stage.output.kind === 'files' ? undefined : stage.output);
  const seal = {
    folder,
    winners,
    tasks: own.map(({ metrics }) => metrics),
    objects: written.filter(({ run }) => run).length,
    counted,
    requests: job.store.takeRequests(),
  };
  const settled = await job.settle(`seal-${stage.id}`, seal);
  return settled.folder === folder ? settled : seal;
}

/** A stage that rewrites only some partitions of another's output takes in the rest of it. */
async function inheritedResults(job: Job, { stage: { fragment }, earlier }: StageRecord): Promise<TaskResult[]> {
  if (fragment.kind !== 'exchange' || !fragment.only) return [];
  const results = await job.winners({ winners: present(earlier[fragment.stage - 1]) });
  return results.map(({ run, keys, ...result }) => ({
    ...result,
    run: run && keepSegments([run], (segment) => !isRewritten(segment, fragment))[0],
    keys: keys?.filter(({ key, isApart }) => isApart || !fragment.only?.includes(key.partition)),
  }));
}

async function succeed(job: Job, last: SealRecord, committing: Committing): Promise<Next> {
  const { destination } = job.record;
  const record = async (replacedFiles?: number) => {
    const { puts, gets } = job.store.takeRequests();
    await job.settle<SuccessRecord>('success', {
      endedAt: new Date().toISOString(),
      replacedFiles,
      requests: { puts: puts + 1, gets },
    });
  };
  try {
    await (destination ? commitOutput(job, destination, last, record, committing) : record());
  } catch (error) {
    if (!(await job.hasSucceeded())) throw error;
    await settleCommit(job, committing);
  }
  return finish(job, await job.state());
}

/** Without a destination the scratch folder holds the result, and whoever reads that removes it. */
async function finish(job: Job, { keep }: JobState): Promise<Next> {
  const { destination } = job.record;
  if (destination && !keep) await job.removeScratch();
  return { done: true };
}
