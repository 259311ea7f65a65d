import { expect, test } from 'vitest';
import { makeRandom, SEED } from './support/random.js';
import { makeTables, randomQuery, randomSettings } from './support/random-query.js';
import { useSandbox } from './support/sandbox.js';

const box = useSandbox();
const ROUNDS = Number(process.env.ROUNDS ?? 5);
const QUERIES = 15;

test.each(Array.from({ length: ROUNDS }, (_, round) => SEED * 100_000 + round))(
  'random queries give the rows that one DuckDB process gives (seed %i)',
  async (seed) => {
    const random = makeRandom(seed);
    await makeTables(box, random);
    // It gives wrong rows for two equal subqueries that each have a subquery in LIMIT.
    await box.oracle.run("SET disabled_optimizers = 'common_subplan'");
    let compared = 0;
    for (let i = 0; i < QUERIES; i++) {
      const [{ sql, ordered }, settings] = [randomQuery(random, { hasAllForms: true }), randomSettings(random)];
      // Every cast is guarded, though DuckDB's own optimizer may move one past its guard.
      const oracleSql = sql.replace(/(\w+\.n)::INT\b/g, 'TRY_CAST($1 AS INT)');
      // A few queries overflow, or use a join that DuckDB itself lacks.
      if (!(await box.expected(oracleSql).catch(() => undefined))) continue;
      await box.compare(sql, settings, { ordered, oracleSql }).catch((error) => {
        error.message += `\n${sql}\n${JSON.stringify(settings)}`;
        throw error;
      });
      compared++;
    }
    expect(compared).toBeGreaterThan(QUERIES / 2);
  },
);
