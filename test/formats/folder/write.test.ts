import fs from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { beforeAll, describe, expect, test } from 'vitest';
import { Session } from '../../../dist/src/index.js';
import { destinationAt, parseWriteOption } from '../../../src/formats/destination.js';
import { writeFiles } from '../../../src/formats/folder/write.js';
import { runJob } from '../../../src/job/scheduler.js';
import { outputsOf } from '../../support/outputs.js';
import { generate, useSandbox } from '../../support/sandbox.js';

const box = useSandbox();
const { plan, write, read, manifest } = outputsOf(box);
const SINGLE = { singleFile: true };
const textOf = (name) => fs.readFileSync(box.path(name), 'utf8');

beforeAll(() =>
  box.table(
    'source',
    generate(6000, 3, '(i * 7919) % 6000 AS i, repeat(md5(i::VARCHAR), 1 + i // 2000) AS s, i % 2 AS g'),
  ),
);

describe('a single file', () => {
  test.each(['one.parquet', 'one.csv', 'one.tsv', 'one.csv.gz', 'one.jsonl.zst'])(
    '%s has the rows of many tasks in order',
    async (name) => {
      await write('SELECT i, s FROM source ORDER BY i DESC', name, SINGLE, { splitSize: 1, partitions: 4 });
      expect((await box.expected(`FROM '${box.path(name)}'`)).rows).toEqual(
        (await box.expected('SELECT i, s FROM source ORDER BY i DESC')).rows,
      );
    },
  );

  test('is replaced only when asked, and may be the input', async () => {
    const late = await plan('SELECT 9 AS k', 'own.csv', SINGLE);
    await write('SELECT 1 AS k', 'own.csv', SINGLE);
    await expect(plan('SELECT 2 AS k', 'own.csv', SINGLE)).rejects.toThrow('already exists');
    await expect(runJob(late, box.invoker)).rejects.toThrow('already exists');
    box.files('own', 'own.csv');
    await write('SELECT k + 1 AS k FROM own WHERE k > 5', 'own.csv', { ...SINGLE, mode: 'overwrite' });
    expect(textOf('own.csv')).toBe('k\n');
  });

  test('that its own job left before it died is no obstacle', async () => {
    const job = await plan('SELECT 1 AS k', 'again.csv', SINGLE);
    box.write('again.csv', 'k\n1\n');
    await runJob(job, box.invoker);
    expect(await job.hasSucceeded()).toBe(true);
  });

  test('replaces a link and not its target, and never a folder', async () => {
    fs.symlinkSync(box.write('target.csv', 'old'), box.path('link.csv'));
    await write('SELECT 1 AS k', 'link.csv', { ...SINGLE, mode: 'overwrite' });
    expect([textOf('link.csv'), textOf('target.csv')]).toEqual(['k\n1\n', 'old']);
    box.write('folder.csv/a', '');
    await expect(plan('SELECT 1', 'folder.csv', { ...SINGLE, mode: 'overwrite' })).rejects.toThrow('is a folder');
  });

  test('is not implied by a name, and the command says so', async () => {
    expect((await box.cli(['sql', 'SELECT 1', '--out', 'result.csv'])).stderr).toMatch(
      /^warning: result.csv will be a folder.*--single-file/,
    );
  });
});

test('CSV is spelt as asked, through the command and the library, and is read back so', async () => {
  const query = "SELECT unnest(['a;b', NULL, 'c']) AS s, 'x' AS u";
  const options = { delimiter: ';', header: false, null: 'NIL', compression: 'gzip' };
  const flags = Object.entries(options).flatMap(([key, value]) => ['--write', `${key}=${value}`]);
  expect((await box.cli(['sql', query, '--out', 'by-flag', '--format', 'csv', ...flags])).code).toBe(0);
  const session = new Session({ store: box.root, workers: 1 });
  await session
    .sql(query)
    .write.csv(box.path('by-call'), options)
    .finally(() => session.close());
  for (const out of ['by-flag', 'by-call']) {
    const [{ name }] = manifest(out).files;
    expect([name.slice(-7), gunzipSync(fs.readFileSync(box.path(out, name))).toString()]).toEqual([
      '.csv.gz',
      '"a;b";x\nNIL;x\nc;x\n',
    ]);
    expect(await read(out)).toEqual(['a;b,x', 'c,x', ',x']);
  }
});

test.each(['none', 'gzip', 'zstd', 'snappy', 'lz4', 'brotli'])('Parquet is compressed with %s', async (compression) => {
  await write('FROM range(3)', compression, { compression });
  const [[codec]] = (
    await box.expected(`SELECT compression FROM parquet_metadata('${box.path(compression)}/*.parquet')`)
  ).rows;
  expect(codec.toLowerCase()).toContain(compression.replace('none', 'uncompressed'));
  expect(await read(compression)).toEqual(['0', '1', '2']);
});

test.each([
  [{ format: 'parquet' }, '*.parquet'],
  [{ format: 'csv', compression: 'gzip' }, '*.csv.gz'],
  [{ format: 'jsonl', partitionBy: ['g'] }, 'g=1/*.jsonl'],
])('no file of %o is larger than asked, and name order is row order', async (options, glob) => {
  const out = `sized-${options.format}`;
  await write('FROM source WHERE g = 1 ORDER BY i', out, { ...options, maxFileSize: 20_000 });
  const sizes = manifest(out).files.map(({ name }) => fs.statSync(box.path(out, name)).size);
  expect(Math.max(...sizes)).toBeLessThanOrEqual(20_000);
  expect(sizes.filter((size) => size < 10_000).length).toBeLessThan(sizes.length / 2);
  expect((await box.expected(`SELECT i, s FROM '${box.path(out, glob)}'`)).rows).toEqual(
    (await box.expected('SELECT i, s FROM source WHERE g = 1 ORDER BY i')).rows,
  );
});

test('a bucket in several files is still a bucket', async () => {
  await write('FROM source', 'bucketed', { buckets: { columns: ['i'], count: 2 }, maxFileSize: 50_000 });
  expect(manifest('bucketed').files.length).toBeGreaterThan(2);
  expect(await read('bucketed', 'SELECT count(*) FROM t JOIN t u USING (i)')).toEqual(['6000']);
});

test('rows that are written as they come are not left in a file over the default size', async () => {
  const column = { kind: 'column', id: 1, name: 's', type: 'VARCHAR' };
  const { destination } = (await plan('SELECT 1', 'large', { format: 'csv' })).record;
  expect(destination.maxFileSize).toBe(512 * 2 ** 20);
  const writing = { database: box.reader, folder: box.reader.folder, destination };
  const written = writeFiles("SELECT repeat('x', 1000) AS c1 FROM range(540000)", [{ name: 's', column }], writing);
  await expect(written).rejects.toMatchObject({ name: 'FileTooLarge' });
});

test('a part whose shapes are all null is read back, whichever release wrote it', async () => {
  await box.table('shapes', ["SELECT 'POINT (1 2)'::GEOMETRY AS g", 'SELECT NULL::GEOMETRY AS g']);
  await write('FROM shapes', 'geo', {}, { splitSize: 1 });
  await write("SELECT unnest([NULL, 'POINT (3 4)'])::GEOMETRY AS g", 'geo', { mode: 'append', maxFileSize: 1 });
  expect((await read('geo', 'FROM t')).sort()).toEqual(['', '', 'POINT (1 2)', 'POINT (3 4)']);
});

test.each([
  ['out', { singleFile: true }, 'gives no format'],
  ['out.csv', { singleFile: true, format: 'parquet' }, 'a name for csv'],
  ['out.csv', { singleFile: true, compression: 'gzip' }, 'end it in .csv.gz'],
  ['out.parquet.gz', { singleFile: true }, 'compressed inside'],
  ['out.csv', { singleFile: true, mode: 'append' }, 'needs a folder'],
  ['out', { delimiter: ';' }, 'is for CSV'],
  ['out', { format: 'csv', compression: 'snappy' }, 'cannot be compressed'],
  ['out', { format: 'csv', null: 'a,b' }, 'has the delimiter'],
])('%s with %o is refused', (out, options, message) => {
  expect(() => destinationAt(out, options)).toThrow(message);
});

test.each([
  ['delimter', ';', 'did you mean "delimiter"'],
  ['header', 'no', 'true or false'],
  ['compression', 'rar', 'gzip'],
  ['maxFileSize', '5', '1KB'],
])('--write %s=%s is refused', (key, value, message) => {
  expect(() => parseWriteOption(key, value)).toThrow(message);
});
