import fs from 'node:fs';
import path from 'node:path';
import iconv from 'iconv-lite';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { expectRows, generate, useSandbox } from '../support/sandbox.js';
import { cdk, Ministack, succeed } from './ministack.js';

const box = useSandbox();
const aws = new Ministack();
const ACTING = `import { broadcastValue, defineJob, udaf, udf } from 'dovetail-join';
  import { scale } from 'scaler';
  export default defineJob({ args: { by: 1, to: '', copy: false } }, async ({ table, args }) => {
    if (args.by < 0) throw new Error('by is negative');
    if (args.copy) return table('visits').cache();
    const visits = table('visits').select('i').cache();
    const rows = udaf('rows', ['BIGINT'], 'BIGINT', { start: () => 0n, add: (n) => n + 1n, merge: (a, b) => a + b });
    const totals = broadcastValue(await visits.agg({ n: rows('i') }).collect());
    globalThis.BY = args.by;
    const scaled = visits.select(udf('scaled', ['BIGINT'], 'BIGINT', async (i) => scale(i, BY) + totals.value[0].n)('i').as('n'));
    if (!args.to) return scaled;
    await scaled.write.parquet(args.to);
  });`;
const tables = { visits: 's3://data/visits' };
let machines;

beforeAll(async () => {
  await aws.start(box.path('ministack'));
  await aws.s3.createBucket({ Bucket: 'data' });
  const columns = "i, '2031-03-0' || (1 + i % 3) AS day, 'https://s' || i % 4 || '.example/' || i AS url";
  const visits = await box.table('visits', generate(600, 2, columns));
  for (const prefix of ['visits', 'visits-private']) await aws.upload(visits, 'data', prefix);
  box.write('node_modules/scaler/index.js', 'exports.scale = (n, by) => n * BigInt(by);');
  await succeed(cdk(['bootstrap', 'aws://000000000000/us-east-1', '--app', ''], aws.env));
  const app = ['--app', 'node test/services/job-state-app.mjs', '--output', box.path('cdk.out')];
  const context = ['-c', 'data=data', '-c', `entry=${box.write('acting.ts', ACTING)}`];
  await succeed(cdk(['deploy', '--require-approval', 'never', ...app, ...context], aws.env));
  machines = (await aws.sfn.listStateMachines()).stateMachines;
});
afterAll(() => aws.stop());

const execute = (id, input) => aws.execute(machines.find(({ name }) => name.includes(id)).stateMachineArn, input);

async function expectOutput(uri, query) {
  const folder = fs.mkdtempSync(box.path('read-'));
  for (const object of await aws.keys(uri))
    fs.writeFileSync(path.join(folder, path.basename(object.Key)), await aws.read(object));
  expectRows((await box.expected(`FROM '${folder}/*.parquet'`)).rows, await box.expected(query));
}

test("the example's job runs its udf for the day of the event", async () => {
  const time = '2031-03-03T03:00:00Z';
  const { output, cause } = await execute('Workflow', { time });
  expect(JSON.parse(output ?? 'null'), cause).toEqual({
    time,
    report: { job: expect.any(String), output: 's3://data/sites', rows: 4, stats: expect.any(Object) },
  });
  const query = "SELECT split_part(url, '/', 3), count(*) FROM visits WHERE day = '2031-03-02' GROUP BY ALL";
  await expectOutput('s3://data/sites/day=2031-03-02', query);
});

test("a job awaits an action, and returns a frame over its cache with a package's function", async () => {
  const { cause } = await execute('Other', { args: { by: 3 }, tables, output: 's3://data/sites/returned' });
  expect(cause).toBeUndefined();
  await expectOutput('s3://data/sites/returned', 'SELECT i * 3 + 600 FROM visits');
});

test('a job that writes its own output leaves nothing to run', async () => {
  const { output, cause } = await execute('ActingresourcesSteps', { args: { to: 's3://data/sites/own' }, tables });
  expect(JSON.parse(output ?? 'null'), cause).toMatchObject({ job: null, output: null, rows: 0, stats: null });
  await expectOutput('s3://data/sites/own', 'SELECT i + 600 FROM visits');
});

test('an incremental job takes in each file once, from an encoding that only a package decodes', async () => {
  const arrive = (name, row) =>
    aws.s3.putObject({
      Bucket: 'data',
      Key: `visits/_arriving/${name}`,
      Body: iconv.encode(`i,city\n${row}\n`, 'sjis'),
    });
  const takeIn = async () => {
    const { output, cause } = await execute('Batches', {});
    expect(cause).toBeUndefined();
    return JSON.parse(output);
  };
  await arrive('a.csv', '1,東京');
  expect(await takeIn()).toMatchObject({ rows: 1 });
  expect(await takeIn()).toMatchObject({ job: null, rows: 0 });
  await arrive('b.csv', '2,札幌');
  expect(await takeIn()).toMatchObject({ rows: 1 });
  await expectOutput('s3://data/sites/batches', "VALUES (1, '東京'), (2, '札幌')");
});

test.each([
  ['its own error, by its line', { args: { by: -1 } }, /USER_CODE: the job failed at acting.ts:4: .*by is negative/],
  ['an unknown argument', { args: { bye: 1 } }, /BAD_OPTION: the job has no argument/],
  ['a missing table', { tables: {} }, /UNKNOWN_TABLE: .*add it to the state's tables/],
  ['a folder that is no source', { tables: { visits: 's3://data/visits-private' } }, /NO_ACCESS: .*visits-private/],
])('a job fails with %s', async (_, input, cause) => {
  const failed = await execute('Other', { args: {}, tables, output: 's3://data/sites/none', ...input });
  expect(failed).toMatchObject({ status: 'FAILED', cause: expect.stringMatching(cause) });
});
