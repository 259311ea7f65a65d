import { afterAll, beforeAll, expect, test } from 'vitest';
import * as F from '../../dist/src/index.js';
import { inTermsOfOptions } from '../../src/api/wording.js';
import { suggest } from '../../src/common/errors.js';
import { useSandbox } from '../support/sandbox.js';

const { col, lit } = F;
const box = useSandbox();
let session, t;

beforeAll(() => {
  session = new F.Session({ store: box.root, workers: 1 });
  t = session.createDataFrame([{ id: 300, day: '04/03/2031', price: '1,250.50', word: 'n/a' }]);
});
afterAll(() => session.close());

test.each([
  [() => F.last('id', true), /options of last cannot be true/],
  [() => F.first('id', { ignorenulls: true }), /no option "ignorenulls".*"ignoreNulls"/],
  [() => F.split('word', '/', 2), /split takes at most 2 arguments, not 3/],
  [() => F.round('id', 'two'), /argument 2 of round cannot be "two"/],
  [() => F.dateAdd('day', 'id'), /a number of days cannot be "id"/],
  [() => F.count('id', 'day'), /count takes at most 1 argument/],
  [() => F.sum('id').over('day'), /a window cannot be "day"/],
  [() => F.timeWindow('day', '1 month'), /duration cannot be "1 month"/],
  [() => F.posexplode('id').as('p'), /two columns/],
  [() => col('id').gt(1).and(lit(true), lit(false)), /and takes at most 1/],
  [() => t.join(t, { on: 'id' }, 'left'), /join takes at most 2/],
  [() => t.union(t, t), /union takes at most 1/],
  [() => t.distinct('id'), /distinct takes at most 0/],
  [() => t.sample(0.1), /options of sample cannot be 0.1/],
  [() => t.transform(async (frame) => frame), /not a Promise/],
  [() => t.summary('mode'), /a statistic cannot be "mode"/],
])('%s is refused at once', (make, message) => expect(make).toThrow(message));

test('a function can still be given to map', async () => {
  expect(await t.select(...['id'].map(F.count), ...['id', 'day'].map(F.last)).columns()).toHaveLength(3);
});

test.each([
  [() => t.cast({ id: 'TINYINT' }), /column id; use a wider type$/],
  [() => t.cast({ day: 'DATE' }), /read it with its format/],
  [() => t.cast({ price: 'DOUBLE' }), /clean it before the cast/],
  [() => t.cast({ word: 'INTEGER' }), /'n\/a'.*column word.*TRY_CAST/],
  [() => t.select(col('id').getField('x')), /^(?!.*\bc\d).*"id"/],
  [() => t.select('quantity'), /unknown column "quantity" \(known: /],
  [() => t.select(F.fn('zzzqqq', col('id'))), /zzzqqq does not exist!$/],
  [() => session.sql('FROM nowhere'), /with createOrReplaceTempView$/],
])('%s fails with sound advice', (make, message) => expect(make().collect()).rejects.toThrow(message));

test('an error names options, and no flags', async () => {
  await t.write.parquet(box.path('out'));
  await expect(t.write.parquet(box.path('out'))).rejects.toThrow(
    "choose another location, or add { mode: 'overwrite' } or { mode: 'append' }",
  );
  expect(() => session.read.csv('a.csv', { dates: 'ymd' })).toThrow(/^(?!.*--)/);
  await expect(t.write.csv(box.path('csv'), { bucketBy: ['id'], buckets: 2 })).rejects.toThrow(/^(?!.*--)/);
});

test.each([
  ['add --read t.header=true or t.header=false', 'add { header: true } or { header: false }'],
  ['raise --worker-memory or --partitions', 'raise the option workerMemory or the option partitions'],
  ['add it with --write addColumns=true', 'add it with { addColumns: true }'],
  [
    '/data/--mode/a--store is empty; run "dovetail resume 1 --store s"',
    '/data/--mode/a--store is empty; run "dovetail resume 1 --store s"',
  ],
])('%s', (message, wanted) => expect(inTermsOfOptions(message, false)).toBe(wanted));

test("a job file's session still has flags", () => {
  expect(inTermsOfOptions('raise --partitions, or add --mode append', true)).toBe(
    "raise --partitions, or add { mode: 'append' }",
  );
});

test.each([
  ['totl', 'total'],
  ['di', 'id'],
  ['customerId', 'customer_id'],
  ['cust', 'customer_id'],
  ['price', undefined],
  ['x', undefined],
])('the suggestion for %s is %s', (name, wanted) => {
  expect(/did you mean "(\w+)"/.exec(suggest(name, ['id', 'total', 'customer_id']))?.[1]).toBe(wanted);
});
