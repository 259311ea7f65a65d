import * as z from 'zod/mini';
import { REAL_CLOCK } from '../src/common/clock.js';
import { messageOf, packError, present, QueryError, rootCause, unpackError } from '../src/common/errors.js';
import { sumOf } from '../src/common/numbers.js';
import { mapParallel } from '../src/common/parallel.js';
import { NothingNew } from '../src/incremental/options.js';
import { advance } from '../src/job/advance.js';
import { Budget } from '../src/job/budget.js';
import { createJob } from '../src/job/create.js';
import { findTaskError, recordFailure, recordingFailure } from '../src/job/failure.js';
import { Job } from '../src/job/job.js';
import { randomName } from '../src/job/paths.js';
import { taskEvent } from '../src/job/task-runner.js';
import { jobStats, type Stats } from '../src/report/stats.js';
import { type Role, roleOf } from '../src/stages/stage.js';
import { jsonBody } from '../src/store/json.js';
import { Stores } from '../src/store/stores.js';
import { splitS3 } from '../src/store/uri.js';
import { deployedStore } from './environment.js';
import { jobId, parseEvent } from './events.js';
import { log, logFailure, type Subject } from './log.js';
import { requestFrom } from './start-input.js';

const schema = z.discriminatedUnion('action', [
  z.object({ action: z.literal('start'), input: z.record(z.string(), z.unknown()) }),
  z.object({ action: z.literal('advance'), job: jobId }),
  z.object({
    action: z.literal('fail'),
    /** Absent if `start` failed, when there may be no job. */
    job: z.optional(jobId),
    error: z.object({ Error: z.optional(z.nullable(z.string())), Cause: z.optional(z.nullable(z.string())) }),
  }),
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
type Failed = Readonly<{ error: string; cause: string }>;

/** Step Functions refuses a longer cause. */
const MAX_CAUSE_LENGTH = 30_000;

/** The state machine's side of a job: it starts one, says which tasks are next, and records a failure. */
export async function handler(event: unknown): Promise<Running | Done | Failed> {
  let subject: Subject = {};
  try {
    const call = parseEvent(schema, event);
    subject = { action: call.action, job: 'job' in call ? call.job : undefined };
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

async function act(call: z.infer<typeof schema>): Promise<Running | Done | Failed> {
  if (call.action === 'start') return start(call.input);
  if (call.action === 'advance') return reply(await open(call.job));
  const { Error: name, Cause: cause } = call.error;
  return fail(call.job, unpackError(name ?? 'Error', rootCause(cause ?? undefined) ?? name ?? 'no cause was given'));
}

function open(id: string): Promise<Job> {
  return Job.open(new Stores(), deployedStore(), id);
}

async function start(input: Record<string, unknown>): Promise<Running | Done> {
  const job =
    'job' in input
      ? await open(parseEvent(z.object({ job: jobId }), input).job)
      : await createJob(new Stores(), deployedStore(), requestFrom(input)).catch((error: unknown) =>
          error instanceof NothingNew ? undefined : Promise.reject(error),
        );
  if (!job) return { done: true, job: null, output: null, rows: 0, stats: null };
  for (const note of job.record.notes ?? []) log(note, { job: job.id });
  for (const warning of job.record.warnings ?? []) log(warning, { job: job.id }, undefined, 'WARN');
  // The state machine learns the job's id only from the reply, so it could not have this failure recorded.
  return recordingFailure(job, () => reply(job));
}

async function fail(id: string | undefined, reported: Error): Promise<Failed> {
  let error = reported;
  if (id !== undefined) {
    const job = await open(id);
    if (!(reported instanceof QueryError)) error = (await findTaskError(job)) ?? reported;
    await recordFailure(job, error);
  }
  return { error: error.name, cause: messageOf(packError(error)).slice(0, MAX_CAUSE_LENGTH) };
}

async function reply(job: Job): Promise<Running | Done> {
  const next = await advance(job);
  if (next.done) {
    const { stages, totals } = await jobStats(job);
    const rows = sumOf(stages.at(-1)?.tasks ?? [], (task) => task.rowsOut);
    return { done: true, job: job.id, output: job.record.destination?.uri ?? null, rows, stats: totals };
  }
  (await Budget.open(job, REAL_CLOCK))?.check(sumOf(next.work, ({ tasks }) => tasks.length));
  const events = next.work.flatMap(({ stage, tasks }) =>
    tasks.map((task) => ({ ...taskEvent(job, stage, task), role: roleOf(stage.stage) })),
  );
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
