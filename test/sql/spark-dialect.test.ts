// Spark's dialect outside one SELECT: statements, the ways to ask for it, and text that is no query.
import { beforeAll, describe, expect, test } from 'vitest';
import { requestFrom } from '../../functions/start-input.js';
import { parseSparkType } from '../../src/sql/spark/syntax/types.js';
import { changingOf, FORMATS } from '../support/changing.js';
import { makeRandom, SEED } from '../support/random.js';
import { joinsOf, useSandbox } from '../support/sandbox.js';
import { corpusLines, makeTables, planOf } from './spark-queries/answers.js';

const box = useSandbox();
const table = changingOf(box);
const settings = { dialect: 'spark' };

beforeAll(() => box.table('src', "FROM (VALUES ('x', 2, 2.9), ('y', 3, 0.5)) v(p, id, v)"));

describe.each(FORMATS)('%s', (format) => {
  test("a statement's text has Spark's meaning, and the other values stay as they were", async () => {
    const kept = "TIMESTAMPTZ '2031-01-01 00:00:00.123456Z' AS seen, {'a': [1]} AS s";
    await table.create(format, `SELECT 1 AS id, 'a' AS p, 0 AS v, ${kept}`);
    for (const statement of [
      `INSERT INTO t (id, p, v) VALUES (2, "it\\'s, WHERE", 1.9), (9, ';', DEFAULT)`,
      'UPDATE t SET v = s.a[0] ^ 6, p = concat(p, NULL) WHERE `id` <=> 1',
      'DELETE FROM t WHERE p RLIKE "^\\\\W$"',
      `MERGE INTO t USING (SELECT *, NULL AS s, NULL AS seen, 0 AS extra FROM src) n ON t.id = n.id
       WHEN MATCHED THEN UPDATE SET p = t.p || n.p WHEN NOT MATCHED THEN INSERT *`,
    ])
      await table.run(statement, { settings });
    await table.holds(
      `SELECT 1 AS id, NULL AS p, 7 AS v, ${kept}
       UNION ALL VALUES (2, 'it''s, WHEREx', 1, NULL, NULL), (3, 'y', 0, NULL, NULL)`,
    );
  });
});

test('the flag, the environment and the settings file all choose it', async () => {
  const sql = ['sql', 'SELECT CAST(1.7 AS INT) AS n', '--format', 'csv', '--workers', '1'];
  const config = box.write('spark.json', '{ "dialect": "spark" }');
  const results = await Promise.all([
    box.cli([...sql, '--config', config]),
    box.cli([...sql, '--dialect', 'duckdb'], { DOVETAIL_DIALECT: 'spark' }),
    box.cli(sql, { DOVETAIL_DIALECT: 'hive' }),
  ]);
  expect(results.map(({ code, stdout }) => [code, stdout])).toEqual([
    [0, 'n\n1\n'],
    [0, 'n\n2\n'],
    [2, ''],
  ]);
});

test("an execution's input chooses it", () => {
  const request = requestFrom({ query: 'DELETE FROM t WHERE p = "\\""', tables: { t: 's3://b/t' }, settings });
  expect([request.settings.dialect, request.changing.statement.clauses[0].condition]).toEqual(['spark', 'p = "\\""']);
});

test('a join hint reaches its join', async () => {
  const { stats } = await box.run('SELECT /*+ MERGE(b), REBALANCE */ * FROM src a JOIN src b USING (id)', settings);
  expect(joinsOf(stats)).toEqual(['merge']);
});

test("Spark's names for types", () => {
  expect(['array<map<string,long>>', 'a INT NOT NULL, `b c`: struct<d:dec>'].map(parseSparkType)).toEqual([
    'MAP(VARCHAR, BIGINT)[]',
    'STRUCT("a" INTEGER, "b c" STRUCT("d" DECIMAL(10,0)))',
  ]);
});

test.each([
  ["SELECT 'é',\n  1 +", /syntax error at the end of the text, where an expression should be \(line 2, column 6\)/],
  ["SELECT 'é' COLLATE x", /COLLATE is not supported \(line 1, column 12\)/],
  ["SELECT 'é', 1 + explode(array(1))", /explode\(\) inside an expression is not supported \(line 1, column 17\)/],
  ['CREATE TABLE t (a INT)', /CREATE is not supported/],
  [`SELECT ${'NOT '.repeat(5000)}true`, /levels of nested operations/],
  [`SELECT ${'CASE '.repeat(40)}1${' WHEN 1 THEN 1 WHEN 2 THEN 2 END'.repeat(40)}`, /copies of one argument/],
  [`SELECT 1${' |> SELECT 1'.repeat(5000)}`, /more than 100/],
])('%.40s is refused', (sql, message) => expect(planOf(box, sql)).rejects.toThrow(message));

test('a query with words changed at random is planned, or is refused as a mistake', async () => {
  const random = makeRandom(SEED);
  await makeTables(box);
  const queries = corpusLines('queries.sql').map((sql) => sql.match(/'[^']*'|\w+|\S/g));
  for (let round = 0; round < Number(process.env.ROUNDS ?? 400); round++) {
    const words = [...random.pick(queries)];
    const places = words.map((_, i) => i);
    words.splice(
      random.pick(places),
      random.pick([0, 1, 1]),
      ...random.pick([[], [random.pick(words)], [random.pick(random.pick(queries))]]),
    );
    const error = await planOf(box, words.join(' ')).then(
      () => undefined,
      (error) => error,
    );
    if (error?.name !== 'QueryError') expect(error, words.join(' ')).toBeUndefined();
  }
});
