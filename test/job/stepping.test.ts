import fs from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { expectRows, generate, useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const QUERY = 'SELECT g, count(*) AS n, sum(i) AS total FROM l JOIN r USING (k) GROUP BY g';

beforeAll(async () => {
  await box.table('l', generate(90, 3, 'i, i % 12 AS k'));
  await box.table('r', generate(10, 2, 'i AS k, i % 3 AS g'));
});

async function ok(...args) {
  const { code, stdout, stderr } = await box.cli(args);
  expect(code, stderr).toBe(0);
  return stdout;
}

async function refused(pattern, ...args) {
  expect(await box.cli(args)).toMatchObject({ code: 2, stdout: '', stderr: expect.stringMatching(pattern) });
}

const plan = async (...flags) =>
  (
    await ok('plan', QUERY, ...box.tableFlags(), '--join', 'hash', '--partitions', '2', '--split-size', '1', ...flags)
  ).trim();
const status = async (job) => JSON.parse(await ok('status', job, '--json'));
const peek = async (job, ...flags) =>
  (await ok('peek', job, '--format', 'jsonl', ...flags))
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
const hasScratch = (job) => fs.existsSync(box.path('.dovetail/scratch', job));

test('a job is planned, invoked, stepped, peeked at and cleaned, each in a new process', async () => {
  const job = await plan('--out', 'out');
  expect(await status(job)).toMatchObject({
    state: 'planned',
    stages: [
      { id: 1, round: 1, tasks: [{ attempts: 0 }, { attempts: 0 }] },
      { id: 2, round: 1 },
    ],
  });
  await refused(
    /inputs of stage 3 do not exist yet, as stage 1 has 2 tasks/,
    'invoke',
    job,
    '--stage',
    '3',
    '--task',
    '0',
  );
  await refused(/no task 2; choose one from 0 to 1/, 'invoke', job, '--stage', '1', '--task', '2');
  await refused(/stage 1 has written nothing yet/, 'peek', job, '--stage', '1');

  for (const task of ['1', '1', '0']) await ok('invoke', job, '--stage', '1', '--task', task);
  await ok('invoke', job, '--stage', '2', '--task', '0');
  expect((await status(job)).state).toBe('running');
  await ok('step', job);
  const [right, left] = [await peek(job, '--stage', '1', '--partition', '1'), await peek(job, '--stage', '2')];
  expect(right[0]).toEqual({ partition: 1, side: 'right', salt: 0, k: expect.any(Number), g: expect.any(Number) });
  expect(left).toHaveLength(90);
  const partners = left.filter((row) => right.some(({ k }) => k === row.k));
  expect(new Set(partners.map((row) => `${row.side} ${row.partition}`))).toEqual(new Set(['left 1']));

  await ok('step', job);
  expect(fs.existsSync(box.path('out'))).toBe(false);
  await ok('step', job);
  expect((await status(job)).state).toBe('succeeded');
  expectRows((await box.expected(`FROM '${box.path('out')}/*.parquet'`)).rows, await box.expected(QUERY));
  expect(await peek(job, '--stage', '4', '--limit', '2')).toHaveLength(2);
  await refused(/no stage 5/, 'peek', job, '--stage', '5');

  await ok('clean', job);
  expect(hasScratch(job)).toBe(false);
  await refused(/has been removed/, 'peek', job, '--stage', '1');
  expect(await ok('jobs')).toMatch(new RegExp(`${job} +succeeded +SELECT g`));
  await ok('clean', job, '--forget');
  await refused(/no job/, 'status', job);
  expect(fs.existsSync(box.path('out/_SUCCESS'))).toBe(true);
});

test('a job that is only resumed prints its rows as planned and keeps no shuffle data', async () => {
  const job = await plan('--format', 'csv');
  expect((await ok('resume', job)).trim().split('\n')).toHaveLength(4);
  expect(hasScratch(job)).toBe(false);
});

test('an unfinished job that was cleaned cannot go on', async () => {
  const job = await plan();
  await ok('clean', job);
  await refused(/has been removed/, 'resume', job);
  expect(await ok('status', job)).toMatch(/cancelled/);
  await refused(/not a job id/, 'clean', '../jobs');
});
