import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { beforeAll, expect, test, vi } from 'vitest';
import { REAL_CLOCK } from '../../src/common/clock.js';
import { advance } from '../../src/job/advance.js';
import { runJob, runTasks } from '../../src/job/scheduler.js';
import { jobStats } from '../../src/report/stats.js';
import { maxSlices } from '../../src/stages/slices.js';
import { makeRandom, SEED } from '../support/random.js';
import { makeTables, randomQuery, randomSettings } from '../support/random-query.js';
import { BIN, expectRows, generate, useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const QUERY = 'SELECT k, count(*) AS n, sum(i) AS total FROM facts JOIN keys USING (k) GROUP BY k';
const SHUFFLED = { join: 'hash', partitions: 3, splitSize: 1 };
const named = (name) => Object.assign(new Error(name), { name });
/** A hundred times as fast as the real one. */
const clock = { ...REAL_CLOCK, now: () => 100 * Date.now(), sleep: (ms, signal) => REAL_CLOCK.sleep(ms / 100, signal) };
const rowsIn = async (uri) => (await box.expected(`FROM '${uri}/*.parquet'`)).rows;
const expectRight = async (job) => expectRows((await box.resultOf(job)).rows, await box.expected(QUERY));

beforeAll(async () => {
  await box.table('facts', generate(600, 3, 'i, i % 40 AS k'));
  await box.table('keys', generate(30, 2, 'i AS k'));
});

test.each([0, 1])('tasks that time out give the same rows in slices (round %i)', async (round) => {
  const random = makeRandom(SEED * 1000 + round);
  await makeTables(box, random);
  let slices = 0;
  for (let i = 0; i < 8; i++) {
    const [{ sql, ordered }, settings] = [randomQuery(random), randomSettings(random)];
    const wanted = await box.expected(sql).catch(() => undefined);
    if (!wanted) continue;
    const job = await box.plan(sql, settings);
    const invoke = async (name, event) => {
      const record = (await job.recall()).stages[event.stage - 1];
      const canSlice = maxSlices(record.stage, await job.task(record, event.task)) > 1;
      if (canSlice && !event.slice && random.chance(0.6)) throw named('Sandbox.Timedout');
      slices += event.slice ? 1 : 0;
      // The one worker of this process takes one task at a time.
      turn = turn.then(() => box.invoker.invoke(name, event));
      return turn;
    };
    let turn = Promise.resolve();
    await runJob(job, { concurrency: 1, invoke }, { clock });
    expectRows((await box.resultOf(job)).rows, wanted, { ordered, context: `${sql}\n${JSON.stringify(settings)}` });
  }
  expect(slices).toBeGreaterThan(0);
});

test('a task that runs out of memory is never sent the same way twice', async () => {
  const job = await box.plan(QUERY, SHUFFLED);
  const sent = [];
  const invoke = async (name, event) => {
    if (event.stage !== 3 || event.task !== 0) return box.invoker.invoke(name, event);
    if (!event.slice?.index) sent.push([event.lowMemory, event.slice?.of]);
    throw named('OutOfMemory');
  };
  await expect(runJob(job, { concurrency: 1, invoke }, { clock })).rejects.toThrow(/attempt 4: OutOfMemory/);
  expect(sent).toEqual([
    [false, undefined],
    [true, undefined],
    [true, 4],
    [true, 16],
  ]);
});

test('a task that hangs gets a backup, and is then stopped', async () => {
  const job = await box.plan(QUERY, SHUFFLED);
  let [turn, hung] = [Promise.resolve(), undefined];
  const invoke = (name, event, signal) => {
    if (event.stage === 3 && event.task === 2 && event.attempt === 1) {
      hung = signal;
      return new Promise(() => {});
    }
    turn = turn.then(() => box.invoker.invoke(name, event));
    return turn;
  };
  await runJob(job, { concurrency: 2, invoke }, { clock });
  expect(hung.aborted).toBe(true);
  await expectRight(job);
});

test.each([
  ['corrupt', (file) => fs.writeFileSync(file, fs.readFileSync(file).fill(7, 20, 21))],
  ['cut short', (file) => fs.truncateSync(file, 50)],
  ['missing', (file) => fs.rmSync(file)],
])('a shuffle object that is %s fails the job by name', async (cause, damage) => {
  const uri = box.path(`damaged-${cause}`);
  const job = await box.plan(QUERY, SHUFFLED, { uri, format: 'parquet', mode: 'error' });
  const { work } = await advance(job);
  await runTasks(job, box.invoker, work);
  damage((await job.result(work[0].stage, 0)).run.uri);
  await expect(runJob(job, box.invoker, { clock })).rejects.toThrow(new RegExp(`shuffle object .* is ${cause}`));
  expect(fs.existsSync(uri)).toBe(false);
});

test('an append that fails in mid-commit adds nothing, and can be resumed', async () => {
  const uri = box.path('appended');
  const plan = () => box.plan(QUERY, SHUFFLED, { uri, format: 'parquet', mode: 'append' });
  const contents = () => fs.readdirSync(uri).map((name) => [name, fs.readFileSync(`${uri}/${name}`)]);
  await runJob(await plan(), box.invoker);
  const [before, job] = [contents(), await plan()];
  const copy = job.store.copy.bind(job.store);
  const broken = vi
    .spyOn(job.store, 'copy')
    .mockImplementation((from, to) => (to.includes('part-00001') ? Promise.reject(named('Full')) : copy(from, to)));
  await expect(runJob(job, box.invoker, { clock })).rejects.toThrow('Full');
  expect(contents()).toEqual(before);
  broken.mockRestore();
  await runJob(job, box.invoker);
  expectRows(await rowsIn(uri), await box.expected(`${QUERY} UNION ALL ${QUERY}`));
  expect(JSON.parse(fs.readFileSync(`${uri}/_SUCCESS`, 'utf8')).rows).toBe(60);
});

test('a query may overwrite its own input', async () => {
  const uri = await box.table('own', generate(100, 3, 'i'));
  await runJob(
    await box.plan('SELECT i + 1 AS i FROM own', SHUFFLED, { uri, format: 'parquet', mode: 'overwrite' }),
    box.invoker,
  );
  expectRows(await rowsIn(uri), await box.expected('SELECT i + 1 FROM own'));
});

test('a job stops short of its budget, and goes on with a larger one', async () => {
  const free = await box.plan(QUERY, SHUFFLED);
  await runJob(free, box.invoker);
  const maxCost = 0.8 * (await jobStats(free)).totals.usd;
  const job = await box.plan(QUERY, { ...SHUFFLED, maxCost });
  await expect(runJob(job, box.invoker)).rejects.toMatchObject({ code: 'OVER_BUDGET' });
  expect((await jobStats(job)).totals.usd).toBeLessThanOrEqual(maxCost);
  await job.setMaxCost(1);
  await runJob(job, box.invoker);
  await expectRight(job);
});

test.each(['SIGINT', 'SIGKILL', 'cancel'])('a driver stopped by %s is resumed without repeating tasks', async (how) => {
  const flags = ['--store', box.root, '--workers', '1'];
  const uri = box.path(`stopped-${how}`);
  const job = await box.plan(QUERY, { ...SHUFFLED, partitions: 150 }, { uri, format: 'parquet', mode: 'error' });
  const driver = spawn(process.execPath, [BIN, 'resume', job.id, ...flags], { stdio: ['ignore', 'ignore', 'pipe'] });
  const [said, ended] = [driver.stderr.toArray(), once(driver, 'close')];
  await vi.waitUntil(() => fs.existsSync(job.paths.record('round-2')), { timeout: 60_000, interval: 5 });
  const sealed = fs.readFileSync(job.paths.record('round-2'));
  if (how === 'cancel') await job.mark('cancelled');
  else driver.kill(how);
  // The workers share the driver's stderr, so it closes only once they too have gone.
  expect((await ended)[0]).toBe({ SIGINT: 130, SIGKILL: null, cancel: 1 }[how]);
  if (how !== 'SIGKILL') expect((await said).join('')).toContain(`dovetail resume ${job.id}`);
  expect(fs.existsSync(uri)).toBe(false);
  expect((await box.cli(['cancel', job.id, '--store', box.root])).stderr).toContain(`dovetail resume ${job.id}`);
  expect((await box.cli(['resume', job.id, ...flags])).code).toBe(0);
  expect(fs.readFileSync(job.paths.record('round-2'))).toEqual(sealed);
  expectRows(await rowsIn(uri), await box.expected(QUERY));
});
