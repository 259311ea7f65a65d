import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { Glue } from '@aws-sdk/client-glue';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { expectRows, useSandbox } from '../support/sandbox.js';
import { Ministack, run, succeed } from './ministack.js';
import { LAKE_LIBRARIES, pythonTools } from './tools.js';

const box = useSandbox();
const aws = new Ministack();
let tables;

async function writeTables(mode, ...args) {
  const bin = pythonTools(...LAKE_LIBRARIES);
  const script = fileURLToPath(new URL('write-tables.py', import.meta.url));
  return JSON.parse(
    await succeed(run(path.join(bin, 'python'), [script, mode, box.dir, ...args], { cwd: box.dir, env: aws.env })),
  );
}

beforeAll(async () => {
  [tables] = await Promise.all([writeTables('local'), aws.start(box.path('ministack'), { isOpen: true })]);
});
afterAll(() => aws.stop());

const FILTERS = [
  ...[
    'true',
    'n = 3',
    "name = 'é😀'",
    "name IN ('a b/c%', repeat('long ', 20))",
    'name IS NULL',
    'price = -1.28',
    'price = 2.56',
  ],
  ...['ratio > 1000', "ts < '1970-01-01'", "ts > '1970-01-02 05:00:00.0005'", 'id BETWEEN 50 AND 70'],
];

test.each(['iceberg_evolved', 'iceberg_first', 'iceberg_buckets', 'delta_changed', 'delta_first'])(
  '%s has the rows that its writer reads back, under any filter',
  async (name) => {
    box.files('t', tables[name].uri.replace('file://', ''), tables[name].options);
    await box.oracle.run(`CREATE OR REPLACE TABLE t AS FROM '${box.path(name)}.parquet'`);
    const { rows } = await box.compare(
      FILTERS.map((filter, i) => `SELECT ${i} AS filter, * FROM t WHERE ${filter}`).join(' UNION ALL '),
    );
    expect(new Set(rows.map(([filter]) => filter)).size).toBe(FILTERS.length);
    await box.compare('SELECT count(*) FROM t');
  },
);

describe('on the emulator', () => {
  const dovetail = (...args) => succeed(box.cli(args, aws.env));

  async function expectTable(catalog, name, written) {
    const query = (from) => `SELECT n, count(*), sum(id), max(name) FROM ${from} WHERE id > 3 GROUP BY n`;
    const lines = (await dovetail('sql', query(name), '--catalog', catalog, '--format', 'csv')).trim().split('\n');
    expectRows(
      lines.slice(1).map((line) => line.split(',')),
      await box.expected(query(`'${box.path(written)}.parquet'`)),
    );
    expect(await dovetail('tables', '--catalog', catalog)).toContain(name);
  }

  test('Glue gives an Iceberg table, itself and by its REST endpoint, and a Delta table', async () => {
    const url = `${aws.env.AWS_ENDPOINT_URL}/iceberg`;
    await writeTables('rest', url, '000000000000');
    await expectTable('glue', 'sales.orders', 'orders');
    await expectTable(`${url}?warehouse=000000000000&sigv4=glue`, 'sales.orders', 'orders');

    await aws.s3.createBucket({ Bucket: 'data' });
    await aws.upload(tables.delta_changed.uri, 'data', 'delta');
    const TableInput = {
      Name: 'events',
      Parameters: { table_type: 'DELTA' },
      StorageDescriptor: { Location: 's3://data/delta/' },
    };
    await new Glue(aws.config()).createTable({ DatabaseName: 'sales', TableInput });
    await expectTable('glue', 'sales.events', 'delta_changed');
  });

  test('S3 Tables gives an Iceberg table', async () => {
    const url = aws.env.AWS_ENDPOINT_URL;
    const authorization = 'AWS4-HMAC-SHA256 Credential=test/20310101/us-east-1/s3tables/aws4_request';
    const made = await fetch(`${url}/buckets`, { method: 'PUT', headers: { authorization }, body: '{"name": "lake"}' });
    const { arn } = await made.json();
    await writeTables('rest', `${url}/iceberg`, arn);
    await expectTable(arn, 'sales.orders', 'orders');
  });
});
