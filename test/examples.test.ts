import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { expectRows, generate, joinsOf, useSandbox } from './support/sandbox.js';

const box = useSandbox();
let runs = 0;

async function run(example, ...flags) {
  const { code, stderr } = await box.cli(['run', path.resolve('examples', example), '--workers', '2', ...flags]);
  expect(code, stderr).toBe(0);
  return stderr;
}

async function check(example, flags, sql, ordered = false) {
  const out = box.path(`out-${runs++}`);
  const stderr = await run(example, ...flags, '--out', out, '--stats', 'stats.json');
  const [got, wanted] = [await box.expected(`FROM '${out}/*.parquet'`), await box.expected(sql)];
  expect(wanted.rows.length).toBeGreaterThan(0);
  expectRows(got.rows, wanted, { ordered });
  return { stderr, stats: JSON.parse(fs.readFileSync(box.path('stats.json'), 'utf8')) };
}

test('the examples compile', () => promisify(execFile)('node', ['node_modules/typescript/bin/tsc', '-p', 'examples']));

describe('top items', () => {
  const tables = (folder) => ['detections', 'locations'].flatMap((name) => ['--table', `${name}=${folder}/${name}`]);
  const oracle = (folder, top, score = 'sum(n)') => `
    WITH once AS (SELECT DISTINCT * FROM '${box.path(folder)}/detections/*.parquet'),
      hours AS (SELECT location_id, item, count(*) AS n FROM once GROUP BY location_id, item, hour(detected_at)),
      scores AS (SELECT location_id, item, ${score} AS score FROM hours GROUP BY ALL)
    SELECT location_id, coalesce(location, 'Unknown'),
      row_number() OVER (PARTITION BY location_id ORDER BY score DESC, item) AS rank, item, score
    FROM scores LEFT JOIN '${box.path(folder)}/locations/*.parquet' USING (location_id) QUALIFY rank <= ${top}`;

  test('ranks a million detections, with repeats and unknown locations among them', async () => {
    await run('top-items/generate.ts', '--arg', 'folder=even');
    const shape = `SELECT count(*), count(DISTINCT detection_id), max(location_id) >= 10000
      FROM '${box.path('even')}/detections/*.parquet'`;
    expect((await box.expected(shape)).rows).toEqual([['1000000', '900000', 'true']]);
    const { stats } = await check('top-items/job.ts', [...tables('even'), '--arg', 'top=2'], oracle('even', 2));
    expect(joinsOf(stats)).toEqual(['broadcast']);
  });

  test('keeps the ranks up to date as files arrive', async () => {
    await run('top-items/generate.ts', '--arg', 'folder=live', '--arg', 'detections=5000', '--arg', 'locations=20');
    const sql = async (text, ...flags) => expect((await box.cli(['sql', text, ...flags])).code).toBe(0);
    const from = (name) => [
      fs.readFileSync(`examples/top-items/${name}.sql`, 'utf8'),
      '--table',
      'counts=counts',
      ...tables('live'),
    ];
    await sql(
      "SELECT 0::BIGINT AS location_id, '' AS item, 0::BIGINT AS score LIMIT 0",
      '--out',
      'counts',
      '--format',
      'delta',
    );
    const count = () => sql(...from('count'), '--incremental', 'detections', '--checkpoint', 'checkpoint');
    await count();
    await box.oracle.run(`COPY (SELECT * REPLACE (-1 - detection_id AS detection_id, 'van' AS item)
      FROM (SELECT DISTINCT * FROM '${box.path('live')}/detections/*.parquet') LIMIT 900) TO '${box.path('live')}/detections/late.parquet'`);
    await count();
    await sql(...from('rank'), '--out', 'ranked');
    expectRows(
      (await box.expected(`FROM '${box.path('ranked')}/*.parquet'`)).rows,
      await box.expected(oracle('live', 3)),
    );
  });

  test('salts a hot location, and ranks by a second measure', async () => {
    const sizes = ['--arg', 'detections=50000', '--arg', 'locations=200'];
    await run('top-items/generate.ts', '--arg', 'folder=hot', '--arg', 'skewed=true', ...sizes);
    const largestTask = async (salt) => {
      const flags = [...tables('hot'), '--partitions', '8', '--salt', salt, '--arg', 'by=peak'];
      const { stats } = await check('top-items/skewed.ts', flags, oracle('hot', 3, 'max(n)'));
      return Math.max(...stats.stages.find(({ joins }) => joins.includes('hash')).tasks.map(({ rowsIn }) => rowsIn));
    };
    expect(await largestTask('8')).toBeLessThan((await largestTask('off')) / 3);
  });
});

test('word count', async () => {
  const text = `if(i % 50 = 0, NULL, 'The w' || i % 37 || ', the Élan; w' || i * i % 91 || '!')`;
  const lines = await box.table('lines', generate(5000, 3, `${text} AS text`));
  const words = `SELECT unnest(regexp_extract_all(lower(text), '[\\pL\\pN]+')) AS word FROM lines`;
  const sql = `SELECT word, count(*) AS n FROM (${words}) GROUP BY word ORDER BY n DESC, word`;
  await check('word-count.ts', ['--table', `lines=${lines}`, '--split-size', '1'], sql, true);
});

test('k-means takes the steps that SQL does', async () => {
  const columns = 'i % 3 * 4 + hash(i) % 1000 / 173 AS x, i % 2 * 3 + hash(-i) % 1000 / 191 AS y';
  const points = await box.table('points', generate(3000, 2, columns));
  let centres = `SELECT row_number() OVER (ORDER BY hash(x, y)) - 1 AS cluster, x, y
    FROM (SELECT DISTINCT * FROM points) QUALIFY cluster < 4`;
  for (let round = 0; round < 4; round++) {
    centres = `SELECT cluster, avg(x) AS x, avg(y) AS y, count(*) FROM (
      SELECT p.x, p.y, arg_min(cluster, (p.x - c.x) ** 2 + (p.y - c.y) ** 2) AS cluster
      FROM points p, (${centres}) c GROUP BY p.rowid, p.x, p.y) GROUP BY cluster`;
  }
  const flags = ['--table', `points=${points}`, '--arg', 'k=4', '--arg', 'rounds=4'];
  const { stderr } = await check('k-means.ts', flags, `${centres} ORDER BY cluster`, true);
  expect(stderr).toContain('round 3:');
  expect(fs.readdirSync(box.path('.dovetail', 'scratch'))).toEqual([]);
});
