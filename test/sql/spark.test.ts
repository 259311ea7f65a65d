import { beforeAll, expect, test } from 'vitest';
import { Binder } from '../../src/sql/binder.js';
import { generate, joinsOf, useSandbox } from '../support/sandbox.js';

const box = useSandbox();
beforeAll(async () => {
  await box.table('a', generate(6, 2, 'i AS k, i % 3 AS g, CASE WHEN i % 3 > 0 THEN i % 3 END AS "x y"'));
  await box.table('b', generate(2, 1, 'i AS k'));
});

const VALUES = [
  ['nvl(NULL, 2)', '2'],
  ["nvl2(NULL, 'y', 'n')", 'n'],
  ['size([1, NULL])', '2'],
  ['size(MAP {1: 2})', '1'],
  ['size(NULL::INT[])', null],
  ['list_transform([[1]], lambda v: size(v))', '[1]'],
  ["split('oneAtwoBthreeC', '[ABC]', 2)", '[one, twoBthreeC]'],
  ["split('aXbX', '[X]', -1)", "[a, b, '']"],
  ["split('aXb', 'X', 1)", '[aXb]'],
  ["date_add('2016-07-30', 2)", '2016-08-01'],
  ["date_add(TIMESTAMP '2016-07-30 10:00:00', 1::BIGINT)", '2016-07-31'],
  ["date_sub('2016-07-30', 1)", '2016-07-29'],
  ["datediff('2009-07-30', '2009-07-31')", '-1'],
  ["months_between('1997-02-28 10:30:00', '1996-10-30')", '3.94959677'],
  ["months_between('1997-02-28 10:30:00', '1996-10-30', false)", '3.9495967741935485'],
  ["months_between('2020-02-29 10:00:00', '2019-12-31')", '2.0'],
  ["to_date('2009-07-30 04:17:52')", '2009-07-30'],
  ["to_date('31/Dec/99', 'dd/MMM/yy')", '2099-12-31'],
  ["to_date('2016-12-31T23', 'yyyy-MM-dd''T''HH')", '2016-12-31'],
  ["to_date(20161231, 'yyyyMMdd')", '2016-12-31'],
  ["to_date('03-04', 'MM-dd')", '1970-03-04'],
];

test("Spark's functions have Spark's meaning", async () => {
  const { rows, names } = await box.run(`SELECT ${VALUES.map(([sql]) => sql).join(', ')}`);
  expect(VALUES.map(([sql], i) => [sql, rows[0][i]])).toEqual(VALUES);
  expect(names[0]).toBe('nvl(NULL, 2)');
});

test("a call that DuckDB accepts keeps DuckDB's meaning", () =>
  box.compare(`SELECT split('a.b', '.'), ('a.b').split('.'), date_add(d, INTERVAL 1 DAY), date_add(d, 1), date_add(k, 1),
    date_add(d, NULL::INT), date_add(NULL, 1), date_add(d::TIMESTAMP, '1 day'::INTERVAL),
    date_sub('month', d, DATE '2021-01-01'), datediff('day', d, DATE '2021-01-01')
    FROM (SELECT k, DATE '2020-01-31' + k::INT AS d FROM a)`));

test('strings, quoted names and comments are left alone', () =>
  box.compare(`SELECT '\`a\` LEFT SEMI JOIN /*+ NO(x) */', $t$ \` ' $t$, e'\\' \`b\`', 1 AS "\`nvl(\`" -- \` '
    /* /* \` */ /*+ MERGE(z) */ ' */ , '\`c\`' FROM b`));

test.each([
  [
    'SELECT g, collect_list(`x y`), collect_set(`x y`), collect_list(k) FILTER (k > 4) FROM a GROUP BY g',
    ['0 [] [] []', '1 [1, 1] [1] []', '2 [2, 2] [2] [5]'],
  ],
  ['SELECT collect_set(k) FROM a WHERE k < 0', ['[]']],
  ['SELECT k, collect_list(`x y`) OVER (ORDER BY k) FROM a WHERE k < 2', ['0 []', '1 [1]']],
  ['SELECT col FROM (SELECT explode(collect_set(k)) FROM b)', ['0', '1']],
  ['SELECT k AS `a``"b` FROM a left /* c */ anti join b USING (k) WHERE k < 3', ['2']],
])('%s', async (sql, rows) => {
  expect((await box.run(sql)).rows.map((row) => row.join(' ')).sort()).toEqual(rows);
});

test("a DataFrame's text takes the spellings", async () => {
  const binder = new Binder({ database: box.reader }, new Map(), '2020-01-01');
  const input = await binder.sql('SELECT 1 AS `x y`', new Map());
  const { fields } = await binder.select(input, 'SELECT size(collect_set(nvl(`x y`, 0)))');
  expect(fields.map(({ name, column }) => [name, column.type])).toEqual([
    ['size(collect_set(nvl("x y", 0)))', 'INTEGER'],
  ]);
});

test.each([
  ['MERGE(b)', 'merge'],
  ['shuffle_hash(`t`)', 'hash'],
  ['MAPJOIN(t)', 'broadcast'],
])('the hint %s reaches its join', async (hint, strategy) => {
  const sql = `SELECT 'é', * FROM (SELECT /*+ ${hint} */ * FROM a LEFT SEMI JOIN b t ON a.k = t.k)`;
  const { stats, rows } = await box.run(sql, { broadcastLimit: strategy === 'broadcast' ? 0 : 1e6 });
  expect([rows.length, joinsOf(stats)]).toEqual([2, [strategy]]);
});

test('a hint names a CTE, and the spellings work in subqueries', async () => {
  const { stats, rows } = await box.run(`WITH c AS (SELECT explode(collect_set(k)) AS k FROM b)
    SELECT /*+ MERGE(c) */ k FROM a JOIN c USING (k) WHERE k IN (SELECT nvl(\`x y\`, 9) FROM a)`);
  expect(rows).toEqual([['1']]);
  expect(joinsOf(stats)).toContain('merge');
});

const times = (count, part, separator) => Array.from({ length: count }, (_, i) => part(i)).join(separator);

test.each([
  ['SELECT /*+ BRODCAST(b) */ * FROM b', /unknown hint BRODCAST \(line 1, column 8\); did you mean "BROADCAST"/],
  ['SELECT /*+ MERGE(b) */ * FROM (SELECT * FROM b) t', /names "b", which is not in the FROM/],
  ['SELECT /*+ MERGE */ * FROM b', /cannot read the hint/],
  ['SELECT * FROM b /*+ MERGE(b) */', /right after SELECT/],
  ['SELECT 1 AS `é"""`, FROM FROM', /column 26/],
  ['SELECT 1 AS `é"""`, current_query()', /column 21/],
  ["SELECT to_date('1', 'QQ')", /"QQ" in the date pattern/],
  ['SELECT nvl(1)', /nvl/],
  ['SELECT collect_set(1, 2)', /one argument/],
])('refuses %s', (sql, message) => expect(box.plan(sql)).rejects.toThrow(message));

test.each([
  ['characters', `SELECT '${'x'.repeat(1e6)}'`],
  ['words and symbols', `SELECT 1 IN (${times(60000, String, ',')})`],
  ['levels of brackets', `SELECT ${'('.repeat(5000)}1${')'.repeat(5000)}`],
  ['nested operations', `SELECT ${times(400, String, '+')}`],
  ['nested operations', `SELECT ${times(40000, String, '+')}`],
  ['nested operations', `SELECT ${'NOT '.repeat(40000)} true`],
  ['ANDs and ORs', `SELECT ${times(5000, (i) => `1 = ${i}`, ' OR ')}`],
  ['set operations', times(5000, (i) => `SELECT ${i}`, ' UNION ')],
  ['values in one IN list', `SELECT 1 IN (${times(10001, String, ',')})`],
  ['copies', `SELECT ${'nullif('.repeat(40)}1${', 2)'.repeat(40)}`],
  ['joins', `SELECT 1 FROM ${times(200, (i) => `b t${i}`, ', ')}`],
])('refuses too many %s', (what, sql) =>
  expect(box.plan(sql)).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED', message: expect.stringContaining(what) }),
);
