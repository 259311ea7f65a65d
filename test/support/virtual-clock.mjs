/** Sleepers wake in order of time, each once all that can run has run. */
export class VirtualClock {
  time = 0;
  sleepers = [];

  constructor(random, mostSteps = 200_000) {
    Object.assign(this, { random, mostSteps });
    this.now = () => this.time;
    this.sleep = (ms, signal) =>
      new Promise((wake) => {
        if (signal?.aborted) return wake();
        const end = () => {
          signal?.removeEventListener('abort', end);
          wake();
        };
        signal?.addEventListener('abort', end);
        this.sleepers.push({ at: this.time + ms, wake: end });
      });
  }

  async runUntil(isDone) {
    for (let steps = 0; ; steps++) {
      await new Promise(setImmediate);
      if (isDone()) return;
      if (this.sleepers.length === 0 || steps > this.mostSteps) throw new Error('the schedule never ends');
      const next = this.sleepers.reduce((a, b) => (b.at < a.at ? b : a));
      this.sleepers.splice(this.sleepers.indexOf(next), 1);
      this.time = next.at;
      next.wake();
    }
  }
}
