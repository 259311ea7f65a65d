// Files as AWS services and spreadsheets leave them.
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { useSandbox } from '../../support/sandbox.js';

const box = useSandbox();
let count = 0;

function tableOf(files, options = {}) {
  const folder = `t${++count}`;
  for (const [name, content] of Object.entries(files)) box.write(`${folder}/${name}`, content);
  box.files('t', folder, options);
  return folder;
}

async function read(files, options, sql = 'FROM t', settings = {}) {
  tableOf(files, options);
  const { rows, names, stats } = await box.run(sql, settings);
  return { rows: rows.map((row) => row.join('|')), names, ...stats };
}

const request = (i) => `https 2031-03-04T05:06:0${i}.1Z app/web 192.0.2.${i}:40 200 "GET /p${i} HTTP/1.1"\n`;

test.each([
  [
    'gzipped JSON with no extension or line breaks',
    { a: gzipSync('{"k":1}{"k":2}'), b: gzipSync('{"k":3}') },
    {},
    ['1', '2', '3'],
  ],
  ["Hive's text", { '000000_0': 'ash\x01\\N\nelm\x01"x\n', '000001_0': 'oak\x01y\n' }, {}, ['ash|', 'elm|"x', 'oak|y']],
  ['a null in the first row', { a: '1,ash,\\N\n2,elm,20\n', b: '3,oak,30\n' }, {}, ['1|ash|', '2|elm|20', '3|oak|30']],
  ['a header in the first part only', { a: 'k,v\n1,10\n', b: '2,20\n3,30\n' }, {}, ['1|10', '2|20', '3|30']],
  [
    'a README and a marker',
    { 'a.csv': 'k\n1\n', 'README.md': '# Sales\nx\n', 'a.csv.metadata': '\0\0', b_$folder$: '' },
    {},
    ['1'],
  ],
  ['a note in the margin', { a: 'name,city,,\nAda,Paris,,\nCy,Oslo,moved,\n' }, {}, ['Ada|Paris||', 'Cy|Oslo|moved|']],
  ['a delimiter that ends each row', { a: 'name,city\nAda,Paris,\nCy,Oslo,\n' }, {}, ['Ada|Paris', 'Cy|Oslo']],
  ['a sparse first row', { a: 'ash|||\nelm|a|b|c\n' }, { header: false }, ['ash|||', 'elm|a|b|c']],
  ['a part of one row', { a: '1|a;b\n', b: '2|c\n3|d\n' }, { header: false }, ['1|a;b', '2|c', '3|d']],
  [
    'an escape outside quotes',
    { a: '1;a\\;b\n2;c\\\nd\n' },
    { header: false, delimiter: ';', escape: '\\' },
    ['1|a;b', '2|c\nd'],
  ],
  ['IP addresses', { a: 'ip\tn\n192.168.100.101\t1\n' }, {}, ['192.168.100.101|1']],
  [
    'a long integer beside a nested fraction',
    { a: '{"n":1930000000123456789,"m":{"c":9.5}}' },
    {},
    ["1930000000123456789|{'c': 9.5}"],
  ],
  [
    'a sparse first row of Hive text',
    { '000000_0': 'al\x01\x01\x01\nbo\x01p\x01x\x01y\ncy\x01r\x01z\x01w\n' },
    {},
    ['al|||', 'bo|p|x|y', 'cy|r|z|w'],
  ],
  ['a word above numbers in Hive text', { '000000_0': 'X9\x01a\n2\x01b\n' }, {}, ['X9|a', '2|b']],
  ['a lone number in the first row', { a: '1,,,\nbo,p,x,y\n' }, {}, ['1|||', 'bo|p|x|y']],
  ['infinity in the first row', { a: 'a,Infinity\nb,1.5\n' }, {}, ['a|inf', 'b|1.5']],
  ['the given null in the first row', { a: 'a,N.A.\nb,1.5\n' }, { null: 'N.A.' }, ['a|', 'b|1.5']],
  ["pandas' numbered columns", { a: ',0,1\n0,5,6\n' }, {}, ['0|5|6']],
  ['one column with a comma in a value', { a: 'name\nAl\nBo\nSmith, J\n' }, {}, ['Al', 'Bo', 'Smith, J']],
  ['one column with a quoted null', { a: 'a\n1\n""\n3\n' }, {}, ['1', '', '3']],
  [
    'an empty object in a file of its own',
    { 'a.json': '{"a":"s"}\n', 'b.json': '{}\n' },
    { filename: 'f' },
    [expect.stringMatching(/^s\|/), expect.stringMatching(/^\|/)],
  ],
  [
    'a part that is cut off',
    { a: '1,a,x\n2,b,y\n', b: '3,c,z\n4,d' },
    { header: false, badRows: 'skip' },
    ['1|a|x', '2|b|y', '3|c|z'],
  ],
  ["Redshift's manifest", { u0000_part_00: '1|a\n', umanifest: '{"entries":[]}' }, {}, ['1|a']],
  [
    'offsets in a declared timestamp',
    { a: 'at\n2031-01-01T23:00:00-05:00\n2031-01-01 23:00:00\n' },
    { schema: '"at" TIMESTAMP' },
    ['2031-01-02 04:00:00', '2031-01-01 23:00:00'],
  ],
  ['no files under a schema', { _SUCCESS: '' }, { schema: 'k INTEGER' }, []],
  ['no Parquet files under a schema', { _SUCCESS: '' }, { schema: 'k INTEGER', format: 'parquet' }, []],
])('%s', async (_, files, options, rows) => {
  expect((await read(files, options)).rows).toEqual(rows);
});

test('a W3C log is named by its comments', async () => {
  const log = gzipSync('#Version: 1.0\n#Fields: date sc-bytes\n2031-03-04\t100\n2031-03-05\t200\n');
  expect(await read({ 'a.gz': log })).toMatchObject({
    names: ['date', 'sc-bytes'],
    rows: ['2031-03-04|100', '2031-03-05|200'],
  });
});

test.each([
  [{ '0000_part_00': 'ash|north\nelm|south\n', '0001_part_00': 'oak|east\n' }, { header: false }, 3],
  [{ 'a.log': request(1) + request(2), 'b.log': request(3) }, { header: false, delimiter: ' ' }, 3],
  [{ '0000_part_00': 'SW1A|London\n10115|Berlin\n' }, { header: false }, 2],
  [{ a: 'team,2030,2031\na,1,2\n' }, { header: true }, 1],
  [{ a: 'k,v\n1,2\n', b: 'x,y,z\nq,r,s\n' }, { header: true }, 2],
])('thin evidence in %j is refused, and the option settles it', async (files, options, rows) => {
  await expect(read(files)).rejects.toThrow(/--read t\.header/);
  expect((await read(files, options)).rows).toHaveLength(rows);
});

test.each([
  ['ORC', 'ORC\x0a\x00\x00'],
  ['Avro', 'Obj\x01\x04'],
  ['bzip2', 'BZh91AY&SY\0'],
  ['zip', 'PK\x03\x04\0\0'],
])('%s is named, whatever the file is called', async (name, content) => {
  for (const file of ['a', 'a.csv', 'a.parquet'])
    await expect(read({ [file]: content })).rejects.toThrow(new RegExp(`${name}.*does not read`));
});

test.each([
  [{ 'a.csv': 'id,v\n1,a\n2,b\n', 'b.csv': 'id,v\n3\n' }, {}, /b\.csv, line 2: it has 1 field/],
  [{ 'a.csv': 'bad line\n1,a\n2,b\n3,c\n' }, { badRows: 'skip' }, /header has 1 name|may be a header/],
  [{ 'part-0.csv': 'oops,a\n2,b\n' }, { schema: 'id BIGINT, v VARCHAR' }, /may be a header or a row/],
  [{ a: 'x,y\n1,2\n', b: 'y,x\n3,4\n' }, { schema: 'k BIGINT, w BIGINT' }, /different orders/],
  [{ a: 'k;v\n1;1.5\n' }, { schema: 'k INT, v DOUBLE', decimal: ',' }, /"1.5" is not a valid DOUBLE/],
  [{ a: '{"l":[1.5]}' }, { schema: 'l INT[]' }, /not a valid INTEGER\[\]/],
  [{ a: 'd\n2031-01-01 junk\n' }, { schema: 'd DATE' }, /not a valid DATE/],
])('%j is refused, and no row is lost or changed', async (files, options, message) => {
  await expect(read(files, options)).rejects.toThrow(message);
});

test('keys of one object that differ in case stay apart', async () => {
  expect((await read({ 'a.jsonl': '{"t":5,"T":6}\n' })).rows).toEqual(['5|6']);
});

test('a stray cell is named where it breaks a query, and noted where it does not', async () => {
  const files = { 'a.csv': 'id,amount\n1,5\n2,#DIV/0!\n' };
  await expect(read(files, {}, 'SELECT amount * 2 FROM t')).rejects.toThrow(
    /"amount" is text.*#DIV\/0!.*a\.csv, line 3/,
  );
  expect((await read(files, {}, 'SELECT max(amount) FROM t')).notes[0]).toMatch(/#DIV\/0!/);
});

test('guesses are told in one line, by a run and by explain', async () => {
  const folder = tableOf({ 'a.csv': 'Sales in March\n\ntown;amount\nBern;2,5\n', README: 'x' });
  const line =
    'table t: guessed a header, the delimiter ";", a decimal comma in "amount"; skipped 1 title row, README\n';
  expect((await box.cli(['sql', 'FROM t', '--table', `t=${folder}`])).stderr).toContain(line);
  expect((await box.cli(['explain', 'FROM t', '--table', `t=${folder}`])).stdout).toContain(line);
});

test.each([
  [{ 'a.csv': 'k,v\n1,10\n2,20,x\n3,"30\n4,40\n' }, {}, 2, /a\.csv, line 3/],
  [{ 'a.csv': 'k,v\n1,10\n2,x\n4,40\n' }, { schema: 'k INTEGER, v INTEGER' }, 1, /line 3: column "v"/],
  [{ 'a.jsonl': '{"k":1}\n{"k":2,\n{"k":4}\n' }, {}, 1, /line 2/],
])('the bad rows of %j are skipped and counted, whichever columns are used', async (files, options, bad, place) => {
  const { rows, totals, warnings } = await read(
    files,
    { ...options, badRows: 'skip' },
    'SELECT a.k FROM t a JOIN t b USING (k) ORDER BY 1',
  );
  expect([rows, totals.badRows, warnings]).toEqual([['1', '4'], bad, [expect.stringMatching(place)]]);
});

test('a file name column follows those of the folders, and may not hide another', async () => {
  const files = { 'y=1/a.csv': 'k\n1\n', 'y=2/b.csv': 'k\n2\n' };
  const { rows } = await read(files, { filename: 'source' }, "FROM t WHERE source LIKE '%b.csv'");
  expect(rows).toEqual([`2|2|${box.path(`t${count}`, 'y=2', 'b.csv')}`]);
  await expect(read(files, { filename: 'K' })).rejects.toThrow(/already has a column "K"/);
});

test('several locations are one table, in which each file counts once', async () => {
  const [a, b] = [tableOf({ 'y=1/a.csv': 'k\n1\n' }), tableOf({ 'y=2/a.csv': 'k\n2\n', 'y=3/a.csv': 'k\n3\n' })];
  const run = (...locations) =>
    box.cli(['sql', 'FROM t', '--format', 'csv', ...locations.flatMap((each) => ['--table', `t=${each}`])]);
  expect((await run(a, `${b}/y=[2]/*`, `${a}/*/*.csv`)).stdout).toBe('k,y\n1,1\n2,2\n');
  expect(await run(a, 'missing')).toMatchObject({ code: 2, stderr: expect.stringMatching(/no file at .*missing/) });
});

test('a mistyped folder is an error even under a schema', async () => {
  box.files('t', 'mistyped', { schema: 'k INTEGER' });
  await expect(box.run('FROM t')).rejects.toThrow(/no file at/);
});

describe('under a declared schema', () => {
  const many = (line) => Array.from({ length: 100_000 }, (_, i) => line(i)).join('');
  const options = { schema: 'k BIGINT, v VARCHAR', header: false };
  const total = (files) => read(files, options, 'SELECT count(*), sum(k) FROM t', { splitSize: 300_000 });

  test.each([
    ['a.csv', many((i) => `${i},some text\n`)],
    ['a.jsonl', many((i) => `{"k":${i},"v":"x"}\n`)],
  ])('%s is read once', async (name, text) => {
    const { rows, totals } = await total({ [name]: text });
    expect(rows).toEqual(['100000|4999950000']);
    expect(totals.inputBytes).toBeLessThan(1.4 * text.length);
  });

  test.each([
    ['a.csv', many((i) => (i < 20_000 ? `${i},some text\n` : `${i},"\n1,a\n2,b\n3,c\n"\n`))],
    ['a.jsonl', many((i) => (i < 20_000 ? `{"k":${i}}\n` : `{"k":${i},"o":\n{"k":1}\n}\n`))],
    ['a.jsonl', many((i) => (i < 20_000 ? `{"k":${i}}\n` : `{"K":"${i}"}\n`))],
  ])('records that change their form late in %s are each read once', async (name, text) => {
    expect((await total({ [name]: text })).rows).toEqual(['100000|4999950000']);
  });

  test.each([
    ['a.csv', many((i) => `${i === 90_000 ? 2.5 : i},some text\n`)],
    ['a.jsonl', many((i) => `{"k":${i === 90_000 ? 2.5 : i}}\n`)],
    ['a.jsonl', many((i) => (i === 90_000 ? '{"\\u006b":2.5}\n' : `{"k":${i}}\n`))],
  ])('a late fraction in %s is located, and not rounded', async (name, text) => {
    await expect(total({ [name]: text })).rejects.toThrow(/line 90001, column "k": "2.5"/);
  });
});
