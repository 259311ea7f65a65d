// Files that DuckDB would not write, made by editing those that it does.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { encodeList, Struct } from '../../../src/formats/parquet/thrift.js';
import { useSandbox } from '../../support/sandbox.js';

const box = useSandbox();
const double = (value) => Buffer.from(Float64Array.of(value).buffer);

function editFooter(file, edit) {
  const bytes = fs.readFileSync(file);
  const start = bytes.length - 8 - bytes.readUInt32LE(bytes.length - 8);
  const footer = Buffer.concat(edit(new Struct(bytes.subarray(start, -8))).pieces);
  fs.writeFileSync(
    file,
    Buffer.concat([
      bytes.subarray(0, start),
      footer,
      Buffer.from(Uint32Array.of(footer.length).buffer),
      Buffer.from('PAR1'),
    ]),
  );
}

test('NaN is the greatest value, though statistics leave it out', async () => {
  const folder = await box.table(
    't',
    ['SELECT unnest([1, 7.25, 9]::DOUBLE[]) AS x', 'SELECT 50::DOUBLE AS x'],
    ', COMPRESSION uncompressed',
  );
  const bytes = fs.readFileSync(`${folder}/0.parquet`);
  double(Number.NaN).copy(bytes, bytes.indexOf(double(7.25)));
  bytes.write('arrow.', bytes.lastIndexOf('DuckDB'));
  fs.writeFileSync(`${folder}/0.parquet`, bytes);
  for (const settings of [{}, { splitSize: 1 }]) {
    expect((await box.run('SELECT min(x), max(x) FROM t', settings)).rows).toEqual([['1.0', 'nan']]);
    expect((await box.run('SELECT count(*) FROM t WHERE x > 20', settings)).rows).toEqual([['2']]);
  }
});

test('a codec that cannot be read is named', async () => {
  const lzo = { type: 5, pieces: [Buffer.of(6)] };
  editFooter(`${await box.table('t', 'SELECT 1 AS k')}/0.parquet`, (root) => {
    const [group] = root.structs(4);
    const chunks = group.structs(1).map((chunk) => chunk.with({ 3: chunk.struct(3).with({ 4: lzo }) }));
    return root.with({ 4: encodeList([group.with({ 1: encodeList(chunks) })]) });
  });
  await expect(box.run('FROM t')).rejects.toThrow(/0\.parquet is Parquet compressed with LZO/);
});

test("Parquet's type for nothing but nulls gives way to any other, at any depth", async () => {
  await box.oracle.run(`COPY (SELECT {'at': NULL::INTEGER} AS s) TO '${box.write('n/0.parquet', '')}'`);
  await box.oracle.run(`COPY (SELECT {'at': TIME '01:02:03'} AS s) TO '${box.path('n/1.parquet')}'`);
  box.files('t', 'n');
  await expect(box.run('SELECT s.at FROM t')).rejects.toThrow(/no type holds them all/);
  // A logical type, field 10, that is the union's member 11, in place of the converted type.
  const unknown = Buffer.of(0x0c, 20, 0xbc, 0, 0, 0);
  editFooter(box.path('n/0.parquet'), (root) => {
    const elements = root.structs(2).map((element) => element.with({ 6: null }));
    const leaf = Buffer.concat(elements.pop().pieces).subarray(0, -1);
    return root.with({ 2: encodeList([...elements, { type: 12, pieces: [leaf, unknown] }]) });
  });
  expect((await box.run('SELECT s.at FROM t')).rows).toEqual([[null], ['01:02:03']]);
});

test('a clash of types matters only in a column that is used', async () => {
  await box.oracle.run(`COPY (SELECT 1 AS k, 2.5::DOUBLE AS v) TO '${box.write('c/0.parquet', '')}'`);
  await box.oracle.run(`COPY (SELECT 2 AS k, DATE '2031-01-01' AS v) TO '${box.path('c/1.parquet')}'`);
  box.files('t', 'c');
  expect((await box.run('SELECT sum(k) FROM t')).rows).toEqual([['3']]);
  for (const sql of ['FROM t', 'SELECT year(v) FROM t'])
    await expect(box.run(sql)).rejects.toThrow(/"v" is DOUBLE in .*0\.parquet and DATE in/);
});

test('nanoseconds beside a zoned timestamp are kept, and count as UTC', async () => {
  await box.table('t', [
    "SELECT TIMESTAMP_NS '2031-01-02 03:04:05.000000006' AS ts",
    "SELECT TIMESTAMPTZ '2031-01-01 02:00:00+02' AS ts",
  ]);
  expect((await box.run('FROM t')).rows).toEqual([['2031-01-02 03:04:05.000000006'], ['2031-01-01 00:00:00']]);
});
