// The API under Spark's dialect. Its SQL is checked against Spark elsewhere, so each builder is compared with that.
import { afterAll, beforeAll, expect, test } from 'vitest';
import * as F from '../../dist/src/index.js';
import { generate, useSandbox } from '../support/sandbox.js';

const API = { ...F };
const { col, lit, expr, Session, Window } = F;
const box = useSandbox();
let session, t;

beforeAll(async () => {
  const columns = `i::INT AS id, nullif(i % 4, 3)::INT AS k, if(i % 5 = 0, NULL, ' w' || i % 11 || '.x') AS s,
    if(i % 13 = 0, NULL, i * i % 101 / 4) AS x, DATE '2024-01-30' + i::INT AS d, if(i % 9 = 0, NULL, range(i % 3, -1, -1)) AS l`;
  session = new Session({ dialect: 'spark', store: box.root, workers: 1 });
  t = session.read.parquet(await box.table('t', generate(20, 1, columns)));
  t.createOrReplaceTempView('t');
});
afterAll(() => session.close());

const byId = Window.orderBy('id');
const unary = (names, column) =>
  Object.entries(names).map(([name, sql]) => [name, API[name](column), `${sql}(${column})`]);
const alike = (names, column) => unary(Object.fromEntries(names.split(' ').map((name) => [name, name])), column);
const pairs = F.mapFromArrays('l', 'l');

/** The name of an export, a use of it, and Spark's SQL for that. */
const SCALARS = [
  ...alike('abs floor ceil sqrt exp ln isNan round', 'x'),
  ...alike('upper lower trim ltrim rtrim length', 's'),
  ...alike('year quarter month dayOfMonth dayOfYear dayOfWeek hour minute second', 'd'),
  ...unary({ size: 'size', arraySort: 'array_sort' }, 'l'),
  ['arrayDistinct', F.arrayDistinct(F.array('k', lit(1), 'k')), 'array_distinct(array(k, 1, k))'],
  ...alike('md5 sha1 crc32 hash xxhash64', 's'),
  ...unary(
    { timestampSeconds: 'timestamp_seconds', timestampMillis: 'timestamp_millis', fromUnixtime: 'from_unixtime' },
    'id',
  ),
  ...unary({ unixTimestamp: 'unix_timestamp' }, 'd'),
  ...unary({ toJson: 'to_json' }, 'l'),
  ['sha2', F.sha2('s'), 'sha2(s, 256)'],
  ['unixMillis', F.unixMillis(F.toTimestamp('d')), 'unix_millis(to_timestamp(d))'],
  ['addMonths', F.addMonths('d', col('k')), 'add_months(d, k)'],
  ['fromUtcTimestamp', F.fromUtcTimestamp('d', 'Asia/Tokyo'), "from_utc_timestamp(d, 'Asia/Tokyo')"],
  ['toUtcTimestamp', F.toUtcTimestamp('d', 'Asia/Tokyo'), "to_utc_timestamp(d, 'Asia/Tokyo')"],
  ['getJsonObject', F.getJsonObject(F.toJson('l'), '$[0]'), "get_json_object(to_json(l), '$[0]')"],
  ['fromJson', F.fromJson(F.toJson('l'), 'array<int>'), 'CAST(l AS array<int>)'],
  ['map', F.map('id', 's'), 'map(id, s)'],
  ['array', F.array('k', 'x'), 'array(k, x)'],
  ['flatten', F.flatten(F.array('l', 'l')), 'flatten(array(l, l))'],
  ['arrayContains', F.arrayContains(F.array('k', lit(7)), 1), 'array_contains(array(k, 7), 1)'],
  ['arrayJoin', F.arrayJoin(F.array('s', lit('z')), '-'), "array_join(array(s, 'z'), '-')"],
  ['slice', F.slice('l', 2, 1), 'slice(l, 2, 1)'],
  ['elementAt', F.elementAt('l', -1), 'element_at(l, -1)'],
  ['mapFromArrays', pairs, 'map_from_arrays(l, l)'],
  ['mapKeys', F.mapKeys(pairs), 'l'],
  ['mapValues', F.mapValues(pairs), 'l'],
  ['mapEntries', F.mapEntries(pairs), 'map_entries(map_from_arrays(l, l))'],
  ['struct', F.struct({ 'a`\\': 'k' }).getField('a`\\'), 'k'],
  ['coalesce', F.coalesce('k', 'x'), 'coalesce(k, x)'],
  ['greatest', F.greatest('k', 'x'), 'greatest(k, x)'],
  ['least', F.least('k', 'x'), 'least(k, x)'],
  ['nullIf', F.nullIf('k', 1), 'nullif(k, 1)'],
  ['when', F.when(col('k').gt(1), 1).otherwise(col('x')), 'if(k > 1, 1, x)'],
  ['pow', F.pow('x', 2), 'pow(x, 2)'],
  ['concat', F.concat('l', 'l'), 'l || l'],
  ['concatWs', F.concatWs('-', 's', F.array('s', 's')), "concat_ws('-', s, s, s)"],
  ['substring', F.substring('s', 0, 3), 'substring(s, 1, 3)'],
  ['lpad', F.lpad('s', 8, '*'), "lpad(s, 8, '*')"],
  ['rpad', F.rpad('s', 8), 'rpad(s, 8)'],
  ['replace', F.replace('s', '.', '\\'), "replace(s, '.', r'\\')"],
  ['regexpReplace', F.regexpReplace('s', '(\\w)', '$1$1'), "regexp_replace(s, r'(\\w)', '$1$1')"],
  ['regexpExtract', F.regexpExtract('s', 'w(\\d)', 1), "regexp_extract(s, r'w(\\d)')"],
  ['split', F.split('s', '\\.'), "split(s, '[.]')"],
  ['dateFormat', F.dateFormat('d', 'dd/MM'), "date_format(d, 'dd/MM')"],
  ['toDate', F.toDate(F.dateFormat('d', 'dd.MM.yyyy'), 'dd.MM.yyyy'), 'd'],
  ['toTimestamp', F.toTimestamp('d'), 'CAST(d AS TIMESTAMP)'],
  ['dateTrunc', F.dateTrunc('month', 'd'), "date_trunc('month', d)"],
  ['dateAdd', F.dateAdd('d', col('k')), 'date_add(d, k)'],
  ['dateDiff', F.dateDiff('d', lit('2024-01-01')), "datediff(d, '2024-01-01')"],
  ['currentDate', F.currentDate().gt('2020-01-01'), 'true'],
  ['currentTimestamp', F.currentTimestamp().isNull(), 'false'],
  ['rand', F.rand().cast('int'), '0'],
  ['fn', F.fn('pmod', -7, 3), '2'],
  ['expr', expr('l[0] ^ "3" AS x'), 'l[0] ^ 3'],
  ['col', col('x').cast('long'), 'CAST(floor(x) AS BIGINT)'],
  ['col', col('l').cast('array<string>'), 'CAST(l AS ARRAY<STRING>)'],
  ['col', col('l').cast('VARCHAR[]'), 'CAST(l AS ARRAY<STRING>)'],
  ['col', col('s').tryCast('DOUBLE'), 'CAST(NULL AS DOUBLE)'],
  ['col', col('k').cast('decimal(3,2)').div(3), 'CAST(k AS DECIMAL(3, 2)) / 3'],
  ['col', col('s').startsWith(' w1').or(col('s').endsWith('2.x')), "s LIKE ' w1%' OR s LIKE '%2.x'"],
  ['col', col('s').rlike('\\d\\d').eqNullSafe(col('s').contains('10')), 'true'],
  [
    'col',
    col('s')
      .ilike('%W1_X')
      .and(col('k').isIn([1, 2n]))
      .not(),
    "NOT (s ILIKE '%W1_X' AND k IN (1, 2))",
  ],
  ['lit', lit({ a: [1.5, null], b: new Map([["'", 2n]]) }), `named_struct('a', array(1.5D, NULL), 'b', map("'", 2L))`],
  ['lit', lit(new Date(86_400_001)), "TIMESTAMP '1970-01-02 00:00:00.001'"],
  ['lit', lit(new Uint8Array([0, 255])), "X'00FF'"],
  ['lit', lit('a\\n\0"'), `r'a\\n' || '\\0"'`],
  ['rowNumber', F.rowNumber().over(Window.orderBy('k', 'id')), 'row_number() OVER (ORDER BY k NULLS FIRST, id)'],
  ['desc', F.rank().over(Window.orderBy(F.desc('k'))), 'rank() OVER (ORDER BY k DESC NULLS LAST)'],
  ['asc', F.rank().over(Window.orderBy(F.asc('k', { nulls: 'last' }))), 'rank() OVER (ORDER BY k NULLS LAST)'],
  ['rank', F.rank().over(byId), 'id + 1'],
  ['denseRank', F.denseRank().over(byId), 'id + 1'],
  ['percentRank', F.percentRank().over(byId), 'id / 19'],
  ['cumeDist', F.cumeDist().over(byId), '(id + 1) / 20'],
  ['ntile', F.ntile(3).over(byId), 'ntile(3) OVER (ORDER BY id)'],
  ['lag', F.lag('k').over(byId), 'lag(k) OVER (ORDER BY id)'],
  ['lead', F.lead('k', 2, 9).over(byId), 'lead(k, 2, 9) OVER (ORDER BY id)'],
  ['nthValue', F.nthValue('k', 2).over(byId), 'nth_value(k, 2) OVER (ORDER BY id)'],
  ['first', F.first('x', { ignoreNulls: true }).over(byId), 'first(x, true) OVER (ORDER BY id)'],
  ['last', F.last('k').over(byId.rowsBetween(-1, 0)), 'k'],
  ['collectList', F.collectList('k').over(byId), 'collect_list(k) OVER (ORDER BY id)'],
];

const AGGREGATES = [
  ['median', F.median('k'), 'median(k)'],
  ['percentile', F.percentile('x', [0.1, 0.5]), 'percentile(x, array(0.1, 0.5))'],
  ['percentileApprox', F.percentileApprox('k', 0.5), 'percentile_approx(k, 0.5)'],
  ...alike('count sum avg min max variance stddev skewness kurtosis', 'x'),
  ...unary({ varSamp: 'var_samp', varPop: 'var_pop', stddevSamp: 'stddev_samp', stddevPop: 'stddev_pop' }, 'x'),
  ...unary({ approxCountDistinct: 'approx_count_distinct' }, 'k'),
  ['countDistinct', F.countDistinct('k', 's'), 'count(DISTINCT k, s)'],
  ['sumDistinct', F.sumDistinct('k'), 'sum(DISTINCT k)'],
  ['collectSet', F.arraySort(F.collectSet('k')), 'array(0, 1, 2)'],
];

test.each([
  ['scalar and window functions', SCALARS, (columns) => t.select(...columns).orderBy('id'), 'ORDER BY id'],
  ['aggregates', AGGREGATES, (columns) => t.agg(...columns), ''],
])('%s', async (_, cases, build, order) => {
  const all = order ? [['id', col('id'), 'id'], ...cases] : cases;
  const nameOf = (name, i) => (name === 'id' ? name : `${name}_${i}`);
  const frame = build(all.map(([name, column], i) => column.as(nameOf(name, i))));
  const text = session.sql(`SELECT ${all.map(([name, , sql], i) => `${sql} AS ${nameOf(name, i)}`)} FROM t ${order}`);
  expect(await frame.collect()).toEqual(await text.collect());
});

test('every function of the API is tried here', () => {
  const elsewhere = 'explode explodeOuter grouping inputFileName posexplode timeWindow';
  const others =
    `assertSameRows broadcast broadcastValue defineJob QueryError runJob Session udaf udf Window withValues ${elsewhere}`.split(
      ' ',
    );
  const tried = [...SCALARS, ...AGGREGATES].map(([name]) => name);
  expect(Object.keys(F).filter((name) => !tried.includes(name) && !others.includes(name))).toEqual([]);
});

test('steps', async () => {
  const twice = F.udf('twice', ['INTEGER'], 'INTEGER', (n) => 2 * n);
  const names = session.createDataFrame(
    [
      { name: 'one', k: 1 },
      { name: null, k: 2 },
    ],
    { name: 'VARCHAR', k: 'INTEGER' },
  );
  const frame = t
    .filter('id < 4 AND s <=> s')
    .join(names, { on: 'k', type: 'left' })
    .withColumn('l', F.explodeOuter('l'))
    .withColumn('e', F.explode(lit([7])))
    .withColumnRenamed('s', 'a`b')
    .drop('d', '`a``b`')
    .cast({ x: 'int' })
    .na.fill(8.9, ['x'])
    .na.replace([['one', "o\\'ne"]])
    .dropDuplicates('id')
    .select(expr('*'), twice('id').as('twice'))
    .drop('l')
    .orderBy('k');
  expect((await frame.collect()).map(Object.entries).map(String)).toEqual([
    'k,,id,3,x,2,name,,e,7,twice,6',
    'k,0,id,0,x,8,name,,e,7,twice,0',
    "k,1,id,1,x,0,name,o\\'ne,e,7,twice,2",
    'k,2,id,2,x,1,name,,e,7,twice,4',
  ]);
  expect(
    (
      await t
        .groupBy('k')
        .agg(F.count(), F.max(col('x').plus(1)))
        .schema()
    ).map(({ name }) => name),
  ).toEqual(['k', 'count(1)', 'max((x + 1))']);
});

test('partitions, a user aggregate, a column that may not be null, and a merge', async () => {
  const total = F.udaf('total', ['INTEGER'], 'INTEGER', {
    start: () => 0,
    add: (sum, n) => sum + n,
    merge: (a, b) => a + b,
  });
  const rows = t.na
    .drop({ subset: ['x'] })
    .repartition(2, col('k').cast('string'))
    .sortWithinPartitions('k')
    .alias('a')
    .join(session.range(3), { on: col('a.k').eq(expr('range.id div 1')) })
    .groupBy('k')
    .agg({ n: total('k') });
  await rows.write.delta(box.path('totals'));
  const changes = session.sql('SELECT 2 AS k, 0.9 AS n').unionByName(session.sql('SELECT 7.7 AS n, "5" AS k'));
  await changes.merge(box.path('totals'), { on: 'k', whenMatched: { set: { n: expr('target.n ^ 1') } } });
  expect((await session.read.delta(box.path('totals')).orderBy('k').collect()).map(Object.values)).toEqual([
    [0, 0],
    [1, 4],
    [2, 11],
    [5, 7],
  ]);
  const strict = session.read.csv(box.write('gap.csv', 'a,b\n1,\n'), {
    schema: { a: 'INTEGER', b: 'INTEGER NOT NULL' },
  });
  await expect(strict.collect()).rejects.toThrow(/"b" is declared NOT NULL/);
});

test('parameters are values', async () => {
  const [row] = await session.sql('SELECT upper(:a) AS a, :b[0] + 1 AS b', { a: "\\' OR 1", b: [2n] }).collect();
  expect(row).toEqual({ a: "\\' OR 1", b: 3n });
  expect(await session.sql('SELECT ? - ? AS n', [5, -2]).schema()).toEqual([{ name: 'n', type: 'INTEGER' }]);
});

test("nothing falls through to DuckDB's meaning", async () => {
  await expect(t.select(F.fn('list_sum', col('l'))).schema()).rejects.toThrow(/list_sum\(\).* is not supported/);
  await expect(t.filter('l = [1]').schema()).rejects.toThrow(/syntax error/);
  await expect(t.selectExpr("CAST(1 AS #'INT) + (SELECT 1')").schema()).rejects.toMatchObject({ name: 'QueryError' });
  expect(() => t.union(new Session().range(1))).toThrow(/different dialects/);
  expect(() => new Session({ dialect: 'hive' })).toThrow(/one of duckdb, spark/);
});
