// The guards as a user's mistakes meet them, on this test's own files and loopback server.

import fs from 'node:fs';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { expr, Session, udf } from '../../dist/src/index.js';
import { handler as coordinator } from '../../functions/coordinator.js';
import { logTo } from '../../functions/log.js';
import { handleTask } from '../../functions/task-handler.js';
import { VERSION } from '../../src/common/version.js';
import { FaultyS3 } from '../support/faulty-s3.js';
import { useSandbox } from '../support/sandbox.js';

const box = useSandbox();
logTo(undefined);
const SECRET = 'dummy-secret-5f2a';
let session;

beforeAll(async () => {
  session = new Session({ store: box.root, workers: 1 });
  session.read.parquet(await box.table('t', 'SELECT 1 AS k')).createOrReplaceTempView('t');
  box.write('other.csv', `word\n${SECRET}\n`);
});
afterAll(() => session.close());

const placed = (text) => text.replaceAll('OTHER', box.path('other.csv')).replaceAll('MADE', box.path('made'));

async function expectRefusal(work, message) {
  const error = await (async () => work())().catch((thrown) => thrown);
  expect(error).toMatchObject({ name: 'QueryError', message: expect.stringMatching(message) });
  expect(error.message).not.toContain(SECRET);
  expect(fs.existsSync(box.path('made'))).toBe(false);
}

test.each([
  ["FROM read_csv('OTHER')", /table function read_csv/],
  ["FROM 'OTHER'", /unknown table/],
  ["FROM t, LATERAL (FROM read_text('OTHER'))", /table function read_text/],
  ["SELECT (SELECT word FROM 'OTHER') FROM t", /unknown table/],
  ["FROM t WHERE EXISTS (FROM glob('OTHER'))", /table function glob/],
  ["FROM range((SELECT count(*) FROM 'OTHER'))", /unknown table/],
  ["WITH unused AS (FROM read_csv('OTHER')) FROM t", /table function read_csv/],
  [`WITH "OTHER" AS (FROM 'OTHER') FROM "OTHER"`, /other\.csv/],
  ["FROM query('FROM t')", /table function query/],
  ['FROM duckdb_settings()', /table function duckdb_settings/],
  ['FROM information_schema.tables', /unknown table/],
  ["DESCRIBE 'OTHER'", /unknown table/],
  ["SET TimeZone = 'Asia/Tokyo'", /SET is not supported/],
  ['FROM t; SET threads = 1', /SET is not supported/],
  ['INSTALL httpfs', /INSTALL is not supported/],
  ['LOAD httpfs', /LOAD is not supported/],
  ["COPY t TO 'MADE'", /COPY is not supported/],
  ["ATTACH 'MADE'", /ATTACH is not supported/],
  ['PRAGMA enable_profiling', /PRAGMA is not supported/],
  ['CALL enable_logging()', /CALL is not supported/],
  ["SELECT getenv('HOME')", /getenv/],
  ["SELECT current_setting('temp_directory')", /current_setting/],
  ["SELECT stem('running', 'english')", /stem/],
  ["SELECT '127.0.0.1'::INET", /inet/i],
])('the query %s is refused', (sql, message) => expectRefusal(() => box.run(placed(sql)), message));

test.each([
  "(SELECT word FROM read_csv('OTHER'))",
  "(SELECT word FROM 'OTHER')",
  "k FROM read_csv('OTHER')",
  "1; COPY (SELECT 1) TO 'MADE'",
  "current_setting('temp_directory')",
  "excel_text(k, '0')",
])("%s is refused in a DataFrame's SQL text", async (text) => {
  const t = session.sql('FROM t');
  const sql = placed(text);
  const frames = [() => t.selectExpr(sql), () => t.filter(sql), () => t.select(expr(sql)), () => t.cast({ k: sql })];
  for (const frame of frames) await expectRefusal(() => frame().collect(), /./);
});

test.each([
  "k) AS (FROM read_csv('OTHER')",
  'k) AS (SELECT 1',
  "k INT); COPY (SELECT 1) TO 'MADE' (FORMAT csv",
  "k INT DEFAULT (SELECT count(*) FROM 'OTHER')",
  'k INET',
])('the schema %s is refused', (schema) => {
  box.files('declared', box.write('declared.csv', 'k\n1\n'), { schema: placed(schema) });
  return expectRefusal(() => box.run('FROM declared'), /cannot read the schema/);
});

test.each([
  "FROM read_csv('OTHER')",
  "COPY (SELECT 1) TO 'MADE'",
  "ATTACH 'MADE'",
  "LOAD 'MADE'",
  'SET enable_external_access = true',
])("behind those checks, a worker's DuckDB itself refuses %s", async (sql) => {
  await expect(box.workspace.database.run(placed(sql))).rejects.toThrow(/disabled|Cannot (enable|change)/);
});

describe('an event', () => {
  const task = { version: VERSION, store: 's3://work', job: 'j1', stage: 1, task: 0, attempt: 1 };
  const inspecting = (uri) => {
    const spans = [{ file: { uri, size: 9, etag: '' }, from: 0, to: 9 }];
    return {
      inspection: { table: 't', dialect: { format: 'jsonl', isArray: false }, spans, cutEvery: 9, options: {} },
    };
  };
  const start = (input) => ({ action: 'start', input: { query: 'FROM t', output: 's3://work/results/a', ...input } });

  test.each([
    [handleTask, null, /top level/],
    [handleTask, '{}', /top level/],
    [handleTask, { ...task, job: '../j1' }, /check job/],
    [handleTask, { ...task, folder: '../up' }, /folder/],
    [handleTask, { ...task, task: -1, attempt: '1' }, /task .*attempt/],
    [handleTask, { ...task, slice: { index: 2, of: 2 } }, /slice/],
    [handleTask, { ...task, version: '0.0.0' }, /VERSION_MISMATCH/],
    [handleTask, { ...task, store: 's3://another' }, /keep their jobs in s3:\/\/work/],
    [handleTask, { inspection: {} }, /inspection\.table/],
    [handleTask, inspecting('OTHER'), /read only S3/],
    [coordinator, {}, /action/],
    [coordinator, { action: 'advance', job: 'a/b' }, /job/],
    [coordinator, start({ tables: { t: 'OTHER' } }), /s3:\/\/|tables\.t/],
    [coordinator, start({ tables: {}, output: 'MADE' }), /s3:\/\/|output/],
  ])('is refused: %#', (handle, event, message) => {
    vi.stubEnv('DOVETAIL_STORE', 's3://work');
    onTestFinished(() => void vi.unstubAllEnvs());
    return expectRefusal(() => handle(JSON.parse(placed(JSON.stringify(event)))), message);
  });
});

describe('credentials', () => {
  const keys = { AWS_ACCESS_KEY_ID: `${SECRET}-id`, AWS_SECRET_ACCESS_KEY: SECRET, AWS_SESSION_TOKEN: `${SECRET}-t` };

  test('are in nothing that a job stores or prints, whether it succeeds or fails', async () => {
    const s3 = await FaultyS3.start();
    s3.put('t.csv', Buffer.from('k\nx\n'));
    const stored = vi.spyOn(s3, 'put');
    const flags = ['--table', 't=s3://b/t.csv', '--store', 's3://b/work', '--endpoint', s3.endpoint, '--workers', '1'];
    const run = (sql) => box.cli(['sql', sql, ...flags, '--stats', 'stats.json'], keys);
    const runs = await Promise.all([run('FROM t'), run('SELECT k::INT FROM t')]);
    expect(runs.map(({ code }) => code)).toEqual([0, 2]);
    expect(stored.mock.calls.length).toBeGreaterThan(4);
    const all = [JSON.stringify(runs), fs.readFileSync(box.path('stats.json')), ...stored.mock.calls.flat()];
    expect(all.join()).not.toContain(SECRET);
  });

  test.each([
    [['--endpoint', `http://me:${SECRET}@127.0.0.1:9`], {}],
    [['--endpoint', `http://me:${SECRET}@127.0.0.1:9`, '--runner', 'lambda'], {}],
    [['--endpoint', `http://127.0.0.1:9?token=${SECRET}`], {}],
    [['--table', 't=s3://b/t.csv'], { AWS_ENDPOINT_URL: `http://me:${SECRET}@127.0.0.1:9` }],
    [['--table', `t=s3a://me:a/${SECRET}@b/t.csv`], {}],
    [['--table', `t=http://127.0.0.1:9/t.csv?X-Amz-Signature=${SECRET}`], {}],
  ])('in %j %j are refused without being repeated', async (flags, env) => {
    const { code, stdout, stderr } = await box.cli(['sql', 'FROM t', ...flags], env);
    expect(stderr).toMatch(/cannot hold|is not an endpoint|give a path/);
    expect(code).toBe(2);
    expect(stdout + stderr).not.toContain(SECRET);
  });

  test('stay out of stored code that reads process.env, and a captured environment is refused', async () => {
    vi.stubEnv('AWS_SECRET_ACCESS_KEY', SECRET);
    onTestFinished(() => void vi.unstubAllEnvs());
    const job = (before, value) =>
      box.write(
        'job.mjs',
        `import { defineJob, udf } from 'dovetail-join';
        export default defineJob(({ session }) => {
          ${before};
          return session.range(1).select(udf('f', ['BIGINT'], 'VARCHAR', () => ${value})('id'));
        });`,
      );
    expect(await box.cli(['plan', job('', 'process.env.TZ'), '--store', 'planned', '--out', 'o'])).toMatchObject({
      code: 0,
    });
    const files = fs.readdirSync(box.path('planned'), { recursive: true }).filter((name) => name.endsWith('.json'));
    const stored = files.map((name) => fs.readFileSync(box.path('planned', name))).join();
    expect(stored).toContain('process.env.TZ');
    expect(stored).not.toContain(SECRET);

    const copy = { ...process.env };
    const call = (code) =>
      session
        .range(1)
        .select(udf('f', ['BIGINT'], 'VARCHAR', code)('id'))
        .collect();
    await expectRefusal(() => call(() => copy.TZ), /credentials from "copy.AWS_SECRET_ACCESS_KEY"/);
    const { env } = process;
    expect(await call(() => (env === process.env ? "the worker's own" : 'a copy'))).toEqual([
      { 'f(id)': "the worker's own" },
    ]);
  });
});
