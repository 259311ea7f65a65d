// The state machine cannot reason about a failure, so it hands each to the coordinator, which says what to run next.
import * as z from 'zod/mini';
import { InternalError, messageOf, OUTAGE, QueryError } from '../src/common/errors.js';
import { mapParallel } from '../src/common/parallel.js';
import { saveFailedAttempt } from '../src/job/attempt-log.js';
import { leaveTaskError } from '../src/job/failure.js';
import type { TaskEvent } from '../src/job/invoker.js';
import type { Job } from '../src/job/job.js';
import type { StageRecord } from '../src/job/records.js';
import { type Approach, allSlices, approachAfter, joinSlices } from '../src/job/shortage.js';
import { taskEvent } from '../src/job/task-runner.js';
import { type Role, roleOf } from '../src/stages/stage.js';
import { caught, errorFrom, type Failed, failedWith } from './caught.js';
import { count, jobId, stageFolder } from './events.js';

const ATTEMPTS = 4;
const FIRST_PAUSE_SECONDS = 2;
/** As long as the state machine itself waits for room in the account. */
const THROTTLE_PATIENCE_MS = 100 * 60_000;

/** The attempt that has just ended. A first attempt has only the fields of its event. */
export const endedAttempt = z.object({
  job: jobId,
  stage: count(1),
  folder: stageFolder,
  task: count(0),
  attempt: count(1),
  lowMemory: z._default(z.boolean(), false),
  slices: z._default(count(1), 1),
  startedAt: z.optional(z.number()),
  /** Absent if all of its invocations succeeded. */
  error: z.optional(caught),
});
type Ended = z.infer<typeof endedAttempt>;

/** What the state machine sends to the function that `role` names. */
export type RoutedEvent = TaskEvent & Readonly<{ role: Role }>;

/** The next attempt: `events` are to run after `pause` seconds, and the rest comes back as the attempt that ended. */
type Again = Omit<Ended, 'error'> & Readonly<{ done: false; pause: number; events: readonly RoutedEvent[] }>;

export type Verdict = Readonly<{ done: true }> | Again | Failed;

export function routedEvent(job: Job, record: StageRecord, task: number): RoutedEvent {
  return { ...taskEvent(job, record, task), role: roleOf(record.stage) };
}

/** Records an attempt if it failed, and decides on the next. `taskStartedAt` is when the first began. */
export async function review(job: Job, ended: Ended, taskStartedAt: number): Promise<Verdict> {
  const { stage, folder, task, attempt, slices, startedAt = taskStartedAt } = ended;
  if (!ended.error) {
    if (slices > 1) await joinSlices(job, await job.stageIn(folder), task, slices);
    return { done: true };
  }
  const error = errorFrom(ended.error);
  // An emulator gives a throttled call no name that the state machine's own rules could match.
  const isThrottle = error.name === 'Lambda.Unknown' && error.message.includes('TooManyRequestsException');
  if (isThrottle && Date.now() - taskStartedAt < THROTTLE_PATIENCE_MS)
    return again(job, await job.stageIn(folder), ended, ended);
  await saveFailedAttempt(job, { stage, task, attempt, startedAt }, error);
  if (!isFinal(error) && attempt < ATTEMPTS) {
    const record = await job.stageIn(folder);
    const approach = await approachAfter(error, ended, job, record, task);
    if (approach) return again(job, record, { ...ended, attempt: attempt + 1 }, approach);
  }
  const reason =
    error instanceof QueryError
      ? error
      : new Error(`task ${task} of stage ${stage} failed on attempt ${attempt}: ${messageOf(error)}`);
  await leaveTaskError(job.store, job.paths, folder, task, reason);
  return failedWith(reason);
}

/** A mistake or a bug would only recur, and an outage, or a call that Lambda refuses, has had its time. */
function isFinal(error: Error): boolean {
  return (
    error instanceof QueryError ||
    [InternalError.name, OUTAGE].includes(error.name) ||
    /^Lambda\.(?!Unknown)/.test(error.name)
  );
}

async function again(
  job: Job,
  record: StageRecord,
  { stage, folder, task, attempt }: Ended,
  { lowMemory, slices }: Approach,
): Promise<Again> {
  const event = { ...routedEvent(job, record, task), attempt, lowMemory };
  const unfinished = await mapParallel(slices === 1 ? [undefined] : allSlices(slices), 16, async (slice) =>
    (await job.store.head(job.paths.result(folder, task, slice))) ? [] : [{ ...event, slice }],
  );
  const pause = Math.round(Math.random() * FIRST_PAUSE_SECONDS * 2 ** Math.max(0, attempt - 2));
  const next = { job: job.id, stage, folder, task, attempt, lowMemory, slices, startedAt: Date.now() + pause * 1000 };
  return { ...next, done: false, pause, events: unfinished.flat() };
}
