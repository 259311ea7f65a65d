import { beforeAll, describe, expect, test } from 'vitest';
import { AGGREGATES, TAKES_LAMBDA } from '../../src/sql/functions.js';
import { generate, useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const SHUFFLED = { join: 'hash', partitions: 3, splitSize: 1 };

beforeAll(async () => {
  const columns = `i, nullif(i % 7, 3)::INTEGER AS k, (i / 4)::DECIMAL(6,2) AS d, ['a', 'B', 'b', 'é', NULL][i % 5 + 1] AS s,
    {'x': i, 'y z': {'w': 'p' || i}} AS st, [i, i + 1, NULL] AS list, DATE '2031-01-30' + i::INTEGER AS day,
    '{"a": {"b": ' || i || '}}' AS j, MAP {'m': i} AS m, i AS "odd ""name"" c1", i % 2 AS c1, i AS p0`;
  await box.table('t', generate(40, 3, columns));
  await box.table('u', generate(9, 2, `nullif(i + 2, 5) AS k, 'u' || i AS name, i % 2 AS c1`));
  await box.table('w', generate(6, 1, `(i * 2)::SMALLINT AS k, i AS z`));
});

describe('scalar expressions', () => {
  test.each([
    "1e3, 1.50, .5, 5., -0.05, 007, 99999999999999999999999, -9223372036854775808, 9007199254740993, 1e-320, 12345678901234567890.123, 1_000, 'it''s', e'a\\nb', NULL, true",
    '-2147483648, - -1, 2147483648, 1 - -1, 2 ** 3, 7 // 2, 7 % -3, ~i, -i, i & 3, i << 2, 3!, @ -i, 0.1234567890123456789012345678901234567890123',
    "d::DECIMAL(5,1), try_cast(s AS INT), list::DOUBLE[], st::STRUCT(x TEXT, \"y z\" JSON), j::JSON, 'a'::ENUM('a', 'b'), m::MAP(TEXT, TEXT), [i, i]::INT[2], i::UNION(n BIGINT, t TEXT), d::NUMERIC",
    "day::TIMESTAMPTZ, day::TIMESTAMP_S, day::TIMESTAMP_MS, day::TIMESTAMP_NS, day::TIMESTAMP(3), '01:02:03+04'::TIMETZ, s::VARCHAR(3), i::FLOAT, i::HUGEINT, i::BIGNUM, 'ab'::BLOB, i::BIT",
    "list[1], list[2:], list[:2], list[1:3:2], list[:-:-1], s[1], st.x, st.\"y z\".w, t.st.x, (st).x, st['x'], m['m'], ARRAY[i, 2], j -> 'a' ->> 'b', j->>'$.a.b'",
    'list_transform(list, x -> x + i), list_filter(list, lambda x, n: n > 1 AND x > p0), [y * k FOR y IN list IF y > 3], list_reduce([1, 2], (a, b) -> a + b + c1), list.list_transform(c1 -> list_transform([1], i -> i + c1))',
    "struct_pack(i, b := s), struct_insert(st, k), {'a': k}, row(i, s), (i, s) = (1, 'B'), union_value(n := i), s.upper(), t.s.lower().length()",
    "CASE k WHEN 1 THEN 'one' WHEN 2 THEN 'two' END, if(k > 2, d, NULL), ifnull(k, 0), nullif(k, 1), k IN (1, NULL), k NOT IN (1, 2), k IN list, k NOT BETWEEN 1 AND 3, k IS NULL, k > 2 IS NOT TRUE, TRY(s::INT)",
    "s LIKE 'a%', s ILIKE 'b', s NOT LIKE 'x!%' ESCAPE '!', s SIMILAR TO '[ab]', s GLOB '?', s ^@ 'a', s || k, s COLLATE NOCASE = 'b', trim(BOTH 'a' FROM s), substring(s FROM 1 FOR 1), position('b' IN s)",
    "day + INTERVAL 1 MONTH, day - INTERVAL (k) DAY, extract(dow FROM day), date_trunc('week', day), strftime(day, '%d %b'), day::TIMESTAMP AT TIME ZONE 'Asia/Tokyo', age(day, DATE '2030-01-01'), current_date > day",
    '"odd ""name"" c1", #2, T.I, i + 1 AS next, next * 2 AS twice, i, i',
    '* EXCLUDE (st, t.m) REPLACE (i + 1 AS i) RENAME (k AS key)',
    'st.*, t',
    'union_value(i), struct_pack(#2), list_transform(list, t -> t + t.i), list_transform([{i: -1}], t -> t.i)',
  ])('%s', async (list) => {
    await box.compare(`SELECT ${list} FROM t`, { splitSize: 1 });
  });
});

describe('clauses', () => {
  const unordered = [
    'SELECT 1 + 1',
    'SELECT count(*) WHERE false',
    'FROM t JOIN u USING (k)',
    'SELECT *, u.k, w.k FROM u FULL JOIN w USING (k)',
    'SELECT u.*, w.* FROM u RIGHT JOIN w USING (k)',
    'SELECT k, i, name, z FROM t LEFT JOIN u USING (k) FULL JOIN w USING (k)',
    'SELECT * EXCLUDE (u.k) FROM u FULL JOIN w USING (k)',
    'SELECT q FROM (SELECT * RENAME (u.k AS q) FROM u RIGHT JOIN w USING (k))',
    'SELECT * REPLACE (1 AS k) FROM u, w',
    'SELECT #1, #4, #5 FROM u FULL JOIN w USING (k)',
    'SELECT name FROM (SELECT #2 FROM u)',
    'SELECT k, * FROM u JOIN w USING (k) JOIN w x ON x.z = w.z + 1',
    'SELECT * FROM u JOIN w USING (k), u a LEFT JOIN w b USING (k)',
    'SELECT 1 AS one FROM t GROUP BY ALL',
    'SELECT c1 + 1, count(*) FROM t GROUP BY ALL HAVING k > 1 AND sum(i) > 0',
    'SELECT i % 3 AS r, count(*) AS n FROM t GROUP BY ALL HAVING r > 0 AND n > 1',
    'SELECT i % 3, count(*) FROM t GROUP BY ALL HAVING i % 3 > 0',
    'SELECT i, name FROM t NATURAL JOIN u',
    'SELECT a.i, b.i FROM t a JOIN t b ON a.i = b.k + 1',
    'SELECT i, name FROM t, u WHERE t.k = u.k AND i > 3',
    "SELECT i, name FROM t JOIN u ON lower(s) = 'b' AND t.k = u.k OR i = u.c1",
    'SELECT a.i, b.i FROM t a JOIN t b ON a.s COLLATE NOCASE = b.s',
    'SELECT a.i, b.i FROM t a JOIN t b ON a.day::VARCHAR = b.day AND a.list = b.list AND a.st = b.st',
    'SELECT count(*) FROM t JOIN u USING (k)',
    'SELECT 1 FROM t, u',
    'SELECT b, a FROM (SELECT i, k, s FROM t) x(a, b) WHERE a > 30',
    'SELECT "count_star()", a_1 FROM (SELECT count(*), k AS a, k + 1 AS a FROM t GROUP BY k)',
    "SELECT coalesce(n, 'text'), e FROM (SELECT NULL AS n, [] AS e, k FROM t) JOIN u USING (k)",
    'SELECT * FROM (SELECT 1 AS one, k::TINYINT AS k FROM t) WHERE k * 100::TINYINT::INT + one > 300',
    'SELECT i FROM t WHERE k',
    'SELECT i % 3 AS r, count(*) FROM t WHERE r > 0 GROUP BY r HAVING r < 9 AND sum(i) > 0',
    'SELECT i % 3 + 1, s, sum(d) / count(*) FROM t GROUP BY i % 3, 2',
    'SELECT k, upper(s), 1 AS one, avg(d), count() FROM t GROUP BY ALL',
    'SELECT k, sum(i) AS i FROM t GROUP BY k HAVING i > 100',
    'SELECT st.x % 2, max(st."y z".w) FROM t GROUP BY st.x % 2',
    "SELECT 'all' AS label, count(*) FROM t WHERE i < 0 GROUP BY 1",
    'SELECT 1 FROM t HAVING count(*) > 1',
    'SELECT 1 FROM (SELECT count(*) FROM t)',
    'SELECT count(*) FROM t GROUP BY ()',
    'SELECT count(*), sum(i), min(s), avg(d), count(DISTINCT k), count_if(k > 1), bool_or(k > 1) FROM t WHERE i < 0',
    'SELECT k, avg(day), avg(d), product(c1 + 1), bit_xor(i), bool_and(i > 3), count_if(c1 = 1), max(i, 2), quantile_cont(i, 0.25), geomean(i + 1) FROM t GROUP BY k',
    "SELECT k, string_agg(s, '-' ORDER BY i DESC), list(DISTINCT c1 ORDER BY c1), arg_max(s, i), first(s ORDER BY i), mode(c1 * 0), percentile_disc(0.5) WITHIN GROUP (ORDER BY i) FROM t GROUP BY k",
    'SELECT c1, list(i), first(s), last(i) FROM (SELECT * FROM t ORDER BY day DESC) GROUP BY c1',
    'SELECT count(DISTINCT k), sum(DISTINCT k), avg(i), count(*) FROM t',
    'SELECT c1, count(DISTINCT k + 1), count(DISTINCT s), count(DISTINCT (k, s)) FROM t GROUP BY c1',
    'SELECT DISTINCT k, k AS again, s FROM t',
    'SELECT count(*) FROM (SELECT random() AS a, random() AS b, count(*) FROM t GROUP BY ALL) WHERE a <> b',
    'SELECT count(*) FROM (SELECT i FROM t LIMIT 7) JOIN (SELECT 1 FROM u LIMIT 2) ON true',
    'SELECT i FROM (SELECT * FROM t ORDER BY d DESC LIMIT 9) WHERE k > 1',
  ];
  const ordered = [
    'SELECT i FROM t ORDER BY k DESC NULLS FIRST, -i',
    'SELECT -i AS i FROM t ORDER BY i',
    'SELECT -i AS i FROM t ORDER BY i + 0',
    'SELECT s, i FROM t ORDER BY ALL DESC',
    'SELECT s AS label, i FROM t ORDER BY s COLLATE NOCASE, 2',
    'SELECT k FROM t GROUP BY k ORDER BY sum(i) DESC, k',
    'SELECT k, sum(i) AS total FROM t GROUP BY k ORDER BY -total, 1',
    'SELECT DISTINCT k + 1 FROM t ORDER BY k + 1',
    'SELECT DISTINCT -k FROM t ORDER BY k',
    'SELECT i FROM t ORDER BY to_days((i * 3)::INT) - to_months((i % 4)::INT), list, st',
    'SELECT i + 1 FROM (SELECT * FROM t ORDER BY s, i) WHERE k > 0',
    'SELECT i + 1 FROM (SELECT * FROM t ORDER BY s, i) LIMIT 11 OFFSET 9',
    'SELECT i FROM t ORDER BY d DESC OFFSET 35',
    'SELECT i FROM t LIMIT 2 * 10 OFFSET 3',
    'SELECT i FROM t LIMIT 0',
    'SELECT i FROM t ORDER BY i LIMIT ALL',
  ];
  test.each([...unordered, ...ordered])('%s', async (sql) => {
    for (const settings of [{}, SHUFFLED]) await box.compare(sql, settings, { ordered: ordered.includes(sql) });
  });

  test('now() is one value for every task', async () => {
    const { rows } = await box.run('SELECT DISTINCT now(), current_timestamp, localtimestamp FROM t', SHUFFLED);
    expect(rows).toHaveLength(1);
  });

  test('a volatile column is computed once, and then filtered', async () => {
    const { rows } = await box.run('SELECT r FROM (SELECT random() AS r FROM t, u) WHERE r < 0.5', SHUFFLED);
    expect(rows.length).toBeGreaterThan(100);
    expect(rows.filter(([r]) => Number(r) >= 0.5)).toEqual([]);
  });
});

describe('mistakes', () => {
  test.each([
    ['SELECT nmae FROM u', 'UNKNOWN_COLUMN', /"nmae"; did you mean "name"/],
    ['SELECT u.nam FROM u', 'UNKNOWN_COLUMN', /"u.nam"; did you mean "name"/],
    ['SELECT x.k FROM u', 'UNKNOWN_COLUMN', /unknown table "x".*known: u/],
    ['SELECT 1 FROM t JOIN u USING (kk)', 'UNKNOWN_COLUMN', /"kk".*did you mean "k"/],
    ['SELECT rowid FROM u', 'UNKNOWN_COLUMN', /^unknown column "rowid"/],
    ['SELECT 1 FROM uu', 'UNKNOWN_TABLE', /"uu"; did you mean "u"/],
    ["SELECT 1 FROM 'some.csv'", 'UNKNOWN_TABLE', /some\.csv.*--table/],
    ['SELECT k FROM t, u', 'BAD_QUERY', /ambiguous.*"k"/i],
    ['SELECT i, count(*) FROM t', 'BAD_QUERY', /"i" must appear in the GROUP BY/],
    ['SELECT uper(s) FROM t', 'BAD_QUERY', /uper.*upper/s],
    ['SELECT i\nFROM WHERE', 'BAD_QUERY', /syntax error.*line 2, column 6/],
    ['', 'BAD_QUERY', /empty/],
    ['SELECT 1 FROM t JOIN u ON t.s = u.k', 'BAD_QUERY', /s, which is text.*k, which is a number.*CAST\(s AS BIGINT\)/],
    ['SELECT s::INTEGER FROM t', 'BAD_DATA', /'a'.*column s.*TRY_CAST/],
    ['DELETE FROM t', 'UNSUPPORTED', /not a Delta or an Iceberg table/],
    ['SELECT 1; SELECT 2', 'UNSUPPORTED', /more than one statement/],
    ["SELECT * FROM read_text('x')", 'UNSUPPORTED', /read_text/],
    ['SELECT * FROM t POSITIONAL JOIN u', 'UNSUPPORTED', /POSITIONAL JOIN/],
    ['SELECT (SELECT name FROM u WHERE u.c1 = t.c1) FROM t', 'BAD_DATA', /more than one row/],
    ["SELECT i,\n  current_setting('threads') FROM t", 'UNSUPPORTED', /current_setting.*line 2, column 3/],
    ['SELECT count(*) FROM t GROUP BY s COLLATE NOCASE', 'UNSUPPORTED', /COLLATE/],
  ])('%s', async (sql, code, message) => {
    await expect(box.run(sql)).rejects.toMatchObject({ code, message: expect.stringMatching(message) });
  });
});

test("the function lists agree with DuckDB's catalog", async () => {
  const names = async (where) =>
    (await box.expected(`SELECT DISTINCT function_name FROM duckdb_functions() WHERE ${where}`)).rows.flat();
  const windowOnly =
    /^(cume_dist|dense_rank|fill|first_value|lag|last_value|lead|nth_value|ntile|percent_rank|rank|rank_dense|row_number)$/;
  const unlisted = (await names("function_type = 'aggregate'")).filter((name) => !AGGREGATES.has(name));
  expect(unlisted.filter((name) => !windowOnly.test(name))).toEqual([]);
  expect(new Set(await names("parameter_types::VARCHAR LIKE '%LAMBDA%'"))).toEqual(TAKES_LAMBDA);
});
