// The real scheduler, planner, commit and reader, against a store and workers that fail, on a clock that takes no time.
import crypto from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import { attemptTask } from '../../../src/job/attempt.js';
import { Job } from '../../../src/job/job.js';
import { runJob } from '../../../src/job/scheduler.js';
import { makeRandom } from '../random.js';
import { VirtualClock } from '../virtual-clock.mjs';
import { OUT, plantTable, ROOT, SimulatedJob } from './jobs.js';
import { History, rowsByGlob } from './readers.js';
import { memoryStore } from './store.js';

const named = (name, message = name) => Object.assign(new Error(message), { name });
const never = () => new Promise(() => {});
/** Longer than any lease, and than a rival's whole job. */
const LONG_PAUSE_MS = 600_000;

const IS_TRACED = Boolean(process.env.TRACE);

function mortal(onDeath) {
  return {
    isDead: false,
    kill() {
      this.isDead = true;
      onDeath();
    },
  };
}

class World {
  objects = new Map();
  isFaulty = true;
  /** The drivers and readers that are at work, and whether a driver has been killed or has given up. */
  busy = 0;
  hasCasualty = false;
  refused = new Set();

  constructor(seed, { sabotage, rate }) {
    const random = makeRandom(seed);
    Object.assign(this, { random, sabotage, clock: new VirtualClock(random.next) });
    // Random names decide the order of listings, so they too must follow from the seed.
    crypto.randomBytes = (size) => Buffer.from(Array.from({ length: size }, () => random.int(0, 255)));
    syncBuiltinESMExports();
    this.isConditional = random.chance(0.5);
    this.rate = rate ?? random.pick([0, 0.005, 0.02, 0.05]);
    const isPartitioned = random.chance(0.6);
    const modes = ['error', 'overwrite', 'append', ...(isPartitioned ? ['overwrite-partitions'] : [])];
    const hasTable = random.chance(0.75);
    const [first, second] = [2, 3].map((number) => {
      const folder = isPartitioned && random.chance(0.25);
      const mode = random.pick(modes.slice(hasTable && number === 2 ? 1 : 0, folder ? 3 : undefined));
      const partitions = folder ? [random.int(0, 1)] : random.pick([[0, 1, 2], [0, 1], [1]]);
      return new SimulatedJob(number, { mode, isPartitioned, partitions, folder });
    });
    this.isPartitioned = isPartitioned;
    this.jobs = [first, second, new SimulatedJob(4, { mode: 'append', isPartitioned })];
    for (const job of this.jobs) job.plant(this.objects, random);
    this.history = new History(hasTable ? plantTable(this.objects, isPartitioned) : [], this.jobs);
    this.faults = this.history.faults;
  }

  strikes(factor = 1) {
    return this.isFaulty && this.random.chance(this.rate * factor);
  }

  hasSucceeded(job) {
    return this.objects.has(job.paths.record('success'));
  }

  /** One process's view of the store. A call may be slow, fail before or after it takes effect, or be the process's last. */
  storeFor(process) {
    const call = async (effect, changed) => {
      if (this.random.chance(0.15))
        await this.clock.sleep(this.strikes(2) ? this.random.int(1000, 60_000) : this.random.int(1, 30));
      if (process.beforeCall) await process.beforeCall();
      if (!process.isDead && this.strikes(0.1)) process.kill();
      if (process.isDead) await never();
      if (this.strikes(0.5)) throw named('ServiceUnavailable');
      const result = effect();
      if (changed && IS_TRACED)
        console.log(this.clock.now(), changed, this.objects.has(changed) ? 'written' : 'deleted');
      if (changed?.startsWith(`${OUT}/`) && !/\.(beat|votes)/.test(changed)) this.history.observe(this.objects);
      if (this.strikes(0.3)) throw named('ConnectionReset');
      return result;
    };
    const store = memoryStore(this.objects, call, this.isConditional);
    return this.sabotage?.(store) ?? store;
  }

  /** A worker outlives its caller's patience, and may wake long after the job has ended. */
  async invoke(simulated, event) {
    if (this.strikes()) throw named('TooManyRequestsException');
    return new Promise((resolve, reject) => {
      const process = mortal(() => reject(named('Runtime.ExitError', 'signal: killed')));
      const work = async () => {
        const store = this.storeFor(process);
        const openJob = () => Job.open(store, event.store, event.job);
        return attemptTask({ store, openJob, startedAt: 0 }, JSON.parse(JSON.stringify(event)), async (attempt) => {
          await this.clock.sleep(this.strikes(2) ? this.random.int(6000, 90_000) : this.random.int(10, 400));
          if (this.strikes()) throw named(this.random.pick(['OutOfMemory', 'OutOfDisk']));
          return [await simulated.compute(store, this.random, attempt, event)];
        });
      };
      if (this.strikes()) reject(named(this.random.pick(['Sandbox.Timedout', 'ConnectionReset'])));
      if (this.strikes()) work().catch(() => undefined);
      work().then(resolve, reject);
    });
  }

  /** At its call to the store number `step`, the driver is killed or paused. `onStop` is called then. */
  startDriver(job, delay, { step, how, onStop } = {}) {
    let [isOver, calls, pausedUntil] = [false, 0, 0];
    const end = (isCasualty) => {
      this.busy -= Number(!isOver);
      this.hasCasualty ||= isCasualty;
      isOver = true;
    };
    const process = mortal(() => end(true));
    if (how)
      process.beforeCall = async () => {
        if (++calls === step) {
          onStop?.();
          if (how === 'kill') process.kill();
          else pausedUntil = this.clock.now() + LONG_PAUSE_MS;
        }
        if (pausedUntil > this.clock.now()) await this.clock.sleep(pausedUntil - this.clock.now());
      };
    const clock = { ...this.clock, sleep: (ms, signal) => (process.isDead ? never() : this.clock.sleep(ms, signal)) };
    const invoker = { concurrency: 3, invoke: (_, event) => (process.isDead ? never() : this.invoke(job, event)) };
    this.busy++;
    this.clock
      .sleep(delay)
      .then(async () => runJob(await Job.open(this.storeFor(process), ROOT, job.id), invoker, { clock }))
      .then(
        () => end(false),
        (error) => {
          const isRefused = error.code === 'OUTPUT_EXISTS' && job.mode === 'error';
          if (isRefused) this.refused.add(job);
          else if (!this.isFaulty || /TypeError|InternalError/.test(`${error.name} ${error.cause?.name}`))
            this.faults.push(`a driver failed: ${error.stack}`);
          end(!isRefused || this.rate > 0);
        },
      );
  }

  startReader(delay) {
    const call = (effect) =>
      this.clock
        .sleep(this.random.chance(0.3) ? this.random.int(1, this.random.pick([30, 300, 3000])) : 0)
        .then(effect);
    const partition = this.isPartitioned ? this.random.pick([undefined, undefined, 1]) : undefined;
    this.busy++;
    void this.clock
      .sleep(delay)
      .then(() => this.history.readSlowly(memoryStore(this.objects, call), partition))
      .then(() => this.busy--);
  }

  async rest() {
    await this.clock.runUntil(() => this.busy === 0);
    await this.history.settled();
  }

  /** Runs a job that meets no faults. */
  async runCalmly(job) {
    this.isFaulty = false;
    this.startDriver(job, 0);
    await this.rest();
  }

  /** What any other tool would see. */
  checkFolder(when) {
    const { table } = this.history;
    if (String(rowsByGlob(this.objects)) !== String(table))
      this.faults.push(`${when}, the output holds ${rowsByGlob(this.objects)} in place of ${table}`);
    for (const [uri, body] of this.objects) {
      const folder = /^(\/out.*)\/_SUCCESS$/.exec(uri)?.[1];
      const listed = folder && JSON.parse(body).files.map(({ name }) => `${folder}/${name}`);
      if (listed?.some((part) => !this.objects.has(part))) this.faults.push(`${when}, ${uri} lists a missing part`);
    }
    // A partition that was written before the table had a manifest is another tool's, as far as that knows.
    const isListed = this.history.versions[0].length > 0 || !this.jobs.some((job) => job.isNested);
    if (isListed && JSON.parse(this.objects.get(`${OUT}/_SUCCESS`) ?? '{"rows":0}').rows !== table.length)
      this.faults.push(`${when}, _SUCCESS is wrong`);
  }

  /** Lets all that is under way end, and has one more job write to the folder. Returns the first thing that went wrong. */
  async verdict() {
    await this.clock.runUntil(() => this.clock.sleepers.length === 0);
    await this.history.settled();
    // A driver whose job has succeeded may still give up on clearing the log, if faults keep it from that.
    const isLeft = this.rate > 0 && [...this.objects.keys()].some((uri) => uri.endsWith('.left'));
    if (!this.hasCasualty && !isLeft) this.checkFolder('with no driver lost');
    await this.runCalmly(this.jobs[2]);
    this.checkFolder('after the next job');
    for (const job of this.jobs) {
      const isApplied = this.history.applied.has(job);
      if (this.hasSucceeded(job) && !isApplied) this.faults.push(`job ${job.id} succeeded and changed nothing`);
      if (this.refused.has(job) && this.history.versions.every((table) => job.applyTo(table)))
        this.faults.push(`job ${job.id} was refused without cause`);
    }
    const modes = this.jobs.slice(0, 2).map((job) => `${job.mode} of ${job.destination.uri}`);
    return this.faults[0] && `${modes.join(' and ')}: ${this.faults[0]}`;
  }
}

/** Runs one schedule of random faults. `sabotage` changes the store that the product's code is given. */
export async function simulate(seed, sabotage = undefined) {
  const world = new World(seed, { sabotage });
  const { random } = world;
  const jobs = world.jobs.slice(0, random.pick([1, 2, 2]));
  const isOpen = (job) => !world.hasSucceeded(job) && !world.refused.has(job);
  const stop = () => (random.chance(0.3) ? { step: random.int(1, 130), how: random.pick(['kill', 'pause']) } : {});
  for (let run = 0; run < 2 && jobs.some(isOpen); run++) {
    for (const job of jobs.filter(isOpen)) {
      world.startDriver(job, random.pick([0, random.int(0, 500)]), stop());
      if (random.chance(0.4)) world.startDriver(job, random.pick([0, 0, random.int(0, 2000)]), stop());
    }
    for (let readers = 0; readers < 2; readers++) world.startReader(random.int(0, 1500));
    await world.rest();
  }
  // Some jobs are never resumed. One that is resumed meets no more faults, and must succeed.
  for (const job of jobs.filter((each) => isOpen(each) && random.chance(0.7))) {
    await world.runCalmly(job);
    if (isOpen(job)) world.faults.push('the job did not succeed');
  }
  const fault = await world.verdict();
  return fault && `seed ${seed}, ${fault}`;
}

/** Kills or pauses one job's driver at each of its calls to the store in turn, and then starts another job. */
export async function stopAtEveryStep(seed, how, sabotage = undefined) {
  for (let step = 1; ; step++) {
    const world = new World(seed, { sabotage, rate: 0 });
    const [first, second] = world.jobs;
    let wasStopped = false;
    const onStop = () => {
      wasStopped = true;
      world.startDriver(second, 0);
    };
    world.startDriver(first, 0, { step, how, onStop });
    await world.rest();
    if (!wasStopped) return { steps: step - 1 };
    if (step % 2 === 0) await world.runCalmly(first);
    const fault = await world.verdict();
    if (fault) return { fault: `seed ${seed}, ${how} at step ${step}, ${fault}` };
  }
}
