import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import v8 from 'node:v8';
import { expect, test } from 'vitest';
import { noteGarbage } from '../../src/common/garbage.js';
import { KB, MB } from '../../src/common/numbers.js';
import { download, downloadObject } from '../../src/store/download.js';
import { readWhole } from '../../src/store/local-files.js';
import { S3Server } from '../../src/store/s3-client.js';
import { S3Store } from '../../src/store/s3-store.js';
import { FaultyS3 } from '../support/faulty-s3.js';
import { useSandbox } from '../support/sandbox.js';

const box = useSandbox();

test('transfers that run side by side, and reuse buffers, keep their own bytes', async () => {
  const s3 = await FaultyS3.start();
  const store = new S3Store(new S3Server(s3.endpoint, 'us-east-1'), { puts: 0, gets: 0 });
  const roundTrip = async (name, size) => {
    const [body, uri] = [randomBytes(size), `s3://bucket/${name}`];
    const halves = [body.subarray(0, size >> 1), body.subarray(size >> 1)];
    await store.upload(
      uri,
      halves.map((half, i) => box.write(`${name}-${i}`, half)),
    );
    const copy = box.write(`${name}-copy`, '');
    await downloadObject(store, { uri, size }, copy);
    expect(fs.readFileSync(copy).equals(body), name).toBe(true);
  };
  for (const round of [1, 2])
    await Promise.all(
      [0, 1, 3000, 4000, 4096, 8 * MB, 8 * MB + 4000].map((size) => roundTrip(`${round}-${size}`, size)),
    );
});

test.each([
  ['small ones', 10 * KB, 24],
  ['middling ones', 2 * MB, 16],
  ['whole ranges', 4 * MB, 8],
])('a download has as many requests under way as their size allows: %s', async (_, length, wanted) => {
  let [open, most] = [0, 0];
  const read = async (_uri, { into }) => {
    most = Math.max(most, ++open);
    await nextTurn();
    open--;
    return into;
  };
  const transfers = [{ offset: 0, length, path: box.path('downloaded'), position: 0 }];
  const objects = Array.from({ length: 30 }, (_, i) => ({ uri: `s3://bucket/${i}`, transfers }));
  expect(await download({ read }, objects)).toBe(30 * length);
  expect(most).toBe(wanted);
});

test.each([0, 2, 4])('a file of 3 bytes that was measured as %i is not sent', async (size) => {
  await expect(readWhole([box.write('three', 'abc')], size)).rejects.toThrow('changed while being read');
});

test.each([
  ['at once', 1],
  ['after several minor collections', 32],
])('buffers that are dropped %s do not gather', async (_, kept) => {
  const held = () => v8.getHeapStatistics().external_memory;
  const queue = [];
  let [least, growth] = [Infinity, 0];
  for (let i = 0; i < 1000; i++) {
    queue[i % kept] = Buffer.allocUnsafeSlow(64 * KB);
    noteGarbage(64 * KB, 4 * MB);
    least = Math.min(least, held());
    growth = Math.max(growth, held() - least);
  }
  expect(growth).toBeLessThan(12 * MB);
});

test('memory that no buffer stands for is freed by a major collection', async () => {
  // Only a major collection clears a weak reference.
  const chunk = new WeakRef({});
  await nextTurn();
  noteGarbage(8 * MB, 4 * MB, 0);
  expect(chunk.deref()).toBeUndefined();
});
