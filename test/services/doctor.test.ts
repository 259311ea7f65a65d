import { Glue } from '@aws-sdk/client-glue';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { generate, useSandbox } from '../support/sandbox.js';
import { cdk, Ministack, succeed } from './ministack.js';

const box = useSandbox();
const aws = new Ministack();
const CONTEXT = ['sources=data', 'destinations=reports', 'workers=2', 'databases=sales', 'destinationDatabases=marts'];

beforeAll(async () => {
  await aws.start(box.path('ministack'));
  for (const Bucket of ['data', 'reports', 'unnamed']) await aws.s3.createBucket({ Bucket });
  const folder = await box.table('t', generate(10, 1, 'i'));
  for (const bucket of ['data', 'unnamed']) await aws.upload(folder, bucket, 't');
  const glue = new Glue(aws.config());
  for (const Name of ['sales', 'marts']) await glue.createDatabase({ DatabaseInput: { Name } });
  const StorageDescriptor = { Location: 's3://data/t' };
  await glue.createTable({ DatabaseName: 'sales', TableInput: { Name: 't', StorageDescriptor } });
  await succeed(cdk(['bootstrap', 'aws://000000000000/us-east-1', '--app', ''], aws.env));
  const context = CONTEXT.flatMap((pair) => ['-c', pair]);
  await succeed(cdk(['deploy', '--require-approval', 'never', '--output', box.path('out'), ...context], aws.env));
});
afterAll(() => aws.stop());

const doctor = (flags) => box.cli(['doctor', ...flags.split(' ')], aws.env);
const keysIn = async (Bucket) => ((await aws.s3.listObjectsV2({ Bucket })).Contents ?? []).map(({ Key }) => Key);

test('a deployment passes, runs the join on both runners, and keeps nothing of it', async () => {
  const tables = '--catalog glue --table t=s3://data/t --table sales.t';
  const stdout = await succeed(doctor(`${tables} --out-table marts.totals --out s3://reports/totals`));
  expect(stdout).toMatch(/^ok +output marts.totals/m);
  expect(stdout.match(/^ok +join/gm)).toHaveLength(2);
  const [, work] = /work bucket s3:\/\/(\S+)/.exec(stdout);
  expect([await keysIn('reports'), await keysIn(work)]).toEqual([[], []]);
});

test("the functions' own roles are refused what the command's credentials may do", async () => {
  const { code, stdout } = await doctor('--table t=s3://unnamed/t --out s3://data/out');
  expect(stdout.match(/^FAILED.*/gm)).toEqual([
    expect.stringContaining('-c sources=…,unnamed'),
    expect.stringContaining('-c destinations=…,data'),
  ]);
  expect([code, await keysIn('data')]).toEqual([2, ['t/0.parquet']]);
});
