import { beforeAll, describe, expect, test } from 'vitest';
import { chooseBloom } from '../../src/stages/join/bloom.js';
import { chooseHashOrMerge, chooseJoin } from '../../src/stages/join/choose.js';
import { generate, joinsOf, SETTINGS, useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const MB = 2 ** 20;
const total = (stage, figure) => stage.tasks.reduce((sum, task) => sum + task[figure], 0);
const reasonsOf = (stats) => stats.stages.flatMap((stage) => stage.reasons).join('\n');

beforeAll(async () => {
  await box.table('facts', generate(204_800, 2, `i::INTEGER AS k, 'k' || i AS s`), ', ROW_GROUP_SIZE 10240');
  await box.table('few', generate(4096, 2, `i * 50 AS k, 'k' || i * 50 AS s`));
});

describe('a Bloom filter', () => {
  const ON = { join: 'hash', partitions: 3, bloom: 'on' };

  test.each(['k', 's', 'k, s'])('on %s lets about 1% of the absent keys through', async (keys) => {
    const { stats } = await box.compare(`SELECT count(*) FROM facts JOIN few USING (${keys})`, ON);
    const passed = total(
      stats.stages.find((stage) => /tagged left/.test(stage.writes)),
      'rowsOut',
    );
    expect((passed - 4096) / (204_800 - 4096)).toBeLessThan(0.015);
    expect(stats.stages.find((stage) => stage.writes === 'a Bloom filter').tasks).toHaveLength(3);
    expect(joinsOf(stats)).toEqual(['hash']);
  });

  test('is not put on a side that keeps its unmatched rows', async () => {
    const { stats } = await box.compare('SELECT count(*) FROM facts LEFT JOIN few USING (k)', ON);
    expect(reasonsOf(stats)).toMatch(/no Bloom filter: the left side keeps/);
  });

  test.each([
    [2e7, 1e5, 2e7, true],
    [2e7, 5e6, 5e6, false],
    [2e7, 1e5, undefined, false],
    [1e4, 10, 1e4, false],
    [2e10, 1e9, 2e10, false],
  ])('for %d rows, by %d of %s keys, is worth it: %s', (rows, smallRows, largeKeys, use) => {
    expect(chooseBloom({ large: { rows, bytes: 16 * rows }, smallRows, largeKeys }, SETTINGS).use).toBe(use);
  });
});

describe("the smaller side's key range", () => {
  const narrow = '(FROM few WHERE k BETWEEN 30000 AND 31000) f';
  const rowsScanned = (stats) =>
    total(
      stats.stages.findLast((stage) => stage.role === 'mapper'),
      'rowsIn',
    );

  test.each(['broadcast', 'hash'])('prunes row groups under %s', async (join) => {
    const { stats } = await box.compare(`SELECT facts.s FROM facts JOIN ${narrow} USING (k)`, { join });
    // Two row groups, and under a broadcast one of the small side, which the same task reads.
    expect(rowsScanned(stats)).toBeLessThanOrEqual(2 * 10_240 + 2048);
  });

  test.each([`facts LEFT JOIN ${narrow}`, `(FROM facts LIMIT 40000) JOIN ${narrow}`])(
    'drops nothing that matters in %s',
    async (from) => {
      await box.compare(`SELECT count(*) FROM ${from} USING (k)`);
    },
  );
});

describe("the small side's keys", () => {
  const SMALL = { workerMemory: 16 * MB };
  const [tiny, large] = ['(FROM tiny WHERE n <> 3) t', '(FROM repeats) r'];
  const totals = '(SELECT k, s, sum(n) AS total FROM repeats GROUP BY ALL HAVING count(*) > 1) r';

  beforeAll(async () => {
    await box.table(
      'repeats',
      generate(60_000, 3, `nullif(i % 20000, 14) AS k, nullif('s' || i % 2, 's1') AS s, i % 7 AS n`),
    );
    await box.table(
      'tiny',
      generate(300, 2, `nullif(i // 2 * 197 % 21000, 197) AS k, nullif('s' || i % 3, 's1') AS s, i % 5 AS n`),
    );
  });

  test.each([
    `${tiny} SEMI JOIN ${large} ON t.k = r.k`,
    `${tiny} ANTI JOIN ${large} ON t.k = r.k AND t.n < r.n`,
    `${tiny} LEFT JOIN ${large} ON t.k IS NOT DISTINCT FROM r.k`,
    `${large} RIGHT JOIN ${tiny} ON t.k + 1 = r.k AND t.s = r.s`,
    `${tiny} JOIN ${totals} ON t.k = r.k AND t.s IS NOT DISTINCT FROM r.s`,
    `${totals} SEMI JOIN ${tiny} ON t.k = r.k AND t.n * 3 = r.total`,
    `${tiny} WHERE t.n > (SELECT avg(n) FROM repeats r WHERE r.k = t.k)`,
    `${tiny} WHERE t.n > (SELECT count(*) FROM repeats r WHERE r.k = t.k)`,
  ])('filter the large side early in %s', async (from) => {
    const { stats } = await box.compare(`FROM ${from}`, SMALL);
    expect(reasonsOf(stats)).toMatch(/filtered early/);
    expect(Math.max(...stats.stages.map((stage) => total(stage, 'rowsOut')))).toBeLessThan(2000);
  });

  test.each([
    `${tiny} FULL JOIN ${totals} ON t.k = r.k`,
    `${totals} ANTI JOIN ${tiny} ON t.k = r.k`,
    `${tiny} JOIN ${totals} ON t.k = r.total`,
    `${tiny} JOIN (FROM ${totals} ORDER BY k, s LIMIT 15000) r ON t.k = r.k`,
    `${tiny} JOIN ${large} ON t.k = r.k`,
  ])('are not sent ahead in %s', async (from) => {
    expect(reasonsOf((await box.compare(`FROM ${from}`, SMALL)).stats)).not.toMatch(/filtered early/);
  });
});

describe('counted sizes', () => {
  test('switch a shuffle to a broadcast', async () => {
    const { stats } = await box.compare(
      'SELECT count(*) FROM facts a JOIN (FROM facts WHERE k % 9999 < 2) b USING (s)',
      { broadcastLimit: 10_000 },
    );
    expect(stats.stages[0].writes).toMatch(/by hash/);
    expect(joinsOf(stats)).toEqual(['broadcast']);
  });

  test('merge partitions that came out small', async () => {
    const { stats } = await box.compare('SELECT k % 3, max(s) FROM facts GROUP BY 1', { workerMemory: 4 * MB });
    expect(reasonsOf(stats)).toMatch(/merged into 1 task/);
  });

  test('split partitions that came out large', async () => {
    const fanned = '(SELECT a.k * 64 + b.k // 50 % 64 AS k FROM few a JOIN few b ON a.k % 64 = b.k % 64)';
    const { stats } = await box.compare(`SELECT count(*) FROM ${fanned} JOIN few USING (k)`, {
      workerMemory: 4 * MB,
      join: 'hash',
    });
    expect(reasonsOf(stats)).toMatch(/too much for \d+ partitions?, so they are split/);
  });

  test.each([
    [200 * MB, 2, 'broadcast'],
    [200 * MB, 8, 'shuffle'],
    [20 * MB, 100, 'broadcast'],
  ])('weigh hashing %d bytes in each of %d tasks against a shuffle', (right, tasks, meet) => {
    const [join, settings] = [
      { type: 'inner', keys: [{}] },
      { ...SETTINGS, broadcastLimit: 300 * MB },
    ];
    expect(chooseJoin(join, { left: 300 * MB, right }, settings, { left: tasks, right: 1 }).meet).toBe(meet);
  });

  test('choose a merge for what would not fit a hash table', async () => {
    expect(chooseHashOrMerge(200 * MB, { ...SETTINGS, workerMemory: 1024 * MB }).strategy).toBe('hash');
    const { stats } = await box.compare('SELECT count(*) FROM facts a JOIN facts b USING (s)', {
      workerMemory: 4 * MB,
      partitions: 2,
      broadcastLimit: 0,
    });
    expect(joinsOf(stats)).toEqual(['merge']);
  });
});
