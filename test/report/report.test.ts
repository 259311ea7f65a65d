import fs from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { runJob } from '../../src/job/scheduler.js';
import { adviceFor } from '../../src/report/advice.js';
import { criticalPath } from '../../src/report/critical-path.js';
import { gatherFacts } from '../../src/report/facts.js';
import { reportPage } from '../../src/report/page.js';
import { stageLine } from '../../src/report/summary.js';
import { eventfulJob } from '../support/reported-jobs.js';
import { generate, useSandbox } from '../support/sandbox.js';

const box = useSandbox();

test('failed attempts and backups are recorded, and outlast the shuffle data', async () => {
  const job = await eventfulJob(box);
  await job.clean();
  const facts = await gatherFacts(job);
  const last = facts.stages.at(-1);
  expect(last.attempts).toMatchObject([
    { task: 0, attempt: 1, outcome: 'failed', error: { name: 'OutOfMemory' } },
    { task: 1, attempt: 1, outcome: 'stopped', isBackup: false },
    { task: 1, attempt: 2, outcome: 'succeeded', isBackup: true },
  ]);
  expect(stageLine(last)).toContain('2 retries');
  expect(adviceFor(facts).map(({ title }) => title)).toEqual(['Give tasks more room']);
  expect(await reportPage(job)).not.toContain('<img');
});

test('the graph has an edge from a stage whose partitions were only partly rewritten', async () => {
  await box.table('hot', generate(8000, 2, 'if(i % 2 = 0, 0, i % 500) AS k, i'));
  await box.table('cold', generate(500, 1, 'i AS k'));
  const job = await box.plan('SELECT i FROM hot JOIN cold USING (k)', { join: 'hash', partitions: 4, splitSize: 1 });
  await runJob(job, box.invoker);
  const { stages } = await gatherFacts(job);
  expect(stages.map(({ fragment }) => fragment.only !== undefined)).toEqual([false, false, true, true, false]);
  // The join reads all four, and each rewrite reads its side.
  const page = await reportPage(job);
  expect(page.match(/<path class="edge/g)).toHaveLength(6);
  expect(page).toMatch(/<polyline class="critical" points="[\d., ]+"/);
});

test('the critical path takes the last task of each round to end', () => {
  const stage = (id, round, ...spans) => ({
    id,
    round,
    tasks: spans.map(([startedAt, ms]) => ({ attempts: Math.sign(ms), startedAt, ms })),
  });
  const stages = [stage(1, 1, [0, 50]), stage(2, 1, [0, 10], [45, 10]), stage(3, 2, [60, 5]), stage(4, 3, [0, 0])];
  expect(criticalPath(stages)).toMatchObject([
    { stage: 2, task: 1 },
    { stage: 3, task: 0 },
  ]);
});

test('the command writes a report for a job that fails, that is only planned, or that has ended', async () => {
  const table = ['--table', `t=${await box.table('t', "SELECT 'x' AS s")}`];
  expect(await box.cli(['sql', 'SELECT s::INT FROM t', ...table, '--report', 'in/failed.html'])).toMatchObject({
    code: 2,
  });
  expect(fs.readFileSync(box.path('in/failed.html'), 'utf8')).toMatch(/class="state failed".*Could not convert/s);
  const job = (await box.cli(['plan', 'FROM t', ...table])).stdout.trim();
  expect((await box.cli(['report', job])).stdout).toMatch(/^<!doctype html>.*class="state planned"/s);
  await box.cli(['resume', job]);
  expect(await box.cli(['report', job, '--out', 'done.html'])).toMatchObject({ code: 0, stdout: '' });
  expect(fs.readFileSync(box.path('done.html'), 'utf8')).toContain('class="state succeeded"');
  for (const flags of [['in'], [''], ['out/r.html', '--out', 'out'], ['out', '--out', 'out']])
    expect(await box.cli(['sql', 'FROM t', ...table, '--report', ...flags])).toMatchObject({ code: 2, stdout: '' });
});

describe('advice', () => {
  beforeAll(async () => {
    await box.table(
      'big',
      generate(200_000, 2, "i, if(i % 4 > 0, 0, i) AS k, DATE '2030-01-01' + (i // 1000)::INT AS day"),
    );
    await box.table('small', generate(10, 1, 'i'));
    await box.oracle.run(`COPY (SELECT repeat('x', 999) AS s FROM range(17000)) TO '${box.path('text.csv')}'`);
    box.files('text', 'text.csv');
  });

  const SHUFFLED = { broadcastLimit: 0, partitions: 4 };
  test.each([
    ['FROM big a JOIN big b USING (i)', SHUFFLED, [/^Bucket these tables.*`big` with `--bucket-by i`/]],
    ['FROM big a JOIN big b USING (i)', { ...SHUFFLED, twoLevel: 'on' }, [/^Bucket these tables/]],
    ['FROM big a JOIN big b ON a.i + 1 = b.i', SHUFFLED, []],
    ['FROM big JOIN small USING (i)', { join: 'hash', bloom: 'off' }, [/^Let this join be broadcast.*--join hash/]],
    ['FROM big JOIN small USING (i)', {}, []],
    ["FROM big WHERE day::VARCHAR = '2030-01-05'", {}, [/^This cast stops pruning.*`day`.*`big`/]],
    ['FROM big WHERE year(day) = 2031', {}, []],
    ["FROM big WHERE strftime(day, '%Y') = '2031'", {}, [/^This expression stops pruning/]],
    ["FROM big WHERE day = '2030-01-05' AND i % 7 = 0", {}, []],
    ['FROM text', {}, [/^Keep this table as Parquet/]],
    ['FROM big a JOIN big b ON a.k = b.i + 0', { ...SHUFFLED, salt: 'off' }, [/^One task did much.*--salt off/]],
    ['FROM big a JOIN big b ON a.k = b.i + 0', SHUFFLED, []],
  ])('for %s with %j', async (from, settings, wanted) => {
    const job = await box.plan(`SELECT count(*) ${from}`, settings);
    await runJob(job, box.invoker);
    const advice = adviceFor(await gatherFacts(job)).map(({ title, text }) => `${title}: ${text}`);
    expect(advice).toEqual(wanted.map((pattern) => expect.stringMatching(pattern)));
  });

  test('for many tasks that do little', async () => {
    const facts = await gatherFacts(await box.plan('FROM small', { splitSize: 1 }));
    const task = { ...facts.stages[0].tasks[0], attempts: 1, puts: 2, gets: 4 };
    const titles = (ms) =>
      adviceFor({ ...facts, stages: [{ ...facts.stages[0], tasks: Array(200).fill({ ...task, ms }) }] }).map(
        ({ title }) => title,
      );
    expect([titles(20), titles(5000)]).toEqual([['Use fewer tasks'], []]);
  });
});
