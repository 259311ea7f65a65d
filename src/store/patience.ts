// Throttling and outages pass. They are waited out against a budget of time, with fewer requests at once meanwhile.
import pLimit from 'p-limit';
import { systemCode } from '../common/errors.js';
import { wholeNumberIn } from './watchdog.js';

const PATIENCE_MS = 5 * 60_000;
const NETWORK = /^(ECONN|EPIPE|ETIMEDOUT|E(HOST|NET)UNREACH|ENOTFOUND|EAI_AGAIN|HPE_|ERR_STREAM_PREMATURE_CLOSE)/;

let mostMs = Infinity;

/** How long one request is tried for. */
export const patienceMs = () => Math.min(mostMs, wholeNumberIn('DOVETAIL_PATIENCE_MS') ?? PATIENCE_MS);

/** Shortens that while `work` runs. It holds for the whole process, so that must be doing nothing else. */
export async function withPatience<T>(ms: number, work: () => Promise<T>): Promise<T> {
  mostMs = ms;
  try {
    return await work();
  } finally {
    mostMs = Infinity;
  }
}

export const isNetworkFault = (error: unknown) => NETWORK.test(systemCode(error) ?? '');

/** Halves the number of requests at once when one meets trouble, and regains it by ones. */
export class Pace {
  private readonly limit;
  /** Requests that were sent together fail together, and count as one signal. */
  private slowdowns = 0;

  constructor(
    private readonly most: number,
    private readonly least = 1,
  ) {
    this.limit = pLimit(most);
  }

  run<T>(send: () => Promise<T>, isTrouble: (error: unknown) => boolean): Promise<T> {
    const { limit, most, least } = this;
    return limit(async () => {
      const { slowdowns } = this;
      try {
        const reply = await send();
        if (limit.concurrency < most) limit.concurrency++;
        return reply;
      } catch (error) {
        if (isTrouble(error) && slowdowns === this.slowdowns) {
          this.slowdowns++;
          limit.concurrency = Math.max(least, Math.ceil(Math.min(limit.concurrency, limit.activeCount) / 2));
        }
        throw error;
      }
    });
  }
}
