// No rewrite may show an expression that can fail a row that the query as written keeps from it.
import { beforeAll, expect, test } from 'vitest';
import { generate, useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const SHUFFLED = { join: 'hash', partitions: 2, splitSize: 1, bloom: 'on' };

beforeAll(async () => {
  const columns = `i AS id, if(i % 2 = 0, 'num', 'txt') AS kind, if(i % 2 = 0, (i % 50)::VARCHAR, 'abc') AS v,
    if(i % 2 = 0, i + 1, -2000000000)::INT AS n, range(1 - i % 2) AS l`;
  await box.table('e', generate(80, 2, columns));
  await box.table('kinds', "SELECT 'num' AS kind, true AS is_number UNION ALL SELECT 'txt', false");
  await box.table('evens', 'SELECT 2 * range AS id FROM range(30)');
  await box.oracle.run("CREATE TABLE good AS FROM e WHERE kind = 'num'");
});

const FAILING = [
  'v::INT > 5',
  'v = 8',
  'n * 2 > 9',
  'ln(n) > 2',
  "strptime(v, '%S') > TIMESTAMP '1900-01-01 00:00:09'",
];

/** Each drops the bad rows of `@` before `#` sees them. */
test.each([
  "SELECT id FROM (SELECT id, v, n FROM @ GROUP BY ALL HAVING min(kind) = 'num') WHERE #",
  "SELECT id FROM (FROM @ QUALIFY max(kind) OVER (PARTITION BY v, n) = 'num') WHERE #",
  "WITH c AS MATERIALIZED (FROM @ WHERE kind || id LIKE 'num%') SELECT id FROM c WHERE #",
  'SELECT id FROM (SELECT id, # AS ok FROM @ JOIN kinds USING (kind) WHERE is_number) WHERE ok',
  'SELECT id FROM @ t JOIN kinds k ON t.kind = k.kind AND is_number AND #',
  'SELECT id FROM @ t LEFT JOIN (SELECT id AS even FROM evens) ON id = even AND # WHERE id < 9 AND (even > 0 OR id = 0)',
  'SELECT id FROM @ WHERE id IN (FROM evens) AND #',
  'SELECT id FROM (SELECT *, unnest(l) FROM @) WHERE #',
  "SELECT id FROM @ WHERE (kind = 'num' AND # AND id < 9) OR (id % 2 = 0 AND # AND id > 40)",
  "WITH c AS (SELECT id, kind, # AS ok FROM @) SELECT id FROM c a JOIN c b USING (id) WHERE a.kind = 'num' AND b.kind = 'num' AND a.ok = b.ok",
  'SELECT id, (SELECT count_if(#) FROM @ t WHERE t.id = evens.id) FROM evens',
])('%s', async (template) => {
  const over = (table) =>
    FAILING.map((test) => `(${template.replaceAll('@', table).replaceAll('#', test)})`).join(' UNION ALL ');
  const wanted = await box.expected(over('good'));
  for (const settings of [{}, SHUFFLED])
    expect((await box.run(over('e'), settings)).rows.toSorted()).toEqual(wanted.rows.toSorted());
});

test('joins are not reordered around a key that can fail', async () => {
  const sql = `SELECT count(*) FROM (FROM e JOIN kinds USING (kind) WHERE is_number) JOIN (FROM evens WHERE id = 4) x ON v::INT = x.id`;
  for (const settings of [{}, SHUFFLED]) expect((await box.run(sql, settings)).rows).toEqual([['2']]);
});

test('a bad value that nothing guards is still an error', async () => {
  for (const settings of [{}, SHUFFLED])
    await expect(box.run('SELECT count(*) FROM e JOIN kinds USING (kind) WHERE v::INT > 5', settings)).rejects.toThrow(
      /'abc'/,
    );
});

test('a filter is not multiplied by the projections below it', async () => {
  const steps = Array.from(
    { length: 40 },
    (_, i) => `c${i + 1} AS (SELECT CASE WHEN id = ${i} THEN ${i + 1} ELSE id END AS id FROM c${i})`,
  );
  const sql = `WITH c0 AS (FROM e), ${steps} SELECT count(*) FROM c40 JOIN evens USING (id) WHERE id > 39`;
  expect((await box.run(sql)).rows).toEqual([['50']]);
});
