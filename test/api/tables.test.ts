// Writing to tables and merging into them. These use the build, whose workers are real processes.
import fs from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { expr, Session } from '../../dist/src/index.js';
import { FORMATS } from '../support/changing.js';
import { useSandbox } from '../support/sandbox.js';

const box = useSandbox();
let session;

beforeAll(() => {
  session = new Session({ store: box.root, workers: 1 });
});
afterAll(() => session.close());

const frameOf = (values) => session.createDataFrame(Object.entries(values).map(([k, v]) => ({ k, v })));
const rowsOf = async (uri) => (await session.read.load(uri).collect()).map(({ k, v }) => `${k}${v}`).sort();

/** A folder of two files, a checkpoint for it, and the place of a target. */
function pipeline() {
  const home = fs.mkdtempSync(box.path('pipeline-'));
  fs.mkdirSync(`${home}/in`);
  for (const k of ['a', 'b']) fs.writeFileSync(`${home}/in/${k}.csv`, `k,v\n${k},1\n`);
  const source = session.read.csv(`${home}/in`);
  return { source, uri: `${home}/t`, incremental: { source, checkpoint: `${home}/checkpoint`, maxBatchFiles: 1 } };
}

test.each(FORMATS)('%s: a table is written, added to and merged into, also from itself', async (format) => {
  const { uri } = pipeline();
  await frameOf({ a: 1 }).write[format](uri);
  expect(await frameOf({ b: 2 }).write[format](uri, { mode: 'append' })).toMatchObject({ rows: 1 });
  await frameOf({ b: 3, c: 4 }).merge(uri, { on: 'k' });
  expect(await rowsOf(uri)).toEqual(['a1', 'b3', 'c4']);
  await session.read[format](uri)
    .filter("k > 'a'")
    .merge(uri, {
      on: 'k',
      whenMatched: { set: { v: expr('source.v + target.v') } },
      whenNotMatchedBySource: 'delete',
    });
  expect(await rowsOf(uri)).toEqual(['b6', 'c8']);
});

test('an incremental run takes each row once, also through a cached frame', async () => {
  const { source, uri, incremental } = pipeline();
  const cached = source.filter('v > 0').cache();
  await cached.count();
  expect(await cached.union(source).write.delta(uri, { incremental })).toMatchObject({ rows: 4 });
  expect(await cached.write.delta(uri, { incremental })).toEqual({ job: '', rows: 0 });
  expect(await rowsOf(uri)).toEqual(['a1', 'a1', 'b1', 'b1']);
});

test('a merge that would lose rows is refused', async () => {
  const { source, uri, incremental } = pipeline();
  await frameOf({ z: 1 }).write.delta(uri);
  for (const [options, message] of [
    [{ whenNotMatchedBySource: { condition: expr('target.v = 1') } }, /which columns to set/],
    [{ whenNotMatchedBySource: 'delete', incremental }, /one batch at a time/],
    [{ whenMatched: { action: 'delete', set: { v: expr('1') } } }, /no use for/],
    [{ whenNotMatched: { set: {} } }, /whenNotMatched.set/],
  ])
    await expect(source.merge(uri, { on: 'k', ...options })).rejects.toThrow(message);
  expect(await rowsOf(uri)).toEqual(['z1']);
});

test('a statement is refused at once, since no action may follow', () => {
  expect(() => session.sql('DELETE FROM t')).toThrow(/no DELETE; use a frame's merge/);
});
