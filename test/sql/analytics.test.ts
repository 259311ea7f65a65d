import { beforeAll, describe, expect, test } from 'vitest';
import { generate, useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const SHUFFLED = { partitions: 3, splitSize: 1 };

beforeAll(async () => {
  const columns = `i, i % 4 AS g, nullif((hash(i) % 50)::INTEGER, 7) AS v, ['a', 'b', NULL][i % 3 + 1] AS s, range(i % 3) AS list`;
  await box.table('t', generate(3000, 3, columns));
});

describe('aggregates that are combined before the shuffle', () => {
  test.each([
    "var_samp(v), var_pop(v), stddev(v + 0.5), stddev_pop(v) FILTER (s = 'a')",
    'round(skewness(v), 9), round(kurtosis(v), 9), round(kurtosis_pop(v), 9)',
    'first(s ORDER BY v, i), last(s ORDER BY v DESC NULLS FIRST, i), first(g * 0), last(NULL::INT)',
    'arg_max(s, i), min_by(v, -i) FILTER (i % 5 = 0), list_sort(list(s) FILTER (i % 100 = 0))',
    'count(DISTINCT s), list_sort(list(DISTINCT s)), avg(v)',
    'approx_count_distinct(i * 7), sum(v)',
    "approx_count_distinct(s || v) FILTER (s = 'a')",
  ])('%s', async (calls) => {
    const { stats } = await box.compare(`SELECT g, ${calls} FROM t GROUP BY g`, SHUFFLED);
    expect(stats.stages[0].tasks.map((task) => task.rowsOut <= 4 * 64)).toEqual([true, true, true]);
    // No rows, one row, too few for a shape, all equal, and some tasks with none.
    for (const where of ['i < 0', 'i = 5', 'i < 3', 'v = 3', 'i > 2500'])
      await box.compare(`SELECT ${calls} FROM t WHERE ${where}`, SHUFFLED);
  });

  test('moments merge beside a DISTINCT aggregate', async () => {
    await box.compare('SELECT g, count(DISTINCT s), var_pop(v), round(skewness(v), 9) FROM t GROUP BY g', SHUFFLED);
  });

  test.each([{}, SHUFFLED])('moments stay accurate far from zero with %j', async (settings) => {
    const moments = (value) =>
      `SELECT round(var_samp(${value}), 3), round(skewness(${value}), 7), round(kurtosis(${value}), 7) FROM t`;
    expect((await box.run(moments('v + 4e11'), settings)).rows).toEqual((await box.expected(moments('v'))).rows);
  });
});

describe('windows and unnest', () => {
  test.each([
    'SELECT i, rank() OVER w, dense_rank() OVER w, percent_rank() OVER w, cume_dist() OVER w, count(*) OVER w FROM t WINDOW w AS (PARTITION BY g, s ORDER BY v DESC)',
    'SELECT i, lag(v, 2, -1 IGNORE NULLS) OVER (PARTITION BY s ORDER BY i), ntile(3) OVER (PARTITION BY i % 7 ORDER BY i), lead(v) OVER (ORDER BY -i) FROM t',
    'SELECT i, sum(v) OVER (PARTITION BY g ORDER BY i ROWS BETWEEN 2 PRECEDING AND 1 FOLLOWING EXCLUDE CURRENT ROW), avg(i) OVER (PARTITION BY g ORDER BY v RANGE 3 PRECEDING) FROM t',
    "SELECT i, count(DISTINCT v) FILTER (s = 'a') OVER (PARTITION BY g ORDER BY v GROUPS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING), first_value(s ORDER BY i DESC) OVER (PARTITION BY v) FROM t",
    'SELECT g, s, sum(v) / sum(sum(v)) OVER (PARTITION BY g) AS share FROM t GROUP BY g, s QUALIFY share > 0.3',
    'SELECT i, row_number() OVER (PARTITION BY g) FROM (FROM t ORDER BY v, i)',
    'SELECT i, row_number() OVER () FROM t',
    'SELECT g, count(*) FROM (SELECT g, v FROM t UNION ALL SELECT max(i), 1.5 FROM t UNION ALL (SELECT v, g FROM t UNION SELECT 1, 2)) GROUP BY g',
    'FROM (SELECT i, s FROM t UNION ALL BY NAME SELECT g, i FROM t) JOIN (FROM t WHERE i < 5) USING (i)',
    'SELECT DISTINCT ON (g, s) g, s, i FROM t ORDER BY v DESC, i',
    'SELECT i, unnest(list) + 1, unnest([s, s, s]), unnest([[g], [1, 2]], recursive := true) FROM t WHERE i < 9',
    'SELECT g, unnest(list(DISTINCT s)) FROM t GROUP BY g',
    "SELECT regexp_split_to_table(s || ' x', ' '), generate_subscripts(list, 1) FROM t WHERE i < 9",
  ])('%s', async (sql) => {
    for (const settings of [{}, SHUFFLED]) await box.compare(sql, settings);
  });

  test.each([
    'row_number() OVER (PARTITION BY g ORDER BY v, i) <= 3',
    'rank() OVER (PARTITION BY g ORDER BY v) < 2',
    '2 >= dense_rank() OVER (ORDER BY v DESC)',
  ])('the top rows by %s are picked before the shuffle', async (condition) => {
    const { stats } = await box.compare(`SELECT i FROM t QUALIFY ${condition}`, SHUFFLED);
    expect(stats.totals.shuffleRows).toBeLessThan(200);
  });
});
