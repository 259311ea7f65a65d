import { expect, test } from 'vitest';
import { SEED } from '../support/random.js';
import { simulate, stopAtEveryStep } from '../support/simulation/world.js';

const SCHEDULES = Number(process.env.SCHEDULES ?? 500);

async function firstFault(from, schedules, sabotage) {
  for (let seed = from; seed < from + schedules; seed++) {
    const fault = await simulate(seed, sabotage);
    if (fault) return fault;
  }
}

test(`${SCHEDULES} schedules of faults leave exactly the right rows`, {
  timeout: 120_000 + 200 * SCHEDULES,
}, async () => {
  expect(await firstFault(SEED * 1_000_000, SCHEDULES)).toBeUndefined();
});

test.each(['kill', 'pause'])(
  'a %s at every step leaves one whole version',
  { timeout: 120_000 + 20 * SCHEDULES },
  async (how) => {
    for (let seed = 0; seed < Math.max(3, SCHEDULES / 1000); seed++) {
      const { fault, steps } = await stopAtEveryStep(SEED * 1000 + seed, how);
      expect(fault).toBeUndefined();
      expect(steps).toBeGreaterThan(30);
    }
  },
);

const hiding = (pattern) => (store) => ({
  ...store,
  list: async (folder) => (await store.list(folder)).filter(({ uri }) => !pattern.test(uri)),
});

function blindToItsFate(store) {
  const claims = new Set();
  const isHidden = ({ uri }) => claims.has(uri.replace(/\.(revoked|undone|void)$/, '.claim')) && !claims.has(uri);
  return {
    ...store,
    write(uri, body) {
      if (uri.endsWith('.claim')) claims.add(uri);
      return store.write(uri, body);
    },
    list: async (folder) => (await store.list(folder)).filter((entry) => !isHidden(entry)),
  };
}

test.each([
  [
    'does not wait for its copies',
    (store) => ({ ...store, copy: async (...args) => void store.copy(...args).catch(() => undefined) }),
  ],
  ['overlooks that its turn was revoked', blindToItsFate],
  ['overlooks that a turn was ready', hiding(/\.ready$/)],
])('the simulation catches a commit that %s', async (_, sabotage) => {
  let fault;
  for (let seed = 1; seed <= 40 && !fault; seed++) ({ fault } = await stopAtEveryStep(seed, 'pause', sabotage));
  expect(fault).toMatch(/reader|output holds|_SUCCESS/);
});
