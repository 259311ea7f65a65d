import { setTimeout as sleep } from 'node:timers/promises';

/** Time and chance, which a simulation replaces. */
export type Clock = Readonly<{
  now(): number;
  /** Ends early, without an error, if the signal is aborted. */
  sleep(ms: number, signal?: AbortSignal): Promise<void>;
  random(): number;
}>;

export const REAL_CLOCK: Clock = {
  now: Date.now,
  sleep: (ms, signal) => sleep(ms, undefined, { signal }).catch(() => undefined),
  random: Math.random,
};
