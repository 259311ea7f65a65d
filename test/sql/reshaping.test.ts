import fs from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { expectRows, generate, useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const SHUFFLED = { partitions: 2, splitSize: 1, broadcastLimit: 0 };

beforeAll(async () => {
  const columns = `i::INT AS id, ['cat', 'dog', NULL, 'it''s'][i % 4 + 1] AS kind, nullif(i * 5 % 12, 3)::INT AS age, i % 2 AS g`;
  await box.table('pets', generate(14, 2, columns));
  await box.table(
    'deep',
    generate(5, 2, "i, {a: i, b: {c: 'x' || i, d: [i, 2]}} AS s, [{p: i, q: {r: 1}}, NULL] AS l"),
  );
});

test.each([
  "FROM pets PIVOT (sum(age) FOR kind IN ('cat', dog, NULL))",
  "SELECT p.* FROM pets PIVOT (sum(age) AS s, count(*), max(id) + 1 FOR kind IN ('cat' AS c, 'it''s') g IN (0, 1) GROUP BY id) p",
  "FROM pets PIVOT (min(age) FOR (kind, g) IN (('cat', 0), ('dog', 1)))",
  "FROM (SELECT DATE '2031-01-01' + id AS d FROM pets) PIVOT (count(*) FOR d IN ('2031-01-01', DATE '2031-01-02'))",
  'FROM pets UNPIVOT (amount FOR what IN (id, AGE))',
  'FROM pets UNPIVOT INCLUDE NULLS (amount FOR what IN (id AS first, age, g))',
  'UNPIVOT pets ON COLUMNS(* EXCLUDE kind) INTO NAME what VALUE amount',
  'UNPIVOT pets ON (id, age) AS one, (age, g) INTO NAME what VALUE a, b',
  'FROM (UNPIVOT pets ON age::VARCHAR, kind, (g * 2)::VARCHAR AS twice) WHERE name <> value',
  'SELECT max(COLUMNS(\'id|age\')), min(COLUMNS(* EXCLUDE (kind))) + 1 AS "min_\\0" FROM pets',
  "SELECT a_d + a_e FROM (SELECT COLUMNS('^(?:i|ag)(.)') AS 'a_\\1' FROM pets)",
  "SELECT COLUMNS(['AGE', 'id']) * COLUMNS(['AGE', 'id']), COLUMNS(lambda c: c LIKE 'k%') FROM pets WHERE COLUMNS(*) IS NOT NULL",
  "SELECT coalesce(*COLUMNS('age|g')), struct_pack(*COLUMNS(* RENAME id AS n)), [UNPACK(COLUMNS('id|age') + 1)], 5 IN (*COLUMNS('id|age')) FROM pets",
  "SELECT * LIKE '%g%', * EXCLUDE (id) NOT SIMILAR TO 'a.*' AS 'x\\0' FROM pets",
  "SELECT COLUMNS(* REPLACE (age + 1 AS age)) FROM pets ORDER BY COLUMNS('g$|id') DESC LIMIT 3",
  "SELECT kind, sum(COLUMNS('id|age')) FROM pets GROUP BY ALL",
  "SELECT COLUMNS('id|age') IN (SELECT i FROM deep) FROM pets",
  'SELECT x FROM (SELECT pets.* AS x FROM pets)',
  'SELECT unnest(s), i FROM deep',
  'SELECT unnest(s, recursive := true), unnest((i, 2)) FROM deep',
  'SELECT p, r FROM (SELECT unnest(l, recursive := true) FROM deep)',
  'SELECT unnest(l, max_depth := 2), unnest(s, recursive := true, keep_parent_names := true) FROM deep',
  'SELECT unnest(max(s)) FROM deep',
  'SELECT main.pets.id, memory.main.pets.age, p.g FROM main.pets JOIN memory.main.pets p ON pets.id = p.age',
  'DESCRIBE pets',
  'SELECT column_name, column_type FROM (DESCRIBE SELECT *, NULL AS n, 1.5 FROM deep)',
  "SELECT * EXCLUDE (std, avg), round(std::DOUBLE, 6), avg[:4] FROM (SUMMARIZE SELECT *, DATE '2031-01-01' + id AS d, [id] AS l, g = 1 AS b FROM pets)",
  'SUMMARIZE FROM pets WHERE id < 0',
  'SELECT kind FROM pets GROUP BY kind HAVING EXISTS (FROM deep WHERE i + 8 > max(pets.age))',
  'SELECT g, (SELECT sum(i) + count(age) FROM deep WHERE i < (SELECT min(id) + 2)) FROM pets GROUP BY g',
  'SELECT (SELECT max(age))  FROM pets',
  'SELECT id FROM (SELECT id, (g, id) AS pair FROM pets) WHERE pair IN (SELECT i % 2, i::INT FROM deep)',
])('%s', async (sql) => {
  for (const settings of [{}, SHUFFLED]) await box.compare(sql, settings);
});

test.each([
  'PIVOT pets ON kind USING sum(age) GROUP BY g',
  'PIVOT pets ON age',
  "PIVOT (FROM pets WHERE id > 2) ON kind || '!', g IN (1, 0) USING avg(age) AS a, count(*) GROUP BY id ORDER BY id LIMIT 5",
  'WITH p AS (PIVOT pets JOIN deep ON i = g ON kind USING max(id) GROUP BY i) SELECT cat + dog FROM p',
  'PIVOT pets ON id IN (SELECT i * 2 FROM deep ORDER BY i DESC) USING first(kind) GROUP BY g',
  'PIVOT (FROM pets WHERE id < 0) ON kind USING sum(age)',
])('%s', async (sql) => {
  const reader = await box.oracle.runAndReadAll(sql);
  await box.oracle.run(`CREATE OR REPLACE TABLE pivoted AS ${sql}`);
  const [got, wanted] = [await box.run(sql, SHUFFLED), await box.expected('FROM pivoted')];
  expect([got.names, got.types]).toEqual([reader.columnNames(), wanted.types]);
  expectRows(got.rows, wanted);
});

// DuckDB's own answers to some of these contradict its comparison of two rows, so that is what they are checked with.
test('ANY and ALL compare rows as structs are compared', async () => {
  const forms = ['>', '<=', '<>'].flatMap((op) => ['i < 3', 'i < 0'].map((where) => [op, where]));
  const quantified = forms.flatMap(([op, where]) =>
    ['ANY', 'ALL'].map((word) => `(g, id) ${op} ${word} (SELECT i % 2, i + 3 FROM deep WHERE ${where})`),
  );
  const spelled = forms.flatMap(([op, where]) =>
    ['EXISTS (# ', 'NOT EXISTS (# NOT '].map(
      (test) => `${test.replace('#', `FROM deep WHERE ${where} AND`)}(g, id) ${op} (i % 2, i + 3))`,
    ),
  );
  const [got, wanted] = [
    await box.run(`SELECT id, ${quantified} FROM pets`),
    await box.expected(`SELECT id, ${spelled} FROM pets`),
  ];
  expectRows(got.rows, wanted);
});

test('the job that finds the values of a PIVOT leaves no record', async () => {
  const jobs = () => fs.readdirSync(box.path('store', 'jobs')).length;
  await box.run('FROM pets');
  const before = jobs();
  await box.run('PIVOT pets ON kind');
  expect(jobs()).toBe(before + 1);
});

test('a row has one value of a volatile key in all the sets of a ROLLUP', async () => {
  const { rows } = await box.run(`SELECT count(DISTINCT (bucket, n)) FROM (SELECT bucket, sum(n) AS n FROM
    (SELECT floor(random() * 5) AS bucket, count(*) AS n, grouping(range % 3) AS level FROM range(900) GROUP BY ROLLUP (bucket, range % 3))
    WHERE bucket IS NOT NULL GROUP BY bucket, level)`);
  expect(rows).toEqual([['5']]);
});

test.each([
  ['PIVOT (FROM range(3000)) ON range', /more than 2,000 columns/],
  ["SELECT COLUMNS('nothing') FROM pets", /No matching columns/],
  ['SELECT unnest(s) IS NULL FROM deep', /unnest\(\) of a struct inside an expression/],
  ['SHOW TABLES', /SHOW is not supported/],
])('%s is refused', (sql, message) => expect(box.run(sql)).rejects.toThrow(message));
