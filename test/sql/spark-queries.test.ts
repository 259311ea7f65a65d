// Queries under Spark's dialect, against the answers that scripts/spark/record-queries.mjs recorded from Spark.
import { beforeAll, expect, test } from 'vitest';
import { useSandbox } from '../support/sandbox.js';
import { answerOf, asRecorded, corpusLines, makeTables } from './spark-queries/answers.js';

const box = useSandbox();
const recorded = corpusLines('answers.jsonl').map((line) => JSON.parse(line));
const lines = corpusLines('queries.sql').map((line) => line.split(' -- differs: '));

beforeAll(() => makeTables(box));

test('every query has a recorded answer', () => {
  expect(recorded.map(({ sql }) => sql)).toEqual(lines.map(([sql]) => sql));
});

test.each(lines.map(([sql, difference], i) => [sql, difference, recorded[i]]))('%s', async (sql, difference, spark) => {
  const ours = answerOf(box, sql);
  if (difference) expect('error' in spark).toBe(difference === 'runs');
  if (difference === 'runs') await expect(ours).resolves.toHaveProperty('rows');
  else if (difference === 'refused' || spark.error) await expect(ours).rejects.toMatchObject({ name: 'QueryError' });
  else if (difference === 'names') expect(await ours).toEqual({ ...asRecorded(spark), names: expect.any(Array) });
  else expect(await ours).toEqual(asRecorded(spark));
});
