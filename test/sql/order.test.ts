import { beforeAll, expect, test } from 'vitest';
import { generate, useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const SHUFFLED = { partitions: 3, splitSize: 1, broadcastLimit: 0 };

beforeAll(async () => {
  await box.table(
    't',
    generate(60, 3, 'i AS id, i * 37 % 61 AS x, i % 4 AS g, nullif(i % 7, 2) AS v, range(i % 4) AS l'),
  );
  await box.table('u', generate(12, 2, 'i * 5 AS k, i % 3 AS w'));
});

const SORTED = '(FROM t ORDER BY x DESC)';

test.each([
  `SELECT x FROM ${SORTED} WHERE x > (SELECT avg(k) FROM u) LIMIT 3`,
  `SELECT x, (SELECT max(k) FROM u) FROM ${SORTED} WHERE g IN (SELECT w FROM u) OR v = 1`,
  `SELECT list(x), first(id) FROM (FROM ${SORTED} WHERE x NOT IN (SELECT k FROM u))`,
  `SELECT x, last_value(id) OVER (), nth_value(x, 2) OVER (), rank() OVER (), sum(x) OVER (), sum(v) OVER (ROWS 1 PRECEDING) FROM ${SORTED} LIMIT 9`,
  `SELECT list(n) FROM (SELECT x + count(*) OVER () AS n FROM ${SORTED})`,
  `SELECT json_group_array(v), json_group_object(x, l), json_group_structure({v: v}) FROM ${SORTED}`,
  `SELECT json_group_array(x) FROM ${SORTED} WHERE x < 0`,
  `SELECT list(i) FROM (SELECT 10 * x + unnest(l) AS i FROM ${SORTED})`,
  `SELECT arg_min(id, g), mode(g) FROM ${SORTED}`,
  `SELECT DISTINCT ON (g) id FROM ${SORTED} ORDER BY g`,
  `SELECT x FROM ${SORTED}, (SELECT avg(k) AS mean FROM u) WHERE x > mean LIMIT 3`,
  `SELECT x FROM ${SORTED} ANTI JOIN u ON x = k LIMIT 3`,
  `WITH s AS ${SORTED} SELECT list(x), (SELECT first(id) FROM s) FROM s`,
  `WITH s AS ${SORTED} SELECT x FROM s WHERE x < (SELECT max(x) FROM s) LIMIT 4`,
  'SELECT id FROM t UNION SELECT k FROM u ORDER BY t.id DESC',
  'SELECT g + 1, x FROM t UNION ALL SELECT w, k * 2 FROM u ORDER BY k * 2, t.g + 1',
  'SELECT * FROM u EXCEPT SELECT id, g FROM t ORDER BY u.k DESC',
  'SELECT *, k % 7 FROM u UNION ALL BY NAME SELECT id AS k, 9 AS w FROM t ORDER BY k % 7, u.w, k',
  'SELECT id FROM t ORDER BY x LIMIT (SELECT max(w) + 2 FROM u) OFFSET (SELECT count(*) FROM u)',
  'SELECT id FROM t ORDER BY x LIMIT (SELECT max(w) FROM u WHERE k < 0) OFFSET 57',
  'SELECT id FROM t ORDER BY x LIMIT (SELECT 0)',
  'SELECT id FROM t ORDER BY x LIMIT 12.5% OFFSET 3',
  `SELECT id FROM ${SORTED} LIMIT (SELECT max(k) FROM u) %`,
  'SELECT count(*) FROM (SELECT id FROM t UNION ALL SELECT k FROM u LIMIT 33 PERCENT)',
  'FROM t WHERE x < 0 LIMIT 50%',
])('%s', async (sql) => {
  for (const settings of [{}, SHUFFLED]) await box.compare(sql, settings, { ordered: true });
});

test("a partition's rows keep the order of a sorted subquery", async () => {
  const windows = ['first_value(x)', 'last_value(x)', 'list(x)', "string_agg(x, '-')"];
  const query = (over, from) =>
    `SELECT DISTINCT g, ${windows.map((call) => `${call} OVER w`)} FROM ${from} WINDOW w AS (${over})`;
  const whole = 'PARTITION BY g ORDER BY x DESC ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING';
  const [got, wanted] = [
    await box.run(query('PARTITION BY g', SORTED), SHUFFLED),
    await box.expected(query(whole, 't')),
  ];
  expect(got.rows.toSorted()).toEqual(wanted.rows.toSorted());
});

test('a limit that is not known yet can be explained', async () => {
  const { code, stdout } = await box.cli(['explain', 'FROM t ORDER BY x LIMIT 10%', ...box.tableFlags()]);
  expect([code, stdout]).toEqual([0, expect.stringContaining('rows to count for a limit')]);
});

test.each([
  ['FROM t LIMIT (SELECT -max(k) FROM u)', /cannot be negative/],
  ['FROM t LIMIT (SELECT 2 * max(k) FROM u) %', /from 0 to 100 percent/],
  ['FROM t LIMIT (SELECT k FROM u)', /more than one row/],
])('%s fails', (sql, message) => expect(box.run(sql)).rejects.toThrow(message));
