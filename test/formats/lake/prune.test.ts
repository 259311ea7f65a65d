import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { col, Session, udf } from '../../../dist/src/index.js';
import { metaData, protocol } from '../../support/delta-table.js';
import { numbered } from '../../support/iceberg-table.js';
import { lakeOf } from '../../support/lake.js';
import { useSandbox } from '../../support/sandbox.js';

const box = useSandbox();
const { delta, iceberg, holds, read } = lakeOf(box);

const AWKWARD = [
  "(1, '1.5', 'apple pie', '1969-12-31 23:59:59.999999'), (2, 'NaN', 'apple tart', '1969-12-31 23:59:58.0005')",
  "(3, '-0.0', 'zebra😀', '2031-01-01 00:00:00.000999'), (4, '-3', 'zebr', '2031-01-01')",
  '(5, NULL, NULL, NULL)',
  "(6, 'NaN', '10', '1900-02-28 12:00:00'), (7, 'NaN', '9', NULL)",
].map(
  (rows) => `SELECT id, x::DOUBLE AS x, s::VARCHAR AS s, ts::TIMESTAMP AS ts FROM (VALUES ${rows}) t(id, x, s, ts)`,
);

const FILTERS = [
  ...['x > 100', "x = 'NaN'", 'x >= 0 AND x <= 0', 'NOT (x < 2)', 'x <> 1.5', 'x IS NULL', 'ts IS NOT NULL'],
  ...["s = 'apple tart'", "s > 'zebra'", "s >= 'zebra😀'", "s COLLATE nocase = 'ZEBR'", 'TRY_CAST(s AS INT) = 9'],
  ...["ts > '2031-01-01 00:00:00.0005'", "ts = '1969-12-31 23:59:59.999999'", "ts < '1969-12-31 23:59:58.0006'"],
  ...[
    "ts::DATE = '1969-12-31'",
    'year(ts) = 1900',
    "date_trunc('month', ts) = '1969-12-01'",
    'id IN (5, NULL)',
    'id < 1.5',
  ],
];

/** Statistics as Spark writes them: without NaN, with times cut to milliseconds and text to a prefix. */
async function deltaStats(select) {
  const end = (pick) =>
    `{id: ${pick}(id), x: ${pick}(x) FILTER (NOT isnan(x)), s: left(${pick}(s), 4), ts: strftime(${pick}(ts), '%Y-%m-%dT%H:%M:%S.%g')}`;
  const nulls = ['id', 'x', 's', 'ts'].map((name) => `${name}: count(*) - count(${name})`);
  const sql = `SELECT to_json({minValues: ${end('min')}, maxValues: ${end('max')}, nullCount: {${nulls}}}) FROM (${select})`;
  return JSON.parse((await box.expected(sql)).rows[0][0]);
}

/** Each makes `t` with a file for each query, and returns the files' paths. */
const MAKERS = {
  async Delta(selects) {
    const [table, files] = [delta(), []];
    for (const select of selects) files.push(await table.file(select, { stats: await deltaStats(select) }));
    table.commit([
      protocol('timestampNtz'),
      metaData({ id: 'integer', x: 'double', s: 'string', ts: 'timestamp_ntz' }),
      ...files,
    ]);
    return files.map((file) => table.pathOf(file));
  },
  async Iceberg(selects) {
    const [table, files] = [iceberg(numbered({ id: 'int', x: 'double', s: 'string', ts: 'timestamp' })), []];
    for (const select of selects) files.push(await table.file(select));
    table.commit([files]);
    return files.map((file) => table.pathOf(file));
  },
};

describe.each(Object.keys(MAKERS))('%s', (format) => {
  async function make(selects) {
    await holds(selects.map((select) => `(${select})`).join(' UNION ALL '));
    return MAKERS[format](selects);
  }

  test('bounds never change the rows', async () => {
    await make(AWKWARD);
    const each = FILTERS.map((filter, i) => `SELECT ${i} AS filter, id FROM t WHERE ${filter}`);
    const { rows } = await box.compare(each.join(' UNION ALL '));
    expect(new Set(rows.map(([filter]) => filter)).size).toBe(FILTERS.length);
  });

  test('a user function in a filter rules nothing out, and the rest of the filter still does', async () => {
    const files = await make(AWKWARD);
    fs.rmSync(files[3]);
    const session = new Session({ store: box.root, workers: 1 });
    const isOdd = udf('is_odd', ['INTEGER'], 'BOOLEAN', (id) => id % 2 === 1);
    const frame = session.read[format.toLowerCase()](box.tables.get('t').uri);
    const rows = await frame
      .filter(isOdd('id').and(col('id').lt(6)))
      .select('id')
      .orderBy('id')
      .collect()
      .finally(() => session.close());
    expect(rows).toEqual([{ id: 1 }, { id: 3 }, { id: 5 }]);
  });

  test('a file that bounds rule out is never opened, and count(*) opens none', async () => {
    const files = await make(AWKWARD);
    for (const file of files.slice(1)) fs.rmSync(file);
    for (const filter of ['id <= 2', "s BETWEEN 'a' AND 'b'", "ts::DATE = '1969-12-31'"])
      await box.compare(`FROM t WHERE ${filter}`);
    fs.rmSync(files[0]);
    expect(await read({}, 'SELECT count(*) FROM t')).toEqual(['7']);
    await expect(read()).rejects.toThrow(/\.parquet, a file of version \d+, is missing/);
  });

  test.each([6, 24])("a join's keys spare files at run time, of %i", async (count) => {
    const rowsOf = (file) =>
      `SELECT i::INT AS id, i / 2 AS x, md5(i::VARCHAR) AS s, TIMESTAMP '2031-01-01' AS ts FROM range(${file * 500}, ${(file + 1) * 500}) t(i)`;
    const files = await make(Array.from({ length: count }, (_, file) => rowsOf(file)));
    await box.table('keys', "SELECT (1200 + i)::INT AS id, 'k' || i AS name FROM range(20) t(i)");
    for (const file of files.toSpliced(2, 1)) fs.rmSync(file);
    const { rows } = await box.compare('SELECT id, s, name FROM t JOIN keys USING (id)', { splitSize: 20_000 });
    expect(rows).toHaveLength(20);
  });
});
