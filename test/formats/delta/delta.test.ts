import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { deltaStruct, metaData, protocol, removal } from '../../support/delta-table.js';
import { lakeOf } from '../../support/lake.js';
import { useSandbox } from '../../support/sandbox.js';

const box = useSandbox();
const { delta, holds, read } = lakeOf(box);
const HEAD = [protocol('deletionVectors', 'v2Checkpoint'), metaData({ k: 'integer' })];

/** Version N has the rows 0 to N. */
async function history(versions) {
  const [table, files] = [delta(), []];
  for (let k = 0; k < versions; k++) {
    files.push(await table.file(`SELECT ${k} AS k`));
    table.commit([...(k === 0 ? HEAD : []), files[k]]);
  }
  return { table, files };
}

describe.each(['classic', 'multi-part', 'v2 JSON', 'v2 Parquet'])('a %s checkpoint', (kind) => {
  test('stands for the commits before it, and is never read in part', async () => {
    const { table, files } = await history(3);
    const three = await table.file('SELECT unnest([3, 4, 5]) AS k');
    const masked = table.withVector(three, [0]);
    table.commit([masked]);
    const parts = await table.checkpoint(kind, [...HEAD, ...files, masked]);
    table.commit([removal(files[1]), table.withVector(three, [0, 2]), removal(masked)]);
    for (const version of [0, 1, 2]) fs.rmSync(table.logFile('json', version));
    expect(await read()).toEqual(['0', '2', '4']);
    expect(await read({ version: '3' })).toEqual(['0', '1', '2', '4', '5']);
    await expect(read({ version: '1' })).rejects.toThrow(/0{20}\.json, which is missing; read version 3/);
    fs.rmSync(parts[0]);
    await expect(read()).rejects.toThrow(/is missing/);
  });
});

test('_last_checkpoint is only a hint, and a checkpoint that lacks a part is passed over', async () => {
  const { table, files } = await history(3);
  fs.rmSync((await table.checkpoint('multi-part', [...HEAD, ...files]))[1]);
  expect(await read()).toEqual(['0', '1', '2']);
  fs.writeFileSync(`${table.root}/_delta_log/_last_checkpoint`, '{"vers');
  expect(await read()).toEqual(['0', '1', '2']);
});

test("a checkpoint's statistics may be a struct", async () => {
  const { table, files } = await history(2);
  const [checkpoint] = await table.checkpoint('classic', [...HEAD, ...files]);
  const k = `{k: regexp_extract("add".path, '\\d')::INT}`;
  const parsed = `struct_insert(struct_update("add", stats := NULL::VARCHAR), stats_parsed := {numRecords: 1, minValues: ${k}, maxValues: ${k}})`;
  await box.oracle.run(`COPY (SELECT * REPLACE (${parsed} AS "add") FROM '${checkpoint}') TO '${checkpoint}'`);
  fs.rmSync(table.pathOf(files[0]));
  expect(await read({}, 'FROM t WHERE k = 1')).toEqual(['1']);
  expect(await read({}, 'SELECT count(*) FROM t')).toEqual(['2']);
});

test('a version or a time can be asked for', async () => {
  await history(3);
  expect(await read({ version: '0' })).toEqual(['0']);
  expect(await read({ asOf: '2031-01-02' })).toEqual(['0', '1']);
  expect(await read({ asOf: '2031-01-02T00:59:59+01:00' })).toEqual(['0']);
  expect(await read({ asOf: '2040-01-01' })).toEqual(['0', '1', '2']);
  await expect(read({ asOf: '2030-01-01' })).rejects.toThrow('no version as old as');
  await expect(read({ version: '3' })).rejects.toThrow('has no version 3; its latest is 2');
  await expect(read({ version: '1', asOf: '2040-01-01' })).rejects.toThrow('both version and asOf');
  await expect(read({ ref: 'main' })).rejects.toThrow('only Iceberg has ref');
  await expect(read({ header: true })).rejects.toThrow('leave out --read t.header');
});

test.each(['name', 'id'])('columns are mapped by %s, at every depth', async (mode) => {
  const mapped = (type, id) => [
    type,
    { 'delta.columnMapping.id': id, 'delta.columnMapping.physicalName': `col-${id}` },
  ];
  const items = { type: 'array', elementType: deltaStruct({ b: mapped('string', 5), a: mapped('long', 4) }) };
  const columns = {
    k: mapped('integer', 9),
    renamed: mapped('integer', 1),
    p: mapped('date', 2),
    items: mapped(items, 3),
  };
  const stored = (id) => `"${mode === 'id' ? 'other' : 'col'}-${id}"`;
  const table = delta();
  const file = await table.file(
    `SELECT 7 AS ${stored(1)}, [{${stored(4)}: 1, ${stored(5)}: 'x'}, NULL] AS ${stored(3)}, 8 AS k`,
    {
      partitionValues: { 'col-2': '2031-02-03' },
      stats: { minValues: { 'col-1': 7, renamed: 0 }, maxValues: { 'col-1': 7, renamed: 0 } },
      copy: `, FIELD_IDS {${stored(1)}: 1, k: 6, ${stored(3)}: {__duckdb_field_id: 3, element: {${stored(4)}: 4, ${stored(5)}: 5}}}`,
    },
  );
  const configuration = { 'delta.columnMapping.mode': mode };
  table.commit([protocol('columnMapping'), metaData(columns, { partitionColumns: ['p'], configuration }), file]);
  await holds("SELECT NULL::INT AS k, 7 AS renamed, DATE '2031-02-03' AS p, [{b: 'x', a: 1::BIGINT}, NULL] AS items");
  expect((await box.compare("FROM t WHERE renamed = 7 AND p = '2031-02-03' AND k IS NULL")).rows).toHaveLength(1);
});

test('a widened column is read from narrower files, under filters too', async () => {
  const table = delta();
  const file = await table.file(
    "SELECT 7::SMALLINT AS n, 0.1::FLOAT AS x, DATE '2031-01-02' AS d, 1.25::DECIMAL(4,2) AS m",
    {
      stats: {
        minValues: { n: 7, x: 0.1, d: '2031-01-02', m: 1.25 },
        maxValues: { n: 7, x: 0.1, d: '2031-01-02', m: 1.25 },
      },
    },
  );
  const x = ['double', { 'delta.typeChanges': [{ fromType: 'float', toType: 'double' }] }];
  table.commit([protocol('typeWidening'), metaData({ n: 'long', x, d: 'timestamp_ntz', m: 'decimal(9,4)' }), file]);
  await holds("SELECT 7::BIGINT AS n, 0.1::FLOAT::DOUBLE AS x, TIMESTAMP '2031-01-02' AS d, 1.25::DECIMAL(9,4) AS m");
  const filter = "n < 5000000000 AND x > 0.1 AND d < '2031-01-02 00:00:01' AND m < 1.2501";
  expect((await box.compare(`FROM t WHERE ${filter}`)).rows).toHaveLength(1);
});

test('partition values come from the log, and paths are decoded once', async () => {
  const table = delta();
  const values = [
    { s: 'a/b%20', at: '1969-12-31 23:59:59.5', b: 'true' },
    { s: '', at: '2031-01-01T00:00:00.000001Z', b: null },
  ];
  const files = [];
  for (const [k, partitionValues] of values.entries())
    files.push(await table.file(`SELECT ${k} AS k`, { name: `s=x%20y +${k}.parquet`, partitionValues, stats: null }));
  const gone = await table.file('SELECT 9 AS k', { name: 'gone é.parquet', partitionValues: values[0] });
  const columns = { s: 'string', k: 'integer', at: 'timestamp', b: 'boolean' };
  table.commit([protocol(), metaData(columns, { partitionColumns: ['s', 'at', 'b'] }), ...files, gone]);
  table.commit([{ remove: { path: `file://${table.root}/${gone.add.path}` } }]);
  await holds(`FROM (VALUES ('a/b%20', 0, TIMESTAMPTZ '1969-12-31 23:59:59.5', true),
    (NULL, 1, TIMESTAMPTZ '2031-01-01 00:00:00.000001', NULL)) t(s, k, "at", b)`);
  for (const filter of ['true', 's IS NULL', 'b', `"at" < '1970-01-01'`]) await box.compare(`FROM t WHERE ${filter}`);
  expect(await read({}, 'SELECT count(*) FROM t')).toEqual(['2']);
});

test('a table with no files has its columns, and a variant is refused only when it is used', async () => {
  const table = delta();
  table.commit([protocol('variantType'), metaData({ k: 'integer', v: 'variant' })]);
  expect(await read({}, 'SELECT count(k) FROM t')).toEqual(['0']);
  await expect(read()).rejects.toThrow('column "v" holds variant');
});

test.each([
  ['an unknown feature', (t) => t.commit([protocol('catalogManaged')]), /the feature catalogManaged/],
  [
    'a later protocol',
    (t) => t.commit([{ protocol: { minReaderVersion: 4, minWriterVersion: 7 } }]),
    /reader version 4/,
  ],
  ['a gap in the log', (t) => fs.rmSync(t.logFile('json', 1)), /01\.json, which is missing/],
  ['a commit that is cut short', (t) => fs.truncateSync(t.logFile(), 90), /02\.json is cut short/],
  ['an empty commit', (t) => fs.truncateSync(t.logFile(), 0), /02\.json is cut short/],
  ['a missing file', (t, file) => fs.rmSync(t.pathOf(file)), /part-0\.parquet, a file of version 2, is missing/],
  ['a file that is cut short', (t, file) => fs.truncateSync(t.pathOf(file), 50), /part-0\.parquet/],
  ['a file of other rows', (t) => t.file('SELECT unnest([1, 2]) AS k', { name: 'part-0.parquet' }), /has 2 rows, but/],
  ['a file of another type', (t) => t.file("SELECT 'a' AS k", { name: 'part-0.parquet' }), /"k" is VARCHAR in/],
  ['a file that is listed twice', (t, file) => t.commit([t.withVector(file, [0])]), /lists .*part-0\.parquet twice/],
  ['a vector past the last row', (t, file) => t.commit([removal(file), t.withVector(file, [1])]), /deletes row 1 of 1/],
  [
    'a missing vector',
    (t, file) => [t.commit([removal(file), t.withVector(file, [0])]), fs.rmSync(t.vectorFile)],
    /deletion_vector_.* is missing/,
  ],
  [
    'a damaged vector',
    (t, file) => {
      t.commit([removal(file), t.withVector(file, [0])]);
      fs.writeFileSync(t.vectorFile, fs.readFileSync(t.vectorFile).fill(7, fs.statSync(t.vectorFile).size - 1));
    },
    /its checksum is wrong/,
  ],
])('%s is refused by name', async (_, spoil, message) => {
  const { table, files } = await history(3);
  await spoil(table, files[0]);
  await expect(read()).rejects.toMatchObject({ name: 'QueryError', message: expect.stringMatching(message) });
});

test('a path outside the table needs consent', async () => {
  const other = await history(1);
  const { add } = other.files[0];
  const name = `${other.table.root.split('/').at(-1)}/${add.path}`;
  for (const path of [`../${name}`, `%2E%2E/${name}`, `file://${box.dir}/${name}`]) {
    delta().commit([...HEAD, { add: { ...add, path } }]);
    await expect(read()).rejects.toThrow(/lies outside .* add --read t\.outside=true/);
    expect(await read({ outside: true })).toEqual(['0']);
  }
});
