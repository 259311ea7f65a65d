// The real scheduler, planner and commit, against a store and workers that fail, on a clock that takes no time.
// A row is a number, and each attempt shares its rows out differently, so any mix of attempts loses or repeats some.
import { DUCKDB_VERSION, VERSION } from '../../src/common/version.js';
import { attemptTask } from '../../src/job/attempt.js';
import { Job } from '../../src/job/job.js';
import { JobPaths } from '../../src/job/paths.js';
import { runJob } from '../../src/job/scheduler.js';
import { withDefaults } from '../../src/stages/settings.js';
import { ObjectMissingError } from '../../src/store/object-store.js';
import { makeRandom } from './random.js';
import { VirtualClock } from './virtual-clock.mjs';

const [ROOT, OUT, JOB] = ['/store', '/out', 'job-2'];
const MARKER = `${OUT}/_SUCCESS`;
const OLD_ROWS = [-2, -1];
const ROWS = Array.from({ length: 12 }, (_, i) => i);
const json = (value) => Buffer.from(JSON.stringify(value));
const named = (name, message = name) => Object.assign(new Error(message), { name });
const never = () => new Promise(() => {});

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
  /** Drivers that are inside `runJob`, and whether one has been killed or has given up. */
  drivers = 0;
  hasCasualty = false;
  faults = [];

  constructor(seed, sabotage) {
    const random = makeRandom(seed);
    Object.assign(this, { random, sabotage, clock: new VirtualClock(random.next) });
    this.mode = random.pick(['error', 'overwrite', 'append']);
    this.isConditional = random.chance(0.5);
    this.rate = random.pick([0, 0.01, 0.03, 0.08]);
    this.wanted = this.mode === 'append' ? [...OLD_ROWS, ...ROWS] : ROWS;
  }

  strikes(factor = 1) {
    return this.isFaulty && this.random.chance(this.rate * factor);
  }

  /** One process's view of the store. A call may be slow, fail before or after it takes effect, or be the process's last. */
  storeFor(process) {
    const { objects } = this;
    const call =
      (effect) =>
      async (...args) => {
        if (this.random.chance(0.15))
          await this.clock.sleep(this.strikes(2) ? this.random.int(1000, 60_000) : this.random.int(1, 30));
        if (!process.isDead && this.strikes(0.1)) process.kill();
        if (process.isDead) await never();
        if (this.strikes(0.5)) throw named('ServiceUnavailable');
        const result = effect(...args);
        this.inspect();
        if (this.strikes(0.3)) throw named('ConnectionReset');
        return result;
      };
    const read = (uri, { range } = {}) => {
      if (!objects.has(uri)) throw new ObjectMissingError(uri);
      return range ? objects.get(uri).subarray(range.offset, range.offset + range.length) : objects.get(uri);
    };
    const under = (folder) => [...objects.keys()].filter((uri) => uri.startsWith(`${folder}/`));
    const info = (uri) => ({ uri, size: objects.get(uri).length, etag: '' });
    const remove = call((uri) => objects.delete(uri));
    const store = {
      takeRequests: () => ({ puts: 0, gets: 0 }),
      head: call((uri) => (objects.has(uri) ? info(uri) : undefined)),
      list: call((folder) => under(folder).map(info)),
      read: call(read),
      write: call((uri, body) => void objects.set(uri, body)),
      create: call((uri, body) => !(this.isConditional && objects.has(uri)) && !!objects.set(uri, body)),
      copy: call((from, to) => void objects.set(to, read(from.uri))),
      delete: async (uris) => {
        for (const uri of uris) await remove(uri);
      },
      deleteFolder: async (folder) => store.delete(under(folder)),
    };
    return this.sabotage?.(store) ?? store;
  }

  async compute(store, { record, task, uri }, event) {
    const [input] = task.inputs;
    let rows =
      input.kind === 'files'
        ? input.parts.flatMap((part) => ROWS.slice(Number(part.start), Number(part.start) + part.rows))
        : [];
    for (const run of input.runs ?? []) {
      const stored = JSON.parse(await store.read(run.uri));
      rows.push(...run.segments.flatMap(({ partition }) => stored[partition]));
    }
    if (input.slice) rows = rows.filter((row) => row % event.slice.of === event.slice.index);
    const figures = { rowsIn: rows.length, rowsOut: rows.length, inputBytes: 0, bytesOut: 1 };
    const { output } = record.stage;
    const partitions = Array.from({ length: output.partitions ?? 1 }, () => []);
    for (const row of rows) this.random.pick(partitions).push(row);
    const body = json(output.kind === 'files' ? rows : partitions);
    await store.write(uri, body);
    if (output.kind === 'files')
      return { ...figures, files: [{ uri, size: body.length, rows: rows.length, folder: '' }] };
    return {
      ...figures,
      run: {
        uri,
        segments: partitions.map((own, partition) => ({ partition, rows: own.length, offset: 0, length: 1 })),
      },
    };
  }

  /** A worker outlives its caller's patience, and may wake long after the job has ended. */
  async invoke(event) {
    if (this.strikes()) throw named('TooManyRequestsException');
    return new Promise((resolve, reject) => {
      const process = mortal(() => reject(named('Runtime.ExitError', 'signal: killed')));
      const work = async () => {
        const store = this.storeFor(process);
        const job = await Job.open(store, event.store, event.job);
        return attemptTask(job, event, 0, async (attempt) => {
          await this.clock.sleep(this.strikes(2) ? this.random.int(6000, 90_000) : this.random.int(10, 400));
          if (this.strikes()) throw named(this.random.pick(['OutOfMemory', 'OutOfDisk']));
          return [await this.compute(store, attempt, event)];
        });
      };
      if (this.strikes()) reject(named(this.random.pick(['Sandbox.Timedout', 'ConnectionReset'])));
      if (this.strikes()) work().catch(() => undefined);
      work().then(resolve, reject);
    });
  }

  startDriver(delay) {
    let isOver = false;
    const end = (isCasualty) => {
      this.drivers -= Number(!isOver);
      this.hasCasualty ||= isCasualty;
      isOver = true;
    };
    const process = mortal(() => end(true));
    const clock = { ...this.clock, sleep: (ms, signal) => (process.isDead ? never() : this.clock.sleep(ms, signal)) };
    const invoker = { concurrency: 3, invoke: (_, event) => (process.isDead ? never() : this.invoke(event)) };
    this.drivers++;
    this.clock
      .sleep(delay)
      .then(async () => runJob(await Job.open(this.storeFor(process), ROOT, JOB), invoker, { clock }))
      .then(
        () => end(false),
        (error) => {
          if (!this.isFaulty || /TypeError|InternalError/.test(`${error.name} ${error.cause?.name}`))
            this.faults.push(`a driver failed: ${error.stack}`);
          end(true);
        },
      );
  }

  rowsByGlob() {
    const parts = [...this.objects].filter(([uri]) => uri.startsWith(`${OUT}/part-`));
    return parts.flatMap(([, body]) => JSON.parse(body)).sort((a, b) => a - b);
  }

  /** After every change to the store: old rows go only once all the new are there, and this job's marker tells the truth. */
  inspect() {
    const rows = this.rowsByGlob();
    const has = (wanted) => wanted.every((row) => rows.includes(row));
    if (this.mode !== 'error' && !has(OLD_ROWS) && (this.mode === 'append' || !has(ROWS)))
      this.faults.push(`old rows were lost: ${rows}`);
    const manifest = this.objects.has(MARKER) && JSON.parse(this.objects.get(MARKER));
    if (manifest?.job !== JOB) return;
    const listed = manifest.files.flatMap(({ name }) => JSON.parse(this.objects.get(`${OUT}/${name}`) ?? '[]'));
    if (!ROWS.every((row) => listed.filter((each) => each === row).length === 1))
      this.faults.push(`the manifest lists ${listed}`);
  }

  plant() {
    const column = { kind: 'column', id: 1, name: 'n', type: 'BIGINT' };
    const scan = { kind: 'scan', id: 1, table: 't', columns: [column], rows: ROWS.length, splits: 2 };
    const plan = { kind: 'repartition', input: scan, keys: [column], partitions: this.random.int(1, 3) };
    const paths = new JobPaths(ROOT, JOB);
    const piece = (start) => ({ format: 'range', start: String(start), step: '1', rows: 3 });
    this.objects.set(
      paths.splits(1),
      json([
        [piece(0), piece(3)],
        [piece(6), piece(9)],
      ]),
    );
    const settings = withDefaults(
      { twoLevel: this.random.pick(['on', 'off', 'off']) },
      { workers: 3, workerMemory: 1e9 },
    );
    const destination = { uri: OUT, format: 'jsonl', mode: this.mode };
    const record = {
      format: 1,
      version: VERSION,
      duckdb: DUCKDB_VERSION,
      id: JOB,
      query: { plan, result: [{ name: 'n', column }] },
      settings,
      destination,
    };
    this.objects.set(paths.record('job'), json(record));
    if (this.mode === 'error') return;
    this.objects.set(`${OUT}/part-old`, json(OLD_ROWS));
    this.objects.set(MARKER, json({ format: 1, job: 'job-1', rows: 2, files: [{ name: 'part-old', rows: 2 }] }));
  }
}

/** Runs one schedule, and returns the first thing that went wrong. `sabotage` changes the store that the product's code is given. */
export async function simulate(seed, sabotage = undefined) {
  const world = new World(seed, sabotage);
  const { random, clock } = world;
  world.plant();
  const hasRival = random.chance(0.6);
  const hasSucceeded = () => world.objects.has(`${ROOT}/jobs/${JOB}/success.json`);
  for (let run = 0; run < 4 && !hasSucceeded(); run++) {
    // The last resume meets no faults, and must succeed.
    world.isFaulty = run < 3;
    world.startDriver(0);
    if (hasRival && world.isFaulty) world.startDriver(random.pick([0, 0, random.int(0, 2000)]));
    await clock.runUntil(() => world.drivers === 0);
  }
  await clock.runUntil(() => clock.sleepers.length === 0);
  if (!hasSucceeded()) world.faults.push('the job did not succeed');
  // One of two drivers that dies in a commit which the other has overtaken cannot tidy up; see docs/reliability.md.
  const isExcused = hasRival && world.hasCasualty;
  const rows = world.rowsByGlob();
  if (String(rows) !== String(world.wanted)) world.faults.push(`the output holds ${rows}`);
  if (!isExcused && JSON.parse(world.objects.get(MARKER) ?? '{}').rows !== world.wanted.length)
    world.faults.push('_SUCCESS is wrong');
  return world.faults[0] && `seed ${seed} (${world.mode}): ${world.faults[0]}`;
}
