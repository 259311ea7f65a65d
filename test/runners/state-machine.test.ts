// The real definition, coordinator and worker, over an S3 in memory.
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import { afterAll, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { handler as coordinator } from '../../functions/coordinator.js';
import { deployedWorkers } from '../../functions/environment.js';
import { handler as jobFunction } from '../../functions/job/handler.js';
import { unpack } from '../../functions/job/packaged.js';
import { logTo } from '../../functions/log.js';
import { DovetailMetrics } from '../../infra/metrics.js';
import { bundleJob } from '../../src/api/user/job-file.js';
import { packError } from '../../src/common/errors.js';
import { VERSION } from '../../src/common/version.js';
import * as api from '../../src/index.js';
import { createJob } from '../../src/job/create.js';
import { Job } from '../../src/job/job.js';
import { sqlRequest } from '../../src/job/prepare.js';
import { gatherFacts } from '../../src/report/facts.js';
import { costTable } from '../../src/report/html/cost.js';
import { usageOf } from '../../src/report/stats.js';
import { Connection } from '../../src/runners/connection.js';
import { costByPart } from '../../src/stages/cost.js';
import { withDefaults } from '../../src/stages/settings.js';
import { Stores } from '../../src/store/stores.js';
import { FaultyS3 } from '../support/faulty-s3.js';
import { expectRows, generate, useSandbox } from '../support/sandbox.js';
import { loopDefinition, StateMachine } from '../support/state-machine.js';

vi.mock('../../functions/job/packaged.js');

const box = useSandbox();
const s3 = new FaultyS3();
const ROOT = 's3://work';
const QUERY = 'SELECT k, sum(i) FROM t GROUP BY k';
const definition = loopDefinition();
let lines;

const invoke = (name, event) =>
  name === 'coordinator'
    ? coordinator(event)
    : box.invoker.invoke(name, event).catch((error) => Promise.reject(packError(error)));

/** S3, where the bucket `far` is in another region, and Lambda. */
const server = http.createServer(async (request, response) => {
  const [, name] = /(\w+)\/invocations$/.exec(decodeURIComponent(request.url)) ?? [];
  const [, bucket] = (request.method === 'HEAD' && /^\/(\w+)\/?$/.exec(request.url)) || [];
  if (bucket) response.writeHead(200, { 'x-amz-bucket-region': bucket === 'far' ? 'ap-south-1' : 'us-east-1' }).end();
  else if (name)
    await invoke(name, JSON.parse(Buffer.concat(await request.toArray()))).then(
      (reply) => response.end(JSON.stringify(reply)),
      ({ name: errorType, message: errorMessage }) =>
        response
          .writeHead(200, { 'x-amz-function-error': 'Unhandled' })
          .end(JSON.stringify({ errorType, errorMessage })),
    );
  else await s3.serve(request, response);
});

beforeAll(async () => {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const endpoint = `http://127.0.0.1:${server.address().port}`;
  const env = { AWS_ENDPOINT_URL: endpoint, AWS_REGION: 'us-east-1', DOVETAIL_STORE: ROOT };
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  const folder = await box.table('t', generate(400, 2, 'i, i % 50 AS k'));
  for (const name of fs.readdirSync(folder)) s3.put(`t/${name}`, fs.readFileSync(`${folder}/${name}`));
  logTo({ write: (line) => lines.push(JSON.parse(line)) });
});
beforeEach(() => {
  lines = [];
});
afterAll(() => {
  server.close().closeAllConnections();
  vi.unstubAllEnvs();
});

function plan({ sql = QUERY, uri = 's3://data/t', workers = deployedWorkers(), runner = 'stepfunctions' } = {}) {
  const settings = withDefaults({ splitSize: 1, partitions: 2 }, workers);
  return createJob(new Stores(), ROOT, {
    ...sqlRequest(sql, new Map([['t', { uri, options: {} }]])),
    settings,
    runner,
  });
}

/** Runs a job in which the calls for one reducer meet `faults` in turn, and tells what they were sent. */
async function run(faults = [], planned = undefined) {
  const [{ id }, sent, left] = [planned ?? (await plan()), [], [...faults]];
  const machine = new StateMachine(
    async (name, event) => {
      if (event.stage !== 2 || event.task !== 1) return invoke(name, event);
      sent.push(
        `${event.attempt}${event.lowMemory ? ' low' : ''}${event.slice ? ` ${event.slice.index}/${event.slice.of}` : ''}`,
      );
      const [fault, message = fault] = [left.shift()].flat();
      if (fault) throw Object.assign(new Error(message), { name: fault });
      const reply = await invoke(name, event);
      expect(reply.result).toBeUndefined();
      return reply;
    },
    (key) => JSON.parse(s3.objects.get(key).body),
  );
  const error = await machine.run(definition, { job: id }).then(
    () => undefined,
    (thrown) => thrown,
  );
  const job = await Job.open(new Stores(), ROOT, id);
  const facts = await gatherFacts(job);
  if (!error) expectRows((await box.resultOf(job)).rows, await box.expected(QUERY));
  return { job, sent, error, facts, failed: facts.stages.flatMap(({ attempts }) => attempts), machine };
}

function outputsFile() {
  const arn = (name) => [name, `arn:aws:lambda:us-east-1:000000000000:function:${name}`];
  const functions = Object.fromEntries(['mapper', 'reducer', 'coordinator', 'stateMachine'].map(arn));
  const sizes = { workers: 1, workerMemoryMb: 1024, architecture: 'arm64' };
  const D = JSON.stringify({ ...functions, ...sizes, dovetail: VERSION, store: ROOT });
  return box.write('outputs.json', JSON.stringify({ S: { D } }));
}

const quarters = (attempt) => [0, 1, 2, 3].map((index) => `${attempt} ${index}/4`);
const emitted = () => lines.filter((line) => line._aws);

describe('a task', () => {
  test.each([
    [['Error'], ['1', '2']],
    [['Runtime.OutOfMemory'], ['1', '2 low']],
    [[['Runtime.ExitError', 'Runtime exited with error: signal: aborted']], ['1', '2 low']],
    [
      ['OutOfDisk', 'OutOfMemory'],
      ['1', '2 low', ...quarters('3 low')],
    ],
    [['Sandbox.Timedout'], ['1', ...quarters(2)]],
    [[['Lambda.Unknown', 'Returned payload: Task timed out after 900.00 seconds']], ['1', ...quarters(2)]],
    [
      ['Sandbox.Timedout', undefined, undefined, 'Error'],
      ['1', ...quarters(2).slice(0, 3), '3 2/4', '3 3/4'],
    ],
  ])('that meets %j is sent %j, and the report has its failures', async (faults, wanted) => {
    const { sent, error, failed, facts } = await run(faults);
    expect([error, sent]).toEqual([undefined, wanted]);
    const count = faults.filter(Boolean).length;
    expect(failed).toMatchObject(
      Array.from({ length: count }, (_, i) => ({ task: 1, attempt: i + 1, outcome: 'failed' })),
    );
    expect(facts.stages[1].tasks[1].attempts).toBe(count + 1);
  });

  test.each([
    'TooManyRequests',
    'CodeArtifactUserPending',
    'ResourceNotReady',
    'ResourceConflict',
    'Service',
    'SdkClient',
  ])('waits out %s with its first attempt, in the usual mode', async (name) => {
    const { sent, error, failed } = await run(Array(30).fill(`Lambda.${name}Exception`));
    expect([error, sent, failed]).toEqual([undefined, Array(31).fill('1'), []]);
  });

  test('waits out a throttle that has no name of its own', async () => {
    const { sent, error, failed } = await run(Array(6).fill(['Lambda.Unknown', 'TooManyRequestsException']));
    expect([error, sent, failed]).toEqual([undefined, Array(7).fill('1'), []]);
  });

  test.each([
    [Array(9).fill(['Error', 'lost']), 4, 'task 1 of stage 2 failed on attempt 4: lost'],
    [Array(99).fill(['Lambda.ServiceException', 'down']), 47, 'task 1 of stage 2 failed on attempt 1: down'],
    [[['InternalError', 'a bug']], 1, 'task 1 of stage 2 failed on attempt 1: a bug'],
    [[['QueryError', 'BAD_DATA: no']], 1, 'BAD_DATA: no'],
  ])('that fails for good gives the job its cause, and can be resumed: %#', async (faults, calls, cause) => {
    const { job, sent, error, facts } = await run(faults);
    expect([sent.length, error.Cause, facts.state]).toEqual([calls, cause, 'failed']);
    expect(emitted()).toMatchObject([{ JobsFailed: 1, JobsSucceeded: 0, EstimatedCost: facts.totals.usd }]);
    expect((await run([], job)).facts.state).toBe('succeeded');
  });
});

describe('metrics', () => {
  test('of a job are emitted once, under the names that the construct offers', async () => {
    const { job, facts } = await run();
    await run([], job);
    const { inputBytes: InputBytes, shuffleBytes: ShuffleBytes, usd: EstimatedCost } = facts.totals;
    expect(emitted()).toMatchObject([{ JobsSucceeded: 1, JobsFailed: 0, InputBytes, ShuffleBytes, EstimatedCost }]);
    const [line] = emitted();
    const [{ Namespace, Dimensions, Metrics }] = line._aws.CloudWatchMetrics;
    const dimensions = Object.fromEntries(Dimensions[0].map((name) => [name, line[name]]));
    const offered = ['succeeded', 'failed', 'cancelled', 'duration', 'inputBytes', 'shuffleBytes', 'estimatedCost'];
    expect(offered.map((name) => new DovetailMetrics('work')[name]())).toMatchObject(
      Metrics.map(({ Name }) => ({ namespace: Namespace, metricName: Name, dimensions })),
    );
    for (const { Name } of Metrics) expect(line[Name]).toBeGreaterThanOrEqual(0);
  });

  test('of a job that is resumed add up to its totals', async () => {
    const { job } = await run([['QueryError', 'BAD_DATA: no']]);
    await run([['QueryError', 'CANCELLED: the job was cancelled']], job);
    const { totals } = (await run([], job)).facts;
    const sum = (name) => emitted().reduce((all, line) => all + line[name], 0);
    expect(emitted()).toMatchObject([{ JobsFailed: 1, InputBytes: totals.inputBytes }, {}, { JobsSucceeded: 1 }]);
    expect([sum('InputBytes'), sum('ShuffleBytes')]).toEqual([totals.inputBytes, totals.shuffleBytes]);
    expect(sum('EstimatedCost')).toBeCloseTo(totals.usd, 12);
  });

  test('count a refused query as a failure, with no figures', async () => {
    const input = { query: 'SELECT nope', output: 's3://work/results/r' };
    await expect(new StateMachine(invoke).run(definition, input)).rejects.toMatchObject({ name: 'QueryError' });
    expect(emitted()).toMatchObject([{ JobsFailed: 1 }]);
    expect(emitted()[0]._aws.CloudWatchMetrics[0].Metrics).toHaveLength(3);
  });

  test('count a cancellation as no failure', async () => {
    await run([['QueryError', 'CANCELLED: the job was cancelled']]);
    expect(emitted()).toMatchObject([{ JobsCancelled: 1, JobsFailed: 0 }]);
  });

  test("of a job of --runner lambda are emitted too, at the deployment's prices", async () => {
    const connection = await Connection.open({ runner: 'lambda', outputs: outputsFile() });
    const job = await plan({ workers: connection.workers(), runner: 'lambda' });
    await connection.run(job).finally(() => connection.close());
    expect(emitted()).toMatchObject([{ job: job.id, JobsSucceeded: 1 }]);
    expect(job.record.settings.region).toBe('us-east-1');
    const usage = usageOf([{ ms: 1000, attempts: 1, puts: 0, gets: 0 }], job.record.settings);
    expect(costByPart({ ...usage, memoryBytes: 2 ** 30 })).toMatchObject({ compute: 0.0000133334, transitions: 0 });
  });
});

describe('the estimate', () => {
  test.each([[[]], [['Error']]])(
    "has the machine's transitions and the coordinator's time, after %j",
    async (faults) => {
      const { facts, machine } = await run(faults);
      const tasks = facts.stages.flatMap((stage) => stage.tasks);
      expect(usageOf(tasks, facts.record.settings, facts.coordinator).transitions).toBe(machine.transitions);
      expect(facts.totals.usd).toBeGreaterThan(machine.transitions * 0.000025);
      expect(facts.coordinator.invocations).toBe(3);
      expect(facts.coordinator.ms).toBeGreaterThan(0);
      expect(JSON.stringify(costTable(facts))).toContain('Transitions');
    },
  );

  test('warns of a table in another region, and of no other', async () => {
    expect((await plan()).record.warnings).toEqual([]);
    expect((await plan({ uri: 's3://far/t' })).record.warnings).toEqual([
      expect.stringContaining('s3://far is in ap-south-1 and the functions are in us-east-1'),
    ]);
  });
});

describe("a job file's function", () => {
  const FILE = `import { defineJob } from 'dovetail-join';
    export default defineJob({ args: { act: '', pause: 0 } }, async ({ session, args }) => {
      await new Promise((resolve) => setTimeout(resolve, args.pause));
      if (args.act) await session.sql(args.act).collect();
      if (args.pause) return session.sql('${QUERY}');
    });`;
  const call = (input) =>
    jobFunction({ tables: { t: 's3://data/t' }, ...input }, { getRemainingTimeInMillis: () => 9e5 });

  beforeAll(async () => {
    const bundle = await bundleJob(box.write('job.ts', FILE), api);
    vi.mocked(unpack).mockResolvedValue({ name: 'job.ts', bundle, outputs: outputsFile() });
  });

  test("plans a frame whose estimate has the machine's transitions and the file's own time", async () => {
    const { job: id } = await call({ args: { pause: 300 }, output: 's3://work/results/frame' });
    expect(emitted()).toEqual([]);
    const machine = new StateMachine(invoke, (key) => JSON.parse(s3.objects.get(key).body));
    await machine.run(definition, { job: id });
    const { stages, record, coordinator } = await gatherFacts(await Job.open(new Stores(), ROOT, id));
    const tasks = stages.flatMap((stage) => stage.tasks);
    expect(usageOf(tasks, record.settings, coordinator).transitions).toBe(machine.transitions);
    expect(coordinator.ms).toBeGreaterThan(300);
  });

  test.each([
    ['has nothing to run', {}, 0],
    ['awaits an action', { act: QUERY }, 0],
    ['is given an unknown argument', { bye: 1 }, 1],
    ['has its query refused', { act: 'SELECT nope FROM t' }, 1],
    ['awaits an action that fails', { act: "SELECT ('x' || i)::INT FROM t" }, 1],
  ])('that %s reports one outcome', async (_, args, JobsFailed) => {
    const failed = await call({ args }).then(
      () => 0,
      () => 1,
    );
    expect([failed, emitted()]).toMatchObject([JobsFailed, [{ JobsFailed, JobsSucceeded: 1 - JobsFailed }]]);
  });
});
