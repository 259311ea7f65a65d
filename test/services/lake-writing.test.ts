import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { Glue } from '@aws-sdk/client-glue';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { changingOf, FORMATS } from '../support/changing.js';
import { expectRows, generate, useSandbox } from '../support/sandbox.js';
import { Ministack, run, succeed } from './ministack.js';
import { LAKE_LIBRARIES, pythonTools } from './tools.js';

const box = useSandbox();
const table = changingOf(box);
const aws = new Ministack();

const COLUMNS = `i AS id, ['east', 'a/b c=%20é', repeat('é😀', 8), NULL][i % 4 + 1] AS p, ((i % 7 - 3) * 1.28)::DECIMAL(9,2) AS price,
  TIMESTAMP '1969-12-30' + to_hours(i * 5) AS ts, {'zip': i::INT, 'tags': ['t' || i]} AS place`;
const MERGE = (name) =>
  `MERGE INTO ${name} t USING (FROM src WHERE id BETWEEN 40 AND 79) n USING (id) WHEN MATCHED THEN UPDATE SET price = 0 WHEN NOT MATCHED THEN INSERT`;

beforeAll(async () => {
  await box.table('src', generate(120, 2, COLUMNS));
  await box.oracle.run(`COPY (FROM src WHERE id >= 110) TO '${box.path('more.parquet')}'`);
  await aws.start(box.path('ministack'), { isOpen: true });
});
afterAll(() => aws.stop());

/** Expects the other library to read the oracle's `t`, perhaps once it has added some rows. */
async function readsBack(place, { adds = false, filter = 'true' } = {}) {
  const script = fileURLToPath(new URL('change-tables.py', import.meta.url));
  const args = [script, ...place, 'read.parquet', ...(adds ? ['more.parquet'] : [])];
  const python = path.join(pythonTools(...LAKE_LIBRARIES), 'python');
  await succeed(run(python, args, { cwd: box.dir, env: { ...aws.env, FILTER: filter } }));
  if (adds) await box.oracle.run('INSERT INTO t FROM src WHERE id >= 110');
  const { rows } = await box.expected(`FROM '${box.path('read.parquet')}'`);
  expectRows(rows, await box.expected(`FROM t WHERE ${filter}`));
}

test.each(FORMATS)('another library reads %s after changes, a new column and many commits', async (format) => {
  await table.create(format, 'FROM src WHERE id < 60', { partitionBy: ['p'] });
  await table.apply(MERGE('t'));
  for (let id = 80; id < 90; id++) await table.apply(`INSERT INTO t FROM src WHERE id = ${id}`);
  await readsBack([format, table.uri], { adds: format === 'delta' });
  await table.apply('DELETE FROM t WHERE id % 3 = 0');
  await table.write('SELECT -1 AS id, [2] AS extra', { mode: 'append', addColumns: true });
  await box.oracle.run('ALTER TABLE t ADD extra INT[]; INSERT INTO t (id, extra) VALUES (-1, [2])');
  await succeed(box.cli(['compact', table.uri]));
  await readsBack([format, table.uri]);
});

test.each([
  [['bucket(3, id)', 'day(ts)'], "id = 17 OR ts < '1969-12-31T02:00:00'"],
  [['truncate(2, p)', 'bucket(2, price)', 'month(ts)'], "p = 'east' AND price = -1.28"],
  [['bucket(4, p)', 'truncate(100, price)', 'hour(ts)'], "p = 'a/b c=%20é' AND price < 0"],
])('pyiceberg prunes the partitions of %j to the right rows', async (partitionBy, filter) => {
  await table.create('iceberg', 'FROM src WHERE id < 60', { partitionBy });
  await readsBack(['iceberg', table.uri], { filter });
});

describe('on the emulator', () => {
  const dovetail = (catalog, sql, ...flags) =>
    succeed(
      box.cli(['sql', sql, '--table', `src=${box.tables.get('src').uri}`, '--catalog', catalog, ...flags], aws.env),
    );
  const restUrl = () => `${aws.env.AWS_ENDPOINT_URL}/iceberg`;
  const glue = () => new Glue(aws.config());

  async function holds(catalog, name) {
    await dovetail(catalog, `SELECT id, p, price FROM ${name}`, '--out', 'copy', '--mode', 'overwrite');
    const { rows } = await box.expected(`FROM '${box.path('copy')}/*.parquet'`);
    expectRows(rows, await box.expected('SELECT id, p, price FROM t'));
  }

  async function createAndMerge(catalog, name, ...flags) {
    await dovetail(catalog, 'FROM src WHERE id < 60', '--out-table', name, ...flags);
    await dovetail(catalog, MERGE(name));
    await box.oracle.run(`CREATE OR REPLACE TABLE t AS FROM src WHERE id < 60; ${MERGE('t')}`);
  }

  beforeAll(async () => {
    await aws.s3.createBucket({ Bucket: 'data' });
    await glue().createDatabase({ DatabaseInput: { Name: 'sales', LocationUri: 's3://data/sales' } });
  });

  test('Iceberg is written through Glue and through its REST endpoint, and pyiceberg adds to it', async () => {
    await createAndMerge('glue', 'sales.a', '--format', 'iceberg', '--partition-by', 'year(ts)');
    await readsBack(['rest', restUrl(), '000000000000', 'sales.a'], { adds: true });
    await holds('glue', 'sales.a');
    const rest = `${restUrl()}?warehouse=000000000000&sigv4=glue`;
    await createAndMerge(rest, 'sales.b', '--out', 's3://data/b');
    await readsBack(['rest', restUrl(), '000000000000', 'sales.b']);
  });

  test('Iceberg is written through S3 Tables', async () => {
    const headers = { authorization: 'AWS4-HMAC-SHA256 Credential=test/20310101/us-east-1/s3tables/aws4_request' };
    const put = (where, body) =>
      fetch(`${aws.env.AWS_ENDPOINT_URL}/${where}`, { method: 'PUT', headers, body: JSON.stringify(body) });
    const { arn } = await (await put('buckets', { name: 'lake' })).json();
    await put(`namespaces/${encodeURIComponent(arn)}`, { namespace: ['sales'] });
    await createAndMerge(arn, 'sales.c');
    await readsBack(['rest', restUrl(), arn, 'sales.c'], { adds: true });
    await holds(arn, 'sales.c');
  });

  test.each(['glue', 'rest'])('appends that race through %s all arrive', async (kind) => {
    const [catalog, name] = [
      kind === 'glue' ? kind : `${restUrl()}?warehouse=000000000000&sigv4=glue`,
      `sales.${kind}`,
    ];
    await dovetail(
      catalog,
      'FROM src WHERE id % 4 = 0',
      '--out-table',
      name,
      '--out',
      `s3://data/${kind}`,
      '--format',
      'iceberg',
    );
    await Promise.all([1, 2, 3].map((n) => dovetail(catalog, `INSERT INTO ${name} FROM src WHERE id % 4 = ${n}`)));
    await box.oracle.run('CREATE OR REPLACE TABLE t AS FROM src');
    await holds(catalog, name);
  });

  test('Delta is written through Glue', async () => {
    await createAndMerge('glue', 'sales.d', '--format', 'delta', '--partition-by', 'p');
    await holds('glue', 'sales.d');
  });

  test('a plain folder is registered in Glue, with the partitions that each write leaves', async () => {
    const write = (where, ...flags) =>
      dovetail('glue', `SELECT *, id // 40 AS n FROM src WHERE ${where}`, '--out-table', 'sales.e', ...flags);
    const partitions = async () =>
      (await glue().getPartitions({ DatabaseName: 'sales', TableName: 'e' })).Partitions.map(
        ({ Values, StorageDescriptor }) => `${Values} ${StorageDescriptor.Location}`,
      ).sort();
    const at = (...numbers) => numbers.map((n) => `${n} s3://data/sales/e/n=${n}`);
    await write('id < 60', '--partition-by', 'n');
    await write('id >= 60', '--mode', 'append');
    expect(await partitions()).toEqual(at(0, 1, 2));
    await write('id >= 100', '--mode', 'overwrite-partitions');
    await box.oracle.run('CREATE OR REPLACE TABLE t AS FROM src WHERE id < 80 OR id >= 100');
    await holds('glue', 'sales.e');
  });
});
