// Real drivers commit to one table on the disk, while a seed decides whose request goes next and which requests fail.
import fs from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { catchUp } from '../../../src/incremental/catch-up.js';
import { Job } from '../../../src/job/job.js';
import { changingOf, FORMATS } from '../../support/changing.js';
import { makeRandom, SEED } from '../../support/random.js';
import { useSandbox } from '../../support/sandbox.js';
import { foreignWriter } from '../../support/simulation/foreign.js';
import { Interleaving } from '../../support/simulation/interleaving.js';

const SCHEDULES = Number(process.env.TABLE_SCHEDULES ?? 8);

const box = useSandbox();
const table = changingOf(box);

// Drivers run at once here, and a worker takes one task at a time.
beforeAll(() => {
  const { invoke } = box.invoker;
  let last = Promise.resolve();
  box.invoker.invoke = (...args) => {
    const result = last.then(() => invoke(...args));
    last = result.catch(() => undefined);
    return result;
  };
});

const APPEND = { mode: 'append' };

/** Returns what went wrong. Each job adds to the total of its own key, so a job that commits twice shows. */
async function simulate(format, seed, sabotage) {
  const random = makeRandom(seed);
  await table.create(format, 'SELECT 0 AS k, 0 AS n');
  const home = fs.mkdtempSync(box.path('simulated-'));
  const world = new Interleaving(random, [table.uri, home], sabotage);
  const foreign = foreignWriter(format, table.uri, box.oracle);
  box.files('events', `${home}/in`);
  const incremental = { table: 'events', checkpoint: `${home}/checkpoint`, maxBatchFiles: random.int(1, 2) };
  const takeIn = (store, clock) =>
    catchUp(async () =>
      table.finish(await table.plan('SELECT k::INT AS k, 1 AS n FROM events', { out: APPEND, incremental, store }), {
        clock,
      }),
    );
  const jobs = [
    await table.plan('SELECT 1 AS k, 1 AS n', { out: APPEND }),
    await table.plan(random.pick(['UPDATE t SET n = n + 1 WHERE k = 0', 'INSERT INTO t VALUES (0, 1)'])),
  ];
  const drive = (job) => async (store, clock) => table.finish(await Job.open(store, box.root, job.id), { clock });
  const clean = (job) => async (store) => (await Job.open(store, box.root, job.id)).removeScratch();
  for (const k of [10, 11]) {
    box.write(`${home.slice(box.dir.length)}/in/${k}.csv`, `k\n${k}\n`);
    await world.play(
      [...jobs.flatMap((job) => [drive(job), drive(job)]), takeIn, takeIn, foreign.commit].filter(() =>
        random.chance(0.7),
      ),
    );
  }
  for (const job of jobs) await world.calmly(drive(job));
  await world.calmly(takeIn);
  for (const job of jobs) await world.calmly(clean(job));
  const { rows } = await box.run('SELECT k, sum(n) FROM t GROUP BY k ORDER BY k');
  const wanted = [0, 1, 10, 11, ...foreign.keys].map((k) => [k, 1]);
  const faults = [
    ...world.faults,
    ...foreign.lost(),
    ...(String(rows) === String(wanted) ? [] : [`the table has ${rows.join(' ')}`]),
  ];
  return faults[0] && `seed ${seed}: ${faults[0]}`;
}

test.each(FORMATS)(
  `${SCHEDULES} schedules of kills, lost replies and rivals leave each row in %s once`,
  { timeout: 60_000 + 20_000 * SCHEDULES },
  async (format) => {
    for (let i = 0; i < SCHEDULES; i++) expect(await simulate(format, SEED * 1_000_000 + i)).toBeUndefined();
  },
);

test('the simulation catches a commit that is not conditional', { timeout: 400_000 }, async () => {
  const sabotage = (store) => ({
    create: (uri, body) =>
      uri.includes('_delta_log') ? store.write(uri, body).then(() => true) : store.create(uri, body),
  });
  let fault;
  for (let seed = 1; seed <= 25 && !fault; seed++) fault = await simulate('delta', seed, sabotage);
  expect(fault).toMatch(/^seed \d+: /);
});
