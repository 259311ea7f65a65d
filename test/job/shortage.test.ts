import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { beforeAll, expect, test, vi } from 'vitest';
import { temporaryPath } from '../../src/common/temporary.js';
import { DuckError } from '../../src/duckdb/database.js';
import { runJob } from '../../src/job/scheduler.js';
import { explainShortage } from '../../src/worker/memory.js';
import { expectRows, generate, useSandbox } from '../support/sandbox.js';

const box = useSandbox();

beforeAll(async () => {
  await box.table('l', generate(3000, 2, 'i, nullif(i % 700, 3) AS k'));
  await box.table('r', generate(900, 2, 'i AS j, nullif(i % 500 + 400, 450) AS k'));
});

test.each(['INNER', 'LEFT', 'FULL', 'SEMI', 'ANTI'])(
  'a low-memory %s hash join merges, to the same rows',
  async (type) => {
    const sql = `SELECT i, l.k FROM l ${type} JOIN r ON l.k = r.k AND (i + j) % 3 > 0`;
    // Only a merge join opens further connections.
    const connect = vi.spyOn(box.workspace.database, 'connect');
    const job = await box.plan(sql, { join: 'hash', partitions: 3 });
    await runJob(job, {
      concurrency: 1,
      invoke: (name, event) => box.invoker.invoke(name, { ...event, lowMemory: true }),
    });
    expect(connect).toHaveBeenCalled();
    connect.mockRestore();
    expectRows((await box.resultOf(job)).rows, await box.expected(sql));
  },
);

test('a task that DuckDB finds too large falls back within its invocation', async () => {
  const { database } = box.workspace;
  const limit = database.limit.bind(database);
  const starve = vi
    .spyOn(database, 'limit')
    .mockImplementation((limits) => limit(limits.isLowMemory ? limits : { ...limits, memoryBytes: 200_000 }));
  const invoke = vi.spyOn(box.invoker, 'invoke');
  await box.compare('SELECT i, j FROM l JOIN r USING (k)', { join: 'hash', partitions: 2 });
  expect(starve.mock.calls.some(([limits]) => limits.isLowMemory)).toBe(true);
  expect(invoke.mock.calls.filter(([, event]) => event.attempt > 1)).toEqual([]);
  vi.restoreAllMocks();
});

test('a shortage is named for what ran out', async () => {
  const sort = 'SELECT max(t) FROM (SELECT md5(i::VARCHAR) AS t FROM range(2000000) r(i) ORDER BY t OFFSET 1)';
  const failure = async (sql) => explainShortage(await box.reader.run(sql).catch((error) => error), 4e8);
  await box.reader.run("SET memory_limit = '30MB'; SET max_temp_directory_size = '1MB'");
  expect(await failure(sort)).toMatchObject({ name: 'OutOfDisk', message: expect.stringContaining('--partitions') });
  expect(await failure('SELECT list(i) FROM range(20000000) r(i)')).toMatchObject({
    name: 'OutOfMemory',
    message: expect.stringContaining('--worker-memory'),
  });
  expect(explainShortage(Object.assign(new Error('full'), { code: 'ENOSPC' }), 4e8).name).toBe('OutOfDisk');
  const mistake = new DuckError('Conversion Error: could not convert "No space left on device"');
  expect(explainShortage(mistake, 4e8)).toBe(mistake);
});

test("a command removes dead processes' temporary folders, and no others", async () => {
  const living = path.basename(temporaryPath('x'));
  const dead = living.replace(`-${process.pid}-x`, `-${spawnSync(process.execPath, ['-v']).pid}-x`);
  const elsewhere = dead.replace(/^dovetail-\w+/, 'dovetail-00000000');
  for (const name of [living, dead, elsewhere]) box.write(`tmp/${name}/file`, '');
  const run = await box.cli(['sql', 'SELECT 1', '--store', box.root], { TMPDIR: box.path('tmp') });
  expect(run.code, run.stderr).toBe(0);
  expect(fs.readdirSync(box.path('tmp')).sort()).toEqual([living, elsewhere].sort());
});
