import { beforeAll, expect, test, vi } from 'vitest';
import { Database } from '../../src/duckdb/database.js';
import { decodeSegments, writeSegment } from '../../src/formats/segment.js';
import { runJob } from '../../src/job/scheduler.js';
import { Stores } from '../../src/store/stores.js';
import { Worker } from '../../src/worker/run-task.js';
import { Workspace } from '../../src/worker/workspace.js';
import { expectRows, generate, useSandbox } from '../support/sandbox.js';

const box = useSandbox();

beforeAll(async () => {
  await box.table('t', generate(12, 3, 'i'));
});

test("every DuckDB type's extremes and null come back from a segment unchanged", async () => {
  const database = box.reader;
  for (const [i, { name, type }] of (await database.describe('FROM test_all_types()')).entries()) {
    for (const [wrap, wrapped] of [
      ['#', type],
      ["{'a b': [#, NULL]}", `STRUCT("a b" ${type}[])`],
    ]) {
      const columns = [{ kind: 'column', id: 1, name, type: wrapped }];
      const source = `SELECT ${wrap.replace('#', `"${name}"`)} AS c1 FROM test_all_types()`;
      const file = await writeSegment(database, source, columns, `${database.folder}/${i}.parquet`, 'lz4');
      const show = (sql) => database.rows(`SELECT c1::VARCHAR AS value, typeof(c1) AS type FROM (${sql})`);
      expect(await show(decodeSegments([file], columns)), wrapped).toEqual(await show(source));
    }
  }
});

test('delta encodings keep steps of every width, between any extremes', async () => {
  const database = box.reader;
  // Each run of 2,100 rows has values of another number of bits, and the last ones jump between the extremes.
  const bits = '(hash(i) >> least(63, i // 2100))';
  const integers = [8, 16, 32, 64].flatMap((width, n) => {
    const [name, size] = [['TINYINT', 'SMALLINT', 'INTEGER', 'BIGINT'][n], 2n ** BigInt(width)];
    const value = `if(i < 135000, ${bits} % ${size}, [0, 1, ${size / 2n - 1n}, ${size / 2n}, ${size - 1n}][1 + (hash(i) % 5)::INT])`;
    return [
      [`U${name}`, value],
      [name, `${value} - ${size / 2n}`],
    ];
  });
  const others = [
    ['DOUBLE', `if(i % 7 = 0, '-0.0', ${bits}::DOUBLE / 3)`],
    ['VARCHAR', `repeat('é', (${bits} % 40)::INT)`],
    ['DECIMAL(18,0)', `${bits} % ${2n * 10n ** 18n - 1n}::HUGEINT - ${10n ** 18n - 1n}`],
    ['TIMESTAMP', `make_timestamp((${bits} >> 4)::BIGINT - 99)`],
  ];
  const all = [['BIGINT', 'i'], ...integers, ...others];
  const columns = all.map(([type], id) => ({ kind: 'column', id, name: type, type }));
  const items = all.map(([type, value], id) => `if(${id} > 0 AND i % 4999 < 3, NULL, ${value})::${type} AS c${id}`);
  const source = `SELECT ${items.join(', ')} FROM range(145000) t(i)`;
  const file = await writeSegment(database, source, columns, `${database.folder}/deltas.parquet`, 'zstd');
  const digest = (sql) => database.rows(`SELECT sum(hash(c0, COLUMNS(*)::VARCHAR)) FROM (${sql})`);
  expect(await digest(decodeSegments([file], columns))).toEqual(await digest(source));
});

// DuckDB writes the partitions, because of the TIME.
test.each(['1.5', '-0.0', '-NaN'])('a late %s keeps its sign, and only that costs the dictionaries', async (late) => {
  const value = `if(i = 39999, '${late}', ['0.0', 'NaN', '2'][i % 3 + 1])`;
  await box.table(
    'f',
    generate(
      40_000,
      1,
      `i, ${value}::DOUBLE AS d, ${value}::FLOAT AS f, md5((hash(i) % 200)::VARCHAR) AS s, NULL::TIME AS t`,
    ),
    ', DICTIONARY_SIZE_LIMIT 0',
  );
  const sql =
    'SELECT d::VARCHAR, f::VARCHAR, count(*), max(s), max(t) FROM (FROM f QUALIFY count(*) OVER (PARTITION BY i) > 0) GROUP BY ALL';
  const { stats } = await box.compare(sql, { partitions: 2, splitSize: 1 });
  expect(stats.stages[0].tasks[0].bytesOut < 120_000).toBe(late === '1.5');
});

const VALUES = [
  '(i - 6) * 14178431955039102644307275309657008810::HUGEINT',
  "CASE WHEN i % 2 = 0 THEN '0.0' ELSE '-0.0' END::DOUBLE",
  "[CASE WHEN i % 2 = 0 THEN '0.0' ELSE '-0.0' END::FLOAT, 'NaN']",
  'to_microseconds(i - 5) + to_months(i::INT - 3) - to_days(i::INT)',
  "('12:00:00+0' || i % 3)::TIMETZ",
  "['z', 'a'][i % 2 + 1]::ENUM('z', 'a')",
  "CASE WHEN i > 1 THEN row(i::HUGEINT, [row('a', NULL)]) END",
  'MAP {i::HUGEINT: to_microseconds(i)}',
  'CASE i % 3 WHEN 0 THEN union_value(n := i::HUGEINT)::UNION(n HUGEINT, s TEXT) WHEN 1 THEN union_value(s := NULL::TEXT) END',
  "{'n': NULL, 'e': []}",
  "split('a.b', '.')",
  'chr(0) || i',
  'i::VARIANT',
];

test.each(VALUES)('%s crosses a join, an aggregate and a sort', async (value) => {
  // The LIMIT keeps the expression below the first exchange.
  const made = `(SELECT i, ${value} AS v FROM t ORDER BY i LIMIT 99)`;
  for (const join of ['hash', 'broadcast']) {
    const settings = { join, partitions: 3, splitSize: 1 };
    await box.compare(`SELECT i, any_value(v) FROM t JOIN ${made} USING (i) GROUP BY i ORDER BY i`, settings, {
      ordered: true,
    });
  }
});

test.each([
  ['(i - 6)::INTEGER', '(i - 9)::BIGINT'],
  ['(i - 6)::BIGINT', '(i - 9)::HUGEINT'],
  ['i::UBIGINT', '(i - 3)::TINYINT'],
  ['(i / 2)::DECIMAL(38,1)', '(i / 4)::DECIMAL(38,10)'],
  ['i::DECIMAL(38,0)', '(i / 4)::DECIMAL(38,10)'],
  ['(i / 2)::FLOAT', '(i - 2)::BIGINT'],
  ["DATE '2031-01-01' + i::INT", "TIMESTAMPTZ '2031-01-01' + to_hours(i * 12)"],
  [
    "(TIMESTAMP '2031-01-01' + to_seconds(i))::TIMESTAMP_S",
    "(TIMESTAMP '2031-01-01' + to_seconds(i / 2))::TIMESTAMP_NS",
  ],
  ['to_days(i::INT * 15)', 'to_months(i::INT)'],
  ["['0.0', 'NaN', '1'][i % 3 + 1]::DOUBLE", "['-0.0', '-NaN', '2'][i % 3 + 1]::DOUBLE"],
  ['[-i::INT]', '[-i::BIGINT]'],
  ["{'a': -i::INT}", "{'a': -i::DOUBLE}"],
  ["['z', 'a'][i % 2 + 1]::ENUM('z', 'a')", "['a', 'b', 'z'][i % 3 + 1]"],
  ['i % 2 = 0', 'i::INTEGER'],
])('keys %s and %s meet', async (left, right) => {
  const sql = `SELECT a.i, b.i FROM (SELECT i, ${left} AS k FROM t) a JOIN (SELECT i, ${right} AS k FROM t) b ON a.k = b.k`;
  const { rows, stats } = await box.compare(sql, { join: 'hash', partitions: 7, splitSize: 1 });
  expect(rows.length).toBeGreaterThan(0);
  expect(stats.stages.at(-1).joins).toEqual(['hash']);
});

test('a join of very wide rows is shuffled by a small worker', async () => {
  const columns = Array.from({ length: 600 }, (_, c) => (c % 2 ? `'v' || i * ${c} AS c${c}` : `i / ${c + 1} AS c${c}`));
  await box.table('wide', `SELECT i AS k, ${columns.join(', ')} FROM range(40) t(i)`);
  const workspace = await Workspace.open({ folder: box.path('small'), memoryBytes: 300e6, threads: 2 });
  const worker = new Worker(new Stores(), workspace);
  const sql = 'FROM wide JOIN range(10) t(j) ON k % 10 = j';
  const job = await box.plan(sql, { join: 'hash', partitions: 2, bloom: 'on' });
  await runJob(job, { concurrency: 1, invoke: (_, event) => worker.run(event) }).finally(() => workspace.close());
  expectRows((await box.resultOf(job)).rows, await box.expected(sql));
});

test('a worker that could not open DuckDB anew still runs its next task', async () => {
  const workspace = await Workspace.open({ folder: box.path('reopened'), memoryBytes: 300e6, threads: 1 });
  vi.spyOn(Database, 'open').mockRejectedValueOnce(new Error('too many open files'));
  await expect(workspace.prepare('job', undefined, [box.path('input')])).rejects.toThrow('too many open files');
  await workspace.prepare('job', undefined, []);
  expect(await workspace.database.text('SELECT 6 * 7')).toBe('42');
  workspace.close();
});
