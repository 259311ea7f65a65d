// Each DataFrame is compared with SQL in one DuckDB process. These use the build, whose workers are real processes.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import * as F from '../../dist/src/index.js';
import { expectRows, generate, useSandbox } from '../support/sandbox.js';

const { col, lit, expr, Session, Window } = F;
const box = useSandbox();
let session, t, u;

beforeAll(async () => {
  const columns = `i::INT AS id, nullif(i % 7, 3)::INT AS k, if(i % 5 = 0, NULL, 'w' || i % 11 || ' x') AS s,
    if(i % 13 = 0, NULL, i * i % 101 / 4) AS x, DATE '2024-01-30' + i::INT AS d, if(i % 9 = 0, NULL, range(i % 3)) AS l`;
  session = new Session({ store: box.root, workers: 1, partitions: 2, splitSize: 1 });
  t = session.read.parquet(await box.table('t', generate(200, 2, columns)));
  u = session.read.load(await box.table('u', generate(6, 1, "(i + 2)::INT AS k, 'n' || i AS name")));
  t.createOrReplaceTempView('t');
});
afterAll(() => session.close());

async function same(frame, sql, ordered = false) {
  const wanted = await box.expected(sql);
  const schema = await frame.schema();
  expect(schema).toEqual(wanted.names.map((name, i) => ({ name, type: wanted.types[i] })));
  const rows = await frame.cast(Object.fromEntries(schema.map(({ name }) => [name, 'VARCHAR']))).collect();
  expectRows(rows.map(Object.values), wanted, { ordered, context: sql });
}

const cases = (table) => test.each(Object.keys(table))('%s', (name) => same(...table[name]()));

/** Pairs of a builder and its SQL, as the arguments of `withColumns` or `agg` and as a select list. */
function both(pairs) {
  return [
    Object.fromEntries(pairs.map(([column], i) => [`c${i}`, column])),
    pairs.map(([, sql], i) => `${sql} AS c${i}`).join(', '),
  ];
}

describe('transformations', () => {
  cases({
    select: () => [
      t.select('ID', col('x').times(2).as('y'), col('k').cast('BIGINT')),
      'SELECT id AS ID, x * 2 y, k::BIGINT k FROM t',
    ],
    selectExpr: () => [t.selectExpr('id -- the key', 'upper(s) AS big'), 'SELECT id, upper(s) big FROM t'],
    withColumn: () => [
      t.withColumn('k', col('k').plus(1)).withColumn('z', lit(1.5)),
      'SELECT * REPLACE (k + 1 AS k), 1.5e0 z FROM t',
    ],
    'rename, drop and cast': () => [
      t.withColumnRenamed('S', 'a"b').drop('l', 'd').cast({ x: 'DECIMAL(9,2)' }),
      'SELECT id, k, s "a""b", x::DECIMAL(9,2) x FROM t',
    ],
    filter: () => [
      t.filter('k = 1 OR k = 2').where(col('d').gt('2024-03-01')),
      "FROM t WHERE k IN (1, 2) AND d > '2024-03-01'",
    ],
    distinct: () => [t.select('k', 's').distinct(), 'SELECT DISTINCT k, s FROM t'],
    dropDuplicates: () => [
      t.select(col('k').times(2).as('twice'), 'k').dropDuplicates(['k']),
      'SELECT DISTINCT k * 2 twice, k FROM t',
    ],
    union: () => [t.select('k', 's').union(u), 'SELECT k, s FROM t UNION ALL FROM u'],
    unionByName: () => [
      t.select('s', 'k').unionByName(u, { allowMissingColumns: true }),
      'SELECT s, k FROM t UNION ALL BY NAME FROM u',
    ],
    'orderBy and limit': () => [
      t.orderBy(F.desc('k', { nulls: 'first' }), 'id').limit(50),
      'FROM t ORDER BY k DESC NULLS FIRST, id LIMIT 50',
      true,
    ],
    'repartition and coalesce': () => [
      t.repartition(3, 'k').coalesce(1).sortWithinPartitions(col('id').desc()),
      'FROM t ORDER BY id DESC',
      true,
    ],
    explode: () => [t.select('id', 'l').explode('l'), 'SELECT id, unnest(l) l FROM t'],
    explodeOuter: () => [
      t.select('id', F.explodeOuter('l').as('e')),
      'SELECT id, e FROM t LEFT JOIN LATERAL (SELECT unnest(l) e) ON true',
    ],
    'na.drop': () => [t.na.drop({ subset: ['k', 'x'] }), 'FROM t WHERE k IS NOT NULL AND x IS NOT NULL'],
    'na.drop all': () => [
      t.select('k', 's').na.drop({ how: 'all' }),
      'SELECT k, s FROM t WHERE k IS NOT NULL OR s IS NOT NULL',
    ],
    'na.fill': () => [
      t.na.fill(-1).na.fill({ s: "it's" }),
      "SELECT * REPLACE (ifnull(k, -1) AS k, ifnull(x, -1) AS x, ifnull(s, 'it''s') AS s) FROM t",
    ],
    'na.replace': () => [
      t.na.replace(
        [
          [1, 2],
          [2, 1],
          ['w1 x', null],
        ],
        ['k', 's'],
      ),
      "SELECT * REPLACE (if(k IN (1, 2), 3 - k, k) AS k, nullif(s, 'w1 x') AS s) FROM t",
    ],
    range: () => [session.range(10, -7n, -3), 'FROM range(10, -7, -3) r(id)', true],
    'positional parameters': () => [
      session.sql('FROM T WHERE k = ? AND s <> ?', [2, "' OR true --"]),
      'FROM t WHERE k = 2 AND s IS NOT NULL',
    ],
    'named parameters': () => [
      session.sql('FROM t WHERE d < $day', { day: new Date('2024-02-05') }),
      "FROM t WHERE d < '2024-02-05'",
    ],
    table: () => [session.table('T').select('t.id'), 'SELECT id FROM t'],
  });
});

describe('joins', () => {
  test.each(['inner', 'left', 'right', 'full', 'semi', 'anti'])('%s on a shared name', (type) =>
    same(
      t.join(u, { on: 'k', type }).na.fill(0, ['k']).drop('l'),
      `SELECT * EXCLUDE (l) REPLACE (ifnull(k, 0) AS k) FROM (FROM t ${type} JOIN u USING (k))`,
    ),
  );

  cases({
    pairs: () => [
      t.join(F.broadcast(u.alias('u')), { on: { id: 'k' }, type: 'left_outer' }).drop('u.k'),
      'SELECT t.*, name FROM t LEFT JOIN u ON id = u.k',
    ],
    'a self-join on a condition': () => [
      u
        .alias('a')
        .join(u.alias('b'), { on: col('a.k').lt(col('b.k')) })
        .withColumn('gap', expr('b.k - a.k'))
        .filter('a.k > 2')
        .select('a.name', 'gap'),
      'SELECT a.name, b.k - a.k gap FROM u a JOIN u b ON a.k < b.k WHERE a.k > 2',
    ],
    cross: () => [u.crossJoin(session.range(2)), 'FROM u, range(2) r(id)'],
  });

  test('a hint chooses the strategy', async () => {
    expect(await t.join(u.hint('merge'), { on: 'k' }).explain()).toMatch(/merge/);
    expect(await t.join(u, { on: 'k' }).explain()).not.toMatch(/merge/);
  });
});

test('scalar functions', () => {
  const [k, s] = [col('k'), col('s')];
  const map = F.mapFromArrays(F.array(lit('a')), F.array('k'));
  const [columns, sql] = both([
    [k.minus(-1).mod(3).div(2), '(k + 1) % 3 / 2'],
    [k.between(1, 4).and(k.neq(2)).or(s.isNull()).not(), 'NOT (k BETWEEN 1 AND 4 AND k <> 2 OR s IS NULL)'],
    [k.isIn([1, 5]).eqNullSafe(k.isIn([])), 'coalesce(k NOT IN (1, 5), false)'],
    [
      s.like('w1%').and(s.rlike('0')).or(s.startsWith('w2')).or(s.endsWith('3 x')).or(s.contains('4')),
      "s IN ('w10 x', 'w2 x', 'w3 x', 'w4 x')",
    ],
    [
      F.when(k.lte(1), 'low').when(k.gte(5), s).otherwise('mid'),
      "CASE WHEN k <= 1 THEN 'low' WHEN k >= 5 THEN s ELSE 'mid' END",
    ],
    [
      F.coalesce(F.nullIf('k', 1), F.greatest('id', lit(9)), F.least('id', 'k')),
      'coalesce(nullif(k, 1), greatest(id, 9))',
    ],
    [s.tryCast('INTEGER'), 'NULL::INT'],
    [F.round(F.sqrt(F.pow(F.abs('x'), 3)), 1), 'round(sqrt(x ** 3), 1)'],
    [
      F.floor('x')
        .plus(F.ceil('x'))
        .plus(F.ln(F.exp('k'))),
      'floor(x) + ceil(x) + k',
    ],
    [F.isNan('x'), 'isnan(x)'],
    [F.concat(F.upper('s'), 'k'), 'upper(s) || k'],
    [F.concatWs('-', F.trim(F.lower('s')), F.length('s')), "concat_ws('-', s, length(s))"],
    [F.lpad(F.rpad(F.substring('s', 2, 1), 2, '>'), 3, '<'), "'<' || s[2] || '>'"],
    [F.regexpReplace(F.replace('s', ' ', ''), '[a-z]', '.'), "'.' || s[2:-3] || '.'"],
    [F.regexpExtract('s', 'w(\\d+)', 1), 's[2:-3]'],
    [F.arrayJoin(F.split('s', '\\s'), '+'), "replace(s, ' ', '+')"],
    [
      F.array(
        F.year('d'),
        F.quarter('d'),
        F.month('d'),
        F.dayOfMonth('d'),
        F.dayOfYear('d'),
        F.dayOfWeek('d'),
        F.hour('d'),
      ),
      '[year(d), quarter(d), month(d), day(d), dayofyear(d), isodow(d) % 7 + 1, 0]::INT[]',
    ],
    [F.dateDiff(F.dateAdd('d', k), 'd'), 'k::BIGINT'],
    [F.toDate(F.dateFormat('d', '%d/%m/%Y'), '%d/%m/%Y'), 'd'],
    [F.dateTrunc('month', F.toTimestamp('d')), "date_trunc('month', d::TIMESTAMP)"],
    [F.currentDate().eq(F.toDate(F.currentTimestamp())), 'true'],
    [F.struct({ 'a b': 'k', s }).getField('a b'), 'k'],
    [F.slice(F.arraySort(F.arrayDistinct(F.flatten(F.array('l', 'l')))), 1, 1), 'coalesce(l[1:1], [])'],
    [F.elementAt('l', -1).plus(F.size('l')), 'l[-1] + len(l)'],
    [F.arrayContains('l', 1), '1 IN l'],
    [F.elementAt(map, 'a'), 'k'],
    [
      F.struct({ a: F.mapKeys(map), b: F.mapValues(map), c: F.mapEntries(map) }),
      "{a: ['a'], b: [k], c: [{key: 'a', value: k}]}",
    ],
    [F.fn('repeat', s, 2), 's || s'],
  ]);
  return same(t.withColumns(columns), `SELECT *, ${sql} FROM t`);
});

test('aggregates', async () => {
  const [columns, sql] = both([
    [F.count(), 'count(*)'],
    [F.count('s'), 'count(s)'],
    [F.countDistinct('s'), 'count(DISTINCT s)'],
    [F.countDistinct('s', 'x'), 'count(DISTINCT s || x)'],
    [F.sum('id'), 'sum(id)'],
    [F.sumDistinct('x'), 'sum(DISTINCT x)'],
    [F.max('d').minus(F.min('d')), 'max(d) - min(d)'],
    [F.avg('x'), 'avg(x)'],
    [F.variance('x'), 'variance(x)'],
    [F.stddev('x'), 'stddev(x)'],
    [F.skewness('x'), 'skewness(x)'],
    [F.kurtosis('x'), 'kurtosis(x)'],
    [F.varPop('x'), 'var_pop(x)'],
    [F.stddevPop('x'), 'stddev_pop(x)'],
    [F.first('s', { ignoreNulls: true }).isNull(), 'count(s) = 0'],
    [F.last(lit(4)), '4'],
    [F.arraySort(F.collectList('s')), 'list(s ORDER BY s) FILTER (s IS NOT NULL)'],
    [F.arraySort(F.collectSet('k')), 'list_sort(list_distinct(list(k)))'],
    [F.approxCountDistinct('id').div(F.count()).between(0.5, 1.5), 'true'],
    [F.fn('median', col('x')), 'median(x)'],
  ]);
  await same(t.groupBy('k').agg(columns), `SELECT k, ${sql} FROM t GROUP BY k`);
  await same(t.agg(columns), `SELECT ${sql} FROM t`);
  await same(t.groupBy(col('k').mod(2).as('k')).count(), 'SELECT k % 2 k, count(*) count FROM t GROUP BY 1');
  await same(t.groupBy('s').agg(F.min('x').as('least')), 'SELECT s, min(x) least FROM t GROUP BY 1');
});

test('windows', async () => {
  const [ordered, tied] = [Window.partitionBy('k').orderBy(F.desc('id')), Window.orderBy('s')];
  const [columns, sql] = both([
    [F.rowNumber().over(ordered), 'row_number() OVER w'],
    [F.rank().over(tied), 'rank() OVER v'],
    [F.denseRank().over(tied), 'dense_rank() OVER v'],
    [F.percentRank().over(tied).plus(F.cumeDist().over(tied)), 'percent_rank() OVER v + cume_dist() OVER v'],
    [F.ntile(3).over(ordered), 'ntile(3) OVER w'],
    [F.lag('s', 2, 'none').over(ordered), "lag(s, 2, 'none') OVER w"],
    [F.lead('x').over(ordered), 'lead(x) OVER w'],
    [F.nthValue('id', 2).over(ordered), 'nth_value(id, 2) OVER w'],
    [F.last('s', { ignoreNulls: true }).over(ordered), 'last_value(s IGNORE NULLS) OVER w'],
    [F.sum('id').over(ordered.rowsBetween(-2, Window.currentRow)), 'sum(id) OVER (w ROWS 2 PRECEDING)'],
    [
      F.count().over(ordered.rangeBetween(10, Window.unboundedFollowing)),
      'count(*) OVER (w RANGE BETWEEN 10 FOLLOWING AND UNBOUNDED FOLLOWING)',
    ],
    [F.size(F.collectSet('s').over(Window.partitionBy('k'))), 'count(DISTINCT s) OVER (PARTITION BY k)'],
    [F.max('x').over(), 'max(x) OVER ()'],
  ]);
  const windows = 'WINDOW w AS (PARTITION BY k ORDER BY id DESC), v AS (ORDER BY s)';
  await same(t.withColumns(columns), `SELECT *, ${sql} FROM t ${windows}`);
  await same(
    t.withColumn('n', F.rowNumber().over(ordered)).filter(col('n').lte(2)),
    `SELECT *, row_number() OVER w n FROM t ${windows} QUALIFY n <= 2`,
  );
});

test.each([
  [() => t.select('idd'), 'UNKNOWN_COLUMN', /did you mean "id"/],
  [() => t.drop('idd'), 'UNKNOWN_COLUMN', /did you mean "id"/],
  [() => t.unionByName(u), 'UNKNOWN_COLUMN', /allowMissingColumns/],
  [() => t.join(u, { on: { id: 'k' } }).select('k'), 'BAD_QUERY', /ambiguous/],
  [() => t.join(u), 'BAD_QUERY', /crossJoin/],
  [() => t.join(u, { on: 'k', how: 'left' }), 'BAD_OPTION', /no option "how"/],
  [() => t.filter('k >'), 'BAD_QUERY', /syntax error/],
  [() => t.filter(col('k').eq(undefined)), 'BAD_OPTION', /cannot be undefined/],
  [() => t.select(col('k').cast('INT) + (1')), 'BAD_OPTION', /a type cannot be/],
  [() => t.select(col('k').cast('INTEGR')), 'BAD_QUERY', /INTEGR/],
  [() => t.select(col('s').cast('INTEGER')), 'BAD_DATA', /w\d+ x/],
  [() => t.groupBy('k').agg({ x: col('x') }), 'BAD_QUERY', /neither grouped/],
  [() => t.limit('1; SELECT 2'), 'BAD_OPTION', /whole number/],
  [() => session.sql('FROM t WHERE k = ?'), 'BAD_QUERY', /parameter/],
  [() => session.table('tt'), 'UNKNOWN_TABLE', /did you mean "t"/],
  [() => session.read.csv(box.path('absent.csv')), 'MISSING_INPUT', /absent.csv/],
  [() => new Session({ partition: 2 }), 'BAD_OPTION', /did you mean "partitions"/],
])('mistake %#', async (make, code, message) => {
  const error = await (async () => make().collect())().catch((thrown) => thrown);
  expect(error).toBeInstanceOf(F.QueryError);
  expect(error).toMatchObject({ code, message: expect.stringMatching(message) });
});
