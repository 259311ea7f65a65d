// What MinIO cannot show: how AWS and other servers differ from it, played by a scripted server on loopback.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { QueryError } from '../../src/common/errors.js';
import { MB } from '../../src/common/numbers.js';
import { ObjectChangedError } from '../../src/store/object-store.js';
import { S3Server } from '../../src/store/s3-client.js';
import { S3Store } from '../../src/store/s3-store.js';
import { useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const mine = Buffer.from('mine');

const refusal = (status, code, headers) => ({
  status,
  headers,
  body: `<Error><Code>${code}</Code><Message>${code}</Message></Error>`,
});

const page = (keys, more = '') => ({
  body: `<ListBucketResult>${keys.map((key) => `<Contents><Key>${key}</Key></Contents>`).join('')}${more}</ListBucketResult>`,
});

/** Answers each request with `script(request)`, or with the next of a list of replies. */
async function serve(script) {
  const seen = [];
  const server = http.createServer(async (incoming, response) => {
    const { pathname, searchParams } = new URL(incoming.url, 'http://mock');
    const { method, headers } = incoming;
    const body = Buffer.concat(await incoming.toArray());
    const request = { method, headers, body, pathname, query: Object.fromEntries(searchParams) };
    seen.push(request);
    const reply = Array.isArray(script) ? script[seen.length - 1] : await script(request);
    if (reply === 'hang up') response.destroy();
    else response.writeHead(reply.status ?? 200, reply.headers).end(reply.body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => {
    server.close();
    server.closeAllConnections();
  };
  onTestFinished(close);
  const endpoint = `http://127.0.0.1:${server.address().port}`;
  return { seen, endpoint, close, store: new S3Store(new S3Server(endpoint, 'us-east-1'), { puts: 0, gets: 0 }) };
}

describe('a conditional write', () => {
  const taken = refusal(412, 'PreconditionFailed');
  const conflict = refusal(409, 'ConditionalRequestConflict');
  const unsupported = refusal(501, 'NotImplemented');

  test.each([
    ['is repeated after a conflict', [conflict, conflict, {}], true],
    ['can lose after a conflict', [conflict, taken, { body: 'theirs' }], false],
    ['knows its own object after a lost reply', ['hang up', taken, { body: 'mine' }], true],
    ["knows another's object after a lost reply", ['hang up', taken, { body: 'theirs' }], false],
    ['reads nothing back if it plainly lost', [taken], false],
    ['becomes a plain one where the server has none', [unsupported, { status: 404 }, {}], true],
    ['leaves an object alone where the server has none', [unsupported, {}], false],
  ])('%s', async (_, replies, won) => {
    const { store, seen } = await serve(replies);
    expect(await store.create('s3://bucket/key', mine)).toBe(won);
    expect(seen).toHaveLength(replies.length);
    expect(seen[0].headers['if-none-match']).toBe('*');
  });

  test('gives up on endless conflicts', async () => {
    const { store } = await serve(() => conflict);
    await expect(store.create('s3://bucket/key', mine)).rejects.toThrow('s3://bucket/key: HTTP 409');
  });
});

test('a listing follows its tokens past short and empty pages, and decodes keys only if they are encoded', async () => {
  const next = (token) => `<NextContinuationToken>${token}</NextContinuationToken>`;
  const encoded = page(['f/c+%2B'], '<EncodingType>url</EncodingType>');
  const { store, seen } = await serve([page(['f/a+%2B'], next('x')), page([], next('y')), encoded]);
  expect((await store.list('s3://bucket/f')).map(({ uri }) => uri)).toEqual([
    's3://bucket/f/a+%2B',
    's3://bucket/f/c +',
  ]);
  expect(seen.map(({ query }) => query['continuation-token'])).toEqual([undefined, 'x', 'y']);
});

test('a write has no checksum framing, and a batch delete has Content-MD5', async () => {
  const { store, seen } = await serve(() => ({}));
  await store.write('s3://bucket/key', mine);
  await store.delete(Array.from({ length: 1001 }, (_, i) => `s3://bucket/é${i}`));
  const [put, ...batches] = seen;
  expect(put.body).toEqual(mine);
  expect(Object.keys(put.headers).join()).not.toMatch(/checksum|trailer|content-encoding/);
  expect(batches.map(({ body }) => String(body).split('<Key>').length - 1).sort()).toEqual([1, 1000]);
  for (const { headers, body } of batches) {
    expect(headers['content-md5']).toBe(createHash('md5').update(body).digest('base64'));
  }
});

test('keys that a batch could not delete are retried and then reported, unless they were missing', async () => {
  vi.stubEnv('AWS_MAX_ATTEMPTS', '4');
  onTestFinished(() => void vi.unstubAllEnvs());
  const failed = (...codes) => ({
    body: `<DeleteResult>${codes.map((code, i) => `<Error><Key>k${i}</Key><Code>${code}</Code></Error>`).join('')}</DeleteResult>`,
  });
  const { store } = await serve([
    failed('NoSuchKey'),
    failed('SlowDown'),
    failed(),
    ...Array(4).fill(failed('NoSuchKey', 'InternalError', 'InternalError')),
    failed('AccessDenied'),
  ]);
  const remove = () => store.delete(['s3://bucket/k0', 's3://bucket/k1', 's3://bucket/k2']);
  await remove();
  await remove();
  await expect(remove()).rejects.toThrow('could not delete s3://bucket/k1 (and 1 more): InternalError');
  await expect(remove()).rejects.toMatchObject({ code: 'NO_ACCESS' });
});

test('a failed upload is aborted, but only once no part is under way', async () => {
  const events = [];
  const { store } = await serve(async ({ method, query }) => {
    if (method === 'POST') return { body: '<Result><UploadId>u</UploadId></Result>' };
    if (query.partNumber === '2') return refusal(400, 'BadDigest');
    if (method === 'PUT') await sleep(300);
    events.push(`${method} ${query.uploadId}`);
    return {};
  });
  const file = box.write('large', Buffer.alloc(9 * MB));
  await expect(store.upload('s3://bucket/key', [file])).rejects.toThrow('BadDigest');
  expect(events).toEqual(['PUT u', 'DELETE u']);
});

test('a change is noticed on a server that ignores If-Match', async () => {
  const { store } = await serve(() => ({ body: 'ab', headers: { etag: '"new"' } }));
  const range = { offset: 0, length: 2 };
  expect(String(await store.read('s3://bucket/key', { range, etag: 'new' }))).toBe('ab');
  await expect(store.read('s3://bucket/key', { range, etag: '"old"' })).rejects.toThrow(ObjectChangedError);
});

const regionOf = ({ headers }) => headers.authorization.split('/')[2];

test.each([301, 400])("a bucket's region is learned from a %i, and remembered", async (status) => {
  const { store, seen } = await serve((request) => {
    const home = request.pathname.startsWith('/far/') ? 'eu-west-1' : 'us-east-1';
    return regionOf(request) === home ? {} : refusal(status, 'Elsewhere', { 'x-amz-bucket-region': home });
  });
  for (const bucket of ['far', 'near', 'far']) await store.head(`s3://${bucket}/key`);
  expect(seen.map(regionOf)).toEqual(['us-east-1', 'eu-west-1', 'us-east-1', 'eu-west-1']);
});

test('credentials for one prefix can tell that it is a folder, and a denied file is still an error', async () => {
  const { store } = await serve(({ query: { prefix } }) => {
    return prefix?.startsWith('data/') ? page(['data/secret']) : refusal(403, 'AccessDenied');
  });
  expect(await store.head('s3://bucket/data')).toBeUndefined();
  for (const key of ['data/secret', 'other']) {
    await expect(store.head(`s3://bucket/${key}`)).rejects.toThrow(`access to s3://bucket/${key} is denied`);
  }
});

test('a server that goes away after it has answered is no mistake of the user', async () => {
  const { store, close } = await serve(() => ({}));
  await store.write('s3://bucket/key', mine);
  close();
  const error = await store.write('s3://bucket/key', mine).catch((thrown) => thrown);
  expect(error.message).toContain('cannot reach');
  expect(error).not.toBeInstanceOf(QueryError);
});

describe('the command', () => {
  const explain = (endpoint, env) =>
    box.cli(['explain', 'FROM t', '--table', 't=s3://bucket/t.csv', '--endpoint', endpoint], env);

  async function expectMistake(endpoint, message, env) {
    const { code, stderr } = await explain(endpoint, env);
    expect(stderr).toContain(message);
    expect([code, stderr.trim().split('\n').length]).toEqual([2, 1]);
  }

  test.each([
    ['127.0.0.1:9', 'is not an endpoint'],
    ['http://me:secret@127.0.0.1:9', 'cannot hold a user name or password'],
  ])('refuses the endpoint %s', (endpoint, message) => expectMistake(endpoint, message));

  test('says what is wrong with the server or the settings', async () => {
    const html = { status: 404, headers: { 'content-type': 'text/html' }, body: '<!doctype html><p>Not here' };
    const { endpoint, close } = await serve(() => html);
    await expectMistake(endpoint, 'does not answer as S3 does');
    await expectMistake(endpoint.replace('http', 'https'), 'does not speak TLS');
    await expectMistake(endpoint, 'no AWS credentials', { AWS_ACCESS_KEY_ID: undefined });
    await expectMistake(endpoint, 'is not a region', { AWS_REGION: 'US East' });
    close();
    await expectMistake(endpoint, `cannot reach ${endpoint}: nothing is listening`);
  });

  test('takes the region from AWS_DEFAULT_REGION, then from the profile', async () => {
    const { endpoint, seen } = await serve(() => refusal(404, 'NoSuchBucket'));
    const env = { AWS_REGION: undefined, AWS_CONFIG_FILE: box.write('config', '[default]\nregion = ap-south-1\n') };
    await explain(endpoint, { ...env, AWS_DEFAULT_REGION: 'eu-north-1' });
    await explain(endpoint, env);
    expect([...new Set(seen.map(regionOf))]).toEqual(['eu-north-1', 'ap-south-1']);
  });
});
