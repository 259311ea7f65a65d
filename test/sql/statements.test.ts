import { beforeAll, describe, expect, test } from 'vitest';
import { jobStats } from '../../src/report/stats.js';
import { changingOf, FORMATS } from '../support/changing.js';
import { makeRandom, SEED } from '../support/random.js';
import { generate, useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const table = changingOf(box);

const COLUMNS = `i::INT AS id, ['a', 'b', 'it''s', NULL][i % 4 + 1] AS p, (i * 7 % 11)::INT AS v, {'x': i % 3, 'y': [i]} AS s`;
const create = (format, out = { partitionBy: ['p'] }) => table.create(format, 'FROM src WHERE id < 200', out);

beforeAll(() => box.table('src', generate(300, 3, COLUMNS)));

const STATEMENTS = [
  'INSERT INTO t FROM src WHERE id >= 290',
  "INSERT INTO t (v, id) VALUES (1, 1000), (NULL, '1001')",
  "INSERT INTO t BY NAME SELECT 'new' AS P, 1002 AS id",
  'WITH n AS (SELECT max(id) + 1 AS id FROM t) INSERT INTO t (id) FROM n',
  "UPDATE t SET v = v + 1, p = 'WHERE' WHERE id % 9 = 0 AND p IS NULL -- a comment",
  'UPDATE t AS o SET v = id, id = o.v + 2000 WHERE o.id = 5;',
  "UPDATE t SET v = CASE WHEN v IS DISTINCT FROM 3 THEN extract(day FROM DATE '2020-01-09') END WHERE id < 20",
  'UPDATE t SET v = (SELECT max(v) FROM src WHERE src.id < t.id) WHERE id IN (SELECT id FROM src WHERE v = 2)',
  'UPDATE t SET s = n.s FROM src n WHERE n.id = t.id + 1 AND n.v = 4',
  'DELETE FROM t WHERE v > 9',
  'DELETE FROM t WHERE id < 0',
  "DELETE FROM t WHERE p = 'b'",
  'DELETE FROM t USING src WHERE t.id = src.v',
  'MERGE INTO t USING (FROM src WHERE id BETWEEN 180 AND 219) n USING (id) WHEN MATCHED THEN UPDATE WHEN NOT MATCHED THEN INSERT',
  `MERGE INTO t AS o USING src AS n ON o.id = n.id AND n.id % 2 = 0
   WHEN MATCHED AND o.v = 1 THEN DO NOTHING WHEN MATCHED AND n.v < 3 THEN DELETE WHEN MATCHED THEN UPDATE SET v = o.v + n.v
   WHEN NOT MATCHED AND n.v = 5 THEN INSERT (id, p) VALUES (n.id + 5000, 'c')`,
  `MERGE INTO t USING (FROM src WHERE id > 30) n ON t.id = n.id
   WHEN NOT MATCHED BY SOURCE AND t.id > 1001 THEN DELETE WHEN NOT MATCHED BY SOURCE THEN UPDATE SET v = -1`,
  'MERGE INTO t USING (VALUES (NULL, 1), (7000, 2)) n(id, v) ON t.id = n.id WHEN NOT MATCHED THEN INSERT BY NAME',
  "INSERT INTO t (p, id) VALUES (1, 8000), (2.50, '8001'), ('007', DEFAULT)",
  'MERGE INTO t USING src n USING (id) WHEN MATCHED AND id > 3 AND t IS NOT DISTINCT FROM n THEN UPDATE SET v = 99',
  'UPDATE t SET p = md5(t::VARCHAR) WHERE id = 8000',
  'UPDATE t SET v = NULL',
  'DELETE FROM t',
  'INSERT INTO t FROM src',
];

describe.each(FORMATS)('%s', (format) => {
  test('statements leave the rows that DuckDB leaves', async () => {
    await create(format);
    for (const statement of STATEMENTS) await table.apply(statement);
  });

  test('so do random merges, under every join', async () => {
    const random = makeRandom(SEED + format.length);
    await create(format, {});
    const some = (...choices) => (random.chance(0.7) ? random.pick(choices) : '');
    for (const join of ['auto', 'hash', 'merge', 'auto', 'hash', 'merge']) {
      const clauses = [
        some('WHEN MATCHED AND n.v < t.v THEN DELETE', `WHEN MATCHED AND t.p = 'a' THEN UPDATE SET p = n.p`),
        'WHEN MATCHED THEN UPDATE SET v = n.v',
        some('WHEN NOT MATCHED THEN INSERT', 'WHEN NOT MATCHED AND n.v > 5 THEN INSERT (id) VALUES (n.id)'),
        some('WHEN NOT MATCHED BY SOURCE AND t.v = 3 THEN DELETE', 'WHEN NOT MATCHED BY SOURCE THEN UPDATE SET v = v'),
      ];
      const source = `SELECT * REPLACE (id * ${random.int(1, 9)} % 11 AS v) FROM src WHERE id % ${random.int(2, 7)} = 1`;
      const statement = `MERGE INTO t USING (${source}) n ON t.id = n.id ${clauses.join(' ').replace('v = v', 'v = t.v + 1')}`;
      await table.apply(statement, { join, partitions: random.int(1, 3) });
    }
  });

  test('only the files with a changed row are rewritten', async () => {
    await create(format);
    const before = await table.liveFiles();
    await table.apply('MERGE INTO t USING src n ON t.id = n.id WHEN MATCHED AND n.id = 41 THEN UPDATE SET v = 0');
    const after = await table.liveFiles();
    expect([before.length, after.filter((file) => before.includes(file)).length]).toEqual([4, 3]);
  });

  test.each([
    ['MERGE INTO t USING (VALUES (5), (5)) n(id) ON t.id = n.id WHEN MATCHED THEN UPDATE SET v = 1', /two rows/],
    ['UPDATE t SET v = src.v FROM src WHERE t.id = src.v', /two rows/],
    ["MERGE INTO t USING src n ON t.id = n.id WHEN MATCHED AND n.id = 7 THEN ERROR 'seven'", /seven/],
    ["UPDATE t SET v = 'many' || id", /many/],
  ])('%s changes nothing', async (statement, message) => {
    await create(format);
    await expect(table.run(statement)).rejects.toThrow(message);
    await table.holds('FROM t');
  });
});

test('a source that is not repeatable is computed once', async () => {
  await create('delta');
  await table.run(
    'MERGE INTO t USING (FROM src WHERE id < 200 AND random() < 0.5) n ON t.id = n.id WHEN MATCHED THEN UPDATE SET v = -1 WHEN NOT MATCHED BY SOURCE THEN UPDATE SET v = -2',
  );
  await table.holds('SELECT 200, 200, -1', 'SELECT count(*), count(DISTINCT id), max(v) FROM t');
});

test('a hot key of the target is salted', async () => {
  await table.create('iceberg', 'SELECT if(i % 10 > 0, 0, i) AS k, i AS v FROM range(60000) t(i)');
  await box.table('keys', 'SELECT i * 10 AS k FROM range(3000) t(i)');
  const job = await table.apply('MERGE INTO t USING keys ON t.k = keys.k WHEN MATCHED THEN UPDATE SET v = -v', {
    join: 'hash',
    partitions: 8,
    salt: 4,
  });
  expect(JSON.stringify(await jobStats(job))).toMatch(/1 hot key salted/);
});

describe('what cannot be run is refused, with its cause', () => {
  beforeAll(() => create('delta'));

  test.each([
    ['UPDATE t SET w = 1', /no column "w".*known: p, v/],
    ['UPDATE t SET v = 1, v = 2', /two values/],
    ['INSERT INTO t VALUES (1)', /4 columns of t are given 1 values/],
    ['UPDATE t SET v = unnest([1, 2])', /unnest/i],
    ['UPDATE t SET v = row_number() OVER ()', /window functions; compute them/],
    ['MERGE INTO t USING src n USING (id) WHEN NOT MATCHED BY SOURCE THEN UPDATE', /which columns to set/],
    ['MERGE INTO t USING src n USING (id) WHEN NOT MATCHED BY SOURCE THEN UPDATE SET v = n.v', /unknown table "n"/],
    ['MERGE INTO t USING (SELECT 1 k) n ON id = k WHEN NOT MATCHED THEN INSERT (id, v) VALUES (k, id)', /column "id"/],
    ['DELETE FROM src', /src is not a Delta or an Iceberg table/],
    ['DELETE FROM nothing', /unknown table "nothing"/],
    ['DELETE FROM t RETURNING id', /RETURNING/],
    ['DELETE FROM t WHERE true); DROP TABLE t; --', /./],
    ['INSERT OVERWRITE t FROM src', /--mode overwrite/],
    ['MERGE INTO t USING src ON true', /WHEN/],
    ['MERGE INTO t USING (SELECT v, p, id, s FROM src) n USING (id) WHEN NOT MATCHED THEN INSERT *', /BY NAME/],
  ])('%s', (statement, message) => expect(table.plan(statement)).rejects.toThrow(message));
});
