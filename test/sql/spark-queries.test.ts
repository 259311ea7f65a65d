// Queries under Spark's dialect, against the answers that scripts/spark/record-queries.mjs recorded from Spark.
import { beforeAll, expect, test } from 'vitest';
import { SEED } from '../support/random.js';
import { useSandbox } from '../support/sandbox.js';
import { answerOf, asRecorded, corpusLines, makeTables } from './spark-queries/answers.js';

const box = useSandbox();
const recorded = corpusLines('answers.jsonl').map((line) => JSON.parse(line));
const lines = corpusLines('queries.sql').map((line) => line.split(' -- differs: '));

beforeAll(() => makeTables(box));

test('every query has a recorded answer', () => {
  expect(recorded.map(({ sql }) => sql)).toEqual(lines.map(([sql]) => sql));
});

/** Some run as jobs, with shuffles. JOBS=all makes that all of them. */
const isJob = (i) => process.env.JOBS === 'all' || i % 16 === SEED % 16;

test.each(lines.map(([sql, difference], i) => [sql, difference, i]))('%s', async (sql, difference, i) => {
  const spark = recorded[i];
  const ours = answerOf(box, sql, isJob(i) ? { join: 'hash', partitions: 2 } : undefined);
  if (difference) expect('error' in spark).toBe(difference === 'runs');
  if (difference === 'runs') await expect(ours).resolves.toHaveProperty('rows');
  else if (difference === 'refused' || spark.error) await expect(ours).rejects.toMatchObject({ name: 'QueryError' });
  else if (difference === 'names') expect(await ours).toEqual({ ...asRecorded(spark), names: expect.any(Array) });
  else expect(await ours).toEqual(asRecorded(spark));
});
