import { beforeAll, expect, test } from 'vitest';
import { Job } from '../../src/job/job.js';
import { runJob } from '../../src/job/scheduler.js';
import { nodesOf, sourcesOf } from '../../src/plan/nodes.js';
import { expectedRounds } from '../../src/stages/explain.js';
import { nextRound } from '../../src/stages/next-round.js';
import { Stores } from '../../src/store/stores.js';
import { fragmentSql } from '../../src/worker/fragment-sql.js';
import { counterSql } from '../../src/worker/recursion.js';
import { makeRandom, SEED } from '../support/random.js';
import { randomSettings } from '../support/random-query.js';
import { expectRows, generate, useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const CASES = Number(process.env.CASES ?? 2);
const SPREAD = { broadcastLimit: 0, partitions: 2, splitSize: 1 };
/** No recursion over a table fits a task of this. */
const TINY = { workerMemory: 8000 };

beforeAll(async () => {
  await box.table('tree', generate(40, 2, 'i + 1 AS child, i // 4 AS parent'));
  await box.table('chain', generate(200, 1, 'i + 1 AS child, i AS parent'));
  const node = (stream) => `nullif(hash(hash(i) // 16 + ${SEED * 10 + stream}) % 7, 6)::INTEGER`;
  await box.table('graph', generate(16, 2, `${node(1)} AS a, ${node(2)} AS b`));
});

const down = (table, until = 'true') =>
  `WITH RECURSIVE r(n, depth) AS (SELECT 0::BIGINT, 0 UNION ALL SELECT child, depth + 1 FROM r JOIN ${table} ON parent = n WHERE ${until}) FROM r`;

test.each([
  down('tree'),
  'WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1.6 FROM r, tree WHERE n < 5 AND child = 1) FROM r a JOIN r b USING (n)',
  'WITH RECURSIVE r(n) AS (SELECT NULL UNION ALL SELECT min(child) FROM r, tree WHERE n IS NULL GROUP BY n) FROM r',
  'WITH RECURSIVE r(n) AS (SELECT 1 WHERE false UNION SELECT count(*) FROM r, tree HAVING count(*) = 0) FROM r',
  'WITH RECURSIVE r(n) AS (SELECT 1 FROM tree UNION SELECT a.n + b.n FROM r a, r b WHERE a.n < 4) FROM r',
  'WITH RECURSIVE r(n) AS (SELECT parent FROM tree UNION SELECT 99) FROM r',
  'WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL (SELECT n + 1 FROM r WHERE n < 2 LIMIT (SELECT max(n) FROM r))) FROM r',
  `WITH RECURSIVE e AS (FROM tree WHERE child < 30), r(n) AS (SELECT min(parent) FROM e UNION ALL
    (WITH x AS (SELECT child FROM r JOIN e ON parent = n) SELECT child FROM x WHERE child <= (SELECT avg(child) FROM x))) FROM r`,
  `WITH RECURSIVE r(n, path) AS (SELECT 0::BIGINT, [0::BIGINT] UNION ALL
    SELECT (SELECT max(child) FROM tree WHERE parent <= n), list_append(path, n) FROM r WHERE n < 20) FROM r`,
  `WITH RECURSIVE r(n) AS (SELECT min(child) FROM tree UNION ALL SELECT max(m) + 1 FROM
    (WITH RECURSIVE s(m) AS (SELECT n FROM r UNION ALL SELECT child FROM s JOIN tree ON child = m + 1 AND m % 2 > 0) FROM s) HAVING max(m) < 4) FROM r`,
])('in one task and in rounds: %s', async (sql) => {
  await box.compare(sql);
  await box.compare(sql, { splitSize: 1 });
});

test.each(Array.from({ length: CASES }, (_, i) => SEED * 100_000 + i))(
  'a walk of a graph with cycles (seed %i)',
  async (seed) => {
    const random = makeRandom(seed);
    const on = random.pick(['a = n', 'a IS NOT DISTINCT FROM n', 'n BETWEEN a AND a + 1']);
    const step = random.pick([
      `UNION SELECT b, 0 FROM r ${random.pick(['', 'LEFT'])} JOIN graph ON ${on}`,
      `UNION ALL SELECT b, d + 1 FROM graph JOIN r ON ${on} WHERE d < 2`,
      `UNION SELECT b, min(d) + 1 FROM r JOIN graph ON ${on} WHERE d < 3 GROUP BY b`,
      `UNION SELECT b, 0 FROM graph WHERE EXISTS (FROM r WHERE ${on})`,
    ]);
    const sql = `WITH RECURSIVE r(n, d) AS (SELECT a, 0 FROM graph WHERE b < ${random.int(1, 5)} ${step}) FROM r WHERE n IS DISTINCT FROM 3`;
    await box.compare(sql, randomSettings(random));
  },
);

test('a small recursion is one task however many steps it takes, and a LIMIT ends one that has no end', async () => {
  const days = "WITH RECURSIVE r(day) AS (SELECT DATE '2030-01-01' UNION ALL SELECT day + 1 FROM r";
  const { stats } = await box.compare(`${days} WHERE day < '2035-01-01') FROM r`, SPREAD, { ordered: true });
  expect(stats.stages.map(({ tasks }) => tasks.length)).toEqual([1]);
  await box.compare(`${days}) FROM r LIMIT 5`, {}, { ordered: true });
});

test('one that was told to use many tasks ends in one, if it is small and long', async () => {
  const sql =
    'WITH RECURSIVE r(n) AS (SELECT 0::BIGINT UNION SELECT child % 150 FROM r JOIN chain ON parent = n) FROM r';
  expect((await box.compare(sql, { splitSize: 1 })).stats.stages.length).toBeLessThan(50);
});

test('a long recursion can be resumed, and its records do not grow with its steps', async () => {
  const sql = down('chain', 'depth < 19');
  const first = await box.plan(sql, TINY);
  let tasks = 0;
  const stop = new AbortController();
  const invoke = (...args) => {
    if (++tasks === 10) stop.abort();
    return box.invoker.invoke(...args);
  };
  await expect(runJob(first, { ...box.invoker, invoke }, { signal: stop.signal })).rejects.toThrow();
  const job = await Job.open(new Stores(), box.root, first.id);
  await runJob(job, box.invoker);
  expectRows((await box.resultOf(job)).rows, await box.expected(sql));
  const { rounds } = await job.recall();
  const kept = rounds[18].earlier.filter((winners) => winners.length > 0);
  expect(rounds[18].earlier.length).toBeGreaterThan(18);
  expect([kept.length, sourcesOf(rounds[18].rest).length].every((count) => count < 8)).toBe(true);
});

test('past the limit on steps, the error names the CTE and a way out', async () => {
  const job = await box.plan(down('chain'), TINY);
  const { query } = job.planned;
  const edited = (plan, steps) => JSON.parse(JSON.stringify(plan), (key, value) => (key === 'steps' ? steps : value));
  const { rest } = nextRound(query, { plan: query.plan, stages: 0, reusable: [] }, job.record.settings);
  const counted = JSON.parse(JSON.stringify(edited(rest, 1000)), (key, value) => key === 'isCounted' || value);
  expect(() => nextRound(query, { plan: counted, stages: 1, reusable: [] }, job.record.settings)).toThrow(
    /CTE r .* 1,000 steps.*UNION/,
  );
  expect(expectedRounds(query, job.record.settings).length).toBeLessThan(5);

  const endless = (await box.plan('WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL FROM r) FROM r')).planned.query.plan;
  const late = nodesOf(edited(endless, 99_990)).find(({ kind }) => kind === 'recursive');
  await box.reader.run(counterSql(late));
  await expect(box.reader.run(fragmentSql(late, new Map()))).rejects.toThrow(
    /^LIMIT_EXCEEDED: .*CTE r .* 100,000 steps/,
  );
});

test.each([
  ['WITH RECURSIVE r(n) USING KEY (n) AS (SELECT 1 UNION SELECT n + 1 FROM r WHERE n < 3) FROM r', /USING KEY/],
  [
    'SELECT (WITH RECURSIVE r(n) AS (SELECT child UNION SELECT n // 2 FROM r) SELECT count(*) FROM r) FROM tree',
    /outer query's column/,
  ],
])('is refused: %s', async (sql, message) => {
  await expect(box.run(sql)).rejects.toMatchObject({ code: 'UNSUPPORTED', message: expect.stringMatching(message) });
});
