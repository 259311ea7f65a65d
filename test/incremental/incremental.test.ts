import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { destinationAt } from '../../src/formats/destination.js';
import { Checkpoint } from '../../src/incremental/checkpoint.js';
import { runJob } from '../../src/job/scheduler.js';
import { Stores } from '../../src/store/stores.js';
import { changingOf, FORMATS } from '../support/changing.js';
import { useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const table = changingOf(box);

const upTo = (count) => `SELECT i AS id FROM range(${count}) t(i)`;

/** A source, a checkpoint and a target that nothing has used. File `n` has the rows from `10 * n` on. */
function pipeline(format, sql = 'SELECT id FROM events') {
  const home = fs.mkdtempSync(box.path('pipeline-'));
  table.fresh();
  fs.mkdirSync(`${home}/in`);
  box.files('events', `${home}/in`);
  const options = (more) => ({
    out: format && { format, mode: 'append' },
    incremental: { table: 'events', checkpoint: `${home}/checkpoint`, ...more },
  });
  const file = (n) => `${home}/in/${n}.csv`;
  const arrive = (...numbers) => {
    for (const n of numbers)
      fs.writeFileSync(file(n), `id\n${Array.from({ length: 10 }, (_, i) => `${10 * n + i}\n`).join('')}`);
  };
  return {
    home,
    file,
    arrive,
    plan: (more) => table.plan(sql, options(more)),
    run: (more) => table.catchUp(sql, options(more)),
  };
}

describe.each([...FORMATS, 'parquet'])('into %s', (format) => {
  test('each file is taken in once, whatever its time, and nothing new commits nothing', async () => {
    const { arrive, file, run } = pipeline(format);
    expect(await run()).toEqual([]);
    arrive(1);
    await run();
    arrive(0, 2);
    fs.utimesSync(file(0), 0, 0);
    fs.utimesSync(file(1), 5, 5);
    await run();
    const before = fs.readdirSync(table.uri, { recursive: true });
    fs.rmSync(file(2));
    expect(await run()).toEqual([]);
    expect(fs.readdirSync(table.uri, { recursive: true })).toEqual(before);
    await table.holds(upTo(30));
  });

  test('of two runs that took the same files, one commits', async () => {
    const { arrive, plan, run } = pipeline(format);
    for (const n of [0, 2]) {
      arrive(n);
      const first = await plan();
      arrive(n + 1);
      const second = await plan();
      await table.finish(first);
      await expect(table.finish(second)).rejects.toThrow(/another run with this checkpoint/);
      await run();
      await table.holds(upTo(10 * n + 20));
    }
  });

  test('a target that was deleted is noticed', async () => {
    const { arrive, run } = pipeline(format);
    arrive(0);
    await run();
    fs.rmSync(table.uri, { recursive: true });
    arrive(1);
    await expect(run()).rejects.toThrow(/deleted or replaced; restore it/);
  });
});

test('a changed file is an error, unless it is to be ignored', async () => {
  const { arrive, file, run } = pipeline('delta');
  arrive(0);
  await run();
  fs.writeFileSync(file(0), fs.readFileSync(file(0), 'utf8').replace('1', '7'));
  arrive(1);
  await expect(run()).rejects.toThrow(/0\.csv has changed.*--on-change ignore/);
  await run({ onChange: 'ignore' });
  await table.holds(upTo(20));
});

test('batches keep to their limits, and a run reads few records however many there were', async () => {
  const { home, arrive, run } = pipeline('parquet');
  arrive(...Array(54).keys());
  expect(await run({ maxBatchFiles: 2 })).toHaveLength(27);
  arrive(54, 55);
  expect(await run({ maxBatchSize: 1 })).toHaveLength(2);
  await table.holds(upTo(560));
  const store = new Stores();
  const checkpoint = new Checkpoint(store, `${home}/checkpoint`);
  const last = await checkpoint.batch(28);
  expect([last.chain.length, (await checkpoint.filesUpTo(last)).length]).toEqual([3, 56]);
});

test('a checkpoint serves one pipeline, and a damaged or newer one is refused', async () => {
  const { home, arrive, run } = pipeline('delta');
  arrive(0);
  await run();
  const record = `${home}/checkpoint/batches/${'0'.repeat(12)}.batch.json`;
  fs.writeFileSync(record, '{"format": 99}');
  await expect(run()).rejects.toThrow(/newer Dovetail/);
  fs.writeFileSync(record, '{');
  await expect(run()).rejects.toThrow(/corrupt/);
  table.fresh();
  await expect(run()).rejects.toThrow(/a checkpoint of its own/);
  await expect(run({ checkpoint: `${home}/in/checkpoint` })).rejects.toThrow(/lies in table events/);
});

describe.each(FORMATS)('%s', (format) => {
  test('a MERGE keeps totals', async () => {
    const { arrive, run } = pipeline(
      undefined,
      `MERGE INTO t USING (SELECT id % 7 AS k, sum(id) AS total FROM events GROUP BY k) n ON t.k = n.k
       WHEN MATCHED THEN UPDATE SET total = t.total + n.total WHEN NOT MATCHED THEN INSERT`,
    );
    await table.create(format, 'SELECT 0::BIGINT AS k, 0::BIGINT AS total WHERE false');
    for (const numbers of [[0], [], [1, 2], [3]]) {
      arrive(...numbers);
      await run({ maxBatchFiles: 1 });
    }
    await table.holds(`SELECT id % 7 AS k, sum(id) FROM (${upTo(40)}) GROUP BY k`);
  });

  test('appends to a source are followed past a compaction, and a delete is an error', async () => {
    const { home, run } = pipeline('parquet');
    const source = `${home}/in`;
    const add = async (n) => {
      const job = await box.plan(
        `${upTo(10 * n + 10)} WHERE i >= ${10 * n}`,
        {},
        destinationAt(source, { format, mode: 'append' }),
      );
      await runJob(job, box.invoker);
    };
    for (const n of [0, 1]) await add(n);
    expect(await run({ maxBatchFiles: 1 })).toHaveLength(2);
    await add(2);
    expect((await box.cli(['compact', source, '--store', box.root])).code).toBe(0);
    await add(3);
    await run();
    await table.holds(upTo(40));
    await table.run('DELETE FROM events WHERE id = 3');
    await add(4);
    await expect(run()).rejects.toThrow(/did more than append.*--on-change ignore/);
    await run({ onChange: 'ignore' });
    await table.holds(upTo(50));
  });
});
