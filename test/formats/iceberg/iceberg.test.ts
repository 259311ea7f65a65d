import fs from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { bucketSql } from '../../../src/formats/iceberg/bucket.js';
import { dropLastBlock, numbered } from '../../support/iceberg-table.js';
import { lakeOf } from '../../support/lake.js';
import { useSandbox } from '../../support/sandbox.js';

const box = useSandbox();
const { iceberg, holds, read } = lakeOf(box);
const struct = (...fields) => ({ type: 'struct', fields });
const field = (id, name, type, initial) => ({ id, name, type, 'initial-default': initial });

/** Snapshot N has the rows 1 to N. */
async function history(snapshots, options) {
  const [table, files] = [iceberg(numbered({ k: 'int' }), options), []];
  for (let k = 1; k <= snapshots; k++) {
    files.push(await table.file(`SELECT ${k} AS k`));
    table.commit([[files.at(-1)]]);
  }
  return { table, files };
}

test('columns go by their ids at every depth', async () => {
  const table = iceberg([
    field(1, 'b', 'long'),
    field(2, 'a', 'string'),
    field(3, 's', struct(field(5, 'x', 'string'), field(4, 'y', 'long'), field(20, 'z', 'int', 9))),
    field(6, 'l', {
      type: 'list',
      'element-id': 7,
      element: struct(field(21, 'x', 'int'), field(8, 'was_x', 'double')),
    }),
    field(9, 'm', { type: 'map', 'key-id': 10, key: 'string', 'value-id': 11, value: struct(field(12, 'w', 'long')) }),
  ]);
  const ids = `{a: 1, b: 2, s: {__duckdb_field_id: 3, x: 4, y: 5}, l: {__duckdb_field_id: 6, element: {__duckdb_field_id: 7, x: 8}},
    m: {__duckdb_field_id: 9, key: 10, value: {__duckdb_field_id: 11, v: 12}}}`;
  const stored = `FROM (VALUES (1, 'one', {x: 2, y: 'two'}, [{x: 0.5::FLOAT}, NULL], MAP {'k': {v: 3}, 'n': NULL}),
    (2, NULL, NULL, NULL, NULL)) t(a, b, s, l, m)`;
  table.commit([[await table.file(stored, { ids })]]);
  await holds(`FROM (VALUES (1::BIGINT, 'one', {x: 'two', y: 2::BIGINT, z: 9}, [{x: NULL::INT, was_x: 0.5::DOUBLE}, NULL],
    MAP {'k': {w: 3::BIGINT}, 'n': NULL}), (2, NULL, NULL, NULL, NULL)) t(b, a, s, l, m)`);
  await box.compare('FROM t');
  expect((await box.compare("SELECT s.y FROM t WHERE b = 1 AND a = 'one'")).rows).toEqual([['2']]);
});

test("a missing column is the partition's value, the mapped name's, the default, or null", async () => {
  const fields = [
    field(1, 'k', 'int'),
    field(2, 'p', 'string'),
    field(3, 'd', 'date', '2031-01-02'),
    field(4, 'n', 'int'),
  ];
  const table = iceberg(fields, { spec: [{ source: 2, transform: 'identity', avro: 'string' }] });
  table.commit([
    [
      await table.file('SELECT 1 AS k', { partition: ['a'] }),
      await table.file('SELECT 2 AS k, NULL::DATE AS d, 5 AS n', { partition: [null] }),
      await table.file('SELECT 3 AS old_k, 6 AS n', { partition: ['b'], ids: '' }),
    ],
  ]);
  await expect(read()).rejects.toThrow('has no field ids, and its table has no name mapping');
  table.properties['schema.name-mapping.default'] = JSON.stringify([{ 'field-id': 1, names: ['k', 'old_k'] }]);
  table.save();
  await holds(
    "FROM (VALUES (1, 'a', DATE '2031-01-02', NULL), (2, NULL, NULL, 5), (3, 'b', '2031-01-02', NULL)) t(k, p, d, n)",
  );
  for (const filter of ['true', "d = '2031-01-02'", 'd IS NULL', 'n IS NULL', "p = 'a' OR k = 2", 'p IS NOT NULL'])
    await box.compare(`FROM t WHERE ${filter}`);
});

test('a promoted column keeps its narrow bounds', async () => {
  const table = iceberg(numbered({ k: 'int', d: 'date' }));
  table.commit([[await table.file("SELECT -5 AS k, DATE '1969-12-30' AS d")]]);
  table.schemas.push(numbered({ k: 'long', d: 'timestamp' }));
  table.commit([[await table.file("SELECT 5000000000 AS k, TIMESTAMP '2031-01-01' AS d")]]);
  expect(await read({}, "FROM t WHERE k = -5 AND d = '1969-12-30'")).toEqual(['-5|1969-12-30 00:00:00']);
  expect(await read({}, 'SELECT k FROM t WHERE k > 4000000000')).toEqual(['5000000000']);
});

test('a snapshot, a time, a branch or a tag can be asked for', async () => {
  const { table } = await history(2);
  table.refs.first = { type: 'tag', snapshot: table.snapshots[0] };
  table.schemas.push(numbered({ k: 'int', added: 'int' }));
  table.commit([[await table.file('SELECT 3 AS k, 4 AS added')]], { branch: 'audit' });
  expect(await read()).toEqual(['1|', '2|']);
  expect(await read({ ref: 'audit' })).toEqual(['1|', '2|', '3|4']);
  // The past has the schema of its time.
  expect(await read({ ref: 'first' })).toEqual(['1']);
  expect(await read({ version: table.snapshots[1].id })).toEqual(['1', '2']);
  expect(await read({ asOf: '2031-01-02 23:59:59' })).toEqual(['1']);
  expect(await read({ asOf: '2040-01-01' })).toEqual(['1', '2']);
  await expect(read({ asOf: '2030-01-01' })).rejects.toThrow('no snapshot as old as');
  await expect(read({ ref: 'nope' })).rejects.toThrow('no branch or tag "nope"; it has main, first, audit');
  await expect(read({ version: '9007199254740993000' })).rejects.toThrow('has no snapshot 9007199254740993000');
});

const SPREAD = `SELECT (i - 3) * 7 AS k, ['ab', 'abc', 'é😀x', 'b', 'zz', 'zzz', NULL][i + 1] AS s,
  ['1968-12-31 23:59:59.999999', '1969-12-31 23:00:00', '1969-12-31 23:59:59.999999', '1970-01-01', '2031-02-28 23:59:59',
   '2031-03-01', NULL][i + 1]::TIMESTAMP AS ts FROM range(7) t(i)`;
const TIMES = [
  "ts = '1969-12-31 23:59:59.999999'",
  "ts < '1969-01-01'",
  "ts >= '1970-01-01'",
  'ts IS NULL',
  "ts::DATE = '2031-02-28'",
];
const since = (unit) => `date_diff('${unit}', TIMESTAMP '1970-01-01', date_trunc('${unit}', ts))`;

test.each([
  ...['year', 'month', 'day', 'hour'].map((unit) => [unit, 3, 'int', since(unit), TIMES]),
  ['identity', 3, 'long', 'epoch_us(ts)', TIMES],
  ['truncate[10]', 1, 'long', 'k - (k % 10 + 10) % 10', ['k = -21', 'k > -8', 'k BETWEEN 7 AND 14']],
  ['truncate[2]', 2, 'string', 'left(s, 2)', ["s = 'é😀x'", "s > 'zz'", "s <= 'ab'", 's IS NULL']],
  [
    'bucket[16]',
    1,
    'int',
    bucketSql('k', 'long', 16),
    ['k = -21', 'k IN (7, 14.0)', 'k = 7::DOUBLE', 'k <> 7', "k = '14'"],
  ],
  [
    'bucket[16]',
    2,
    'int',
    bucketSql('s', 'string', 16),
    ["s = 'é😀x'", "s = 'b' OR s IS NULL", "s COLLATE nocase = 'AB'"],
  ],
])(
  'partitions by %s of column %i rule out manifests, and never rows',
  async (transform, source, avro, sql, filters) => {
    const table = iceberg(numbered({ k: 'long', s: 'string', ts: 'timestamp' }), {
      spec: [{ source, transform, avro }],
    });
    await holds(SPREAD);
    const { rows } = await box.expected(`SELECT k, ${sql} FROM t`);
    const files = [];
    for (const [k, value] of rows) {
      const partition = [value === null || avro === 'string' ? value : Number(value)];
      files.push(await table.file(`FROM t WHERE k = ${k}`, { ids: '{k: 1, s: 2, ts: 3}', partition }));
    }
    const { manifests } = table.commit(files.map((file) => [file]));
    await box.compare(
      filters.map((filter, i) => `SELECT ${i} AS filter, * FROM t WHERE ${filter}`).join(' UNION ALL '),
    );
    fs.rmSync(table.pathOf(manifests[4].manifest_path));
    expect((await box.compare(`FROM t WHERE ${filters[0]}`)).rows).toHaveLength(1);
    await expect(read()).rejects.toThrow(/m\d+\.avro is missing/);
  },
);

test('each manifest has its own partition spec', async () => {
  const table = iceberg(numbered({ a: 'int', b: 'int' }), {
    spec: [{ source: 1, transform: 'identity', avro: 'int' }],
  });
  table.commit([[await table.file('SELECT 1 AS a, 2 AS b', { partition: [1] })]]);
  table.specs.push([
    { source: 1, transform: 'void', avro: 'int' },
    { source: 2, transform: 'identity', avro: 'int' },
  ]);
  table.commit([[await table.file('SELECT 1 AS a, 3 AS b', { partition: [null, 3] })]]);
  expect(await read({}, 'FROM t WHERE a = 1 AND b > 1')).toEqual(['1|2', '1|3']);
});

test('a table is found by its hint or by a metadata file, which may be compressed', async () => {
  const { table } = await history(2);
  const hint = `${table.root}/metadata/version-hint.text`;
  fs.writeFileSync(hint, '1\n');
  expect(await read()).toEqual(['1', '2']);
  fs.rmSync(hint);
  await expect(read()).rejects.toThrow('has no version-hint.text');
  fs.writeFileSync(`${table.root}/metadata/00002-a.gz.metadata.json`, gzipSync(table.text));
  box.files('t', `${table.root}/metadata/00002-a.gz.metadata.json`);
  expect(await read()).toEqual(['1', '2']);
  (await history(0)).table.save();
  expect(await read()).toEqual([]);
});

test('a table that was copied needs moved, and a path outside it needs consent', async () => {
  const copied = await history(1, { location: 's3a://bucket/old' });
  await expect(read()).rejects.toThrow('add --read t.moved=true');
  expect(await read({ moved: true })).toEqual(['1']);
  const { table } = await history(0);
  table.commit([[{ ...copied.files[0], file_path: copied.table.pathOf(copied.files[0]) }]]);
  await expect(read()).rejects.toThrow(/lies outside .* add --read t\.outside=true/);
  expect(await read({ outside: true })).toEqual(['1']);
});

const manifestOf = (table) => table.pathOf(table.snapshots.at(-1).manifests.at(-1).manifest_path);
const listOf = (table) => table.pathOf(table.snapshots.at(-1).list);
const shorten = (file) => fs.truncateSync(file, fs.statSync(file).size - 20);
const deleting = async (table, k) => table.commit([[await table.equalityDeletes(`SELECT ${k} AS k`, [1])]]);

test.each([
  ['a later format', (t) => t.save({ 'format-version': 4 }), /format version 4/],
  ['metadata that is cut short', (t) => shorten(t.metadataFile), /metadata\.json is cut short/],
  ['a manifest that is cut short', (t) => shorten(manifestOf(t)), /m\d+\.avro is cut short/],
  [
    'a manifest that lacks a block',
    (t, files) => [t.commit([files], { replaces: true }), dropLastBlock(manifestOf(t))],
    /m\d+\.avro is cut short/,
  ],
  ['a list that is cut short', (t) => shorten(listOf(t)), /snap-2\.avro is cut short/],
  ['a list that lacks a block', (t) => dropLastBlock(listOf(t)), /snap-2\.avro is cut short/],
  [
    'a list that lacks its deletes',
    async (t) => [await deleting(t, 1), dropLastBlock(listOf(t))],
    /snap-3\.avro is cut short/,
  ],
  [
    'a list that lacks some of its deletes',
    async (t) => [await deleting(t, 1), await deleting(t, 2), dropLastBlock(listOf(t))],
    /snap-4\.avro is cut short/,
  ],
  ['a missing list', (t) => fs.rmSync(listOf(t)), /snap-2\.avro is missing/],
  ['a missing data file', (t, [file]) => fs.rmSync(t.pathOf(file)), /0\.parquet, a file of version \d+, is missing/],
  [
    'a missing delete file',
    async (t, [file]) => {
      const deletes = await t.positionDeletes(`SELECT '${file.file_path}' AS file_path, 0::BIGINT AS pos`);
      t.commit([[deletes]]);
      fs.rmSync(t.pathOf(deletes));
    },
    /\.parquet, a file of version \d+, is missing/,
  ],
  [
    'two vectors for a file',
    (t, [file]) => t.commit([[t.vector(file, [0]), t.vector(file, [0])]]),
    /a second deletion vector/,
  ],
  ['ORC', (t, [file]) => t.commit([[{ ...file, file_format: 'ORC' }]], { replaces: true }), /is ORC/],
  ['geometry', (t) => [t.schemas.push(numbered({ k: 'int', g: 'geometry' })), t.save()], /"g" holds geometry/],
])('%s is refused by name', async (_, spoil, message) => {
  const { table, files } = await history(2);
  await spoil(table, files);
  await expect(read()).rejects.toMatchObject({ name: 'QueryError', message: expect.stringMatching(message) });
});
