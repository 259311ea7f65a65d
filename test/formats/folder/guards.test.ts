import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { runJob } from '../../../src/job/scheduler.js';
import { outputsOf } from '../../support/outputs.js';
import { useSandbox } from '../../support/sandbox.js';

const box = useSandbox();
const { plan, write, read, contents } = outputsOf(box);
const CSV = 'k\n1\n';
const OVERWRITE = { mode: 'overwrite' };
const link = (target, name) => fs.symlinkSync(box.path(target), box.path(name));
const sql = (...args) => box.cli(['sql', ...args, '--store', box.root]);

describe('overwrite', () => {
  test('removes a link, and nothing behind it', async () => {
    for (const name of ['archive/2023/kept.csv', 'kept.csv', 'linked/old.csv']) box.write(name, CSV);
    link('archive', 'linked/previous');
    link('kept.csv', 'linked/file.csv');
    link('nothing', 'linked/dangling');
    await write('SELECT 2 AS k', 'linked', OVERWRITE);
    expect(await read('linked')).toEqual(['2']);
    expect(Object.keys(contents('linked'))).toHaveLength(2);
    expect([await read('archive'), await read('kept.csv')]).toEqual([['1'], ['1']]);
  });

  test.each(['overwrite', 'overwrite-partitions'])('in mode %s refuses a partition that is a link', async (mode) => {
    box.write(`disk-${mode}/old.csv`, CSV);
    fs.mkdirSync(box.path(mode));
    link(`disk-${mode}`, `${mode}/day=1`);
    await expect(write('SELECT 2 AS k, 1 AS day', mode, { mode, format: 'csv', partitionBy: ['day'] })).rejects.toThrow(
      'day=1 is a link',
    );
    expect(contents(`disk-${mode}`)).toEqual({ 'old.csv': CSV });
  });

  test('leaves names that start with a dot, removes emptied folders, and counts what it replaced', async () => {
    for (const name of ['.git/HEAD', '.keep', 'a/b/old.csv', 'c/.note', 'c/old.csv']) box.write(`dotted/${name}`, CSV);
    const { stderr } = await sql('SELECT 2 AS k', '--out', 'dotted', '--mode', 'overwrite');
    expect(stderr).toMatch(/succeeded.*; 2 files replaced\n$/);
    expect(Object.keys(contents('dotted')).filter((name) => !name.startsWith('part-'))).toEqual([
      '.git',
      '.git/HEAD',
      '.keep',
      '_SUCCESS',
      'c',
      'c/.note',
    ]);
  });

  test('is not led by a link into the current folder or the store', async () => {
    await write('SELECT 1', 'first');
    link('.', 'here');
    link('store', 'state');
    expect(
      (await box.cli(['sql', 'SELECT 1', '--out', 'here', '--mode', 'overwrite', '--store', `${box.dir}-store`]))
        .stderr,
    ).toContain('current folder');
    for (const out of ['state', 'state/jobs', 'state/scratch/x', 'here'])
      await expect(write('SELECT 1', out, OVERWRITE)).rejects.toThrow('overlaps the job store');
  });

  test.each([
    ['a file further down', 'held/raw/t.csv'],
    ['a folder further down', 'held/raw'],
    ['a glob of some files', 'held/raw/*.csv'],
    ['a file beside others', 'held/u.csv'],
    ['a link to a folder in it', 'to-raw'],
    ['a folder of links into it', 'links'],
    ['a link in it', 'held/away'],
  ])('refuses a folder that holds its input as %s', async (_, input) => {
    if (!fs.existsSync(box.path('held'))) {
      for (const name of ['held/raw/t.csv', 'held/u.csv', 'away/t.csv', 'links/own.csv']) box.write(name, CSV);
      link('held/raw', 'to-raw');
      link('held/u.csv', 'links/u.csv');
      link('away', 'held/away');
    }
    box.files('source', input);
    await expect(write('FROM source', 'held', OVERWRITE)).rejects.toThrow('would delete the input');
  });

  test('refuses a folder that holds the text of the query, or a table that is named and not used', async () => {
    box.write('project/query.sql', 'SELECT 1');
    const flags = ['--out', 'project', '--mode', 'overwrite'];
    expect((await sql('-f', 'project/query.sql', ...flags)).stderr).toContain('would delete the input');
    expect((await sql('SELECT 1', '--table', 'u=project/query.sql', ...flags)).stderr).toContain(
      'would delete the input',
    );
  });

  test.each([
    ['own', 'own'],
    ['globbed', 'globbed/*.csv'],
  ])('may replace its own table %s', async (out, input) => {
    box.write(`${out}/t.csv`, CSV);
    box.files('source', input);
    await write('SELECT k + 1 FROM source', out, OVERWRITE);
    expect(await read(out)).toEqual(['2']);
  });

  test('may replace a table of ours by one of its partitions, but not by a stranger in it', async () => {
    await write('SELECT range AS k, range AS day FROM range(2)', 'ours', { partitionBy: ['day'] });
    box.files('source', box.write('ours/raw/t.csv', CSV));
    await expect(write('FROM source', 'ours', OVERWRITE)).rejects.toThrow('would delete the input');
    box.files('source', 'ours/day=1');
    await write('FROM source', 'ours', OVERWRITE);
    expect(await read('ours')).toEqual(['1']);
  });
});

test.each(['file.txt/out', 'file.txt/a/b', 'file.txt', 'broken/out'])(
  '%s is refused as an output before anything runs',
  async (out) => {
    box.write('file.txt', '');
    if (out.startsWith('broken')) link('nowhere', 'broken');
    await expect(outputsOf(box).plan('SELECT 1', out)).rejects.toThrow(/is a (file|link to nothing)/);
  },
);

test('--stats and --report replace no input and no output', async () => {
  box.write('in/t.csv', CSV);
  link('in/t.csv', 'soft.json');
  fs.linkSync(box.path('in/t.csv'), box.path('hard.json'));
  const job = (await box.cli(['plan', 'FROM t', '--table', 't=in', '--store', box.root])).stdout.trim();
  const refused = await Promise.all([
    sql('FROM t', '--table', 't=in/t.csv', '--stats', 'in/t.csv'),
    sql('FROM t', '--table', 't=in', '--report', 'soft.json'),
    sql('FROM t', '--table', 't=in/*.csv', '--stats', 'hard.json'),
    sql('SELECT 1', '--out', 'one.csv', '--single-file', '--stats', 'one.csv'),
    box.cli(['resume', job, '--store', box.root, '--stats', 'in/t.csv']),
    box.cli(['report', job, '--store', box.root, '--out', 'in/t.csv']),
  ]);
  for (const result of refused)
    expect(result).toMatchObject({ code: 2, stderr: expect.stringMatching(/it is (an input|the output)/) });
  expect(contents('in')).toEqual({ 't.csv': CSV });
  box.write('in/stats.json', '');
  expect((await sql('FROM t', '--table', 't=in/*.csv', '--stats', 'in/stats.json')).code).toBe(0);
});

describe('a write is refused that would', () => {
  test('drop the rows that were added to its own table after it was planned', async () => {
    await write('SELECT 1 AS k', 'grown');
    box.files('grown', 'grown');
    const job = await plan('SELECT k + 10 AS k FROM grown', 'grown', OVERWRITE);
    await write('SELECT 2 AS k', 'grown', { mode: 'append' });
    await expect(runJob(job, box.invoker)).rejects.toThrow(/has changed since this job read it/);
    expect(await read('grown')).toEqual(['1', '2']);
  });

  test('add columns in another order to CSV without a header', async () => {
    const options = { format: 'csv', header: false, mode: 'append' };
    await write('SELECT 1 AS a, 2 AS b', 'bare', options);
    await expect(write('SELECT 2 AS b, 1 AS a', 'bare', options)).rejects.toThrow(/the columns a, b/);
  });

  test("add another delimiter to another tool's CSV", async () => {
    box.write('foreign/a.csv', 'a,b\n1,2\n');
    const options = { format: 'csv', delimiter: ';', mode: 'append' };
    await expect(write('SELECT 1 AS a, 2 AS b', 'foreign', options)).rejects.toThrow(/another delimiter or header/);
  });

  test('add Parquet to text in files without an extension', async () => {
    box.write('nameless/000000_0', CSV);
    await expect(write('SELECT 2 AS k', 'nameless', { mode: 'append' })).rejects.toThrow(/which holds text/);
  });

  test('put a file of another kind among the parts of a table', async () => {
    await write('SELECT 1 AS k', 'pure');
    await expect(write('SELECT 2 AS k', 'pure/x.csv', { singleFile: true })).rejects.toThrow(/would spoil the table/);
    const { code, stderr } = await sql('SELECT 2 AS k', '--out', 'pure', '--mode', 'append', '--stats', 'pure/s.json');
    expect([code, stderr]).toEqual([2, expect.stringContaining('taken for a part of the table')]);
    expect(await read('pure')).toEqual(['1']);
  });
});

test('parts of several jobs without _SUCCESS or a log, as an earlier release could leave them, are read with a warning', async () => {
  for (const day of [1, 2]) box.write(`mixed/part-00000-2031010${day}-000000-00000000000${day}.csv`, CSV);
  const { code, stderr } = await sql('FROM t', '--table', 't=mixed');
  expect([code, stderr]).toEqual([0, expect.stringMatching(/if the commit of job 20310102\S+ was interrupted/)]);
});
