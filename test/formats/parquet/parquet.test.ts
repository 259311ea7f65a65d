import fs from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { runJob } from '../../../src/job/scheduler.js';
import { generate, useSandbox } from '../../support/sandbox.js';

const box = useSandbox();
const GROUP = 2048;
let file;

beforeAll(async () => {
  const columns = `i, i // 2048 AS block, (i / 100)::DECIMAL(9,2) AS d, i / 2 AS f, lpad(i::VARCHAR, 6, '0') AS s,
    DATE '2000-01-01' + i::INT AS day, CASE WHEN i < 2048 THEN i END AS early, {'a': [i], 'b': -i} AS nested, md5(i::VARCHAR) AS wide`;
  file = `${await box.table('t', generate(10 * GROUP, 1, columns), `, ROW_GROUP_SIZE ${GROUP}`)}/0.parquet`;
});

test.each([
  ['i = 5000', 1],
  ['2048 > i', 1],
  ['i >= 18432', 1],
  ['i < 0', 0],
  ['i IN (1, 20000)', 2],
  ['i < 10 OR block = 7', 2],
  ['d BETWEEN 30 AND 50.5', 2],
  ['f > 1e4', 1],
  ["s = '004096'", 1],
  ["day < DATE '2000-01-01' + INTERVAL 1 YEAR", 1],
  ['early IS NOT NULL', 1],
  ['early IS NULL', 9],
  ['early > 5', 1],
  ['block = 3 AND nested.b < 0', 1],
  ['s = 4096', 10],
  ['i < 10 OR nested.b = -9000', 10],
  ['i <> 5', 10],
])('WHERE %s reads %i row groups', async (condition, groups) => {
  const { stats } = await box.compare(`SELECT i, nested FROM t WHERE ${condition}`);
  expect(stats.stages[0].tasks[0].rowsIn).toBe(groups * GROUP);
});

test('only the needed columns are fetched', async () => {
  const { stats } = await box.compare('SELECT block, count(*) FROM t GROUP BY block');
  expect(stats.totals.inputBytes).toBeLessThan(fs.statSync(file).size / 20);
});

test('a split is at least one row group, and a limit reads no more than it needs', async () => {
  expect((await box.compare('SELECT * FROM t', { splitSize: 1 })).stats.stages[0].tasks).toHaveLength(10);
  expect((await box.compare('SELECT i + 1 FROM t LIMIT 3000', { splitSize: 1 })).stats.stages[0].tasks).toHaveLength(2);
});

test('small files share a task', async () => {
  await box.table('many', generate(300, 30, 'i'));
  expect((await box.compare('SELECT i FROM many')).stats.stages[0].tasks).toHaveLength(1);
});

test('files are matched by column name, and their types are widened', async () => {
  await box.table('mixed', [
    'SELECT 1::INT AS a, 2.5::DECIMAL(3,1) AS b',
    `SELECT 'x' AS c, 7.125::DECIMAL(7,3) AS "B", 5000000000 AS a`,
  ]);
  for (const sql of ['FROM mixed', 'SELECT c FROM mixed', 'SELECT a FROM mixed WHERE b > 2.5 OR c IS NULL'])
    await box.compare(sql);
});

test('a collation on one end of BETWEEN rules nothing out', async () => {
  await box.table('cased', [`SELECT 'B' AS s`, `SELECT 'b' AS s`]);
  expect((await box.compare(`FROM cased WHERE s BETWEEN 'a' AND 'C' COLLATE NOCASE`)).rows).toHaveLength(2);
});

test("a file's column names cannot clash with generated ones", async () => {
  await box.table('features', 'SELECT 1 AS id, 2 AS f0, 3 AS f1, 4 AS c2, 5 AS c1');
  for (const list of ['id', 'f0', 'count(*)', 'c1, c2', '*']) await box.compare(`SELECT ${list} FROM features`);
});

test('text statistics that were cut short rule nothing out wrongly', async () => {
  await box.table('long', [`SELECT repeat('é', 400) || 'z' AS s`, `SELECT 'a\\b' AS s`, `SELECT 'a' || chr(10) AS s`]);
  for (const where of [`s > '${'é'.repeat(400)}'`, `s = 'a\\b'`, `s < 'a '`]) {
    expect((await box.compare(`SELECT s FROM long WHERE ${where}`)).rows).toHaveLength(1);
  }
});

test('a cut-off file is named', async () => {
  box.files('cut', box.write('cut.parquet', fs.readFileSync(file).subarray(0, 9000)));
  await expect(box.run('FROM cut')).rejects.toMatchObject({
    code: 'BAD_DATA',
    message: expect.stringContaining('cut.parquet'),
  });
});

test('a file that changes after planning is not read', async () => {
  const folder = await box.table('moving', 'SELECT 1 AS a');
  const job = await box.plan('FROM moving');
  fs.copyFileSync(file, `${folder}/0.parquet`);
  await expect(runJob(job, box.invoker)).rejects.toMatchObject({ code: 'INPUT_CHANGED' });
});
