// A task's result tells only of the attempt that won. The others are known to their driver alone, which stores them.

import type { Clock } from '../common/clock.js';
import { messageOf, QueryError } from '../common/errors.js';
import { mapParallel } from '../common/parallel.js';
import { jsonBody, readJson } from '../store/json.js';
import { baseName } from '../store/uri.js';
import type { Job } from './job.js';
import { randomName } from './paths.js';
import type { AttemptRecord } from './records.js';

const MAX_MESSAGE_LENGTH = 500;

type Start = Pick<AttemptRecord, 'stage' | 'task' | 'attempt' | 'isBackup'>;

function causeOf(error: unknown): AttemptRecord['error'] {
  return {
    name: error instanceof Error ? error.name : 'Error',
    message: messageOf(error).slice(0, MAX_MESSAGE_LENGTH),
  };
}

/** The log serves only the report, so its loss fails no job. */
function saveQuietly(job: Job, name: string, attempts: readonly AttemptRecord[]): Promise<void> {
  return job.store.write(job.paths.record(`attempts-${name}`), jsonBody(attempts)).catch(() => undefined);
}

/** For a driver that remembers nothing between attempts. Saving one twice stores it once. */
export function saveFailedAttempt(
  job: Job,
  start: Pick<AttemptRecord, 'stage' | 'task' | 'attempt' | 'startedAt'>,
  error: unknown,
): Promise<void> {
  const { stage, task, attempt, startedAt } = start;
  const isStopped = error instanceof QueryError && error.code === 'CANCELLED';
  const ending = isStopped
    ? ({ outcome: 'stopped' } as const)
    : ({ outcome: 'failed', error: causeOf(error) } as const);
  const entry = { ...start, ...ending, isBackup: false, ms: Math.max(0, Date.now() - startedAt) };
  return saveQuietly(job, `${stage}-${task}-${attempt}-${startedAt}`, [entry]);
}

/** The attempts that one driver makes in one round. */
export class AttemptLog {
  private readonly failures = new Map<number, number>();
  private readonly entries: (Start & Pick<AttemptRecord, 'startedAt'> & Partial<AttemptRecord>)[] = [];

  constructor(private readonly clock: Clock) {}

  async watch<T>(start: Start, signal: AbortSignal | undefined, attempt: () => Promise<T>): Promise<T> {
    const entry = { ...start, startedAt: this.clock.now() };
    this.entries.push(entry);
    const end = (ending: Pick<AttemptRecord, 'outcome' | 'error'>) =>
      Object.assign(entry, ending, { ms: this.clock.now() - entry.startedAt });
    try {
      const result = await attempt();
      end({ outcome: 'succeeded' });
      return result;
    } catch (error) {
      end(signal?.aborted ? { outcome: 'stopped' } : { outcome: 'failed', error: causeOf(error) });
      if (!signal?.aborted) this.failures.set(start.stage, this.failuresIn(start.stage) + 1);
      throw error;
    }
  }

  failuresIn(stage: number): number {
    return this.failures.get(stage) ?? 0;
  }

  /** Writes nothing if every task succeeded at once. */
  async save(job: Job): Promise<void> {
    const unusual = this.entries
      .filter(({ outcome, isBackup }) => outcome !== 'succeeded' || isBackup)
      .map((entry): AttemptRecord => ({ outcome: 'stopped', ms: this.clock.now() - entry.startedAt, ...entry }));
    if (unusual.length > 0) await saveQuietly(job, randomName(), unusual);
  }
}

/** Every backup, and every attempt that did not succeed, in the order that they began. */
export async function readAttempts(job: Job): Promise<AttemptRecord[]> {
  const logs = (await job.store.list(job.paths.records)).filter(({ uri }) => baseName(uri).startsWith('attempts-'));
  const attempts = await mapParallel(logs, 16, ({ uri }) => readJson<AttemptRecord[]>(job.store, uri));
  return attempts.flat().sort((a, b) => a.startedAt - b.startedAt);
}
