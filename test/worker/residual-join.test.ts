import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { generate, useSandbox } from '../support/sandbox.js';

const box = useSandbox();

beforeAll(async () => {
  await box.table('a', generate(60, 1, 'nullif(i % 20, 3) AS k, nullif(i % 7, 2) AS x'));
  await box.table('b', generate(30, 1, 'nullif(i % 25, 4) AS j, nullif(i % 5, 1) AS y'));
});

const CONDITIONS = [
  'k = j AND x > 2',
  'k = j AND x > 2 AND y <> 3 AND x > y',
  'k = j AND (x > 3 OR y > 2)',
  'k IS NOT DISTINCT FROM j AND x > 2 AND x + y < 7',
];

test.each(['LEFT', 'RIGHT', 'FULL', 'SEMI', 'ANTI'])('a %s join with a key never compares every pair', async (type) => {
  const { database } = box.workspace;
  const [plans, rows] = [[], database.rows.bind(database)];
  const spy = vi.spyOn(Object.getPrototypeOf(database), 'rows').mockImplementation(async function (sql) {
    const query = /^COPY \((.* JOIN .*)\) TO /s.exec(sql)?.[1];
    if (query) plans.push(JSON.stringify(await rows(`EXPLAIN ${query}`)));
    return (await this.connection.runAndReadAll(sql)).getRowObjectsJson();
  });
  onTestFinished(() => spy.mockRestore());
  await box.compare(
    CONDITIONS.map((on, i) => `SELECT ${i} AS n, * FROM a ${type} JOIN b ON ${on}`).join(' UNION ALL '),
  );
  expect(plans.join()).toContain('HASH_JOIN');
  expect(plans.join()).not.toMatch(/NL_JOIN|NESTED_LOOP/);
});
