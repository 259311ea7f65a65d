import { setTimeout as sleep } from 'node:timers/promises';

const MIN_SAMPLES = 4;
const MIN_PATIENCE_MS = 200;
const PATIENCE_FACTOR = 3;
/** If more than this share of reads is slow, the network is, and more requests would make it slower. */
const MAX_HEDGED = 0.1;

/** Sends a read again if it takes far longer than its fellows have. S3's slow replies are seldom slow twice. */
export class Hedger {
  private readonly durations: number[] = [];
  private hedged = 0;

  /** `read` is told whether it is the second. The slower one cannot be stopped, so the two must share no buffer. */
  async run<T>(read: (isSecond: boolean) => Promise<T>): Promise<T> {
    const [since, ended] = [performance.now(), new AbortController()];
    const second = this.whenOverdue(since, ended.signal).then(() => read(true));
    try {
      // A second read that fails is of no account.
      const result = await Promise.race([read(false), second.catch(() => new Promise<never>(() => undefined))]);
      this.durations.push(performance.now() - since);
      return result;
    } finally {
      ended.abort('ended');
    }
  }

  private async whenOverdue(since: number, signal: AbortSignal): Promise<void> {
    do await sleep(MIN_PATIENCE_MS, undefined, { signal });
    while (!this.isOverdue(performance.now() - since));
    this.hedged++;
  }

  private isOverdue(ms: number): boolean {
    const { length } = this.durations;
    if (length < MIN_SAMPLES || this.hedged > MAX_HEDGED * length) return false;
    const usual = this.durations.slice(-100).sort((a, b) => a - b);
    return ms > PATIENCE_FACTOR * (usual[Math.floor(0.9 * usual.length)] ?? Infinity);
  }
}
