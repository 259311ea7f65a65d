import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import { beforeAll, expect, test } from 'vitest';
import { expectRows, generate, useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const QUERY = 'SELECT name, sum(i) AS total FROM l JOIN r USING (k) GROUP BY name ORDER BY name';
const sql = (...args) => box.cli(['sql', ...args, ...box.tableFlags()]);

beforeAll(async () => {
  await box.table('l', generate(100, 2, 'i, i % 3 AS k'));
  await box.table('r', `SELECT unnest([0, 1]) AS k, unnest(['a,"b"', '日本' || chr(27)]) AS name`);
});

test('a shuffled join runs in worker processes and writes a folder and its figures', async () => {
  const flags = ['--join', 'hash', '--partitions', '3', '--split-size', '1', '--out', 'out', '--stats', 'stats.json'];
  expect(await sql(QUERY, ...flags)).toMatchObject({ code: 0, stdout: '' });
  const { rows } = await box.expected(`FROM '${box.path('out')}/part-*.parquet'`);
  expectRows(rows, await box.expected(QUERY), { ordered: true });
  const stats = JSON.parse(fs.readFileSync(box.path('stats.json'), 'utf8'));
  expect(stats.state).toBe('succeeded');
  expect(stats.stages.find((stage) => stage.joins.includes('hash')).tasks).toHaveLength(3);
  expect(fs.readdirSync(box.path('.dovetail/scratch'))).toEqual([]);
});

test.each([
  ['table', 'name        total\n──────────  ─────\na,"b"        1683\n日本\\u001b   1617\n'],
  ['csv', 'name,total\n"a,""b""",1683\n日本\u001b,1617\n'],
  ['jsonl', '{"name":"a,\\"b\\"","total":1683}\n{"name":"日本\\u001B","total":1617}\n'],
])('rows are printed as %s', async (format, stdout) => {
  expect(await sql(QUERY, '--format', format, '--partitions', '2')).toMatchObject({ code: 0, stdout });
});

test('a query may come from a file, or start with a comment', async () => {
  box.write('q.sql', '\uFEFFSELECT count(*) AS n FROM l;\n');
  expect((await sql('-f', 'q.sql', '--format', 'csv')).stdout).toBe('n\n100\n');
  expect((await sql('-- rows\nSELECT count(*) AS n FROM l', '--format', 'csv')).stdout).toBe('n\n100\n');
});

test('explain gives the stages, the strategy and its reason, and stores nothing', async () => {
  const { stdout } = await box.cli(['explain', QUERY, ...box.tableFlags(), '--store', 'untouched']);
  expect(stdout).toMatch(/^Stage 1: 1 mapper, writing the result\n.*scan r \(k, name\), whole in each task/s);
  expect(stdout).toMatch(/broadcast inner join on .*the right side is about .*within the broadcast limit/);
  expect(fs.existsSync(box.path('untouched'))).toBe(false);
});

test.each([
  [['SELECT nam FROM r'], /"nam"; did you mean "name"/],
  [['FROM gone', '--table', 'gone=gone.csv'], /gone\.csv/],
  [['SELECT name::INT FROM r'], /Could not convert/],
  [['FROM r', '--partitions', '0'], /--partitions.*from 1/],
  [['FROM r', '--split-size', 'big'], /--split-size.*500KB/],
  [['FROM r', '--join', 'fast'], /--join.*auto, broadcast/],
  [['FROM r', '--partitons', '2'], /--partitions/],
  [['FROM r', '--table', 'x'], /NAME=URI/],
  [['FROM r', '--read', 'r.heder=true'], /did you mean "header"/],
  [['FROM r', '--format', 'table'], /--format table/],
  [['-f', 'none.sql'], /none\.sql/],
  [[], /query/],
])('%j is refused with exit code 2', async (args, message) => {
  const { code, stdout, stderr } = await sql(...args, '--out', 'refused');
  expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
  expect(stderr).toMatch(message);
  expect(stderr.trim().split('\n').length).toBeLessThanOrEqual(2);
  expect(fs.existsSync(box.path('refused'))).toBe(false);
});

test('the example that npm start runs prints its stages and its result', () => {
  const example = fileURLToPath(new URL('../../examples/flights.mjs', import.meta.url));
  const printed = execFileSync(process.execPath, [example], { cwd: box.dir, encoding: 'utf8', stdio: 'pipe' });
  expect(printed).toMatch(/4 mappers[\s\S]*4 reducers[\s\S]*hash inner join[\s\S]*\nCA +\d{6} /);
});
