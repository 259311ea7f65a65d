// Expressions under the Spark dialect, against what Spark itself answered.
import fs from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { mayHold } from '../../src/formats/may-hold.js';
import { exprSql, exprText } from '../../src/plan/expr.js';
import { mayFail } from '../../src/plan/failure.js';
import { FUNCTION_NAMES } from '../../src/sql/spark/meaning/functions/index.js';
import { useSandbox } from '../support/sandbox.js';
import { Judge } from './spark-functions/judge.ts';
import { CASES, INPUTS, readAnswers } from './spark-functions/recorded.ts';

const box = useSandbox();
const answers = readAnswers();
let judge;

beforeAll(async () => {
  judge = new Judge(box.reader);
  await judge.open();
});

test.each([...new Set(CASES.map(({ family }) => family))])(
  "%s give Spark's types, values and errors",
  async (family) => {
    const faults = [];
    for (const each of CASES.filter((other) => other.family === family))
      faults.push(...(await judge.faultsOf(each, answers[each.sql])).map((fault) => `${each.sql}: ${fault}`));
    expect(faults).toEqual([]);
  },
  120_000,
);

test('Spark has given values for every function', async () => {
  const covered = new Set();
  for (const { sql } of CASES.filter((each) => Array.isArray(answers[each.sql])))
    if (answers[sql].slice(1).some((value) => value !== 0))
      for (const name of await judge.namesIn(sql)) covered.add(name);
  expect(FUNCTION_NAMES.filter((name) => !covered.has(name))).toEqual([]);
});

test('the manual lists every function, and no other', () => {
  const [, table] = /^## The functions$(.*?)^## /ms.exec(fs.readFileSync('docs/spark-functions.md', 'utf8'));
  const listed = [...table.replaceAll('\\|', '|').matchAll(/`([^`]+)`/g)].map(([, name]) => name);
  expect(listed.toSorted()).toEqual(FUNCTION_NAMES.toSorted());
});

describe('the SQL that workers get', () => {
  const bind = async (sql) => (await judge.bind({ sql })).value.expr;

  test.each([
    ['i = l2', 'i = l2'],
    ['u > 5', 'u > 5'],
    ['m <= 2.5', 'm <= 2.5'],
    ["s IN ('a', 'b')", "s IN ('a', 'b')"],
    ["s LIKE 'a%'", "s LIKE 'a%'"],
    ["ts >= '2024-03-04'", "ts >= CAST('2024-03-04' AS TIMESTAMP)"],
    ["dt < to_date('4.3.2024', 'd.M.y')", "dt < CAST('2024-03-04' AS DATE)"],
  ])('leaves the columns of %s bare, for joins and pruning', async (sql, wanted) => {
    expect(exprText(await bind(sql))).toBe(wanted);
  });

  test.each([
    'round(§ / r, 2)',
    'nullif(§, 1)',
    'CAST(CAST(§ AS STRING) AS DOUBLE)',
    'pmod(§, k)',
    'hash(§)',
    'transform(ad, x -> x / §)[0]',
  ])('grows by a steady amount each time that %s is nested', async (form) => {
    const sizeAt = async (depth) =>
      exprSql(
        await bind(
          Array(depth)
            .fill(form)
            .reduce((inner, outer) => outer.replace('§', inner), 'd'),
        ),
      ).length;
    expect(await sizeAt(12)).toBeLessThan(2.5 * (await sizeAt(6)));
  });

  test('draws a random argument once', async () => {
    for (const sql of [
      'round(rand(), 2)',
      'rand() BETWEEN r AND r2',
      'nanvl(rand(), 1)',
      'CAST(rand() AS STRING)',
      'k / rand()',
    ])
      expect(exprSql(await bind(sql)).match(/random/g), sql).toHaveLength(1);
  });
});

test("aggregates and windows give Spark's answers across a shuffle", async () => {
  await box.table(
    'inputs',
    [0, 1, 2].map((part) => `FROM (${INPUTS}) WHERE id % 3 = ${part}`),
  );
  const exact = (family) =>
    CASES.filter((each) => each.family === family && !each.isRefused)
      .map(({ sql }) => sql)
      .filter((sql) => Array.isArray(answers[sql]) && !answers[sql].includes(0) && !answers[sql][0].includes('double'));
  for (const [family, key, grouping] of [
    ['aggregates', 'g', 'GROUP BY g'],
    ['windows', 'id', ''],
  ]) {
    const cases = exact(family);
    const sql = `SELECT ${cases.map((each) => `CAST(${each} AS STRING)`)} FROM inputs ${grouping} ORDER BY ${key}`;
    const { rows } = await box.run(sql, { dialect: 'spark', partitions: 3 });
    const byCase = (valuesOf) => Object.fromEntries(cases.map((each, i) => [each, valuesOf(each, i)]));
    expect(byCase((_, i) => rows.map((row) => row[i]))).toEqual(byCase((each) => answers[each].slice(1)));
  }
}, 60_000);

test("a condition on a timestamp's year or date still rules out rows by their statistics", async () => {
  const known = new Set(judge.fields.map(({ column }) => column.id));
  for (const sql of ['year(ts) = 2024', "to_date(ts) > '2024-03-04'", "date_trunc('month', dt) <= '2024-03-01'"]) {
    const { expr } = (await judge.bind({ sql })).value;
    expect([mayHold(expr, known), mayFail(expr)], sql).toEqual([expect.stringMatching(/_m(in|ax)/), false]);
  }
  expect(mayHold((await judge.bind({ sql: 'month(ts) = 3' })).value.expr, known)).toBeUndefined();
});
