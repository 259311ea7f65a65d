import { QueryError } from '../../src/common/errors.js';
import { JOB_TIMED_OUT } from '../../src/common/job-time-out.js';

/** Left for cancelling the actions under way, and removing what they stored. */
const CLOSING_MS = 20_000;

/** Gives up shortly before Lambda would, which says only that the function timed out. */
export async function inTime<T>(work: Promise<T>, remainingMs: number): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(
      () => reject(new QueryError('LIMIT_EXCEEDED', JOB_TIMED_OUT)),
      Math.max(0, remainingMs - CLOSING_MS),
    );
  });
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}
