import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { useSandbox } from '../support/sandbox.js';

const box = useSandbox();
let cases = 0;

/** Writes the files into a new folder and reads `location` in it as the table `t`. */
async function read(files, location, sql = 'FROM t', options = {}) {
  const folder = `case [${++cases}]`;
  for (const [name, content] of Object.entries(files)) box.write(`${folder}/${name}`, content);
  box.files('t', `${folder}/${location}`, options);
  return (await box.run(sql)).rows.map((row) => row.join('|'));
}

const tree = {
  'd/a.csv': 'v\n1\n',
  'd/b.csv': 'v\n2\n',
  'd/x/c.csv': 'v\n3\n',
  'd/_SUCCESS': '',
  'd/.a.csv.crc': 'x',
  'd/_temporary/e.csv': 'v\n9\n',
};

test.each([
  ['d/b.csv', ['2']],
  ['d', ['1', '2', '3']],
  ['d/*.csv', ['1', '2']],
  ['d/**/*.csv', ['1', '2', '3']],
  ['*/[ab].csv', ['1', '2']],
  ['d/{a,x}*', ['1', '3']],
])('%s finds its files', async (location, rows) => {
  expect(await read(tree, location)).toEqual(rows);
});

test('a glob that matches nothing is named', async () => {
  await expect(read(tree, 'd/*.tsv')).rejects.toMatchObject({
    code: 'MISSING_INPUT',
    message: expect.stringContaining('*.tsv'),
  });
});

test('a folder of mixed formats is refused', async () => {
  await expect(read({ 'a.csv': 'v\n1\n', 'b.jsonl': '{"v":1}\n' }, '')).rejects.toThrow(/a\.csv and b\.jsonl/);
});

test('CSV files are matched by column name, past empty ones', async () => {
  const files = { 'a.csv': 'k,v\n1,10\n', 'b.csv.gz': gzipSync('V;K\n2.5;2\n'), 'c.csv': 'k,v\n', 'd.csv': '' };
  expect(await read(files, '', 'SELECT k + 1, v FROM t')).toEqual(['2|10.0', '3|2.5']);
});

test('a late fraction is not rounded', async () => {
  const csv = `v\n${'1\n'.repeat(50_000)}2.5\n`;
  expect(await read({ 't.csv': csv }, 't.csv', 'SELECT sum(v) FROM t')).toEqual(['50002.5']);
});

test('read options are obeyed', async () => {
  const options = {
    format: 'csv',
    header: false,
    delimiter: '|',
    null: '\\N',
    schema: 'k INTEGER, "the name" VARCHAR',
  };
  expect(await read({ 't.dat': '1|007\n\\N|\\N\n' }, 't.dat', 'SELECT k + 1, "the name" FROM t', options)).toEqual([
    '2|007',
    '|',
  ]);
});

test('a schema cannot carry a second statement', async () => {
  const options = { schema: 'k INTEGER); CREATE TABLE x (a INT' };
  await expect(read({ 't.csv': 'k\n1\n' }, 't.csv', 'FROM t', options)).rejects.toMatchObject({ code: 'BAD_OPTION' });
});

test('a value that breaks a declared type is located', async () => {
  const reading = read({ 't.csv': 'k,v\n1,2\n3,oops\n' }, 't.csv', 'FROM t', { schema: 'k INTEGER, v INTEGER' });
  await expect(reading).rejects.toThrow(/t\.csv.*oops/);
});

test('JSON Lines files may differ in their keys, and need no extension', async () => {
  const files = { a: '{"k":1,"o":{"x":[1]}}\n{"k":2}\n', b: '{"n":"é","k":3}' };
  expect(await read(files, '', 'SELECT k, o.x[1], n FROM t')).toEqual(['1|1|', '2||', '3||é']);
});
