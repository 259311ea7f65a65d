// The real AWS clients, against a loopback server that answers as Lambda and Step Functions do.
import http from 'node:http';
import { afterEach, expect, test } from 'vitest';
import { VERSION } from '../../src/common/version.js';
import { runJob } from '../../src/job/scheduler.js';
import { findDeployment } from '../../src/runners/deployment.js';
import { LambdaInvoker } from '../../src/runners/lambda.js';
import { StepFunctionsRunner } from '../../src/runners/step-functions.js';
import { expectRows, generate, useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const arn = (name) => `arn:aws:lambda:eu-west-1:000000000000:function:${name}`;
const DEPLOYMENT = {
  dovetail: VERSION,
  store: 's3://work',
  mapper: arn('mapper'),
  reducer: arn('reducer'),
  coordinator: arn('coordinator'),
  stateMachine: 'arn:aws:states:eu-west-1:000000000000:stateMachine:machine',
  workers: 10,
  workerMemoryMb: 3008,
};
const THROTTLED = {
  status: 429,
  headers: { 'x-amzn-errortype': 'TooManyRequestsException' },
  body: { message: 'Rate Exceeded.' },
};
const thrown = (body) => ({ headers: { 'x-amz-function-error': 'Unhandled' }, body });
const cleanUps = [];
afterEach(() => Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp())));

async function serve(answer) {
  const server = http.createServer(async (request, response) => {
    const text = Buffer.concat(await request.toArray()).toString();
    const { status = 200, headers = {}, body = {} } = await answer(text, request);
    response.writeHead(status, headers).end(typeof body === 'string' ? body : JSON.stringify(body));
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  cleanUps.push(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

async function lambda(answer, options = {}) {
  const invoker = new LambdaInvoker(DEPLOYMENT, { workers: 4, endpoint: await serve(answer), ...options });
  cleanUps.push(() => invoker.close());
  return invoker;
}

test('a job on an account that allows one call at a time slows down and succeeds, with no attempt used up', async () => {
  await box.table('t', generate(100, 10, 'i, i % 7 AS k'));
  const query = 'SELECT k, sum(i) FROM t GROUP BY k';
  const seen = { busy: false, throttles: 0, functions: new Set() };
  const invoker = await lambda(
    async (text, { url }) => {
      seen.throttles += Number(seen.busy);
      if (seen.busy) return THROTTLED;
      seen.busy = true;
      seen.functions.add(/(mapper|reducer)/.exec(url)[1]);
      const body = await box.invoker.invoke('', JSON.parse(text));
      seen.busy = false;
      return { body };
    },
    { workers: 8 },
  );
  const job = await box.plan(query, { splitSize: 1, partitions: 2 });
  await runJob(job, invoker);
  const { rows, stats } = await box.resultOf(job);
  expectRows(rows, await box.expected(query));
  expect(seen.throttles).toBeGreaterThan(0);
  expect(seen.functions).toEqual(new Set(['mapper', 'reducer']));
  expect(new Set(stats.stages.flatMap((stage) => stage.tasks.map((task) => task.attempts)))).toEqual(new Set([1]));
});

test('more calls than the SDK has sockets by default are under way at once', async () => {
  const waiting = [];
  const answer = () =>
    new Promise((resolve) => {
      if (waiting.push(resolve) === 80) for (const release of waiting) release({ body: 'true' });
    });
  const invoker = await lambda(answer, { workers: 80 });
  expect(await Promise.all(Array.from({ length: 80 }, () => invoker.invoke('mapper', {})))).toEqual(
    Array(80).fill(true),
  );
});

test.each([
  [
    thrown({ errorType: 'QueryError', errorMessage: 'BAD_DATA: no' }),
    { name: 'QueryError', code: 'BAD_DATA', message: 'no' },
  ],
  [thrown({ errorType: 'Runtime.OutOfMemory', errorMessage: 'signal: killed' }), { name: 'Runtime.OutOfMemory' }],
  [thrown('Task timed out after 900.00 seconds'), { name: 'Sandbox.Timedout' }],
  [{ status: 404, headers: { 'x-amzn-errortype': 'ResourceNotFoundException' } }, { code: 'BAD_OPTION' }],
  [{ status: 403, headers: { 'x-amzn-errortype': 'AccessDeniedException' } }, { code: 'NO_ACCESS' }],
  [{ status: 502, headers: { 'x-amzn-errortype': 'InvalidZipFileException' } }, { name: 'InvalidZipFileException' }],
])('the reply %j is an error, after one call', async (reply, error) => {
  let calls = 0;
  const invoker = await lambda(() => ++calls && reply);
  await expect(invoker.invoke('mapper', {})).rejects.toMatchObject(error);
  expect(calls).toBe(1);
});

test('a call that is never answered, or always throttled, ends', async () => {
  const silent = await lambda(() => new Promise(() => {}), { timeoutMs: 100 });
  await expect(silent.invoke('mapper', {})).rejects.toMatchObject({ name: 'TimeoutError' });
  const full = await lambda(() => THROTTLED, { patienceMs: 100 });
  await expect(full.invoke('mapper', {})).rejects.toThrow(/concurrency quota/);
});

test("an execution is polled until it ends, and its failure is the query's own", async () => {
  const replies = [
    { executionArn: 'e' },
    { status: 'RUNNING' },
    { status: 'FAILED', error: 'QueryError', cause: '{"errorMessage":"BAD_DATA: no"}' },
  ];
  const requests = [];
  const endpoint = await serve((text) => requests.push(JSON.parse(text)) && { body: replies.shift() });
  const runner = new StepFunctionsRunner(DEPLOYMENT.stateMachine, endpoint);
  await expect(runner.wait(await runner.start({ id: 'j1' }))).rejects.toMatchObject({
    code: 'BAD_DATA',
    message: 'no',
  });
  expect(requests[0].input).toBe('{"job":"j1"}');
  runner.close();
});

const outputsFile = (stacks) => box.write('outputs.json', JSON.stringify(stacks));

test('a deployment is found in an outputs file', async () => {
  const other = { ...DEPLOYMENT, store: 's3://other' };
  const outputs = outputsFile({ A: { Url: 'x', D: JSON.stringify(DEPLOYMENT) }, B: { D: JSON.stringify(other) } });
  expect(await findDeployment({ outputs, stack: 'B' })).toEqual(other);
  await expect(findDeployment({ outputs })).rejects.toThrow(/several/);
  await expect(findDeployment({ outputs, stack: 'C' })).rejects.toThrow(/no Dovetail deployment/);
});

test.each([
  [{ dovetail: '0.0.1' }, ['--runner', 'lambda'], /client is Dovetail .* deployment is 0\.0\.1/],
  [{}, ['--runner', 'lambda', '--store', 'here'], /s3:\/\/work.*leave out --store/],
  [{}, ['--runner', 'lambda', '--worker-memory', '1GB'], /leave out --worker-memory/],
  [{}, ['--runner', 'lambda', '--detach'], /--runner stepfunctions/],
  [{}, ['--runner', 'stepfunctions', '--out', 'here'], /s3:\/\/ --out/],
])('with the deployment %j, %j is refused before any call', async (changes, flags, message) => {
  const outputs = outputsFile({ A: { D: JSON.stringify({ ...DEPLOYMENT, ...changes }) } });
  expect(await box.cli(['sql', 'SELECT 1', '--outputs', outputs, ...flags])).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(message),
  });
});
