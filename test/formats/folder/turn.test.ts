import { expect, test } from 'vitest';
import { entryUri, listTurns } from '../../../src/formats/folder/log.js';
import { Turn } from '../../../src/formats/folder/turn.js';
import { memoryStore } from '../../support/simulation/store.js';
import { VirtualClock } from '../../support/virtual-clock.mjs';

const ROOT = 's3://bucket/out';

function folder() {
  const store = memoryStore(new Map(), async (effect) => effect());
  const writer = { store, job: 'own', clock: new VirtualClock(() => 0) };
  return {
    take: () => Turn.take(writer, ROOT),
    async mark(turn, ...marks) {
      for (const mark of marks) await store.write(entryUri(ROOT, turn, mark), Buffer.from('{"format":1,"at":0}'));
    },
    jobs: async () => (await listTurns(store, ROOT)).map(({ job }) => job).sort(),
  };
}

test('a turn forgets a driver that had left before it began', async () => {
  const { take, mark, jobs } = folder();
  await mark('earlier-1', 'claim', 'plan', 'undone', 'left');
  expect(await (await take()).finish()).toBe(true);
  expect(await jobs()).toEqual([]);
});

test('a turn remembers a driver that left meanwhile, as it may have written parts first', async () => {
  const { take, mark, jobs } = folder();
  await mark('earlier-1', 'claim', 'plan', 'undone');
  const turn = await take();
  await mark('earlier-1', 'left');
  await turn.finish();
  expect(await jobs()).toEqual(['earlier', 'own']);
});

test('a turn leaves alone a later one, which a listing shows if it was paused half way', async () => {
  const { take, mark, jobs } = folder();
  const turn = await take();
  await mark('later-1', 'claim', 'plan', 'ready', 'finished');
  await turn.finish();
  expect(await jobs()).toEqual(['later']);
});
