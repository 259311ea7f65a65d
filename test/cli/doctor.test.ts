// The built command against a loopback server that answers as Lambda, S3 and Glue do, and runs the real handlers.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import pLimit from 'p-limit';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { handler as coordinator } from '../../functions/coordinator.js';
import { logTo } from '../../functions/log.js';
import { handler as mapper } from '../../functions/mapper.js';
import { withProbe } from '../../functions/probe.js';
import { handler as reducer } from '../../functions/reducer.js';
import { VERSION } from '../../src/common/version.js';
import { FakeCatalogs, TABLE_BUCKET, TOKEN } from '../support/fake-catalogs.js';
import { BIN, useSandbox } from '../support/sandbox.js';

const HANDLERS = { mapper, reducer, coordinator: withProbe(coordinator, 'coordinator') };
const arn = (name) => `arn:aws:lambda:us-east-1:000000000000:function:${name}`;
const DEPLOYMENT = {
  dovetail: VERSION,
  store: 's3://work',
  ...Object.fromEntries(Object.keys(HANDLERS).map((name) => [name, arn(name)])),
  stateMachine: 'arn:aws:states:us-east-1:000000000000:stateMachine:machine',
  workers: 10,
  workerMemoryMb: 3008,
};
const FILES = ['orders/_SUCCESS', 'orders/day=1/a.csv'];

const refusal = (type) => [403, { 'x-amzn-errortype': type }, { __type: type, message: 'not authorized' }];
const limits = (all, free) => [
  200,
  {},
  { AccountLimit: { ConcurrentExecutions: all, UnreservedConcurrentExecutions: free } },
];

/** Functions run one at a time, so a request that arrives while one runs is taken to be its own. */
class Account extends FakeCatalogs {
  inTurn = pLimit(1);
  party = 'command';

  reset() {
    this.s3.objects.clear();
    for (const key of FILES) this.put(`s3://data/${key}`, 'k\nsecret\n');
    this.settings = limits(1000, 1000);
    /** Matches the requests to refuse, as `mapper GET /data/orders/a.csv` or `coordinator AWSGlue.GetTable`. */
    this.denied = /^$/;
    this.denial = { type: 'AccessDeniedException', text: '' };
    /** Matches those that get no answer. */
    this.lost = /^$/;
    this.alter = (_, event) => event;
    this.tasks = [];
  }

  async serve(incoming, response) {
    const reply = ([status, headers, body]) => response.writeHead(status, headers).end(JSON.stringify(body));
    const [target, url] = [incoming.headers['x-amz-target'], decodeURIComponent(incoming.url)];
    const request = `${this.party} ${target ?? `${incoming.method} ${url}`}`;
    if (this.lost.test(request)) return undefined;
    if (this.denied.test(request))
      return target || /\/functions\/|account-settings/.test(url)
        ? reply(refusal(this.denial.type))
        : response.writeHead(403).end(`<Error><Code>AccessDenied</Code><Message>${this.denial.text}</Message></Error>`);
    if (url.includes('account-settings')) return reply(this.settings);
    if (target?.endsWith('BatchGetPartition')) return reply([400, {}, { __type: 'InvalidInputException' }]);
    const name = /function:(\w+)/.exec(url)?.[1];
    if (!name) return super.serve(incoming, response);
    const event = JSON.parse(Buffer.concat(await incoming.toArray()));
    return reply(await this.inTurn(() => this.invoke(name, event)));
  }

  async invoke(name, event) {
    this.party = name;
    if (!event.probe) this.tasks.push(name);
    try {
      return [200, {}, await HANDLERS[name](await this.alter(name, event))];
    } catch ({ name: errorType, message: errorMessage }) {
      return [200, { 'x-amz-function-error': 'Unhandled' }, { errorType, errorMessage }];
    } finally {
      this.party = 'command';
    }
  }
}

const box = useSandbox();
const aws = new Account();
const outputs = (changes = {}) =>
  box.write('outputs.json', JSON.stringify({ Dovetail: { it: JSON.stringify({ ...DEPLOYMENT, ...changes }) } }));
const doctor = (args = [], env = {}) =>
  box.cli(['doctor', '--outputs', 'outputs.json', '--runner', 'lambda', ...args], env);
const failures = ({ stdout }) => stdout.match(/^FAILED.*/gm) ?? [];
const keys = () => [...aws.s3.objects.keys()];

const TABLE = ['--table', 'o=s3://data/orders'];
const OUT = ['--out', 's3://reports/totals'];
const GLUE = ['--catalog', 'glue'];
const IN_BUCKET = ['--catalog', TABLE_BUCKET];
const rest = (kind) => ['--catalog', `${aws.endpoint}/${kind}`];
const SIGNED = 'signed?sigv4=execute-api&region=eu-north-1';
const KEY = 'arn:aws:kms:us-east-1:000000000000:key/1234-abcd';

beforeAll(async () => {
  logTo(undefined);
  await aws.start();
  process.env.DOVETAIL_STALL_MS = '200';
  process.env.DOVETAIL_STORE = DEPLOYMENT.store;
  process.env.DOVETAIL_WORKER_FOLDER = box.path('function');
  const Parameters = { 'spark.sql.sources.provider': 'delta' };
  aws.glue.set('sales.orders', { Parameters, StorageDescriptor: { Location: 's3://data/orders' } });
  const text = JSON.stringify({ 'format-version': 2 });
  aws.rest.set('sales.orders', { metadataFile: `s3://data/${FILES[1]}`, text });
  aws.rest.set('sales.kept', { metadataFile: `s3://abc--table-s3/${FILES[1]}`, text });
});
afterAll(() => void aws.server.close().closeAllConnections());
beforeEach(() => {
  aws.reset();
  outputs();
});

/** One check fails, no task runs, and the buckets are as they were. */
async function expectFailure(running, line) {
  const result = await running;
  expect(failures(result), result.stdout + result.stderr).toEqual([expect.stringMatching(line)]);
  expect([result.code, aws.tasks, keys()]).toEqual([2, [], FILES]);
}

test('a sound deployment passes, shuffles a join through both workers, and is left as it was', async () => {
  const others = ['f=s3://data/orders/day=1/a.csv', 'g=s3://data/orders/day=*/*.csv', 'sales.orders'];
  const local = `l=${box.write('local.csv', 'k\n1\n')}`;
  const tables = [...others, local].flatMap((table) => ['--table', table]);
  const { code, stdout, stderr } = await doctor([...TABLE, ...tables, ...GLUE, ...OUT]);
  expect(code, stdout + stderr).toBe(0);
  expect(stdout).not.toMatch(/^(?!ok |$)/m);
  expect(stdout.match(/table .* read s3:\/\/data\/orders\/day=1\/a.csv$/gm)).toHaveLength(4);
  expect(stdout).toMatch(/output: the three functions.*\n.*join with --runner lambda: gave the right answer/);
  expect(new Set(aws.tasks)).toEqual(new Set(['mapper', 'reducer', 'coordinator']));
  expect(keys()).toEqual(FILES);
});

describe('names the fix for', () => {
  test('no credentials', () =>
    expectFailure(doctor([], { AWS_ACCESS_KEY_ID: undefined }), /credentials: .*set AWS_PROFILE/));

  test('no region', () => expectFailure(box.cli(['doctor'], { AWS_REGION: undefined }), /region: .*set AWS_REGION/));

  test('a deployment of another version', () => {
    outputs({ dovetail: '0.0.1' });
    return expectFailure(doctor(), /deployment: .*install dovetail-join@0\.0\.1/);
  });

  test.each([
    ['version', { version: '0.0.1' }, /reducer: .*0\.0\.1.*deploy again/],
    ['work bucket', { store: 's3://old' }, /reducer: .*write the outputs file again/],
  ])('a function of another %s', (_, change, line) => {
    aws.alter = (name, event) => (name === 'reducer' ? { ...event, ...change } : event);
    return expectFailure(doctor(TABLE), line);
  });

  test('a quota below the workers', () => {
    aws.settings = limits(5, 5);
    return expectFailure(doctor(), /quota: .*"Concurrent executions" in us-east-1.*-c workers=5/);
  });

  test('a table that is not there', () =>
    expectFailure(doctor(['--table', 'o=s3://data/none']), /table o: .*no file .*s3:\/\/data\/none/));

  test('a local output under Step Functions', () =>
    expectFailure(doctor(['--out', 'here', '--runner', 'stepfunctions']), /output: .*give an s3:\/\/ --out/));

  test.each([
    [/^command POST .*function:mapper/, [], /mapper: .*grantRun/],
    [/^coordinator \w+ \/data/, TABLE, /table o: the coordinator cannot read.*-c sources=…,data/],
    [/^mapper GET \/data/, TABLE, /table o: the mapper cannot read.*-c sources=…,data/],
    [/^command \w+ \/data/, TABLE, /table o: the command cannot read.*grantRun/],
    [/^coordinator AWSGlue/, [...GLUE, '--table', 'sales.orders'], /table sales.orders: .*-c databases=…,sales/],
    [/^coordinator PUT \/reports/, OUT, /output: the coordinator cannot write.*-c destinations=…,reports/],
    [/^coordinator POST \/reports.*delete/, OUT, /output: the coordinator cannot write, read and delete/],
    [/^reducer PUT \/reports/, OUT, /output: the reducer cannot write.*-c destinations=…,reports/],
    [/^reducer PUT \/work/, TABLE, /work bucket: the reducer cannot write.*encryptionHeader/],
    [/^coordinator GET \/iceberg/, [...IN_BUCKET, '--table', 'sales.kept'], /-c tableBuckets=…,arn:aws:s3tables/],
    [/^mapper GET \/abc/, [...IN_BUCKET, '--table', 'sales.kept'], /the mapper .*-c tableBuckets=…,arn:aws:s3tables/],
    [/^coordinator GET \/iceberg/, [...IN_BUCKET, '--out-table', 'sales.kept'], /-c destinationTableBuckets=…,arn/],
    [/^mapper PUT \/work\/jobs/, ['--out', 's3://work/jobs/x'], /output: .*use only s3:\/\/work\/results/],
    [/BatchGetPartition/, [...GLUE, '--out-table', 'sales.orders'], /output .*-c destinationDatabases=…,sales/],
    [/^coordinator PUT \/data/, [...GLUE, '--out-table', 'sales.orders'], /output .*-c destinations=…,data/],
  ])('a denial of %s', (denied, args, line) => {
    aws.denied = denied;
    return expectFailure(doctor(args), line);
  });

  test.each([
    [/^mapper GET \/data/, TABLE, {}, `table o: .*-c sourceKeys=…,${KEY}\\)`],
    [/^reducer PUT \/reports/, OUT, {}, `output: .*-c destinationKeys=…,${KEY}\\)`],
    [/^reducer PUT \/reports/, OUT, { DOVETAIL_SSE_KMS_KEY: KEY }, "output: .*the deployment's encryptionKey"],
    [/^coordinator PUT \/work/, [], {}, "work bucket: .*the deployment's encryptionKey"],
  ])("KMS's denial of %s", (denied, args, s3, line) => {
    outputs({ s3 });
    aws.denied = denied;
    aws.denial.text = `User: it is not authorized to perform: kms:Decrypt on resource: ${KEY} because no policy allows it`;
    return expectFailure(doctor(args), new RegExp(line));
  });

  test('a VPC with no route to S3, long before a job would give up', () => {
    vi.stubEnv('DOVETAIL_PATIENCE_MS', '300000');
    onTestFinished(() => vi.unstubAllEnvs());
    aws.lost = /^(?!command)/;
    return expectFailure(
      doctor(TABLE),
      /work bucket: the coordinator .*cannot reach S3[^;]*; if it is in a VPC, add a gateway/,
    );
  });

  test('credentials whose time has passed', () =>
    expectFailure(doctor([], { AWS_CREDENTIAL_EXPIRATION: '2020-01-01T00:00:00Z' }), /credentials: .*expired.*renew/));

  test('credentials that AWS finds expired', async () => {
    aws.denied = /^command/;
    aws.denial.type = 'ExpiredTokenException';
    const result = await doctor(TABLE);
    expect([result.code, failures(result)]).toEqual([2, Array(4).fill(expect.stringMatching(/expired; renew them$/))]);
  });
});

describe('a REST catalog', () => {
  const [READ, WRITE] = ['--table', '--out-table'].map((flag) => [flag, 'sales.orders']);
  const withToken = { DOVETAIL_CATALOG_TOKEN: TOKEN };

  test('needs a token of the command', () =>
    expectFailure(doctor([...rest('token'), ...READ]), /the command cannot look it up; set DOVETAIL_CATALOG_TOKEN/));

  test('that only the command can ask may be read, and written with --runner lambda', async () => {
    const { code, stdout } = await doctor([...rest('token'), ...READ, '--out-table', 'sales.new'], withToken);
    expect(stdout).toMatch(/^warning +table sales.orders: the command can query it.*the functions are given no token/m);
    expect(code, stdout).toBe(0);
  });

  test('that only the command can ask cannot be written under Step Functions', () =>
    expectFailure(
      doctor([...rest('token'), ...WRITE, '--runner', 'stepfunctions'], withToken),
      /output sales.orders: only --runner lambda can commit/,
    ));

  test("that takes SigV4 must admit the coordinator's role", async () => {
    aws.denied = /^coordinator GET \/signed/;
    expect((await doctor([...rest(SIGNED), ...READ])).stdout).toMatch(
      /^warning +table .*let its role.* call the catalog/m,
    );
  });
});

test('a table bucket is read, and not written to', async () => {
  const { code, stdout } = await doctor([...IN_BUCKET, '--table', 'sales.kept', '--out-table', 'sales.kept']);
  expect(stdout).toMatch(/^ok +table sales.kept: .*\nwarning +output sales.kept: found, but not written to/m);
  expect([code, keys()]).toEqual([0, FILES]);
});

test('Ctrl-C cancels the join, starts no other, and leaves no data', async () => {
  const child = spawn(process.execPath, [BIN, 'doctor', '--outputs', 'outputs.json'], { cwd: box.dir });
  aws.alter = (name, event) => {
    if (name !== 'mapper' || event.probe) return event;
    if (!child.killed) child.kill('SIGINT');
    throw new Error('interrupted');
  };
  const [stdout, stderr, [code]] = await Promise.all([
    child.stdout.toArray(),
    child.stderr.toArray(),
    once(child, 'exit'),
  ]);
  expect([code, stderr.join('')]).toEqual([130, expect.stringMatching(/^error: job \S+ was cancelled\n$/)]);
  expect(stdout.join('')).not.toContain('join with');
  expect(keys().filter((key) => !key.startsWith('jobs/'))).toEqual(FILES);
});

test.each([
  ['a denied look at the quota', refusal('AccessDeniedException'), /^warning +quota: .*lambda:GetAccountSettings/m],
  ['a quota that is mostly reserved', limits(1000, 4), /^warning +quota: only 4 of 1000/m],
])('%s is only a warning', async (_, settings, line) => {
  aws.settings = settings;
  expect(await doctor()).toMatchObject({ code: 0, stdout: expect.stringMatching(line) });
});

test('with no --runner it tries both, and a join that fails leaves nothing', async () => {
  aws.denied = /StartExecution/;
  const result = await box.cli(['doctor', '--outputs', 'outputs.json']);
  expect(result.stdout).toMatch(/^ok +join with --runner lambda/m);
  expect(failures(result)).toEqual([expect.stringMatching(/join with --runner stepfunctions: .*grantRun/)]);
  expect([result.code, keys()]).toEqual([2, FILES]);
});

test('a wrong answer fails the join', async () => {
  aws.alter = (_, event) => JSON.parse(JSON.stringify(event).replaceAll('"start":"0"', '"start":"1"'));
  const result = await doctor();
  expect([result.code, failures(result)]).toEqual([2, [expect.stringMatching(/and not \(500, 11541750\)/)]]);
});

test('a name in a catalog needs --catalog', async () => {
  const refused = { code: 2, stdout: '', stderr: expect.stringContaining('add --catalog') };
  expect(await doctor(['--table', 'sales.orders'])).toEqual(refused);
});

describe('a probe', () => {
  const ask = (name, probe) => HANDLERS[name]({ version: VERSION, store: DEPLOYMENT.store, probe });
  const [id, uri] = ['0123456789ab', `s3://data/${FILES[1]}`];

  test('returns nothing of what it read', async () => {
    expect(await ask('mapper', { step: 'read', uri })).toEqual({});
    expect(await ask('coordinator', { step: 'sample', uri: 's3://data/orders' })).toEqual({ location: uri });
  });

  test.each([
    ['mapper', { step: 'read', uri: 'local.csv' }],
    ['mapper', { step: 'put', uri: 's3://data', id: 'x/other' }],
    ['mapper', { step: 'sample', uri: 's3://data' }],
    ['reducer', { step: 'delete', uri: 's3://data', id }],
    ['reducer', { step: 'findTable', catalog: 'glue', name: 'sales.orders' }],
    ['coordinator', { step: 'write', uri: 'folder', id }],
  ])('is refused by the %s if it is %j', async (name, probe) => {
    await expect(ask(name, probe)).rejects.toThrow(/^BAD_OPTION: the input is not valid/);
    expect(keys()).toEqual(FILES);
  });
});
