import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { createJob } from '../../../src/job/create.js';
import { Job } from '../../../src/job/job.js';
import { sqlRequest } from '../../../src/job/prepare.js';
import { runJob } from '../../../src/job/scheduler.js';
import { jobStats } from '../../../src/report/stats.js';
import { Stores } from '../../../src/store/stores.js';
import { Worker } from '../../../src/worker/run-task.js';
import { FaultyS3 } from '../../support/faulty-s3.js';
import { expectRows, SETTINGS, useSandbox } from '../../support/sandbox.js';

const box = useSandbox();
const upTo = (length) => Array.from({ length }, (_, i) => i);
const padded = (number, digits) => String(number).padStart(digits, '0');
const dayOf = (i) => new Date(Date.UTC(2028, 0, 1 + i)).toISOString().slice(0, 10);

async function parquet(sql) {
  await box.oracle.run(`COPY (${sql}) TO '${box.path('one.parquet')}'`);
  return fs.readFileSync(box.path('one.parquet'));
}

function plan(s3, sql, names = ['t']) {
  const tables = new Map(names.map((name) => [name, { uri: `s3://bucket/${name}`, options: {} }]));
  return createJob(new Stores(s3.endpoint), box.root, { ...sqlRequest(sql, tables), settings: SETTINGS });
}

/** The job is taken up from the store, as by another process. */
async function finish(s3, { id }) {
  const job = await Job.open(new Stores(s3.endpoint), box.root, id);
  const worker = new Worker(new Stores(s3.endpoint), box.workspace);
  await runJob(job, { concurrency: 1, invoke: (_, event) => worker.run(JSON.parse(JSON.stringify(event))) });
  return box.resultOf(job);
}

const opened = ({ seen }) => new Set(seen.filter(({ operation }) => operation === 'get').map(({ key }) => key));

test.each([
  ['1,000 days', 1000, (day) => `day=${dayOf(day)}`, "day = '2029-03-04'"],
  [
    '4,000 days in years and months',
    4000,
    (day) => dayOf(day).replace(/(\d+)-0?(\d+)-0?(\d+)/, 'y=$1/m=$2/d=$3'),
    'y = 2031 AND m = 3 AND d = 4',
  ],
])('one day of a million files in %s is planned in under 50 requests', async (_, days, folderOf, filter) => {
  const s3 = Object.assign(await FaultyS3.start(), { pageSize: 1000 });
  const names = upTo(1e6 / days).map((file) => `/part-${padded(file, 4)}.parquet`);
  const folders = upTo(days).map(folderOf);
  s3.plant(
    't',
    folders.flatMap((folder) => names.map((name) => folder + name)),
    await parquet('SELECT 7 AS v'),
  );
  const job = await plan(s3, `SELECT count(*), sum(v) FROM t WHERE ${filter}`);
  expect(s3.seen.length).toBeLessThan(50);
  expect((await finish(s3, job)).rows).toEqual([[String(names.length), String(7 * names.length)]]);
});

describe('a table of 60 days', () => {
  /** `odd` has the query of the one file, of day 37, that differs. The oracle gets the same table. */
  async function days(odd = 'SELECT 1 AS v, 2 AS w', filesPerDay = 3) {
    const s3 = Object.assign(await FaultyS3.start(), { pageSize: 1000 });
    const [usual, own] = [await parquet('SELECT 1 AS v, 2 AS w'), await parquet(odd)];
    fs.rmSync(box.path('t'), { recursive: true, force: true });
    for (const i of upTo(60 * filesPerDay)) {
      const [key, body] = [
        `t/day=${Math.floor(i / filesPerDay)}/${i}.parquet`,
        i === 37 * filesPerDay + 1 ? own : usual,
      ];
      s3.put(key, body);
      box.write(key, body);
    }
    await box.oracle.run(`CREATE OR REPLACE TABLE t AS
      FROM read_parquet('${box.path('t')}/*/*', union_by_name = true, hive_partitioning = true)`);
    return s3;
  }

  async function compare(s3, sql, names) {
    const [got, wanted] = [await finish(s3, await plan(s3, sql, names)), await box.expected(sql)];
    expect([got.names, got.types]).toEqual([wanted.names, wanted.types]);
    expectRows(got.rows, wanted);
    return got;
  }

  test('is opened only where the keys of a join lead', async () => {
    const s3 = await days();
    const picked = 'SELECT i AS day, i % 29 = 7 AS picked FROM range(60) r(i)';
    s3.put('d/0.parquet', await parquet(picked));
    await box.oracle.run(`CREATE OR REPLACE TABLE d AS ${picked}`);
    await compare(s3, 'SELECT day, sum(v) FROM t JOIN d USING (day) WHERE picked GROUP BY day', ['t', 'd']);
    expect(opened(s3).size).toBeLessThan(20);
    await compare(s3, 'SELECT count(*), count(picked) FROM t LEFT JOIN (FROM d WHERE picked) USING (day)', ['t', 'd']);
  });

  test.each([
    ['a wider type', 'SELECT 1::BIGINT << 40 AS v, 2 AS w', 'SELECT max(v) FROM t'],
    ['a wider type', 'SELECT 1.5::DOUBLE AS v, 2 AS w', 'SELECT v FROM t WHERE day = 37'],
    ['another column', 'SELECT 1 AS v, 2 AS w, 3 AS late', 'SELECT sum(late) FROM t'],
    ['another column', 'SELECT 1 AS v, 2 AS w, 3 AS late', 'FROM t WHERE day = 2'],
    ['another column', 'SELECT 1 AS v, 2 AS w, 3 AS late', 'SELECT count(*) FROM (SELECT DISTINCT * FROM t)'],
    ['a column that hides an alias', 'SELECT 1 AS v, 2 AS w, 3 AS x', 'SELECT v + 1 AS x FROM t WHERE x = 3'],
    ['a column less', 'SELECT 1 AS v', 'SELECT count(w), count(*) FROM t'],
  ])('gives the same result if one file has %s: %s, %s', async (_, odd, sql) => {
    await compare(await days(odd), sql);
  });

  test.each([
    ['SELECT 1::BIGINT << 40 AS v, 2 AS w', 'SELECT max(v) FROM t WHERE day BETWEEN 36 AND 37'],
    ['SELECT 1 AS v, 2 AS w, 3 AS x', 'SELECT v + 1 AS x FROM t WHERE x = 3 AND day BETWEEN 36 AND 37'],
  ])('is planned again if only a task meets the file with %s', async (odd, sql) => {
    const { stats } = await compare(await days(odd, 20), sql);
    expect(stats.stages.flatMap(({ reasons }) => reasons).join()).toMatch(/planned again from all of its files/);
  });

  test('is hardly opened for a LIMIT', async () => {
    const s3 = await days();
    expect((await compare(s3, 'SELECT v FROM t LIMIT 2')).rows).toHaveLength(2);
    expect(opened(s3).size).toBeLessThan(12);
  });
});

test('what planning reads is in the statistics', async () => {
  const s3 = await FaultyS3.start();
  const text = `k,v\n${'1,some text\n'.repeat(100_000)}`;
  s3.put('t/a.csv', Buffer.from(text));
  const job = await plan(s3, 'FROM t LIMIT 1');
  const { totals } = await jobStats(job);
  expect(totals.inputBytes).toBeGreaterThanOrEqual(text.length);
  expect(totals.gets + totals.puts).toBeGreaterThanOrEqual(s3.seen.length);
});
