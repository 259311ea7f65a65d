import fs from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { Job } from '../../src/job/job.js';
import { runJob } from '../../src/job/scheduler.js';
import { Stores } from '../../src/store/stores.js';
import { makeRandom, SEED } from '../support/random.js';
import { randomSettings } from '../support/random-query.js';
import { generate, useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const SPREAD = { broadcastLimit: 0, partitions: 3, splitSize: 1 };
const COLUMNS = `i AS id, i % 4 AS k, [i % 3] AS list`;

beforeAll(async () => {
  await box.table('t', generate(4005, 3, COLUMNS));
  await box.table('rewritten', `SELECT ${COLUMNS} FROM range(4005) t(i) ORDER BY i DESC`);
  await box.table(
    'same',
    generate(
      6000,
      3,
      "if(i % 2 = 0, '0.0', '-0.0')::FLOAT AS x, if(i % 3 = 0, INTERVAL 1 MONTH, INTERVAL 30 DAY) AS y",
    ),
    ', DICTIONARY_SIZE_LIMIT 0',
  );
});

const sorted = async (sql, settings = {}) => (await box.run(sql, settings)).rows.map(String).sort();
/** Within five standard deviations. */
const expectAbout = (count, rows, share) =>
  expect(Math.abs(count - rows * share)).toBeLessThan(5 * Math.sqrt(rows * share * (1 - share)));

test('a sample of an exact size has as many rows as in DuckDB, each at most once', async () => {
  const sizes = [
    '0',
    '100 ROWS',
    '5000',
    'reservoir(10%)',
    'reservoir(0.01%)',
    'reservoir(100%)',
    '0%',
    '100% (bernoulli)',
  ];
  const counts = sizes.map((size, i) => `SELECT ${i}, count(*), count(DISTINCT id) FROM t TABLESAMPLE ${size}`);
  for (const settings of [{}, SPREAD]) await box.compare(counts.join(' UNION ALL '), settings);
});

test.each(['300 ROWS (reservoir, 0)', `reservoir(7.5%) REPEATABLE (${SEED})`, `8% (bernoulli, ${SEED})`])(
  'USING SAMPLE %s takes the same rows however they are stored, split or selected',
  async (sample) => {
    const rows = await sorted(`SELECT id FROM t USING SAMPLE ${sample}`);
    expectAbout(rows.length, 4005, 0.077);
    expectAbout(rows.filter((id) => id < 2000).length, rows.length, 0.5);
    const twice = `SELECT a.id FROM t a TABLESAMPLE ${sample} JOIN rewritten b TABLESAMPLE ${sample} USING (id, list)`;
    expect(await sorted(twice, { ...randomSettings(makeRandom(SEED + sample.length)), splitSize: 1 })).toEqual(rows);
    // The sample comes before WHERE.
    expect(await sorted(`SELECT id FROM t WHERE id < 1000 USING SAMPLE ${sample}`)).toEqual(
      rows.filter((id) => id < 1000),
    );
  },
);

test('samples with other seeds, or with none, are independent', async () => {
  const both = (a, b) =>
    `(SELECT count(*) FROM t a TABLESAMPLE 50% (bernoulli${a}) JOIN t b TABLESAMPLE 50% (bernoulli${b}) USING (id))`;
  const { rows } = await box.run(`SELECT ${both(', 1', ', 2')}, ${both('', '')}`, SPREAD);
  for (const count of rows[0]) expectAbout(count, 4005, 0.25);
});

test.each([', 1', ''])('equal rows are drawn one by one, and keep their forms (bernoulli%s)', async (seed) => {
  const sql = `SELECT count(*), count_if(signbit(x)), count_if(y::VARCHAR = '1 month') FROM same USING SAMPLE 30% (bernoulli${seed})`;
  const [[rows, negative, months]] = (await box.run(sql, SPREAD)).rows;
  expectAbout(rows, 6000, 0.3);
  expectAbout(negative, 3000, 0.3);
  expectAbout(months, 2000, 0.3);
});

test('a sorted subquery stays sorted', async () => {
  const ids = (await box.run('SELECT id FROM (FROM t ORDER BY id DESC) USING SAMPLE 5% (bernoulli)', SPREAD)).rows.map(
    Number,
  );
  expect(ids.length).toBeGreaterThan(100);
  expect(ids).toEqual(ids.toSorted((a, b) => b - a));
});

test.each(['t', '(SELECT id FROM t JOIN rewritten USING (id))'])(
  'without a seed, every attempt takes the same rows of %s',
  async (from) => {
    const job = await box.plan(`SELECT id FROM ${from} USING SAMPLE 10%`, SPREAD);
    const copy = box.path(`copy-${job.id}`);
    fs.cpSync(box.root, copy, { recursive: true });
    const results = [];
    for (const each of [job, await Job.open(new Stores(), copy, job.id)]) {
      await runJob(each, box.invoker);
      results.push((await box.resultOf(each)).rows.map(String).sort());
    }
    expectAbout(results[0].length, 4005, 0.1);
    expect(results[1]).toEqual(results[0]);
  },
);
