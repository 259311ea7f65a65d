import fs from 'node:fs';
import path from 'node:path';
import { Glue } from '@aws-sdk/client-glue';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { IcebergTable, numbered } from '../support/iceberg-table.js';
import { blocksOf, runAsInClone } from '../support/manual.js';
import { expectRows, generate, joinsOf, useSandbox } from '../support/sandbox.js';
import { cdk, Ministack, succeed } from './ministack.js';

const box = useSandbox();
const aws = new Ministack();
const QUERY = 'SELECT g, count(*) AS n, sum(i)::BIGINT AS total FROM l JOIN r USING (k) GROUP BY g';
/** Binds, and then fails in a mapper. */
const FAILING = "SELECT (i || 'x')::INT AS n FROM l";
const SHUFFLE = ['--join', 'hash', '--partitions', '4', '--split-size', '1'];
const TABLES = { l: 's3://data/l', r: 's3://data/r' };
const IN_S3 = Object.entries(TABLES).flatMap(([name, uri]) => ['--table', `${name}=${uri}`]);
/** One worker more than the emulator runs at once. */
const CONTEXT = [
  '-c',
  'sources=data,reports',
  '-c',
  'destinations=reports',
  '-c',
  'workers=4',
  '-c',
  'databases=sales',
  '-c',
  'destinationDatabases=marts',
];
let deployment;

async function deploy(name, ...args) {
  const files = ['--output', box.path(`${name}.out`), '--outputs-file', box.path(`${name}.json`)];
  await succeed(cdk(['deploy', '--require-approval', 'never', ...files, ...args], aws.env));
  return JSON.parse(Object.values(JSON.parse(fs.readFileSync(box.path(`${name}.json`), 'utf8'))[name])[0]);
}

beforeAll(async () => {
  await aws.start(box.path('ministack'));
  for (const Bucket of ['data', 'reports', 'unnamed']) await aws.s3.createBucket({ Bucket });
  await aws.upload(await box.table('l', generate(5000, 3, 'i, i * 7 % 900 AS k')), 'data', 'l');
  await aws.upload(await box.table('r', generate(800, 2, 'i AS k, i % 9 AS g')), 'data', 'r');
  await aws.upload(box.tables.get('r').uri, 'unnamed', 'r');
  await succeed(cdk(['bootstrap', 'aws://000000000000/us-east-1', '--app', ''], aws.env));
  deployment = await deploy('Dovetail', ...CONTEXT);
});
afterAll(() => aws.stop());

const dovetail = (...args) => box.cli(args, aws.env);
const ok = (...args) => succeed(dovetail(...args));
const status = async (job) => JSON.parse(await ok('status', job, '--json', '--stack', 'Dovetail'));

async function expectOutput(uri, query = QUERY) {
  const folder = fs.mkdtempSync(box.path('read-'));
  for (const object of await aws.keys(uri)) {
    fs.writeFileSync(path.join(folder, path.basename(object.Key)), await aws.read(object));
  }
  expect(fs.readdirSync(folder)).toContain('_SUCCESS');
  expectRows((await box.expected(`FROM '${folder}/*.parquet'`)).rows, await box.expected(query));
}

test("the README's query on AWS runs", async () => {
  await aws.upload(await box.table('orders', generate(90, 2, 'i % 9 AS customer, i AS total')), 'data', 'orders');
  await aws.upload(
    await box.table('customers', generate(9, 1, "i AS customer, 'r' || i % 2 AS region")),
    'data',
    'customers',
  );
  const [command] = /^npx dovetail .*/ms.exec(blocksOf('README.md', 'Three ways to run it')[0].code);
  await succeed(runAsInClone(command.replaceAll('s3://my-', 's3://'), box.dir, aws.env));
  await expectOutput('s3://reports/revenue', /"(.*?)"/s.exec(command)[1]);
});

describe.each(['lambda', 'stepfunctions'])('--runner %s', (runner) => {
  test('runs a shuffled join from S3 to S3, and removes its scratch data', async () => {
    const out = `s3://reports/${runner}`;
    await ok('sql', QUERY, ...IN_S3, ...SHUFFLE, '--runner', runner, '--out', out, '--stats', 'stats.json');
    await expectOutput(out);
    const stats = JSON.parse(fs.readFileSync(box.path('stats.json'), 'utf8'));
    expect(joinsOf(stats)).toEqual(['hash']);
    expect(await aws.keys(`${deployment.store}/scratch/${stats.job}`)).toEqual([]);
  });

  test('uploads local tables and prints the rows, given the outputs file', async () => {
    const flags = ['--runner', runner, '--outputs', 'Dovetail.json', '--format', 'csv'];
    const lines = (await ok('sql', QUERY, ...box.tableFlags(), ...flags)).trim().split('\n').slice(1);
    expectRows(
      lines.map((line) => line.split(',')),
      await box.expected(QUERY),
    );
  });

  test('runs a job file with user code, and then the changed file, with no new deploy', async () => {
    box.write('node_modules/scaler/index.js', 'exports.scale = (n, by) => n * BigInt(by);');
    for (const by of [2, 3]) {
      const job = `import { defineJob, udaf, udf } from 'dovetail-join';
        import { scale } from 'scaler';
        const scaled = udf('scaled', ['BIGINT'], 'BIGINT', (i) => scale(i, ${by}));
        const add = (a: bigint, b: bigint) => a + b;
        const total = udaf('total', ['BIGINT'], 'BIGINT', { start: () => 0n, add, merge: add });
        export default defineJob(({ table }) => table('l')
          .flatMap({ i: 'BIGINT', k: 'BIGINT' }, (row) => [row, row])
          .join(table('r'), { on: 'k' }).groupBy('g').agg({ total: total(scaled('i')) }));`;
      const out = `s3://reports/udf-${runner}-${by}`;
      await ok('run', box.write('job.ts', job), ...IN_S3, '--runner', runner, '--out', out);
      await expectOutput(out, `SELECT g, sum(i * ${2 * by}) FROM l JOIN r USING (k) GROUP BY g`);
    }
  });

  test('runs a task again after its process has died, and reports the attempt', async () => {
    const marker = JSON.stringify(box.path(`died-${runner}`));
    const job = `import fs from 'node:fs';
      import { defineJob, udf } from 'dovetail-join';
      const fragile = udf('fragile', ['BIGINT'], 'BIGINT', (i) => {
        if (i !== 7n || fs.existsSync(${marker})) return i;
        fs.writeFileSync(${marker}, '');
        process.exit(1);
      });
      export default defineJob(({ table }) => table('l').select(fragile('i').as('n')));`;
    const out = `s3://reports/fragile-${runner}`;
    await ok('run', box.write('fragile.ts', job), ...IN_S3, '--runner', runner, '--out', out, '--stats', 'stats.json');
    await expectOutput(out, 'SELECT i FROM l');
    const { job: id } = JSON.parse(fs.readFileSync(box.path('stats.json'), 'utf8'));
    const logs = (await aws.keys(`${deployment.store}/jobs/${id}`)).filter(({ Key }) => Key.includes('/attempts-'));
    expect(JSON.parse(await aws.read(logs[0]))).toMatchObject([{ attempt: 1, outcome: 'failed' }]);
  });

  test("reports a task's mistake as the user's", async () => {
    const { code, stderr } = await dovetail('sql', FAILING, ...IN_S3, '--runner', runner);
    expect([code, stderr]).toEqual([2, expect.stringMatching(/Could not convert string '\d+x'/)]);
  });
});

test('a job on Lambda goes one stage at a time', async () => {
  const out = `${deployment.store}/results/stepped`;
  const job = (await ok('plan', QUERY, ...IN_S3, ...SHUFFLE, '--runner', 'lambda', '--out', out)).trim();
  const on = (command, ...args) => ok(command, job, '--runner', 'lambda', ...args);
  expect((await status(job)).state).toBe('planned');
  const early = await dovetail('invoke', job, '--runner', 'lambda', '--stage', '3', '--task', '0');
  expect([early.code, early.stderr]).toEqual([2, expect.stringContaining('stage 3')]);

  for (const task of ['0', '0']) await on('invoke', '--stage', '1', '--task', task);
  await on('step');
  const [first] = (await on('peek', '--stage', '1', '--partition', '2', '--format', 'jsonl')).split('\n');
  expect(JSON.parse(first)).toMatchObject({ partition: 2, side: 'right', salt: 0 });
  expect(await aws.keys(out)).toEqual([]);
  await on('resume');
  await expectOutput(out);
  expect(await ok('jobs', '--runner', 'lambda')).toMatch(new RegExp(`${job} +succeeded`));

  const scratch = () => aws.keys(`${deployment.store}/scratch/${job}`);
  expect(await scratch()).not.toEqual([]);
  await on('clean');
  expect(await scratch()).toEqual([]);
});

test('a detached job finishes after the command has gone', async () => {
  const flags = ['--runner', 'stepfunctions', '--detach', '--out', 's3://reports/detached'];
  const job = (await ok('sql', QUERY, ...IN_S3, ...flags)).trim();
  await vi.waitUntil(async () => (await status(job)).state === 'succeeded', { timeout: 120_000, interval: 1000 });
  await expectOutput('s3://reports/detached');
});

describe('an execution started with plain JSON', () => {
  const execute = (input) =>
    aws.execute(deployment.stateMachine, { query: QUERY, tables: TABLES, output: 's3://reports/none', ...input });

  test('writes its output, which a second can read as a table', async () => {
    const uri = `${deployment.store}/results/plain`;
    const { output, cause } = await execute({ output: uri, settings: { join: 'hash', partitions: 3 } });
    const result = JSON.parse(output ?? 'null');
    expect(result, cause).toMatchObject({ output: uri, rows: 9 });
    expect(result.stats.shuffleRows).toBeGreaterThan(5000);
    await expectOutput(uri);

    const second = { uri: 's3://reports/lambda', mode: 'overwrite' };
    await execute({ query: 'FROM t WHERE g < 4', tables: { t: { uri, format: 'parquet' } }, output: second });
    await expectOutput(second.uri, `FROM (${QUERY}) WHERE g < 4`);
  });

  test('reads an Iceberg table from a database in Glue that the stack names, and from no other', async () => {
    const table = new IcebergTable(box.path('iceberg'), box.oracle, numbered({ i: 'long', k: 'long' }), {
      location: 's3://data/iceberg',
    });
    const file = await table.file('FROM l ORDER BY i');
    table.commit([[file]]);
    table.commit([
      [await table.positionDeletes(`SELECT '${file.file_path}' AS file_path, i AS pos FROM l WHERE i % 10 = 0`)],
    ]);
    await aws.upload(table.root, 'data', 'iceberg');
    const glue = new Glue(aws.config());
    for (const Name of ['sales', 'unnamed']) {
      await glue.createDatabase({ DatabaseInput: { Name } });
      const Parameters = { table_type: 'ICEBERG', metadata_location: table.metadataFile };
      await glue.createTable({ DatabaseName: Name, TableInput: { Name: 'l', Parameters } });
    }
    const from = (name) =>
      execute({ query: QUERY.replace('FROM l', `FROM ${name}`), catalog: 'glue', output: 's3://reports/iceberg' });
    expect(await from('unnamed.l')).toMatchObject({ cause: expect.stringMatching(/^NO_ACCESS: Glue denied/) });
    expect((await from('sales.l')).cause).toBeUndefined();
    await expectOutput('s3://reports/iceberg', QUERY.replace('FROM l', 'FROM (FROM l WHERE i % 10 > 0)'));
  });

  test('makes an Iceberg table in Glue, and merges into it what is new, once', async () => {
    await new Glue(aws.config()).createDatabase({
      DatabaseInput: { Name: 'marts' },
    });
    const succeeds = async (input) => {
      const { cause, output } = await execute({ catalog: 'glue', ...input });
      expect(cause).toBeUndefined();
      return JSON.parse(output);
    };
    // The emulator checks GetDatabase against a table's ARN, so the database's own location cannot be used.
    const output = { table: 'marts.totals', uri: 's3://reports/marts', format: 'iceberg' };
    await succeeds({ query: `FROM (${QUERY}) WHERE g < 4`, output });
    const merge = {
      query: `MERGE INTO marts.totals t USING (${QUERY}) s USING (g) WHEN MATCHED THEN UPDATE SET n = t.n + s.n WHEN NOT MATCHED THEN INSERT`,
      output: undefined,
      incremental: { table: 'l', checkpoint: 's3://reports/checkpoint' },
    };
    expect([(await succeeds(merge)).job, (await succeeds(merge)).job]).toEqual([expect.any(String), null]);
    await succeeds({ query: 'FROM marts.totals', output: 's3://reports/totals' });
    await expectOutput('s3://reports/totals', `SELECT g, if(g < 4, 2 * n, n), total FROM (${QUERY})`);
  });

  test("fails with a task's own error, and records it", async () => {
    const failed = await execute({ query: FAILING });
    expect(failed).toMatchObject({
      status: 'FAILED',
      error: 'QueryError',
      cause: expect.stringMatching(/^BAD_DATA: /),
    });
    const [job] = JSON.stringify(await aws.history(failed.executionArn)).match(/(?<=scratch\/)[^/]+/);
    expect((await status(job)).state).toBe('failed');
  });

  test.each([
    ['an unknown column', { query: 'SELECT nope FROM l' }, /^UNKNOWN_COLUMN: .*nope/],
    ['a misspelt field', { setings: {} }, /^BAD_OPTION: /],
    ['a bucket that is no source', { tables: { ...TABLES, r: 's3://unnamed/r' } }, /^NO_ACCESS: .*s3:\/\/unnamed/],
    ['a bucket that is no destination', { output: 's3://data/out' }, /^NO_ACCESS: .*s3:\/\/data\/out/],
  ])('refuses %s', async (_, input, cause) => {
    expect(await execute(input)).toMatchObject({ error: 'QueryError', cause: expect.stringMatching(cause) });
  });
});

test('a stage of 10,000 tasks takes no more state or history than one of 4', async () => {
  // The deployed definition, but for a change that saves 10,000 invocations: the second round's tasks do nothing, and it is the last.
  const { definition, roleArn } = await aws.sfn.describeStateMachine({ stateMachineArn: deployment.stateMachine });
  const machine = JSON.parse(definition);
  const { Tasks, Advance } = machine.States;
  const { OutputPath } = Tasks.ItemProcessor.States['Run a reducer'];
  const idle = { StartAt: 'Idle', States: { Idle: { Type: 'Pass', OutputPath, End: true } } };
  machine.States.Wide = {
    ...Tasks,
    Label: 'Wide',
    ItemProcessor: { ...Tasks.ItemProcessor, ...idle },
    Next: 'Succeeded',
  };
  Advance.Next = 'Wide';
  const { stateMachineArn } = await aws.sfn.createStateMachine({
    name: 'wide',
    roleArn,
    definition: JSON.stringify(machine),
  });

  async function measure(tasks) {
    const settings = { partitions: tasks };
    const input = {
      query: 'SELECT k, count(*) FROM r GROUP BY k',
      tables: TABLES,
      output: 's3://reports/wide',
      settings,
    };
    const { executionArn, output, cause } = await aws.execute(stateMachineArn, input);
    expect(cause).toBeUndefined();
    const { mapRuns } = await aws.sfn.listMapRuns({ executionArn });
    const { mapRunArn } = mapRuns.find((run) => run.mapRunArn.includes('/Wide'));
    expect((await aws.sfn.describeMapRun({ mapRunArn })).itemCounts.succeeded).toBe(tasks);
    const [child] = (await aws.sfn.listExecutions({ mapRunArn, maxResults: 1 })).executions;
    const result = (await aws.sfn.describeExecution({ executionArn: child.executionArn })).output;
    // Step Functions may gather the results into an array before it discards them.
    expect(tasks * (result.length + 1)).toBeLessThan(256 * 1024);
    const events = await aws.history(executionArn);
    expect(Math.max(...events.map((event) => JSON.stringify(event).length))).toBeLessThan(2000);
    return { events: events.length, state: output.length };
  }
  expect(await measure(10_000)).toEqual(await measure(4));
});

test("the example's workflow runs its query and passes on the result", async () => {
  const orders = await box.table('orders', generate(300, 2, 'i % 40 AS customer, i / 4 AS total'));
  await aws.upload(orders, 'data', 'orders');
  await aws.upload(
    await box.table('customers', generate(30, 1, "i AS customer, 'r' || i % 4 AS region")),
    'data',
    'customers',
  );
  const { store } = await deploy('NightlyRevenue', '--app', 'node examples/workflow.mjs', '-c', 'data=data');

  const workflow = (await aws.sfn.listStateMachines()).stateMachines.find(({ name }) => name.includes('Workflow'));
  const { output, cause } = await aws.execute(workflow.stateMachineArn, { kept: 1 });
  expect(JSON.parse(output ?? 'null'), cause).toEqual({
    kept: 1,
    report: { job: expect.any(String), output: `${store}/results/revenue`, rows: 4, stats: expect.any(Object) },
  });
  const query = 'SELECT region, count(*), sum(total) FROM orders JOIN customers USING (customer) GROUP BY region';
  await expectOutput(`${store}/results/revenue`, query);
});

test('a role with only grantRun() can use both runners, and read nothing else', async () => {
  await deploy('Dovetail', '--app', 'node test/services/granted-app.mjs', ...CONTEXT);
  const profiles = [
    ...['[profile root]', 'aws_access_key_id = test', 'aws_secret_access_key = test'],
    ...['[profile analyst]', 'source_profile = root', 'role_arn = arn:aws:iam::000000000000:role/analyst'],
  ];
  const profile = { AWS_CONFIG_FILE: box.write('config', profiles.join('\n')), AWS_PROFILE: 'analyst' };
  const sql = (...args) => box.cli(['sql', ...args], { ...aws.env, ...profile, AWS_ACCESS_KEY_ID: '' });
  for (const runner of ['lambda', 'stepfunctions']) {
    const out = `s3://reports/analyst-${runner}`;
    const tables = ['--table', `l=${TABLES.l}`, '--table', `r=${box.tables.get('r').uri}`];
    await succeed(sql(QUERY, ...tables, '--runner', runner, '--out', out));
    await expectOutput(out);
  }
  const { code, stderr } = await sql('FROM r', '--table', 'r=s3://unnamed/r');
  expect([code, stderr]).toEqual([2, expect.stringContaining('access to s3://unnamed/r is denied')]);
});
