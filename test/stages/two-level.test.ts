import { beforeAll, expect, test } from 'vitest';
import { expectedRounds } from '../../src/stages/explain.js';
import { Hedger } from '../../src/store/hedge.js';
import { generate, useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const JOIN = 'SELECT i, name FROM l FULL JOIN r USING (k)';

beforeAll(async () => {
  await box.table('l', generate(6000, 12, 'i, CASE WHEN i % 2 = 0 THEN 7 WHEN i % 101 > 0 THEN i % 900 END AS k'));
  await box.table('r', generate(1000, 2, "i AS k, 'n' || i AS name"));
});

test.each(['hash', 'merge'])('a skewed %s join gives the same rows in two levels, and is salted', async (join) => {
  const { stats } = await box.compare(JOIN, { join, partitions: 9, splitSize: 1, twoLevel: 'on' });
  expect(stats.stages.filter(({ writes }) => writes.startsWith('3 groups'))).toHaveLength(2);
  expect(JSON.stringify(stats.stages.at(-1).reasons)).toContain('hot key');
});

test('two levels make fewer requests', async () => {
  const getsWith = async (twoLevel) => {
    const { stats } = await box.compare('SELECT DISTINCT i FROM l', { partitions: 25, splitSize: 1, twoLevel });
    return stats.totals.gets;
  };
  expect(await getsWith('on')).toBeLessThan(0.7 * (await getsWith('off')));
});

test('a sort keeps its order in two levels', async () => {
  const settings = { partitions: 5, splitSize: 1, twoLevel: 'on' };
  const { stats } = await box.compare('FROM l ORDER BY k DESC, i', settings, { ordered: true });
  expect(stats.stages.some(({ writes }) => writes.startsWith('2 groups'))).toBe(true);
});

test.each([
  [12, 'hash'],
  [1000, 'grouped'],
])('left to the planner, %i mappers write %s partitions for 1,000 reducers', async (splits, kind) => {
  const { query, settings } = (await box.plan('SELECT DISTINCT i FROM l', { partitions: 1000 })).record;
  const grown = JSON.parse(JSON.stringify(query), (key, value) => (key === 'splits' ? splits : value));
  expect(expectedRounds(grown, settings)[0][0].output.kind).toBe(kind);
});

test('a read that hangs is sent again, once its fellows have shown what is usual', async () => {
  const hedger = new Hedger();
  for (let i = 0; i < 4; i++) expect(await hedger.run(async (isSecond) => isSecond)).toBe(false);
  expect(await hedger.run((isSecond) => (isSecond ? Promise.resolve('second') : new Promise(() => {})))).toBe('second');
});
