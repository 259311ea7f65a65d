// Keeps track of a job's actions, to tell it of one that it did not await, or that it has had no effect.
import { setImmediate } from 'node:timers/promises';
import type { Engine } from '../engine.js';
import { callSite } from './call-site.js';

export class Actions {
  started = 0;
  /** Whether one has run a job, and whether one has written or printed. */
  readonly have = { run: false, output: false };
  private readonly running = new Map<object, string | undefined>();

  constructor(private readonly engine: Engine) {
    const { supervise, print } = engine;
    engine.onAction = (action) => {
      this.started++;
      this.running.set(action, callSite());
      const forget = () => this.running.delete(action);
      action.then(forget, forget);
    };
    engine.supervise = (job, run) => {
      this.have.run = true;
      this.have.output ||= job.record.destination !== undefined;
      return supervise(job, run);
    };
    engine.print = (text) => {
      this.have.output = true;
      print(text);
    };
  }

  /** The first that is still under way, with the line that started it if that is known. */
  get unfinished(): Readonly<{ at?: string }> | undefined {
    return Array.from(this.running.values(), (at) => ({ at }))[0];
  }

  /** Cancels those under way. Nobody handles their promises, so the process must not take that for a crash. */
  async abandon(): Promise<void> {
    if (this.running.size === 0) return;
    const [listeners, ignore] = [process.listeners('unhandledRejection'), () => undefined];
    process.removeAllListeners('unhandledRejection').on('unhandledRejection', ignore);
    try {
      await this.engine.close();
      await setImmediate();
    } finally {
      process.off('unhandledRejection', ignore);
      for (const listener of listeners) process.on('unhandledRejection', listener);
    }
  }
}
