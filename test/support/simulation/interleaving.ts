import { REAL_CLOCK } from '../../../src/common/clock.js';
import { Stores } from '../../../src/store/stores.js';

const CHANGES = ['write', 'create', 'delete'];
/** Work that is not at a gate by then is left to run beside the next step. */
const PATIENCE_MS = 30;

/** Lets processes change the watched folders one request at a time, in a random order, and makes some of those fail. */
export class Interleaving {
  faults = [];
  #waiting = [];

  /** `sabotage` gives methods that replace a store's. */
  constructor(random, folders, sabotage) {
    Object.assign(this, { random, folders, sabotage });
    this.clock = {
      ...REAL_CLOCK,
      sleep: (ms, signal) => REAL_CLOCK.sleep(Math.min(ms, 5), signal),
      now: REAL_CLOCK.now,
    };
  }

  gate = () => new Promise((open) => this.#waiting.push(open));

  /** Once its process is dead, no request has any effect. */
  #faultyStore() {
    const [store, process] = [new Stores(), { isDead: false }];
    const own = this.sabotage?.(store) ?? {};
    const call = async (name, args) => {
      const isWatched = CHANGES.includes(name) && this.folders.some((folder) => String(args[0]).startsWith(folder));
      if (isWatched) await this.gate();
      const fate =
        isWatched && this.random.chance(0.3) && this.random.pick(['fails', 'lost', 'lost', 'dies', 'dies after']);
      process.isDead ||= fate === 'dies';
      if (process.isDead || fate === 'fails') throw new Error('simulated failure');
      const result = await (own[name] ? own[name](...args) : store[name](...args));
      process.isDead ||= fate === 'dies after';
      if (fate) throw new Error('simulated failure');
      return result;
    };
    return new Proxy(store, {
      get(_, name) {
        if (CHANGES.includes(name)) return (...args) => call(name, args);
        return typeof store[name] === 'function' ? store[name].bind(store) : store[name];
      },
    });
  }

  /** Each actor is given a store, a clock and the gate. It may fail only of what was done to it. */
  async play(actors) {
    let busy = actors.length;
    for (const actor of actors)
      actor(this.#faultyStore(), this.clock, this.gate)
        .catch(
          (error) =>
            /simulated failure/.test(`${error.message} ${error.cause?.message}`) || this.faults.push(error.stack),
        )
        .finally(() => busy--);
    for (let waited = 0; busy > 0; waited++) {
      await REAL_CLOCK.sleep(1);
      if (this.#waiting.length === 0 || (this.#waiting.length < busy && waited < PATIENCE_MS)) continue;
      this.#waiting.splice(this.random.int(0, this.#waiting.length - 1), 1)[0]();
      waited = 0;
    }
  }

  async calmly(actor) {
    await actor(new Stores(), this.clock).catch((error) => this.faults.push(error.stack));
  }
}
