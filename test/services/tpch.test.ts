import { beforeAll, describe, expect, test } from 'vitest';
import { joinsOf, useSandbox } from '../support/sandbox.js';
import { tpchQueries, tpchTables } from './tpch.js';

const box = useSandbox();
const queries = tpchQueries();

beforeAll(async () => {
  for (const [name, file] of Object.entries(tpchTables(0.1))) {
    box.files(name, file);
    await box.oracle.run(`CREATE TABLE ${name} AS FROM read_parquet($file)`, { file });
  }
});

test('there are 22 queries', () => expect(queries).toHaveLength(22));

describe.each([
  ['the default plan', {}],
  ['no broadcast and small splits', { broadcastLimit: 0, splitSize: 1e6, partitions: 3 }],
])('TPC-H at scale factor 0.1 with %s', (_, settings) => {
  test.each(queries)('query $number', async ({ number, sql }) => {
    const { rows, stats } = await box.compare(sql.replace(/;\s*$/, ''), settings, { ordered: true });
    expect(rows.length).toBeGreaterThan(0);
    // Only these compare with the one row of a subquery, which takes a join without a key.
    if (![11, 15, 16, 22].includes(number)) expect(joinsOf(stats)).not.toContain('nested-loop');
  });
});
