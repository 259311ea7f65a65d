import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { destinationAt } from '../../../src/formats/destination.js';
import { createJob } from '../../../src/job/create.js';
import { sqlRequest } from '../../../src/job/prepare.js';
import { runJob } from '../../../src/job/scheduler.js';
import { Stores } from '../../../src/store/stores.js';
import { FaultyS3 } from '../../support/faulty-s3.js';
import { outputsOf } from '../../support/outputs.js';
import { SETTINGS, useSandbox } from '../../support/sandbox.js';

const box = useSandbox();
const { plan, write, read, contents } = outputsOf(box);
const CSV = 'k\n1\n';

describe.each([
  ['Delta', '_delta_log/00000000000000000000.json'],
  ['Hudi', '.hoodie/hoodie.properties'],
  ['Spark', '_spark_metadata/0'],
  ['Iceberg', 'metadata/v1.metadata.json'],
  ['Iceberg', 'metadata/00003-5f2c.gz.metadata.json'],
])('a %s table with %s', (kind, log) => {
  const lake = log.replace(/\W/g, '');
  const table = `${lake}/table`;

  test('is never read as plain files, from above, at it or within it', async () => {
    box.write(`${table}/${log}`, '{}');
    box.write(`${table}/day=1/a.csv`, CSV);
    fs.symlinkSync(box.path(table, 'day=1'), box.path(`${lake}-link`));
    // At its own folder, a Delta or an Iceberg table is read by its log, and this one is not sound.
    await expect(read(table)).rejects.toThrow({ Delta: 'no sound protocol', Iceberg: 'version-hint' }[kind] ?? kind);
    for (const input of [lake, `${table}/day=1`, `${table}/day=1/a.csv`, `${lake}-link`]) {
      const message = await read(input).catch((error) => error.message);
      expect(message).toContain(kind);
      expect(message).not.toMatch(/glob|\*/);
    }
  });

  test('is read through a glob, with a warning', async () => {
    for (const glob of [`${table}/day=1/*.csv`, `${lake}/*/day=*/*.csv`]) {
      box.files('t', glob);
      expect((await box.run('SELECT k FROM t')).stats.warnings).toEqual([expect.stringContaining(kind)]);
    }
  });

  test('is refused as an output of plain files', async () => {
    const before = contents(lake);
    for (const out of [lake, table, `${table}/day=1`, `${table}/new/deeper`])
      for (const mode of ['overwrite', 'append'])
        await expect(plan('SELECT 1', out, { mode, format: 'parquet' })).rejects.toThrow(kind);
    await expect(plan('SELECT 1', `${table}/one.csv`, { singleFile: true })).rejects.toThrow(kind);
    expect(contents(lake)).toEqual(before);
  });

  test('is seen in S3 too', async () => {
    const s3 = await FaultyS3.start();
    for (const key of [log, 'day=1/a.csv']) s3.put(`table/${key}`, Buffer.from(CSV));
    const planned = (sql, out) => {
      const request = sqlRequest(sql, new Map([['t', { uri: 's3://bucket/table/day=1', options: {} }]]));
      return createJob(new Stores(s3.endpoint), box.root, {
        ...request,
        settings: SETTINGS,
        destination: out && destinationAt(out, {}),
      });
    };
    await expect(planned('FROM t')).rejects.toThrow(kind);
    await expect(planned('SELECT 1', 's3://bucket/table/day=2')).rejects.toThrow(kind);
  });
});

test('a table that is made after a job was planned stops its commit', async () => {
  const job = await plan('SELECT 1', 'late', { mode: 'overwrite' });
  box.write('late/_delta_log/0.json', '{}');
  await expect(runJob(job, box.invoker)).rejects.toThrow('Delta');
  expect(Object.keys(contents('late'))).toEqual(['_delta_log', '_delta_log/0.json']);
});

test("a folder named metadata, a table's neighbour and a log's own files are ordinary", async () => {
  for (const name of ['plain/metadata/notes.csv', 'plain/data/a.csv', 'both/mine/a.csv']) box.write(name, CSV);
  box.write('both/delta/_delta_log/0.json', '{"k":1}\n');
  for (const input of ['plain/data', 'both/mine', 'both/delta/_delta_log/0.json'])
    expect(await read(input)).toEqual(['1']);
  await write('SELECT 1', 'both/out');
});

test('the command warns even when it is quiet', async () => {
  box.write('warned/_delta_log/0.json', '{}');
  box.write('warned/a.csv', CSV);
  const { code, stderr } = await box.cli(['sql', 'FROM t', '--table', 't=warned/*.csv', '-q']);
  expect([code, stderr]).toEqual([0, expect.stringMatching(/^warning: table t: .*Delta/)]);
});
