import fs from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { expectRows, generate, joinsOf, useSandbox } from '../support/sandbox.js';
import { OTHER_ENDPOINT, useS3 } from './s3-server.js';

const box = useSandbox();
const s3 = useS3();

const JOIN = 'SELECT o.id, o.total, u.name FROM orders o LEFT JOIN users u ON o.buyer = u.id';
const inputs = {};

beforeAll(async () => {
  const columns = 'i AS id, nullif(i % 700 - 50, 7)::INTEGER AS buyer, i / 4 AS total';
  const orders = await box.table('orders', generate(9000, 3, columns), ', ROW_GROUP_SIZE 2048');
  await box.oracle.run("CREATE TABLE users AS SELECT i - 20 AS id, 'ü, ' || i AS name FROM range(500) t(i)");
  await box.oracle.run(`COPY users TO '${box.path('users.csv')}'`);
  const folder = `${s3.newFolder()}/a b+c`;
  for (const name of fs.readdirSync(orders))
    await s3.put(`${folder}/orders/${name}`, fs.readFileSync(`${orders}/${name}`));
  await s3.put(`${folder}/orders/notes.txt`, 'not matched by the glob');
  await s3.put(`${folder}/users/all.csv`, fs.readFileSync(box.path('users.csv')));
  await s3.put(`${folder}/users/_SUCCESS`, Buffer.alloc(0));
  inputs.s3 = ['--table', `orders=${folder}/orders/*.parquet`, '--table', `users=${folder}/users`];
  inputs.local = ['--table', `orders=${orders}/*.parquet`, '--table', 'users=users.csv'];
});

const newFolder = (where) => (where === 's3' ? s3.newFolder() : fs.mkdtempSync(box.path('folder-')));

async function filesIn(folder) {
  if (folder.startsWith('s3://')) return s3.keys(folder);
  const names = fs.existsSync(folder) ? fs.readdirSync(folder, { recursive: true }) : [];
  return names.filter((name) => fs.statSync(`${folder}/${name}`).isFile());
}

async function succeed(args, env) {
  const result = await box.cli(args, env);
  expect(result.code, result.stderr).toBe(0);
  expect(result.stderr).not.toMatch(/warn/i);
  return result;
}

/** Fetches an output with the `minio` client, and compares it with what one DuckDB process gives. */
async function expectOutput(folder, sql) {
  const names = await filesIn(folder);
  expect(names.filter((name) => !name.startsWith('part-'))).toEqual(['_SUCCESS']);
  const local = folder.startsWith('s3://') ? newFolder('local') : folder;
  if (local !== folder)
    for (const name of names) fs.writeFileSync(`${local}/${name}`, await s3.get(`${folder}/${name}`));
  expectRows((await box.expected(`FROM '${local}/part-*.parquet'`)).rows, await box.expected(sql));
}

const PLACES = ['s3', 'local'];
const MIXES = PLACES.flatMap((input) => PLACES.flatMap((store) => PLACES.map((out) => ({ input, store, out }))));

describe.each(['hash', 'broadcast'])('a %s join', (join) => {
  test.each(MIXES.slice(0, join === 'hash' ? -1 : 1))('from $input through $store to $out', async (mix) => {
    const [store, out] = [newFolder(mix.store), newFolder(mix.out)];
    const settings = ['--join', join, '--partitions', '3', '--split-size', '1', '--stats', 'stats.json'];
    // Only the flag names the server here, so the workers must be told of it.
    const places = [...inputs[mix.input], '--store', store, '--out', out, '--endpoint', s3.endpoint];
    await succeed(['sql', JOIN, ...places, ...settings], { AWS_ENDPOINT_URL_S3: '' });
    await expectOutput(out, JOIN);
    expect(joinsOf(JSON.parse(fs.readFileSync(box.path('stats.json'))))).toEqual([join]);
    expect(await filesIn(`${store}/jobs`)).not.toEqual([]);
    expect(await filesIn(`${store}/scratch`)).toEqual([]);
  });
});

test('the three modes, and an empty result', async () => {
  const out = s3.newFolder();
  const flags = [...inputs.s3, '--store', s3.newFolder(), '--out', out];
  await succeed(['sql', JOIN, ...flags]);
  const refusal = { code: 2, stderr: expect.stringContaining('already holds files') };
  expect(await box.cli(['sql', JOIN, ...flags])).toMatchObject(refusal);
  await expectOutput(out, JOIN);
  await succeed(['sql', JOIN, ...flags, '--mode', 'append']);
  await expectOutput(out, `${JOIN} UNION ALL ${JOIN}`);
  await succeed(['sql', `${JOIN} WHERE o.id < 0`, ...flags, '--mode', 'overwrite']);
  await expectOutput(out, `${JOIN} WHERE o.id < 0`);
});

test('a job is run one stage at a time, and keeps its shuffle data until it is cleaned', async () => {
  const [store, out] = [s3.newFolder(), s3.newFolder()];
  const run = async (...args) =>
    (await succeed([...args, '--store', store, '--endpoint', s3.endpoint], { AWS_ENDPOINT_URL_S3: '' })).stdout;
  const job = (await run('plan', JOIN, ...inputs.s3, '--join', 'hash', '--partitions', '2', '--out', out)).trim();
  const status = async () => JSON.parse(await run('status', job, '--json'));
  expect((await status()).state).toBe('planned');
  for (const _ of ['once', 'again']) await run('invoke', job, '--stage', '1', '--task', '0');
  expect(await run('peek', job, '--stage', '1', '--partition', '1')).toMatch(/right.*ü, \d+/);
  await run('step', job);
  expect((await status()).stages.map(({ tasks }) => tasks[0].attempts > 0)).toEqual([true, true, false]);
  expect(await s3.keys(out)).toEqual([]);
  await run('step', job);
  expect((await status()).state).toBe('succeeded');
  expect(await run('jobs')).toMatch(new RegExp(`${job}.*succeeded`));
  expect(await s3.keys(`${store}/scratch`)).not.toEqual([]);
  await run('clean', job);
  expect(await s3.keys(`${store}/scratch`)).toEqual([]);
  await run('clean', job, '--forget');
  expect(await s3.keys(store)).toEqual([]);
  await expectOutput(out, JOIN);
});

test('a shuffle object and an output that are too large for one part', async () => {
  const wide = await box.table('wide', generate(400_000, 1, 'i AS id, md5(i::VARCHAR) || md5((-i)::VARCHAR) AS text'));
  const [uri, out] = [`${s3.newFolder()}/wide.parquet`, s3.newFolder()];
  await s3.put(uri, fs.readFileSync(`${wide}/0.parquet`));
  const sql = 'SELECT w.id, w.text, u.name FROM wide w FULL JOIN users u ON w.id = u.id';
  const settings = ['--partitions', '1', '--split-size', '1GB', '--store', s3.newFolder(), '--out', out];
  await succeed(['sql', sql, '--table', `wide=${uri}`, ...inputs.s3, ...settings]);
  const [, part] = await s3.keys(out);
  const file = box.write('wide-out.parquet', await s3.get(`${out}/${part}`));
  expect(fs.statSync(file).size).toBeGreaterThan(9e6);
  const digest = (from) => box.expected(`SELECT count(*), sum(hash(id, text, name)) FROM ${from}`);
  expect(await digest(`'${file}'`)).toEqual(await digest(`(${sql})`));
});

test('a profile gives the keys and the endpoint, with no region anywhere and a whole bucket as the store', async () => {
  const { AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY } = process.env;
  const profile = `[profile lab]\naws_access_key_id = ${AWS_ACCESS_KEY_ID}\naws_secret_access_key = ${AWS_SECRET_ACCESS_KEY}\nendpoint_url = ${s3.endpoint}\n`;
  const unset = ['ACCESS_KEY_ID', 'SECRET_ACCESS_KEY', 'REGION', 'ENDPOINT_URL', 'ENDPOINT_URL_S3'];
  const env = Object.fromEntries(unset.map((name) => [`AWS_${name}`, undefined]));
  const store = `s3://${await s3.newBucket()}`;
  const { stdout } = await succeed(
    ['sql', `SELECT count(*) AS n FROM (${JOIN})`, ...inputs.s3, '--store', store, '--format', 'csv'],
    { ...env, AWS_PROFILE: 'lab', AWS_CONFIG_FILE: box.write('config', profile) },
  );
  expect(stdout).toBe('n\n9000\n');
  expect(await s3.keys(`${store}/scratch`)).toEqual([]);
});

describe('a mistake exits with 2 and one line', () => {
  async function expectMistake(flags, env, message) {
    const { code, stderr } = await box.cli(['sql', JOIN, ...flags], env);
    expect(stderr).toMatch(message);
    expect([code, stderr.trim().split('\n').length]).toEqual([2, 1]);
  }

  test.each([
    ['--table', 'users=s3://dovetail-absent/users.csv'],
    ['--store', 's3://dovetail-absent/store'],
    ['--out', 's3://dovetail-absent/out'],
  ])('a missing bucket in %s', (flag, value) => {
    const tables = inputs.s3.slice(0, flag === '--table' ? 2 : 4);
    return expectMistake([...tables, flag, value], {}, 'there is no bucket "dovetail-absent"');
  });

  // Other servers have their own words for these, and some check no credentials.
  test.skipIf(OTHER_ENDPOINT).each([
    [{ AWS_ACCESS_KEY_ID: 'mistyped' }, [], 'does not know the access key'],
    [{ AWS_SECRET_ACCESS_KEY: 'mistyped' }, [], 'the secret key is wrong'],
    [{ AWS_SESSION_TOKEN: 'stale' }, [], 'AWS_SESSION_TOKEN'],
    [{}, ['--out', 's3://a/out'], 'refuses the name s3://a/out'],
  ])('%j %j', (env, flags, message) => expectMistake([...inputs.s3, ...flags], env, message));
});
