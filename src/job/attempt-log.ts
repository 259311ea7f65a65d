// A task's result tells only of the attempt that won. The others are known to their driver alone, which stores them.

import type { Clock } from '../common/clock.js';
import { messageOf } from '../common/errors.js';
import { mapParallel } from '../common/parallel.js';
import { jsonBody, readJson } from '../store/json.js';
import { baseName } from '../store/uri.js';
import type { Job } from './job.js';
import { randomName } from './paths.js';
import type { AttemptRecord } from './records.js';

const MAX_MESSAGE_LENGTH = 500;

type Start = Pick<AttemptRecord, 'stage' | 'task' | 'attempt' | 'isBackup'>;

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
      const cause = {
        name: error instanceof Error ? error.name : 'Error',
        message: messageOf(error).slice(0, MAX_MESSAGE_LENGTH),
      };
      end(signal?.aborted ? { outcome: 'stopped' } : { outcome: 'failed', error: cause });
      if (!signal?.aborted) this.failures.set(start.stage, this.failuresIn(start.stage) + 1);
      throw error;
    }
  }

  failuresIn(stage: number): number {
    return this.failures.get(stage) ?? 0;
  }

  /** Writes nothing if every task succeeded at once. The log serves only the report, so its loss fails no job. */
  async save(job: Job): Promise<void> {
    const unusual = this.entries
      .filter(({ outcome, isBackup }) => outcome !== 'succeeded' || isBackup)
      .map((entry): AttemptRecord => ({ outcome: 'stopped', ms: this.clock.now() - entry.startedAt, ...entry }));
    if (unusual.length === 0) return;
    await job.store.write(job.paths.record(`attempts-${randomName()}`), jsonBody(unusual)).catch(() => undefined);
  }
}

/** Every backup, and every attempt that did not succeed, in the order that they began. */
export async function readAttempts(job: Job): Promise<AttemptRecord[]> {
  const logs = (await job.store.list(job.paths.records)).filter(({ uri }) => baseName(uri).startsWith('attempts-'));
  const attempts = await mapParallel(logs, 16, ({ uri }) => readJson<AttemptRecord[]>(job.store, uri));
  return attempts.flat().sort((a, b) => a.startedAt - b.startedAt);
}
