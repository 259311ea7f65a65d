import fs from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { Stores } from '../../../src/store/stores.js';
import { changingOf, FORMATS } from '../../support/changing.js';
import { generate, useSandbox } from '../../support/sandbox.js';

const box = useSandbox();
const table = changingOf(box);

const COLUMNS = `i AS id, ['east', 'a/b c=%20é', '..', NULL][i % 4 + 1] AS p, TIMESTAMP '1969-12-30' + to_hours(i * 5) AS ts`;
const PARTITIONED = { partitionBy: ['p'] };
const create = (format, out = PARTITIONED) => table.create(format, 'FROM src WHERE id < 100', out);
const rows = (from, to) => `FROM src WHERE id BETWEEN ${from} AND ${to}`;

beforeAll(() => box.table('src', generate(400, 2, COLUMNS)));

describe.each(FORMATS)('%s', (format) => {
  test('each mode keeps and replaces what it should', async () => {
    await create(format);
    await expect(table.write('FROM src', { format })).rejects.toThrow(/already; add --mode/);
    await table.write(`SELECT ts, p, id ${rows(100, 199)}`, { mode: 'append' });
    await table.holds(rows(0, 199));
    await table.write(`${rows(300, 399)} AND (p IS NULL OR p LIKE 'a%')`, { mode: 'overwrite-partitions' });
    await table.holds("FROM src WHERE if(p IS NULL OR p LIKE 'a%', id >= 300, id < 200)");
    await table.write('FROM t WHERE id < 10', { mode: 'overwrite' });
    await table.holds("FROM src WHERE id < 10 AND p IN ('east', '..')");
    await table.write('FROM src WHERE false', { mode: 'overwrite' });
    await table.holds('FROM src WHERE false');
  });

  test('values of every type come back, and their bounds hide no row', async () => {
    const columns = {
      flag: 'i = 1',
      small: '(i - 1)::SMALLINT',
      big: '9007199254740993 * (i - 1)',
      real: "['-0.0', 'nan', '-inf'][i + 1]::DOUBLE",
      single: '(i / 10)::FLOAT',
      money: "['-0.01', '99999999999999999999999999999999999.999', NULL][i + 1]::DECIMAL(38,3)",
      words: "[repeat('é', 300), '', repeat('😀', 70) || 'z'][i + 1]",
      bytes: "('\\xFF' || i)::BLOB",
      day: "DATE '1969-12-31' + i::INT",
      moment: "TIMESTAMP '1969-12-31 23:59:59.999999' + to_microseconds(i)",
      zoned: "TIMESTAMPTZ '2024-01-01 00:00:00.000001+00' + to_microseconds(i)",
    };
    const items = Object.entries(columns).map(([name, sql]) => `${sql} AS ${name}`);
    const all = `SELECT ${items}, [{'a b': MAP {'k': [i]}}] AS nested FROM range(3) t(i)`;
    await table.create(format, all);
    await table.holds(all);
    for (const name of Object.keys(columns))
      for (const end of ['min', 'max']) {
        const [[value]] = (await box.expected(`SELECT ${end}(${name}) FROM t`)).rows;
        const sql = `SELECT small FROM t WHERE ${name} = '${value}'`;
        await table.holds(sql, sql);
      }
  });

  test('rows that do not fit are refused before running, and columns are added on request', async () => {
    await create(format);
    const append = (sql, more) => table.plan(sql, { out: { mode: 'append', ...more } });
    await expect(append("SELECT 'x' AS id")).rejects.toThrow(/"id" is BIGINT .* gives VARCHAR/);
    await expect(append('SELECT 1.5 AS id')).rejects.toThrow(/"id"/);
    await expect(append('SELECT 1 AS id, 2 AS extra')).rejects.toThrow(/no column "extra".*addColumns/);
    await expect(append('FROM src', { partitionBy: ['id'] })).rejects.toThrow(/partitioned by p/);
    await expect(append('FROM src', { format: 'csv' })).rejects.toThrow(new RegExp(format, 'i'));
    await table.finish(await append("SELECT -1 AS id, {'a': [2]} AS extra", { addColumns: true }));
    await table.holds(`${rows(0, 99)} UNION ALL BY NAME SELECT -1 AS id, {'a': [2]} AS extra`);
  });

  test('one write fills 1,200 partitions, with a file each', async () => {
    await table.create(format, 'SELECT i, i % 1200 AS p FROM range(3600) t(i)', PARTITIONED);
    expect(table.files()).toHaveLength(1200);
    await table.holds('FROM t WHERE p IN (0, 1199)', 'FROM t WHERE p IN (0, 1199)');
    await table.holds('SELECT 3600', 'SELECT count(*) FROM t');
  });

  test('appends that were planned together all arrive', async () => {
    await create(format);
    const jobs = [];
    for (const from of [100, 200, 300]) jobs.push(await table.plan(rows(from, from + 99), { out: { mode: 'append' } }));
    for (const job of jobs) await table.finish(job);
    await table.holds('FROM src');
  });

  const append = (sql) => [sql, { out: { mode: 'append' } }];
  const replace = (sql) => [sql, { out: { mode: 'overwrite-partitions' } }];
  test.each([
    ['a delete of its file', ['UPDATE t SET id = -1 WHERE id = 0'], ['DELETE FROM t WHERE id = 4']],
    ['a row that it would match', ['DELETE FROM t WHERE id % 2 = 0'], append(rows(100, 100))],
    [
      'the key that it inserts',
      [`MERGE INTO t USING (${rows(100, 100)}) n USING (id) WHEN NOT MATCHED THEN INSERT`],
      append(rows(100, 100)),
    ],
    [
      'a row that its subquery would read',
      ["DELETE FROM t WHERE p = 'east' AND id < (SELECT max(id) FROM t)"],
      append(rows(101, 101)),
    ],
    ['an append to its partition', replace(rows(200, 200)), append(rows(100, 100))],
    ['an append to what it rewrites', ['FROM t', { out: { mode: 'overwrite' } }], append(rows(100, 100))],
    ['a new column', append(rows(100, 100)), ['SELECT 1 AS n', { out: { mode: 'append', addColumns: true } }]],
  ])('a job fails after %s, and its files are removed', async (_, own, other) => {
    await create(format);
    const job = await table.plan(...own);
    await table.run(...other);
    const [{ rows: before }, files] = [await box.run('FROM t ORDER BY ALL'), table.files()];
    await expect(table.finish(job)).rejects.toThrow(/while this job ran; it was left as it is/);
    await job.removeScratch();
    expect([(await box.run('FROM t ORDER BY ALL')).rows, table.files()]).toEqual([before, files]);
  });

  test('changes to different partitions do not conflict', async () => {
    await create(format);
    const jobs = [await table.plan("DELETE FROM t WHERE p = 'east'"), await table.plan(...replace(rows(102, 102)))];
    await table.run(...append(rows(101, 101)));
    for (const job of jobs) await table.finish(job);
    await table.holds("FROM src WHERE id IN (101, 102) OR id < 100 AND (p IS NULL OR p LIKE 'a%')");
  });

  test('compacting leaves one file to a partition, and the same rows', async () => {
    await create(format);
    for (const from of [100, 200, 300]) await table.run(...append(rows(from, from + 99)));
    const { code, stderr } = await box.cli(['compact', table.uri, '--store', box.root]);
    expect(code, stderr).toBe(0);
    expect(await table.liveFiles()).toHaveLength(4);
    await table.holds('FROM src');
    const files = table.files();
    await box.cli(['compact', table.uri, '--store', box.root]);
    expect(table.files()).toEqual(files);
  });

  test('a new table needs a folder of its own', async () => {
    box.write(`${table.fresh().slice(box.dir.length)}/mine.csv`, 'a\n1\n');
    await expect(table.write('FROM src', { format, mode: 'overwrite' })).rejects.toThrow(/mine\.csv/);
  });

  test('a file that was cut short is never committed', async () => {
    await create(format);
    const [before, store] = [table.files(), new Stores()];
    const job = await table.plan(rows(100, 100), { out: { mode: 'append' }, store });
    const head = store.head.bind(store);
    store.head = (uri) => {
      for (const name of table.files()) if (!before.includes(name)) fs.truncateSync(`${table.uri}/${name}`, 10);
      return head(uri);
    };
    await expect(table.finish(job)).rejects.toThrow(/cut short/);
    await table.holds(rows(0, 99));
  });
});

test.each([
  'day(ts)',
  'hour(ts)',
  'month(ts)',
  'year(ts)',
  'bucket(4, id)',
  'bucket(3, p)',
  'truncate(2, p)',
  'truncate(50, id)',
])('Iceberg partitions by %s, and a filter still finds its rows', async (transform) => {
  await create('iceberg', { partitionBy: [transform] });
  expect(table.files().length).toBeGreaterThan(1);
  for (const filter of ["ts = '1969-12-31 01:00'", "ts >= '1970-01-01'", 'id = 51', "p = 'east'", 'p IS NULL'])
    await table.holds(`FROM t WHERE ${filter}`, `FROM t WHERE ${filter}`);
});

test('a Delta table gets a checkpoint, which stands for the commits before it', async () => {
  await create('delta');
  await table.apply('DELETE FROM t WHERE id < 50');
  for (let id = 100; id < 110; id++) await table.apply(`INSERT INTO t ${rows(id, id)}`);
  for (let version = 0; version < 10; version++)
    fs.rmSync(`${table.uri}/_delta_log/${String(version).padStart(20, '0')}.json`);
  await table.holds(rows(50, 109));
});

test('Iceberg merges its manifests once there are a hundred', async () => {
  await table.create('iceberg', 'SELECT 0 AS n');
  for (let n = 1; n <= 103; n++) await table.run(`INSERT INTO t VALUES (${n})`);
  await table.run('DELETE FROM t WHERE n = 7');
  const read = [];
  const store = new Stores();
  const inner = store.read.bind(store);
  store.read = (uri, options) => read.push(uri) && inner(uri, options);
  await table.plan('FROM t', { store });
  expect(read.filter((uri) => uri.endsWith('.avro')).length).toBeLessThan(10);
  await table.holds('SELECT i::INT FROM range(104) t(i) WHERE i <> 7');
});

test.each([
  [{ configuration: { 'delta.appendOnly': 'true' } }, 'DELETE FROM t', /append/i],
  [{ configuration: { 'delta.constraints.positive': 'id > 0' } }, 'INSERT INTO t FROM src', /constraint/],
  [{ configuration: { 'delta.enableChangeDataFeed': 'true' } }, 'UPDATE t SET id = 1', /change/i],
])("a Delta table's rule %j is honoured", async (change, statement, message) => {
  await create('delta');
  const log = `${table.uri}/_delta_log/${'0'.repeat(19)}`;
  const { metaData } = fs
    .readFileSync(`${log}0.json`, 'utf8')
    .trim()
    .split('\n')
    .map(JSON.parse)
    .find((each) => each.metaData);
  fs.writeFileSync(`${log}1.json`, `${JSON.stringify({ metaData: { ...metaData, ...change } })}\n`);
  await expect(table.run(statement)).rejects.toThrow(message);
  await table.holds('FROM t');
});
