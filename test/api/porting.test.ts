// The methods and functions that PySpark's users look for, in both dialects.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import * as F from '../../dist/src/index.js';
import { expectRows, generate, useSandbox } from '../support/sandbox.js';

const { col, expr, lit, Session } = F;
const box = useSandbox();

beforeAll(async () => {
  const columns = `i::INT AS id, ['cat', 'dog', NULL][i % 3 + 1] AS kind, nullif(i * 7 % 10, 4)::INT AS age,
    TIMESTAMP '2031-01-31 23:10:00' + INTERVAL (i * 25) MINUTE AS seen, if(i % 5 = 0, NULL, range(i % 3)) AS l,
    if(i % 4 = 0, MAP {}, MAP {'a': i, 'b': 2}) AS m`;
  await box.table('pets', generate(12, 2, columns));
});

describe.each(['duckdb', 'spark'])('%s', (dialect) => {
  let session, pets;
  beforeAll(() => {
    session = new Session({ store: box.root, workers: 1, dialect });
    pets = session.read.parquet(box.tables.get('pets').uri);
  });
  afterAll(() => session.close());

  const late = () => pets.filter('id > 7');
  const slots = `FROM pets, (SELECT TIMESTAMP '2031-01-31' + INTERVAL (10 + 30 * range) MINUTE AS s FROM range(99))
    WHERE seen >= s AND seen < s + INTERVAL 1 HOUR`;
  const cases = {
    'sort, offset, toDF and transform': () => [
      pets
        .select('id', 'age')
        .toDF('a', 'b')
        .transform((frame, n) => frame.sort(F.desc('a')).offset(n).limit(2), 3),
      'SELECT id a, age b FROM pets ORDER BY id DESC LIMIT 2 OFFSET 3',
    ],
    'an alias and a direction in text': () => [
      pets
        .orderBy(expr('age DESC NULLS FIRST'), expr('id desc -- last first'))
        .limit(3)
        .select(expr('CAST(id AS BIGINT) + 1 AS `a b`')),
      'SELECT id + 1 "a b" FROM pets ORDER BY age DESC NULLS FIRST, id DESC LIMIT 3',
    ],
    "a frame's own columns in a self-join": () => {
      const other = late();
      const joined = pets.join(other, { on: pets.col('kind').eq(other.col('kind')) });
      return [
        joined
          .filter(pets.col('id').lt(other.col('id')))
          .drop(pets.col('age'))
          .select(pets.col('id'), other.col('id').as('twin'), 'age'),
        'SELECT a.id, b.id twin, b.age FROM pets a JOIN pets b ON a.kind = b.kind WHERE b.id > 7 AND a.id < b.id',
      ];
    },
    "all of a frame's columns": () => {
      const other = late().select('kind', 'age');
      return [
        pets.join(other, { on: 'kind' }).select(other.col('*')),
        'SELECT kind, b.age FROM pets JOIN pets b USING (kind) WHERE b.id > 7',
      ];
    },
    pivot: () => [
      pets
        .filter('id < 8')
        .groupBy(col('id').gt(5).as('late'))
        .pivot('kind')
        .agg({ n: F.count(), top: F.max('age').plus(1) }),
      `SELECT id > 5 late, ${['null', 'cat', 'dog'].map((kind) => {
        const where = `FILTER (coalesce(kind, 'null') = '${kind}')`;
        return `nullif(count(*) ${where}, 0) ${kind}_n, max(age) ${where} + 1 ${kind}_top`;
      })} FROM pets WHERE id < 8 GROUP BY 1`,
    ],
    'pivot with values': () => [pets.groupBy().pivot('age', [7, null]).agg(F.min('id')), 'SELECT 1 "7", 2 "null"'],
    unpivot: () => [
      pets.select('kind', 'id', 'age').unpivot(['kind'], undefined, 'what', 'amount'),
      'FROM (SELECT kind, id, age FROM pets) UNPIVOT INCLUDE NULLS (amount FOR what IN (id, age))',
    ],
    'rollup and cube': () => [
      pets
        .rollup('kind', 'age')
        .agg({ n: F.grouping('age') })
        .union(pets.cube('kind', 'age').count()),
      `SELECT kind, age, grouping(age) n FROM pets GROUP BY ROLLUP (kind, age)
        UNION ALL SELECT kind, age, count(*) FROM pets GROUP BY CUBE (kind, age)`,
    ],
    'set operations': () => {
      const [all, some] = [pets.select('kind'), pets.filter('id IN (0, 3, 2)').select('kind')];
      const names = ['intersect', 'intersectAll', 'except', 'exceptAll'];
      return [
        names.map((name) => all[name](some).withColumn('how', lit(name))).reduce((a, b) => a.union(b)),
        names
          .map(
            (name) =>
              `SELECT *, '${name}' how FROM (SELECT kind FROM pets ${name.replace('All', ' ALL')} SELECT kind FROM pets WHERE id IN (0, 3, 2))`,
          )
          .join(' UNION ALL '),
      ];
    },
    'as-of joins': () => {
      const marks = pets.filter('id % 2 = 0').select('kind', 'seen', col('id').as('mark'));
      const [before, after] = [{ by: 'kind' }, { direction: 'forward', allowExactMatches: false, type: 'left' }].map(
        (options) => pets.joinAsOf(marks, { on: 'seen', ...options }).select('id', 'mark'),
      );
      const from = (type) => `SELECT a.id, b.id mark FROM pets a ASOF ${type} JOIN (FROM pets WHERE id % 2 = 0) b`;
      return [before.union(after), `${from('')} USING (kind, seen) UNION ALL ${from('LEFT')} ON a.seen < b.seen`];
    },
    'exploding a map': () => [
      pets.select('id', 'm').explode('m'),
      'SELECT id, unnest(map_entries(m), max_depth := 2) FROM pets',
    ],
    'exploding a map, keeping empty ones': () => [
      pets.select('id', F.explodeOuter('m')),
      'SELECT id, e.* FROM pets LEFT JOIN unnest(map_entries(m)) u(e) ON true',
    ],
    posexplode: () => [
      pets.select('id', F.posexplode('l', 'place')),
      'SELECT id, unnest(l) place, unnest(l) col FROM pets',
    ],
    'sliding windows': () => [
      pets
        .groupBy(F.timeWindow('seen', '1 hour', { slide: '30 minutes', offset: '10 minutes' }))
        .count()
        .select('window.start', 'window.end', 'count'),
      `SELECT s AS start, s + INTERVAL 1 HOUR AS end, count(*) AS count ${slots} GROUP BY s`,
    ],
    percentiles: () => [
      pets.agg({ a: F.percentile('age', 0.3), b: F.median('age'), c: F.percentileApprox('age', [0.1, 0.9]) }),
      'SELECT quantile_cont(age, 0.3) a, median(age) b, quantile_disc(age, [0.1, 0.9]) c FROM pets',
    ],
    'files of rows': () => [
      pets.filter('id > 0').select('id', F.inputFileName().as('file')),
      `SELECT id, filename file FROM '${box.tables.get('pets').uri}/*.parquet' WHERE id > 0`,
    ],
  };

  test.each(Object.keys(cases))('%s', async (name) => {
    const [frame, sql] = cases[name]();
    const wanted = await box.expected(sql);
    const rows = (await frame.collect()).map((row) => Object.values(row));
    const expected = (await box.oracle.runAndReadAll(sql)).getRowsJS();
    const plain = (all) =>
      all.map((row) =>
        row.map((value) =>
          value === null
            ? null
            : value instanceof Date || /^\d{4}-.*Z$/.test(value)
              ? new Date(value).toJSON()
              : String(value),
        ),
      );
    expect(await frame.columns()).toEqual(wanted.names);
    expectRows(plain(rows), { ...wanted, rows: plain(expected) });
  });

  test("functions that have Spark's meaning", async () => {
    const json = lit('{"a": [{"b": 7}], "n": 3}');
    const row = await pets
      .filter('id = 0')
      .select(
        F.struct({
          month: F.dateFormat('seen', "yyyy-MM 'at' HH"),
          parsed: F.toDate(lit('04/03/2031'), 'dd/MM/yyyy'),
          later: F.addMonths('seen', 1),
          seconds: F.unixTimestamp('seen'),
          text: F.fromUnixtime(lit(86_400)),
          again: F.timestampMillis(F.unixMillis('seen')),
          tokyo: F.fromUtcTimestamp('seen', 'Asia/Tokyo'),
          utc: F.toUtcTimestamp('seen', 'America/New_York'),
          found: F.getJsonObject(json, '$.a[0].b'),
          read: F.fromJson(json, { n: 'INTEGER', a: 'STRUCT(b VARCHAR)[]' }),
          written: F.toJson(F.map(lit('k'), 'kind')),
          digest: F.substring(F.sha2(lit('a'), 256), 1, 8),
          hashed: F.hash(lit('Spark'), F.array(lit(123)), lit(2)),
        }).as('all'),
      )
      .first();
    expect(row.all).toEqual({
      month: '2031-01 at 23',
      parsed: '2031-03-04',
      later: '2031-02-28',
      seconds: BigInt(Date.UTC(2031, 0, 31, 23, 10) / 1000),
      text: '1970-01-02 00:00:00',
      again: '2031-01-31T23:10:00.000000Z',
      tokyo: '2031-02-01T08:10:00.000000Z',
      utc: '2031-02-01T04:10:00.000000Z',
      found: '7',
      read: { n: 3, a: [{ b: '7' }] },
      written: '{"k":"cat"}',
      digest: 'ca978112',
      hashed: -1321691492,
    });
  });

  test('samples are repeatable, and a split loses no row', async () => {
    const many = session.range(4000);
    const [some, parts] = [() => many.sample({ fraction: 0.1, seed: 7 }), many.randomSplit([3, 0, 1])];
    const frames = [some(), some().intersect(some()), ...parts, parts[0].intersect(parts[2])];
    const counts = frames.map((frame, i) => frame.agg({ [`n${i}`]: F.count() })).reduce((a, b) => a.crossJoin(b));
    const [sampled, again, most, none, rest, both] = Object.values(await counts.first()).map(Number);
    expect([again, none, most + rest, both]).toEqual([sampled, 0, 4000, 0]);
    expect(Math.abs(sampled - 400)).toBeLessThan(100);
    expect(Math.abs(rest - 1000)).toBeLessThan(170);
  });

  test('statistics', async () => {
    const rows = await pets.select('kind', 'id', 'l').summary('count', 'mean', '25%', 'max').collect();
    expect(rows).toEqual([
      { summary: 'count', kind: '8', id: '12' },
      { summary: 'mean', kind: null, id: '5.5' },
      { summary: '25%', kind: null, id: '2' },
      { summary: 'max', kind: 'dog', id: '11' },
    ]);
    expect((await pets.describe('age').collect()).map(Object.values).at(-2)).toEqual(['min', '0']);
    expect(await pets.approxQuantile('id', [0, 0.5, 1], 0)).toEqual([0, 5, 11]);
    const [median] = await session.range(100_000).approxQuantile('id', [0.5], 0.05);
    expect(Math.abs(median - 50_000)).toBeLessThan(5000);
    expect([await pets.isEmpty(), await pets.filter('id < 0').isEmpty()]).toEqual([false, true]);
  });

  test('rows and a schema make the same frame again', async () => {
    const [rows, schema] = [await pets.collect(), await pets.schema()];
    const copy = session.createDataFrame(rows, schema);
    expect([await copy.schema(), await copy.collect()]).toEqual([schema, rows]);
  });

  test.each([
    [() => pets.join(pets, { on: pets.col('id').eq(pets.col('age')) }), /both sides of a join have.*alias\(\)/],
    [() => late().join(late(), { on: 'id' }).select(pets.col('age')), /both sides of a join have/],
    [() => pets.withColumn('id', lit(1)).select(pets.col('id')), /dropped, replaced/],
    [() => pets.select(pets.col('aeg')), /unknown column "aeg".*"age"/],
    [() => pets.groupBy('kind').count().select(F.inputFileName()), /one table's files/],
    [() => pets.toDF('a'), /1 names for the columns id, kind/],
  ])('%s is refused', (make, message) => expect(make().schema()).rejects.toThrow(message));
});
