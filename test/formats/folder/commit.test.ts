// The simulation tries the commit's races. These try it on a real disk, with real files and processes.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { REAL_CLOCK } from '../../../src/common/clock.js';
import { advance } from '../../../src/job/advance.js';
import { runJob, runTasks } from '../../../src/job/scheduler.js';
import { outputsOf } from '../../support/outputs.js';
import { BIN, useSandbox } from '../../support/sandbox.js';

const box = useSandbox();
const { plan, write, read, contents, manifest } = outputsOf(box);
const BY_DAY = { partitionBy: ['day'] };
const PARTITIONS = { ...BY_DAY, mode: 'overwrite-partitions' };
const days = (value, count = 3) => `SELECT ${value} AS v, range::INT AS day FROM range(${count})`;
const clock = { ...REAL_CLOCK, sleep: (ms, signal) => REAL_CLOCK.sleep(ms / 100, signal) };

describe('overwrite-partitions', () => {
  test('replaces the partitions that get rows, and no others', async () => {
    await write(`${days(1)} UNION ALL SELECT 1, NULL`, 'daily', BY_DAY);
    await write('SELECT 2 AS v, unnest([1, 5]) AS day', 'daily', PARTITIONS);
    await write(`${days(3)} WHERE false`, 'daily', PARTITIONS);
    expect(await read('daily')).toEqual(['1,0', '1,2', '1,', '2,1', '2,5']);
    expect(manifest('daily').rows).toBe(5);
  });

  test("knows a partition by its value, in another tool's spelling", async () => {
    for (const folder of ['m=01/t=2031-01-01 10%3A00%3A00.0', 'm=10/t=2031-01-01 10%3A00%3A00.0'])
      box.write(`spark/${folder}/a.csv`, 'v\n1\n');
    await write("SELECT 2 AS v, 1 AS m, TIMESTAMP '2031-01-01 10:00' AS t", 'spark', {
      ...PARTITIONS,
      partitionBy: ['m', 't'],
      format: 'csv',
    });
    expect(await read('spark', 'SELECT v, m FROM t ORDER BY v')).toEqual(['1,10', '2,1']);
  });

  test('needs the same partition columns, and some', async () => {
    await write(days(1), 'keyed', BY_DAY);
    await expect(plan(days(1), 'keyed', { ...PARTITIONS, partitionBy: ['v'] })).rejects.toThrow('partitioned by day');
    await expect(plan(days(1), 'keyed', { mode: 'overwrite-partitions' })).rejects.toThrow('needs --partition-by');
  });
});

test("a write into a partition's folder keeps both manifests true", async () => {
  await write(days(1), 'nested', BY_DAY);
  await write('SELECT unnest([2, 3]) AS v', 'nested/day=1', { mode: 'overwrite' });
  await write('SELECT 4 AS v', 'nested/day=7');
  await write('SELECT 5 AS v, 1 AS day', 'nested', { ...BY_DAY, mode: 'append' });
  expect(await read('nested')).toEqual(['1,0', '1,2', '2,1', '3,1', '4,7', '5,1']);
  expect([manifest('nested').rows, manifest('nested/day=1').rows]).toEqual([6, 3]);
  await expect(plan('SELECT 1 AS v', 'nested/day=8', { format: 'csv' })).rejects.toThrow('is parquet');
  await write('SELECT 6 AS v, 1 AS day', 'nested', PARTITIONS);
  expect(await read('nested/day=1')).toEqual(['6']);
});

describe('a reader', () => {
  test('refuses a table that lacks a listed part, also after an append', async () => {
    await write(days(1), 'holed', BY_DAY);
    fs.rmSync(box.path('holed/day=1'), { recursive: true });
    await write(days(2, 1), 'holed', { ...BY_DAY, mode: 'append' });
    for (const input of ['holed', 'holed/day=1', 'holed/*/*.parquet'])
      await expect(read(input)).rejects.toThrow(/is missing.*_SUCCESS/);
    expect(await read('holed/day=2')).toEqual(['1']);
    await write('SELECT 3 AS v, 1 AS day', 'holed', PARTITIONS);
    expect(await read('holed')).toHaveLength(4);
  });

  test("refuses text that was cut short, and reads other tools' files and other tables' parts", async () => {
    for (const name of ['text', 'donor']) await write('FROM range(3)', name, { format: 'csv' });
    const [{ name }] = manifest('donor').files;
    fs.copyFileSync(box.path('donor', name), box.path('text', name));
    box.write('text/more.csv', 'range\n9\n');
    expect(await read('text')).toHaveLength(7);
    fs.truncateSync(box.path('donor', name), 8);
    await expect(read('donor')).rejects.toThrow('cut short');
  });
});

describe('an append', () => {
  test.each([
    ['SELECT 1 AS v', { format: 'csv' }, 'is parquet'],
    ['SELECT [1] AS v', {}, 'column "v" is DOUBLE'],
    ["SELECT DATE '2031-01-01' AS V", {}, 'column "v" is DOUBLE'],
  ])('of %s with %o is refused before it runs', async (sql, options, message) => {
    await write('SELECT 0.5::DOUBLE AS v', 'typed', { mode: 'overwrite' });
    const foreign = await box.table('foreign_typed', 'SELECT 0.5::DOUBLE AS v');
    for (const out of ['typed', foreign.slice(box.dir.length)])
      await expect(plan(sql, out, { ...options, mode: 'append' })).rejects.toThrow(message);
  });

  test('of integers to floats depends on their size', async () => {
    await write('SELECT 0.5::DOUBLE AS v', 'floats');
    await write('SELECT 2::BIGINT AS v, NULL AS w', 'floats', { mode: 'append' });
    await write('SELECT NULL AS v, [1] AS w', 'floats', { mode: 'append' });
    await expect(write('SELECT 9007199254740993 AS v', 'floats', { mode: 'append' })).rejects.toThrow('no type holds');
    expect(await read('floats')).toEqual(['0.5,', '2.0,', ',[1]']);
  });

  test('is checked again against what was committed since it was planned', async () => {
    const job = await plan('SELECT 1 AS v', 'raced', { mode: 'append', format: 'csv' });
    await write('SELECT 2 AS v', 'raced', { format: 'csv', delimiter: ';' });
    await expect(runJob(job, box.invoker)).rejects.toThrow('delimiter=;');
    expect(await read('raced')).toEqual(['2']);
  });
});

describe('the old table survives', () => {
  test.each([
    ['bytes long', (file) => fs.truncateSync(file, 8)],
    ['checksum is wrong', (file) => fs.writeFileSync(file, fs.readFileSync(file).fill(55, 7, 8))],
    ['missing', (file) => fs.rmSync(file)],
  ])('a result that is damaged in the store: %s', async (cause, damage) => {
    await write('FROM range(5)', 'kept', { mode: 'overwrite', format: 'csv' });
    const [before, job] = [contents('kept'), await plan('FROM range(9)', 'kept', { mode: 'overwrite', format: 'csv' })];
    const { work } = await advance(job);
    await runTasks(job, box.invoker, work);
    damage((await job.result(work[0].stage, 0)).files[0].uri);
    await expect(runJob(job, box.invoker, { clock })).rejects.toThrow(cause);
    expect(contents('kept')).toEqual(before);
  });

  test('a disk that fills up at any write before the commit is decided', async () => {
    await write(days(1), 'full', BY_DAY);
    const before = contents('full');
    for (const room of [0, 1, 2, 3]) {
      const job = await plan(days(2), 'full', { ...BY_DAY, mode: 'overwrite' });
      // Whether there is a heartbeat depends on the time, so it takes no room here.
      const filesIn = (entries) =>
        Object.keys(entries).filter((name) => entries[name] && !name.includes('.beat')).length;
      const used = () => filesIn(contents('full')) - filesIn(before);
      for (const [method, place] of [
        ['write', 0],
        ['copy', 1],
      ]) {
        const real = job.store[method].bind(job.store);
        let turn = Promise.resolve();
        job.store[method] = (...args) => {
          const isFull = () => args[place].startsWith(box.path('full')) && used() >= room;
          const done = turn.then(() => (isFull() ? Promise.reject(new Error('ENOSPC')) : real(...args)));
          turn = done.catch(() => undefined);
          return done;
        };
      }
      await expect(runJob(job, box.invoker, { clock })).rejects.toThrow('ENOSPC');
      expect(contents('full')).toEqual(before);
    }
  });
});

test.each(['resume', 'clean', 'another job'])(
  'a commit whose driver is killed is whole to a reader, and is settled by %s',
  async (how) => {
    const out = `killed-${how.slice(0, 5)}`;
    await write(days(1, 40), out, BY_DAY);
    const job = await plan(days(2, 40), out, { ...BY_DAY, mode: 'overwrite' });
    const preload = box.write(
      'die.cjs',
      `const fs = require('node:fs/promises'), { rename } = fs;
    let moved = 0;
    const die = () => process.kill(process.pid, 'SIGKILL');
    fs.rename = (from, to) => rename(from, to).then(() => /day=/.test(to) && ++moved === 20 && die());`,
    );
    const driver = spawn(process.execPath, ['--require', preload, BIN, 'resume', job.id, '--store', box.root], {
      stdio: 'ignore',
    });
    expect((await once(driver, 'close'))[1]).toBe('SIGKILL');
    expect(Object.keys(contents(out)).filter((name) => name.endsWith('.parquet')).length).toBeGreaterThan(40);
    expect(await read(out, 'SELECT v, count(*) FROM t GROUP BY v')).toEqual(['1,40']);
    expect(await read(`${out}/day=0`)).toEqual(['1']);

    if (how === 'another job') await write(days(3, 1), out, { ...BY_DAY, mode: 'append' });
    else expect((await box.cli([how, job.id, '--store', box.root])).code).toBe(0);
    const wanted = { resume: [['2', '40']], clean: [['1', '40']] }[how] ?? [
      ['1', '40'],
      ['3', '1'],
    ];
    expect(
      (await box.expected(`SELECT v, count(*) FROM '${box.path(out)}/*/*.parquet' GROUP BY v ORDER BY v`)).rows,
    ).toEqual(wanted);
    expect(Object.keys(contents(out)).filter((name) => !/^day=\d+(\/part-[^/]*)?$/.test(name))).toEqual([
      '_SUCCESS',
      '_partitions.json',
    ]);
  },
);

test('jobs that append at once all arrive', async () => {
  const jobs = [];
  for (const v of [1, 2, 3, 4]) jobs.push(await plan(days(v), 'shared', { ...BY_DAY, mode: 'append' }));
  for (const job of jobs) await advance(job).then(({ work }) => runTasks(job, box.invoker, work));
  let turn = Promise.resolve();
  const invoke = (...args) => {
    turn = turn.then(() => box.invoker.invoke(...args));
    return turn;
  };
  await Promise.all(jobs.map((job) => runJob(job, { concurrency: 1, invoke })));
  expect([(await read('shared')).length, manifest('shared').rows]).toEqual([12, 12]);
  expect(fs.existsSync(box.path('shared/_dovetail'))).toBe(false);
});

test('a log that someone has forged deletes nothing outside its folder', async () => {
  box.write('victim/a.csv', 'k\n1\n');
  const forged = {
    format: 1,
    sequence: 1,
    added: [],
    removed: [{ name: '../victim/a.csv', size: 4 }],
    before: {},
    after: {},
  };
  for (const [mark, text] of [
    ['claim', '{}'],
    ['plan', JSON.stringify(forged)],
    ['ready', ''],
  ])
    box.write(`forged/_dovetail/job-1.${mark}`, text);
  await expect(write('SELECT 1', 'forged')).rejects.toThrow('is damaged');
  expect(await read('victim')).toEqual(['1']);
});
