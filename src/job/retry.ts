import { type Clock, REAL_CLOCK } from '../common/clock.js';
import { InternalError, messageOf, OUTAGE, QueryError } from '../common/errors.js';

const DEFAULT_ATTEMPTS = 4;
const FIRST_BACKOFF_MS = 100;
const MAX_BACKOFF_MS = 20_000;

export type Retrying = Readonly<{
  signal?: AbortSignal;
  attempts?: number;
  clock?: Clock;
  /** Called after a fault, to prepare the next attempt. Returns false if there should be none. */
  adapt?(error: unknown): Promise<boolean>;
}>;

/** A mistake or a bug would only recur, and an outage has had its time. */
function isFinal(error: unknown): boolean {
  return error instanceof QueryError || (error instanceof Error && [InternalError.name, OUTAGE].includes(error.name));
}

/** Tries again after a fault, with a random pause that doubles each time. */
export async function withRetries<T>(
  what: string,
  retrying: Retrying,
  work: (attempt: number) => Promise<T>,
): Promise<T> {
  const { signal, attempts = DEFAULT_ATTEMPTS, clock = REAL_CLOCK, adapt } = retrying;
  for (let attempt = 1; ; attempt++) {
    signal?.throwIfAborted();
    try {
      return await work(attempt);
    } catch (error) {
      signal?.throwIfAborted();
      if (error instanceof QueryError) throw error;
      if (isFinal(error) || attempt >= attempts || (await adapt?.(error)) === false) {
        throw new Error(`${what} failed on attempt ${attempt}: ${messageOf(error)}`, { cause: error });
      }
      await clock.sleep(clock.random() * Math.min(MAX_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** (attempt - 1)), signal);
    }
  }
}
