import { beforeAll, expect, test } from 'vitest';
import { generate, useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const SHUFFLED = { partitions: 2, splitSize: 1, broadcastLimit: 0 };

beforeAll(async () => {
  await box.table(
    'l',
    generate(40, 2, 'i, nullif(i % 11, 3)::INTEGER AS k, i * 7 % 23 AS v, i % 3 AS g, range(i % 3) AS list'),
  );
  await box.table('r', generate(20, 2, 'i AS j, nullif(i % 7, 5) AS k, nullif(i * 5 % 19, 10) AS w'));
});

test.each([
  'SELECT i FROM l WHERE k NOT IN (SELECT k FROM r)',
  'SELECT i FROM l WHERE k NOT IN (SELECT k FROM r WHERE k < 4) AND v IN (SELECT w FROM r)',
  'SELECT i FROM l WHERE k NOT IN (SELECT k FROM r WHERE k < 0)',
  'SELECT i, v IN (SELECT w FROM r WHERE r.k = l.k), v > ALL (SELECT w FROM r WHERE r.k = l.k), 3 <> ANY (SELECT k FROM r), k = ANY ([1, NULL]) FROM l',
  'SELECT i FROM l WHERE (k, v) IN (SELECT k, w FROM r) OR (g, k) NOT IN (SELECT k, j FROM r WHERE k < 2)',
  'SELECT i FROM l WHERE NOT EXISTS (SELECT l.v FROM r WHERE r.k = l.k AND w > v) AND EXISTS (FROM r WHERE j > 3)',
  'SELECT i FROM l WHERE g = 0 OR EXISTS (FROM r WHERE r.k = l.k AND w <> v)',
  'SELECT i, (SELECT count(*) + i FROM r WHERE r.k = l.k), (SELECT approx_count_distinct(w) FROM r WHERE r.k = l.k AND g = 1 HAVING max(w) IS NULL) FROM l',
  'SELECT i, (SELECT sum(w * v) FROM r WHERE r.k < l.k), (SELECT w FROM r WHERE j = i), (SELECT v + 1) FROM l',
  'SELECT i, (SELECT j FROM r WHERE r.k = l.k ORDER BY w DESC, j LIMIT 1 OFFSET 1) FROM l',
  'SELECT i, (SELECT max(n) FROM (SELECT count(*) AS n FROM r WHERE r.k = l.k UNION ALL SELECT g)) FROM l',
  'SELECT i FROM l WHERE EXISTS (FROM r WHERE r.k = l.k AND NOT EXISTS (FROM l m WHERE m.v = r.w AND m.g = l.g))',
  'SELECT i FROM l WHERE v > (SELECT avg(w) FROM r WHERE w < (SELECT max(m.v) FROM l m WHERE m.g = l.g AND m.k = r.k))',
  'SELECT k, sum(v), (SELECT count(*) FROM r WHERE r.k = l.k) FROM l GROUP BY k HAVING sum(v) > (SELECT 3 * avg(v) FROM l)',
  'SELECT (SELECT min(j) FROM r WHERE r.k = l.k) AS m, sum((SELECT count(*) FROM r WHERE w = v)) FROM l GROUP BY m',
  'SELECT i, j FROM l LEFT JOIN r ON l.k = r.k AND w IN (SELECT v FROM l) JOIN (SELECT 1) ON i > (SELECT min(w) FROM r)',
  'SELECT i, n, x FROM l, LATERAL (SELECT count(*) AS n FROM r WHERE r.k = l.k), unnest(list) AS u(x)',
  'SELECT i, j, x, n FROM l LEFT JOIN LATERAL (FROM r WHERE r.k = l.k ORDER BY j LIMIT 2) ON true LEFT JOIN unnest(list) WITH ORDINALITY u(x, n) ON true',
  'WITH a(x, y) AS (SELECT k, v FROM l), b AS (SELECT x, sum(y) AS t FROM a GROUP BY x), unused AS (FROM r) FROM b JOIN a USING (x) WHERE t > (SELECT avg(t) FROM b)',
  'WITH l AS (FROM l WHERE g = 1) SELECT i FROM l WHERE k IN (WITH l AS (SELECT 4 AS k) FROM l)',
  '(SELECT k FROM l EXCEPT ALL SELECT k FROM r) UNION ALL (SELECT k FROM l INTERSECT ALL SELECT k FROM r) UNION ALL (SELECT v FROM l EXCEPT SELECT w FROM r)',
  'SELECT g, k % 2, GROUPING(g, k % 2), count(*), count(DISTINCT v), median(v) FROM l GROUP BY CUBE (g, k % 2) HAVING GROUPING(g) = 0 OR count(*) > 9',
  "SELECT 'a' AS x, upper('b') AS y, g, count(*) FROM l GROUP BY ROLLUP (g, x, 2) HAVING x IS NULL OR y = 'B'",
  'SELECT g, count(*), sum(v) FROM l WHERE i < 0 GROUP BY GROUPING SETS ((g), (), ())',
  'SELECT count(DISTINCT k), sum(DISTINCT v) FILTER (g = 1), list_sort(list(DISTINCT k)), avg(v), count(*) FROM l',
  "SELECT name, count(*) FROM l JOIN (VALUES (0, 'a'), (1.0, NULL), (NULL, 'c')) n(g, name) USING (g) GROUP BY 1",
  "SELECT count(*), sum(a.range), max(b), max(d) FROM range(5) a, generate_series(9, 1, -4) s(b), range(DATE '2031-01-01', DATE '2031-01-03', INTERVAL 1 DAY) t(d)",
])('%s', async (sql) => {
  for (const settings of [{}, SHUFFLED]) await box.compare(sql, settings);
});

test('a set operation is ordered by the names of either side', async () => {
  await box.compare('SELECT k, v FROM l UNION SELECT k, w FROM r ORDER BY w DESC, 1 LIMIT 9 OFFSET 2', SHUFFLED, {
    ordered: true,
  });
});

test('a CTE that is used twice is computed once', async () => {
  const { rows, stats } = await box.run(
    'WITH s AS (SELECT i, random() AS x FROM l) SELECT count(*) FROM s a JOIN s b USING (i, x)',
    SHUFFLED,
  );
  expect(rows).toEqual([['40']]);
  expect(stats.stages.filter((stage) => stage.role === 'mapper')).toHaveLength(1);
});
