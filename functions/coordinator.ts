import * as z from 'zod/mini';
import { REAL_CLOCK } from '../src/common/clock.js';
import { packError, present, QueryError } from '../src/common/errors.js';
import { sumOf } from '../src/common/numbers.js';
import { mapParallel } from '../src/common/parallel.js';
import { NothingNew } from '../src/incremental/options.js';
import { advance } from '../src/job/advance.js';
import { Budget } from '../src/job/budget.js';
import { createJob } from '../src/job/create.js';
import { findTaskError, recordFailure, recordingFailure } from '../src/job/failure.js';
import { Job } from '../src/job/job.js';
import { randomName } from '../src/job/paths.js';
import { jobStats, type Stats } from '../src/report/stats.js';
import type { Role } from '../src/stages/stage.js';
import { jsonBody } from '../src/store/json.js';
import { Stores } from '../src/store/stores.js';
import { splitS3 } from '../src/store/uri.js';
import { caught, errorFrom, type Failed, failedWith } from './caught.js';
import { deployedStore } from './environment.js';
import { jobId, parseEvent } from './events.js';
import { log, logFailure, type Subject } from './log.js';
import { emitJobMetrics, emitMetrics } from './metrics.js';
import { withProbe } from './probe.js';
import { endedAttempt, review, routedEvent, type Verdict } from './review.js';
import { requestFrom } from './start-input.js';

const schema = z.discriminatedUnion('action', [
  z.object({ action: z.literal('start'), input: z.record(z.string(), z.unknown()) }),
  z.object({ action: z.literal('advance'), job: jobId }),
  z.object({
    action: z.literal('fail'),
    /** Absent if `start` failed, when there may be no job. */
    job: z.optional(jobId),
    error: caught,
  }),
  z.object({ action: z.literal('review'), ended: endedAttempt, since: z.iso.datetime({ offset: true }) }),
  /** From a command that has run a job on the functions itself. */
  z.object({ action: z.literal('measure'), job: jobId }),
]);

/**
 * Small however many tasks a round has: their events are a JSON array in S3, for a Distributed Map to read. `stage` is
 * the round's first, and `role` a function that has the rights for all of its tasks.
 */
type Running = Readonly<{ done: false; job: string; stage: number; role: Role; bucket: string; key: string }>;
/** An incremental run that finds nothing new has no job. */
type Done = Readonly<{
  done: true;
  job: string | null;
  output: string | null;
  rows: number;
  stats: Stats['totals'] | null;
}>;
type Measured = Readonly<{ state: Stats['state'] }>;
type Call = z.infer<typeof schema>;

/** The state machine's side of a job: it starts one, says which tasks and attempts are next, and records how it ends. */
export const handler = withProbe(coordinate, 'coordinator');

async function coordinate(event: unknown): Promise<Running | Done | Failed | Verdict | Measured> {
  let subject: Subject = {};
  try {
    const call = parseEvent(schema, event);
    subject = { action: call.action, job: 'job' in call ? call.job : undefined };
    if (call.action === 'measure') return await measure(await open(call.job));
    if (call.action === 'review') {
      const { job, stage, task, attempt, error } = call.ended;
      subject = { ...subject, job, stage, task, attempt };
      // A task that was killed has logged nothing of it.
      if (error) log('attempt failed', subject, { error: errorFrom(error).message }, 'WARN');
      return await review(await open(job), call.ended, Date.parse(call.since));
    }
    const answer = await act(call);
    if ('error' in answer) log('job failed', subject, { error: answer.cause }, 'ERROR');
    else if (answer.done)
      log('job succeeded', { ...subject, job: answer.job ?? undefined }, { rows: answer.rows, totals: answer.stats });
    else log('stage is next', { ...subject, job: answer.job, stage: answer.stage });
    return answer;
  } catch (error) {
    logFailure('coordinator failed', subject, error);
    throw packError(error);
  }
}

async function act(call: Exclude<Call, { action: 'review' | 'measure' }>): Promise<Running | Done | Failed> {
  if (call.action === 'start') return start(call.input);
  if (call.action === 'advance') return reply(await open(call.job));
  return fail(call.job, errorFrom(call.error));
}

async function open(id: string): Promise<Job> {
  const billedSince = Date.now();
  return Object.assign(await Job.open(new Stores(), deployedStore(), id), { billedSince });
}

async function start(input: Record<string, unknown>): Promise<Running | Done> {
  const job =
    'job' in input
      ? await open(parseEvent(z.object({ job: jobId }), input).job)
      : await createJob(new Stores(), deployedStore(), { ...requestFrom(input), billedSince: Date.now() }).catch(
          (error: unknown) => (error instanceof NothingNew ? undefined : Promise.reject(error)),
        );
  if (!job) {
    emitMetrics('succeeded');
    return { done: true, job: null, output: null, rows: 0, stats: null };
  }
  for (const note of job.record.notes ?? []) log(note, { job: job.id });
  for (const warning of job.record.warnings ?? []) log(warning, { job: job.id }, undefined, 'WARN');
  // The state machine learns the job's id only from the reply, so it could not have this failure recorded.
  return recordingFailure(job, async () => reply(job, (await job.recall()).success !== undefined));
}

async function fail(id: string | undefined, reported: Error): Promise<Failed> {
  const job = id === undefined ? undefined : await open(id);
  const error = (job && !(reported instanceof QueryError) && (await findTaskError(job))) || reported;
  if (job) await recordFailure(job, error);
  const outcome = error instanceof QueryError && error.code === 'CANCELLED' ? 'cancelled' : 'failed';
  // The failure counts even if the store is what failed.
  if (job) await emitJobMetrics(outcome, job, (await jobStats(job).catch(() => undefined))?.totals);
  else emitMetrics(outcome);
  return failedWith(error);
}

/** A job that has ended with no record of how has failed to store one. */
async function measure(job: Job): Promise<Measured> {
  const { state, totals } = await jobStats(job);
  await emitJobMetrics(state === 'succeeded' || state === 'cancelled' ? state : 'failed', job, totals);
  return { state };
}

/** A job that had succeeded before this execution `isMeasured` already. */
async function reply(job: Job, isMeasured = false): Promise<Running | Done> {
  const next = await advance(job);
  if (next.done) {
    const { stages, totals } = await jobStats(job);
    const rows = sumOf(stages.at(-1)?.tasks ?? [], (task) => task.rowsOut);
    if (!isMeasured) await emitJobMetrics('succeeded', job, totals);
    return { done: true, job: job.id, output: job.record.destination?.uri ?? null, rows, stats: totals };
  }
  (await Budget.open(job, REAL_CLOCK))?.check(sumOf(next.work, ({ tasks }) => tasks.length));
  const events = next.work.flatMap(({ stage, tasks }) => tasks.map((task) => routedEvent(job, stage, task)));
  const uri = job.paths.scratch(`events-${randomName()}.json`);
  // The state machine cannot carry a task, so each worker reads its own.
  const unlisted = next.work.filter(({ stage }) => stage.tasks);
  await Promise.all([
    job.store.write(uri, jsonBody(events)),
    mapParallel(unlisted, 16, ({ stage }) => job.storeTasks(stage)),
  ]);
  const { Bucket, Key } = splitS3(uri);
  const role = events.some((event) => event.role === 'mapper') ? 'mapper' : 'reducer';
  return { done: false, job: job.id, stage: present(events[0]).stage, role, bucket: Bucket, key: Key };
}
