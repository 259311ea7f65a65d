// The real S3 and Lambda clients, against loopback servers that fail in the ways that networks and AWS do.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { QueryError } from '../../src/common/errors.js';
import { MB } from '../../src/common/numbers.js';
import { withRetries } from '../../src/job/retry.js';
import { LambdaInvoker } from '../../src/runners/lambda.js';
import { ObjectChangedError } from '../../src/store/object-store.js';
import { S3Server } from '../../src/store/s3-client.js';
import { S3Store } from '../../src/store/s3-store.js';
import { FAULTS, FaultyS3 } from '../support/faulty-s3.js';
import { makeRandom, SEED } from '../support/random.js';
import { expectRows, generate, useSandbox } from '../support/sandbox.js';

const pauses = vi.hoisted(() => []);
vi.mock('node:timers/promises', async (original) => {
  const { setTimeout } = await original();
  return { setTimeout: (ms, ...rest) => pauses.push(ms) && setTimeout(1, ...rest) };
});

const box = useSandbox();
const BODY = randomBytes(3000);
const LARGE = randomBytes(8 * MB + 1);
const uri = (key) => `s3://bucket/${key}`;
const ANY_FAULT = Object.keys(FAULTS);

beforeEach(() => void vi.stubEnv('DOVETAIL_STALL_MS', '100'));
afterEach(() => void vi.unstubAllEnvs());

async function open() {
  const s3 = await FaultyS3.start();
  const etag = s3.put('old', BODY);
  const requests = { puts: 0, gets: 0 };
  const store = new S3Store(new S3Server(s3.endpoint, 'us-east-1'), requests, 2000);
  const holds = (key, body) => expect(s3.objects.get(key)?.body.equals(body)).toBe(true);
  return { s3, store, requests, etag, holds };
}

/** Each operation of the store, with the check of its outcome. */
const OPERATIONS = {
  head: async ({ store, etag }) => expect(await store.head(uri('old'))).toEqual({ uri: uri('old'), size: 3000, etag }),
  read: async ({ store }) => expect(await store.read(uri('old'))).toEqual(BODY),
  readRange: async ({ store, etag }) => {
    const options = { range: { offset: 5, length: 900 }, etag, into: Buffer.alloc(1000) };
    expect(await store.read(uri('old'), options)).toEqual(BODY.subarray(5, 905));
  },
  list: async ({ s3, store }) => {
    for (let i = 0; i < 7; i++) s3.put(`folder/${i}`, BODY);
    expect(await store.list(uri('folder'))).toHaveLength(7);
  },
  write: ({ store, holds }) => store.write(uri('new'), BODY).then(() => holds('new', BODY)),
  create: async ({ store, holds }) => {
    expect(await store.create(uri('new'), BODY)).toBe(true);
    holds('new', BODY);
  },
  createTooLate: async ({ store, holds }) => {
    expect(await store.create(uri('old'), Buffer.from('late'))).toBe(false);
    holds('old', BODY);
  },
  copy: ({ store, holds }) => store.copy({ uri: uri('old'), size: 1 }, uri('new')).then(() => holds('new', BODY)),
  copyInParts: ({ store, holds }) =>
    store.copy({ uri: uri('old'), size: 3000 }, uri('new')).then(() => holds('new', BODY)),
  uploadInParts: ({ store, holds }) =>
    store.upload(uri('new'), [box.write('large', LARGE)]).then(() => holds('new', LARGE)),
  delete: async ({ s3, store }) => {
    s3.put('\x01', BODY);
    await store.delete([uri('old'), uri('\x01')]);
    expect(s3.objects.size).toBe(0);
  },
};

test.each(ANY_FAULT)('every operation is right when each kind of request first meets %s', async (fault) => {
  // All at once, so that their waits overlap; a slow machine may then time out a sound request too.
  vi.stubEnv('AWS_MAX_ATTEMPTS', '20');
  const check = async ([name, operate]) => {
    const opened = await open();
    const { s3, requests } = opened;
    s3.choose = (operation) => (s3.seen.some((seen) => seen.operation === operation) ? undefined : fault);
    await operate(opened).catch((error) => expect.fail(`${name}: ${error.stack}`));
    const billed = s3.seen.filter(({ operation }) => !/remove|abort/.test(operation));
    expect(s3.seen[0].fault, name).toBe(fault);
    expect(requests.puts + requests.gets, name).toBeGreaterThanOrEqual(billed.length);
  };
  await Promise.all(Object.entries(OPERATIONS).map(check));
});

test.each([
  ['internalError', 4],
  ['cutOff', 4],
  ['endedEarly', 4],
  ['stalled', 4],
  ['slowDown', 10],
  ['tooMany', 10],
])('a read that always meets %s fails after %i counted attempts, and blames no one', async (fault, attempts) => {
  vi.stubEnv('AWS_MAX_ATTEMPTS', '4');
  const { s3, store, requests, etag } = await open();
  s3.choose = () => fault;
  pauses.length = 0;
  const error = await store.read(uri('old'), { range: { offset: 0, length: 900 }, etag }).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(Error);
  for (const kind of [ObjectChangedError, QueryError]) expect(error).not.toBeInstanceOf(kind);
  expect([s3.seen.length, requests.gets, pauses.length]).toEqual([attempts, attempts, attempts - 1]);
  expect(pauses[2]).toBeGreaterThan(pauses[0]);
});

test.each(['part', 'complete'])(
  'an upload whose %s always fails is aborted, and the old object stays',
  async (step) => {
    vi.stubEnv('DOVETAIL_STALL_MS', '5000');
    vi.stubEnv('DOVETAIL_PATIENCE_MS', '1');
    const { s3, store, holds } = await open();
    s3.choose = (operation) => (operation === step ? 'errorInside200' : undefined);
    await expect(store.upload(uri('old'), [box.write('large', LARGE)])).rejects.toThrow('InternalError');
    expect(s3.uploads.size).toBe(0);
    holds('old', BODY);
  },
);

test('a shuffled join through the command has the right rows when one request in eight fails', async () => {
  const s3 = await FaultyS3.start();
  const tables = { l: generate(3000, 3, 'i, i % 50 AS k'), r: generate(40, 2, `i AS k, 'n' || i % 7 AS name`) };
  for (const [name, parts] of Object.entries(tables)) {
    const folder = await box.table(name, parts);
    for (const file of fs.readdirSync(folder)) s3.put(`${name}/${file}`, fs.readFileSync(`${folder}/${file}`));
  }
  const random = makeRandom(SEED);
  s3.choose = () => (random.chance(1 / 8) ? random.pick(ANY_FAULT) : undefined);
  const query = 'SELECT name, count(*) AS n, sum(i)::BIGINT AS total FROM l LEFT JOIN r USING (k) GROUP BY name';
  const places = ['--table', `l=${uri('l')}`, '--table', `r=${uri('r')}`, '--store', uri('work'), '--out', uri('out')];
  const shape = ['--join', 'hash', '--partitions', '3', '--split-size', '1', '--workers', '2'];
  const { code, stderr } = await box.cli(['sql', query, ...places, ...shape, '--endpoint', s3.endpoint]);
  expect(code, stderr).toBe(0);
  for (const [key, { body }] of s3.objects) if (key.startsWith('out/')) box.write(key, body);
  expectRows((await box.expected(`FROM '${box.path('out')}/**/*.parquet'`)).rows, await box.expected(query));
  expect(s3.seen.filter(({ fault }) => fault).length).toBeGreaterThan(3);
});

describe('a Lambda call', () => {
  async function lambda(fault, times = Infinity) {
    const server = http.createServer((request, response) => {
      calls.push(response);
      const reply = { body: '{"rowsOut":12345}' };
      const refuse = ([status, name]) => response.writeHead(status, { 'x-amzn-errortype': name }).end('{}');
      const act = () =>
        calls.length > times
          ? response.end(reply.body)
          : FAULTS[fault]
            ? FAULTS[fault](response, () => reply)
            : refuse(fault);
      request.resume().on('end', act);
    });
    const calls = [];
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const endpoint = `http://127.0.0.1:${server.address().port}`;
    const invoker = new LambdaInvoker({ mapper: 'mapper' }, { workers: 1, endpoint });
    onTestFinished(() => invoker.close().then(() => void server.close().closeAllConnections()));
    return { invoker, calls };
  }

  const WAKING = [
    [409, 'CodeArtifactUserPendingException'],
    [502, 'ResourceNotReadyException'],
    [409, 'CodeArtifactUserDeletedException'],
    [409, 'ResourceConflictException'],
  ];

  test.each(['reset', 'lostReply', 'cutOff', 'badGateway', ...WAKING].map((fault) => [fault]))(
    'waits out %s, within one attempt of its task',
    async (fault) => {
      vi.stubEnv('DOVETAIL_PATIENCE_MS', '60000');
      const { invoker, calls } = await lambda(fault, 12);
      expect([await invoker.invoke('mapper', {}), calls.length]).toEqual([{ rowsOut: 12345 }, 13]);
    },
  );

  test('that is never answered ends the attempts of its task once patience is spent', async () => {
    vi.stubEnv('DOVETAIL_PATIENCE_MS', '50');
    const { invoker } = await lambda('badGateway');
    await expect(withRetries('it', {}, () => invoker.invoke('mapper', {}))).rejects.toThrow(
      /on attempt 1: .*DOVETAIL_PATIENCE_MS/s,
    );
  });

  test.each(['endedEarly', 'stalled', [502, 'KMSDisabledException']].map((fault) => [fault]))(
    'that meets %s fails once, for the scheduler to retry',
    async (fault) => {
      const { invoker, calls } = await lambda(fault);
      const error = await invoker.invoke('mapper', {}).catch((thrown) => thrown);
      expect(error).toBeInstanceOf(Error);
      expect(error).not.toBeInstanceOf(QueryError);
      expect(calls).toHaveLength(1);
    },
  );

  test.each(['silence', 'stalled', 'tooMany'])('ends at its signal, queued or in the midst of %s', async (fault) => {
    vi.stubEnv('DOVETAIL_STALL_MS', '600000');
    const { invoker, calls } = await lambda(fault);
    const stops = [new AbortController(), new AbortController()];
    const outcomes = stops.map(({ signal }) => invoker.invoke('mapper', {}, signal).catch((thrown) => thrown));
    await vi.waitUntil(() => calls.length > 0, 10_000);
    for (const i of [1, 0]) {
      stops[i].abort(new Error(`stop ${i}`));
      expect(await outcomes[i]).toBe(stops[i].signal.reason);
    }
    await vi.waitUntil(() => calls.every((response) => response.closed), 10_000);
  });
});
