import { beforeAll, describe, expect, test } from 'vitest';
import { makeRandom, SEED } from '../../support/random.js';
import { randomSettings } from '../../support/random-query.js';
import { expectRows, generate, joinsOf, useSandbox } from '../../support/sandbox.js';

const box = useSandbox();
const CASES = Number(process.env.CASES ?? 12);
const SPREAD = { broadcastLimit: 0, partitions: 3, splitSize: 1 };
const TYPES = ['INNER', 'LEFT', 'RIGHT', 'FULL', 'SEMI', 'ANTI'];

const draw = (limit, stream) => `(hash(hash(i) // 16 + ${SEED * 100 + stream}) % ${limit})::INTEGER`;
/** Half the rows have the key 0, and a few have none. */
const key = (stream) => `nullif(if(i % 2 = 0, 0, ${draw(8, stream)}), 7) AS k`;

/** Each keeps distinct whole numbers distinct. */
const VALUES = [
  (n) => n,
  (n) => `${n}::BIGINT * ${n} * ${n}`,
  (n) => `(CASE ${n} WHEN 0 THEN '-inf' WHEN 898 THEN 'inf' WHEN 899 THEN 'nan' ELSE (${n} - 450) / -8 END)::DOUBLE`,
  (n) => `(${n} / 8)::DECIMAL(9, 3)`,
  (n) => `DATE '2030-01-01' + ${n}`,
  (n) => `TIMESTAMPTZ '2030-01-01' + to_minutes(${n})`,
  (n) => `repeat('long', 20 * (${n} % 2)) || ${n}`,
  (n) => `to_months(${n} // 30 % 2) + to_days(${n} - ${n} // 30 % 2 * 30)`,
  (n) => `if(${n} IS NULL, NULL, [${n} // 30, ${n} % 30])`,
  (n) => `${n}::HUGEINT << 80`,
];

beforeAll(async () => {
  // A fifth of the points have one value.
  await box.table(
    'points',
    generate(700, 3, `i AS id, ${key(1)}, nullif(if(i % 5 = 0, 300, ${draw(900, 2)}), 5) AS t`),
  );
  // No two have the same start, so that an ASOF join has one answer. Some are long, and some end before they start.
  const start = '(i * 7 % 900)::INTEGER';
  const end = `least(899, ${start} + if(i % 20 = 0, ${draw(900, 4)}, ${draw(12, 5)} - 2))`;
  await box.table(
    'spans',
    generate(400, 2, `i AS n, ${key(3)}, if(i % 50 = 1, NULL, ${start}) AS a, if(i % 50 = 2, NULL, ${end}) AS b`),
  );
});

const seeds = Array.from({ length: CASES }, (_, i) => SEED * 100_000 + i);

describe('an ASOF join', () => {
  test.each(seeds)('gives each row its nearest partner (seed %i)', async (seed) => {
    const random = makeRandom(seed);
    const [type, op, value] = [TYPES[seed % TYPES.length], random.pick(['>=', '>', '<=', '<']), random.pick(VALUES)];
    const keys = random.pick([
      [],
      ['p.k = s.k'],
      ['p.k = s.k::BIGINT', 'id % 2 = n % 2'],
      ['p.k IS NOT DISTINCT FROM s.k'],
    ]);
    const further = ['id % 3 > 0', 'n % 3 > 0', '(id + n) % 3 > 0', '(id % 2 = n % 3 OR n % 7 = 0)', 'id % 3 <> n % 3'];
    // DuckDB refuses those for some types.
    const more = /INNER|LEFT/.test(type) && random.chance(0.7) ? [random.pick(further)] : [];
    const on = [...keys, `x ${op} y`, ...more].join(' AND ');
    const where = random.pick(['true', 'true', 'id > 99', ...(/SEMI|ANTI/.test(type) ? [] : ['n % 2 = 0', 'a < 400'])]);
    const sides = `WITH p AS (SELECT *, ${value('t')} AS x FROM points), s AS (SELECT *, ${value('a')} AS y FROM spans)`;
    const select = `SELECT id, x${/SEMI|ANTI/.test(type) ? '' : ', n, y'}`;
    const [sql, settings] = [
      `${sides} ${select} FROM p ASOF ${type} JOIN s ON ${on} WHERE ${where}`,
      random.pick([SPREAD, randomSettings(random)]),
    ];
    // DuckDB's own ASOF join mistakes some nulls, so it is asked for the definition.
    const wanted = await box.expected(`${sides},
      nearest AS (SELECT DISTINCT ON (id) id, n AS partner FROM p JOIN s ON ${on} ORDER BY y ${op[0] === '>' ? 'DESC' : ''})
      ${select} FROM p LEFT JOIN nearest USING (id) ${type} JOIN s ON partner = n WHERE ${where}`);
    expectRows((await box.run(sql, settings)).rows, wanted, { context: `${sql}\n${JSON.stringify(settings)}` });
  });

  test.each([
    'FROM (SELECT id, k, t AS a FROM points WHERE t > 0) ASOF FULL JOIN spans USING (k, a)',
    'SELECT id, n FROM points p ASOF JOIN spans s ON a <= t AND t - a < 2 JOIN (SELECT 21 AS wanted) ON a = wanted',
    'SELECT id, n FROM points p ASOF JOIN spans s ON t >= a + 0.5 AND n IN (SELECT id FROM points WHERE id % 3 = 0)',
    `SELECT i, (SELECT sum(n) FROM (FROM points WHERE k = i AND t > 0) ASOF JOIN (FROM spans WHERE k = i) ON t >= a) FROM range(3) r(i)`,
  ])('%s', async (sql) => {
    await box.oracle.run("SET asof_loop_join_threshold = 0; SET disabled_optimizers = 'column_lifetime'");
    await box.compare(sql, SPREAD);
  });

  test('keeps a further condition, and each value as it is, whatever the types of key and time', async () => {
    const kinds = [
      ...VALUES.map((value) => [value, 'p.k = s.k']),
      [VALUES[0], '[p.k] = [s.k]'],
      [VALUES[0], 'p.k IS NOT DISTINCT FROM s.k'],
    ];
    const query = (join, nearest) =>
      kinds
        .map(
          ([value, keys], i) => `(
        SELECT ${i}, id, n, shown FROM (SELECT id, k, (${value('(id + 430)::INTEGER')})::VARCHAR AS shown, ${value('(id + 430)::INTEGER')} AS x FROM points WHERE id < 40) p
        ${join} (SELECT *, ${value('a')} AS y FROM spans) s ON ${keys} AND x >= y AND (id + n) % 3 > 0 ${nearest})`,
        )
        .join(' UNION ALL ');
    const wanted = await box.expected(query('JOIN', 'QUALIFY row_number() OVER (PARTITION BY id ORDER BY y DESC) = 1'));
    expectRows((await box.run(query('ASOF JOIN', ''))).rows, wanted);
  });

  test('takes one of the right rows that tie, and counts only that one as matched', async () => {
    const sql =
      'SELECT count(*), count(n), count(DISTINCT n), count(DISTINCT id) FROM spans ASOF RIGHT JOIN points ON a >= t';
    const [[rows, matches, distinct, points]] = (await box.run(sql, SPREAD)).rows;
    const [[expected]] = (await box.expected('SELECT count(*) FROM spans WHERE a >= (SELECT min(t) FROM points)')).rows;
    expect([matches, distinct, points]).toEqual([expected, expected, '700']);
    expect(Number(rows)).toBeGreaterThan(700);
  });

  test('shares a hot key out among its tasks', async () => {
    const { stats } = await box.compare(
      'SELECT id, n FROM (FROM points WHERE t > 0) p ASOF JOIN spans s ON p.k = s.k AND t > a',
      { ...SPREAD, partitions: 8 },
    );
    expect(joinsOf(stats)).toEqual(['asof']);
    expect(Math.max(...stats.stages.at(-1).tasks.map(({ rowsIn }) => rowsIn))).toBeLessThan(1100 / 4);
  });
});

describe('a range join', () => {
  test.each(seeds)('gives the pairs that DuckDB gives (seed %i)', async (seed) => {
    const random = makeRandom(seed);
    const [type, value] = [TYPES[seed % TYPES.length], random.pick(VALUES)];
    const range = random.pick(['x BETWEEN y AND z', 'x >= y AND x < z', 'z >= x AND y < x', 't >= a AND t <= b + 0.5']);
    const keys = random.pick([[], [], ['p.k = s.k'], ['p.k IS NOT DISTINCT FROM s.k']]);
    const on = [...keys, range, ...random.pick([[], [], ['(id + n) % 3 > 0'], ['id % 3 > 0']])].join(' AND ');
    const sides = [
      `(SELECT *, ${value('t')} AS x FROM points) p`,
      `(SELECT *, ${value('a')} AS y, ${value('b')} AS z FROM spans) s`,
    ];
    const [left, right] = random.chance(0.5) ? sides : sides.toReversed();
    const items = !/SEMI|ANTI/.test(type)
      ? 'id, count(*), count(n), sum(n)'
      : left === sides[0]
        ? 'id, count(*)'
        : 'n, count(*)';
    await box.compare(
      `SELECT ${items} FROM ${left} ${type} JOIN ${right} ON ${on} GROUP BY 1`,
      random.pick([SPREAD, randomSettings(random)]),
    );
  });

  test.each([{}, SPREAD])('does not test every pair, however long some intervals are, with %j', async (settings) => {
    const intervals = '(SELECT j, j * 2 AS a, if(j % 50000 = 0, 1e15::BIGINT, j * 2 + 1) AS b FROM range(150000) t(j))';
    const { rows, stats } = await box.run(
      `SELECT count(*) FROM range(300000) t(i) JOIN ${intervals} ON i BETWEEN a AND b`,
      {
        ...settings,
        splitSize: undefined,
      },
    );
    expect(rows).toEqual([[String(300_000 - 6 + 300_000 + 200_000 + 100_000)]]);
    expect(joinsOf(stats)).toEqual(['band']);
  });

  test('finds which rows have a partner without making the pairs', async () => {
    const [points, intervals] = ['range(200000) t(i)', '(SELECT j AS a, 150000 AS b FROM range(200000) t(j))'];
    const count = (left, right) => `(SELECT count(*) FROM ${left} ANTI JOIN ${right} ON i BETWEEN a AND b)`;
    const { rows } = await box.run(`SELECT ${count(points, intervals)}, ${count(intervals, points)}`);
    expect(rows).toEqual([['49999', '49999']]);
  });
});
