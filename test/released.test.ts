// released/formats-1.json holds a bucket as the first release left it: a bucketed table, a table in folders, the jobs
// that wrote them, and a job with a user function that joins the two and has run a stage and a half.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { FaultyS3 } from './support/faulty-s3.js';
import { useSandbox } from './support/sandbox.js';

const box = useSandbox();

test('what the first release stored can be read, reported on, resumed and added to', async () => {
  const s3 = await FaultyS3.start();
  const stored = JSON.parse(fs.readFileSync(new URL('released/formats-1.json', import.meta.url), 'utf8'));
  for (const [key, body] of Object.entries(stored)) s3.put(key, Buffer.from(body, 'base64'));
  const dovetail = async (...args) => {
    const { code, stdout, stderr } = await box.cli([
      ...args,
      '--store',
      's3://bucket/store',
      '--endpoint',
      s3.endpoint,
    ]);
    expect(code, stderr).toBe(0);
    return stdout;
  };
  const jobs = await dovetail('jobs');
  const [ended, running] = ['succeeded', 'running'].map((state) => new RegExp(`(\\S+) +${state}`).exec(jobs)[1]);
  expect(await dovetail('report', ended)).toContain('class="state succeeded"');
  const { rows } = await box.expected('SELECT range % 2, sum(range % 7 * 3) FROM range(100) GROUP BY 1 ORDER BY 1');
  expect(await dovetail('resume', running, '--format', 'csv')).toBe(`odd,total\n${rows.join('\n')}\n`);

  const bucketed = ['--bucket-by', 'k', '--buckets', '2', '--out', 's3://bucket/bucketed', '--mode', 'append'];
  await dovetail('sql', 'SELECT 100::BIGINT AS i, 2::BIGINT AS k', ...bucketed);
  expect(JSON.parse(s3.objects.get('bucketed/_SUCCESS').body).rows).toBe(101);
  const table = ['--table', 'b=s3://bucket/bucketed', '--split-size', '1'];
  const plan = await dovetail('explain', 'SELECT k, count(*) FROM b GROUP BY k', ...table);
  expect(plan).toContain('by bucket of k');
});
