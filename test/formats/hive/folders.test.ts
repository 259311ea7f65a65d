import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { runJob } from '../../../src/job/scheduler.js';
import { generate, useSandbox } from '../../support/sandbox.js';

const box = useSandbox();

async function write(sql, name, options = {}, settings = {}) {
  const destination = { uri: box.path(name), format: 'parquet', mode: 'error', ...options };
  await runJob(await box.plan(sql, settings, destination), box.invoker);
  box.files(name, name);
  return JSON.parse(fs.readFileSync(box.path(name, '_SUCCESS'), 'utf8')).files.map((file) => file.name);
}

function folder(name, files, options = {}) {
  for (const [file, content] of Object.entries(files)) box.write(`${name}/${file}`, content);
  box.files(name, name, options);
}

describe('partition folders', () => {
  test('are typed only where nothing is lost', async () => {
    folder('typed', {
      'n=1/z=007/d=2024-01-02/s=a%2Fb%C3%A9/p.csv': 'v\n1\n',
      'n=__HIVE_DEFAULT_PARTITION__/z=8/d=2024-01-03/s=100%/p.csv': 'v\n2\n',
    });
    expect(await box.run('SELECT n, z, d, s FROM typed ORDER BY v')).toMatchObject({
      types: ['BIGINT', 'VARCHAR', 'DATE', 'VARCHAR'],
      rows: [
        ['1', '007', '2024-01-02', 'a/bé'],
        [null, '8', '2024-01-03', '100%'],
      ],
    });
    box.files('some', 'typed/n=1/*/*/*/*.csv');
    expect((await box.run('FROM "some"')).names).toEqual(['v', 'z', 'd', 's']);
  });

  test('follow a declared schema', async () => {
    folder('declared', { 'k=007/p.csv': 'v\n1\n' }, { schema: 'k INTEGER, v DOUBLE' });
    expect(await box.run('FROM declared')).toMatchObject({ types: ['INTEGER', 'DOUBLE'], rows: [['7', '1.0']] });
    box.write('declared/k=1.5/p.csv', 'v\n1\n');
    await expect(box.run('FROM declared')).rejects.toThrow('k=1.5 does not hold');
  });

  test("come before a file's column of that name", async () => {
    folder('both', { 'k=1/p.jsonl': '{"k":9,"v":1}\n', 'p.jsonl': '{"k":2,"v":2}\n' });
    expect((await box.run('SELECT k FROM "both" WHERE k < 5 ORDER BY v')).rows).toEqual([['1'], ['2']]);
  });

  test('are pruned', async () => {
    await box.table('days', generate(100, 2, 'i, i % 10 AS day'));
    expect(await write('FROM days', 'pruned', { partitionBy: ['day'] }, { splitSize: 1 })).toHaveLength(10);
    const job = await box.plan('SELECT count(*) FROM pruned WHERE day % 5 = 1 AND i >= 0');
    for (const day of [0, 2, 3, 4, 5, 7, 8, 9]) fs.rmSync(box.path(`pruned/day=${day}`), { recursive: true });
    await runJob(job, box.invoker);
    expect((await box.resultOf(job)).rows).toEqual([['20']]);
  });

  test('may number over a thousand', async () => {
    const one = fs.readFileSync(`${await box.table('one', 'SELECT 1 AS v')}/0.parquet`);
    folder('many', Object.fromEntries(Array.from({ length: 1100 }, (_, i) => [`k=${i}/it's [a] "b".parquet`, one])));
    box.write('many/k=0/empty.parquet', '');
    expect((await box.run('SELECT sum(v), sum(k) FROM many', { splitSize: 1e9 })).rows).toEqual([['1100', '604450']]);
  });
});

describe('partitioned output', () => {
  const ODD = `SELECT unnest([NULL, '', 'a/b', 'a=b', '%41', '..', '_x', '.x', '007', 'NULL', ' é😀+', 'a''"\\', chr(10),
    '__HIVE_DEFAULT_PARTITION__', repeat('x', 250)]) AS k, generate_subscripts(range(15), 1)::BIGINT AS v`;

  test.each(['parquet', 'csv', 'jsonl'])('keeps odd values in %s', async (format) => {
    await box.table('odd', ODD);
    await write('FROM odd', `odd_${format}`, { format, partitionBy: ['K'] });
    const { rows } = await box.expected('SELECT k, v FROM odd ORDER BY v');
    expect((await box.run(`SELECT k, v FROM odd_${format} ORDER BY v`)).rows).toEqual(rows);
    expect(
      (await box.expected(`SELECT k, v FROM '${box.path(`odd_${format}`)}/*/*.${format}' ORDER BY v`)).rows,
    ).toEqual(rows);
  });

  test('keeps types, even of no rows', async () => {
    const sql = `SELECT 1 AS v, '12' AS _a, 1.50 AS b, true AS c, TIMESTAMPTZ '2024-01-01 01:02:03.5' AS d, 0.1::FLOAT AS e`;
    for (const [name, query] of [
      ['kinds', sql],
      ['none', `${sql} WHERE false`],
    ]) {
      await write(query, name, { partitionBy: ['_a', 'b', 'c', 'd', 'e'] });
      expect(await box.run(`FROM "${name}"`)).toMatchObject(await box.expected(query));
    }
  });

  test('keeps a sorted result in name order', async () => {
    await box.table('mixed', generate(3000, 3, '(i * 7919) % 3000 AS v, i % 2 AS k'));
    await write('FROM mixed ORDER BY v DESC', 'sorted', { partitionBy: ['k'] }, { partitions: 3, splitSize: 1 });
    const { rows } = await box.expected(`SELECT v FROM '${box.path('sorted')}/k=1/*.parquet'`);
    expect(rows).toEqual((await box.expected('SELECT v FROM mixed WHERE k = 1 ORDER BY v DESC')).rows);
  });

  test('appends, overwrites and refuses', async () => {
    const put = (k, options) => write(`SELECT ${k} AS k, 1 AS v`, 'modes', { partitionBy: ['k'], ...options });
    await put(1);
    await expect(put(2)).rejects.toThrow('already holds');
    await put(2, { mode: 'append' });
    await expect(put("'x'", { mode: 'append' })).rejects.toThrow('partitioned by k INTEGER');
    await expect(put(3, { mode: 'append', partitionBy: ['v'] })).rejects.toThrow('partitioned by k,');
    await expect(put("repeat('x', 300)", { mode: 'overwrite' })).rejects.toThrow('255 bytes');
    await expect(put(3, { buckets: { columns: ['v'], count: 2 } })).rejects.toThrow('both partitioned and bucketed');
    expect((await box.run('SELECT k FROM modes ORDER BY k')).rows).toEqual([['1'], ['2']]);
    await put("'3'", { mode: 'overwrite' });
    expect(await box.run('SELECT k FROM modes')).toMatchObject({ rows: [['3']], types: ['VARCHAR'] });
  });
});

describe('text output', () => {
  test('keeps formulas as text on request', async () => {
    const sql = `SELECT '=1+1' AS "@a", -1 AS n, 'a=b' AS t, 1 AS k`;
    const flags = ['--out', 'inert', '--format', 'csv', '--escape-formulas', '--partition-by', 'k', '--store', 'store'];
    expect((await box.cli(['sql', sql, ...flags])).code).toBe(0);
    const [file] = fs.readdirSync(box.path('inert/k=1'));
    expect(fs.readFileSync(box.path('inert/k=1', file), 'utf8')).toBe("'@a,n,t\n'=1+1,-1,a=b\n");
  });

  test.each(['csv', 'jsonl'])('in %s keeps every digit and character', async (format) => {
    const sql = `SELECT unnest(['', NULL, 'a,"b"' || chr(10), ' x ']) AS t, 12345678901234567890.123456789 AS d,
      170141183460469231731687303715884105727 AS h, 0.1::DOUBLE + 0.2 AS f, TIMESTAMP '2024-01-01 01:02:03.456789' AS ts`;
    const [file] = await write(sql, `back_${format}`, { format });
    const start = { csv: '"",', jsonl: '{"t":"","d":' }[format];
    expect(fs.readFileSync(box.path(`back_${format}`, file), 'utf8')).toContain(
      `${start}12345678901234567890.123456789,`,
    );
    box.files('back', `back_${format}`, { schema: 't VARCHAR, d DECIMAL(29,9), h HUGEINT, f DOUBLE, ts TIMESTAMP' });
    const columns = "SELECT nullif(t, ''), h, f, ts";
    expect((await box.run(`${columns} FROM back`)).rows).toEqual((await box.expected(`${columns} FROM (${sql})`)).rows);
  });
});

describe('Parquet files', () => {
  test.each([
    ['5::BIGINT', '0.5::FLOAT', 'DOUBLE', '5.0', '0.5'],
    ['16777217', '0.5::FLOAT', 'DOUBLE', '16777217.0', '0.5'],
    ['-1', '18446744073709551615::UBIGINT', 'HUGEINT', '-1', '18446744073709551615'],
    ['9007199254740993', '0.25', 'DECIMAL(21,2)', '9007199254740993.00', '0.25'],
    [
      "DATE '2024-01-01'",
      "'2024-01-01 00:00:00.000000001'::TIMESTAMP_NS",
      'TIMESTAMP_NS',
      '2024-01-01 00:00:00',
      '2024-01-01 00:00:00.000000001',
    ],
    [
      '[{a: 16777217}]',
      '[{b: 1, a: 0.5::FLOAT}]',
      'STRUCT(a DOUBLE, b INTEGER)[]',
      "[{'a': 16777217.0, 'b': NULL}]",
      "[{'a': 0.5, 'b': 1}]",
    ],
  ])('widen %s and %s', async (a, b, type, ...values) => {
    await box.table('w', [`SELECT ${a} AS x`, `SELECT ${b} AS x`]);
    expect(await box.run('FROM w')).toMatchObject({ types: [type], rows: values.map((value) => [value]) });
  });

  test.each([
    ['9007199254740993', '0.5::DOUBLE'],
    ['1::DECIMAL(38,0)', '0.5::DECIMAL(38,10)'],
    ['{a: 9007199254740993}', '{a: 0.5::DOUBLE}'],
  ])('refuse to round %s and %s', async (a, b) => {
    await box.table('w', [`SELECT ${a} AS x`, `SELECT ${b} AS x`]);
    await expect(box.run('FROM w')).rejects.toThrow(/column "x" is .*0\.parquet and .*1\.parquet/);
  });

  test.each([4, 40])('name the one with a page damaged at byte %i', async (at) => {
    const file = `${await box.table('damaged', generate(8000, 8, "'row ' || i AS s"))}/6.parquet`;
    fs.writeFileSync(file, fs.readFileSync(file).fill(0xff, at, at + 200));
    const failure = { code: 'BAD_DATA', message: expect.stringContaining('6.parquet is corrupt') };
    await expect(box.run('SELECT max(s) FROM damaged')).rejects.toMatchObject(failure);
  });
});
