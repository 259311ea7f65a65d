import fs from 'node:fs';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { useFakeCatalogs } from '../support/fake-catalogs.js';
import { useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const fake = useFakeCatalogs(box);
box.catalog = 'glue';

const PARQUET = 'org.apache.hadoop.hive.ql.io.parquet.serde.ParquetHiveSerDe';
const LAZY = 'org.apache.hadoop.hive.serde2.lazy.LazySimpleSerDe';
const OPEN_CSV = 'org.apache.hadoop.hive.serde2.OpenCSVSerde';
const JSON_SERDE = 'org.openx.data.jsonserde.JsonSerDe';

const columnsOf = (columns) => Object.entries(columns).map(([Name, Type]) => ({ Name, Type }));
const storage = (Location, columns, SerializationLibrary, Parameters) => ({
  Location,
  Columns: columnsOf(columns),
  SerdeInfo: { SerializationLibrary, Parameters },
});

let count = 0;
/** Makes `db.t`, of files by their names below its location, which it returns. */
function hive(files, columns, serde, { keys = {}, own, ...more } = {}) {
  const location = `s3://data/hive-${count++}`;
  for (const [name, body] of Object.entries(files)) fake.put(`${location}/${name}`, body);
  fake.glue.set('db.t', {
    StorageDescriptor: storage(`${location}/`, columns, serde, own),
    PartitionKeys: columnsOf(keys),
    ...more,
  });
  return location;
}

async function parquet(select) {
  await box.oracle.run(`COPY (${select}) TO '${box.path('one.parquet')}'`);
  return fs.readFileSync(box.path('one.parquet'));
}

const read = async (sql = 'FROM db.t', settings = {}) =>
  (await box.run(sql, settings)).rows.map((row) => row.map((value) => value ?? 'NULL').join('|')).sort();

describe('files', () => {
  const KV = { k: 'int', v: 'string' };

  test("Parquet is read by name, as Glue's types", async () => {
    const files = {
      '000000_0': await parquet("SELECT [{a: 1, b: 'x'}] AS L, 1 AS K, 'unlisted' AS other, 1.5 AS m"),
      'deeper/1': await parquet('SELECT 2::BIGINT AS k'),
      _SUCCESS: '',
    };
    hive(
      files,
      { k: 'bigint', l: 'array<struct<a:bigint,b:varchar(9)>>', m: 'decimal(9, 2)', gone: 'map<string,int>' },
      PARQUET,
    );
    expect(await read()).toEqual(["1|[{'a': 1, 'b': x}]|1.50|NULL", '2|NULL|NULL|NULL']);
  });

  test.each([
    ["Hive's defaults", LAZY, {}, '1\x01"a,b"\n\\N\x01\\N\n3\x01\n', ['1|"a,b"', '3|', 'NULL|NULL']],
    [
      'a delimiter and a header',
      LAZY,
      { 'field.delim': '\t', 'skip.header.line.count': '1' },
      'x\ty\n1\tNA\n',
      ['1|NA'],
    ],
    [
      'an escape and a null',
      LAZY,
      { 'field.delim': ',', 'escape.delim': '\\', 'serialization.null.format': '-' },
      '1,a\\,b\n2,-\n',
      ['1|a,b', '2|NULL'],
    ],
    [
      'an escape and the usual null',
      LAZY,
      { 'field.delim': ',', 'escape.delim': '\\' },
      '\\N,\\N\n1,N\n2,\n',
      ['1|N', '2|', 'NULL|NULL'],
    ],
    ['spaces', LAZY, { 'field.delim': ',' }, '1, a\n2, b\n', ['1| a', '2| b']],
    ['empty fields', LAZY, { 'field.delim': ',' }, ',\n1,a\n', ['1|a', 'NULL|']],
    ['empty fields that could be quoted', OPEN_CSV, {}, ',\n"",""\n1,a\n', ['1|a', 'NULL|', 'NULL|']],
    ['quotes', OPEN_CSV, { 'skip.header.line.count': '1' }, '"k","v"\n"1","a,""b"""\n"2",""\n', ['1|a,"b"', '2|']],
    ['other signs', OPEN_CSV, { separatorChar: ';', quoteChar: "'", escapeChar: '\\' }, "1;'a;\\'b'\n", ["1|a;'b"]],
    ['JSON', JSON_SERDE, {}, '{"K": 1, "v": "a", "other": 2}\n{"k": 2}\n', ['1|a', '2|NULL']],
    [
      'malformed JSON',
      JSON_SERDE,
      { 'ignore.malformed.json': 'true' },
      '{"k": 1}\n{"k": \n{"k": 2}\n',
      ['1|NULL', '2|NULL'],
    ],
  ])('text with %s', async (_, serde, own, text, rows) => {
    hive({ part: text }, KV, serde, { own });
    expect(await read()).toEqual(rows);
  });

  test('every line of text is a row, whatever it looks like', async () => {
    hive({ a: '#1,x\nk,v\n,\nk,v\n', b: 'sep=,\n' }, { k: 'string', v: 'string' }, LAZY, {
      own: { 'field.delim': ',' },
    });
    expect(await read()).toEqual(['#1|x', 'k|v', 'k|v', 'sep=|', '|']);
  });

  test('a function does not read a location on its own disk', async () => {
    hive({}, KV, LAZY, { StorageDescriptor: storage(box.write('local/part', '1\x01a\n'), KV, LAZY) });
    expect(await read()).toEqual(['1|a']);
    vi.stubEnv('AWS_LAMBDA_FUNCTION_NAME', 'coordinator');
    await expect(read().finally(() => vi.unstubAllEnvs())).rejects.toThrow('the functions read only S3');
  });

  test.each([
    [
      'Parquet',
      PARQUET,
      () => parquet(`SELECT unnest([{userId: 1, Tags: [{keyName: '{"userId":'}]}, NULL]) AS whoDid`),
    ],
    ['JSON', JSON_SERDE, () => '{"whoDid": {"userId": 1, "Tags": [{"keyName": "{\\"userId\\":"}]}}\n{}\n'],
  ])("members of a struct in %s match Glue's names in any case", async (_, serde, body) => {
    hive({ part: await body() }, { whodid: 'struct<userid:int,tags:array<struct<keyname:string>>>' }, serde);
    expect(await read('SELECT whodid.userid, whodid.tags[1].keyname FROM db.t')).toEqual(['1|{"userId":', 'NULL|NULL']);
  });

  test('many Parquet files are left for the tasks to open', async () => {
    const [narrow, wide] = [await parquet('SELECT 1 AS k'), await parquet("SELECT 'x' AS v, 2::BIGINT AS k")];
    hive(
      Object.fromEntries(Array.from({ length: 50 }, (_, i) => [100 + i, i < 49 ? narrow : wide])),
      { k: 'bigint', v: 'string' },
      PARQUET,
    );
    expect(await read('SELECT sum(k), count(v) FROM db.t')).toEqual(['51|1']);
  });

  test.each([
    ['1\x01a\nx\x01b\n', /"x" is not a valid INTEGER/],
    ['1\x01a\n2\x01b\n3\n', /has 1 field/],
  ])('the text %j is an error, where Hive would give null', async (part, message) => {
    hive({ part }, KV, LAZY);
    await expect(read()).rejects.toThrow(message);
  });

  test('a table with no files has no rows', async () => {
    hive({}, KV, PARQUET);
    expect(await read('SELECT count(*) FROM db.t')).toEqual(['0']);
  });

  test.each([
    ['a view', { TableType: 'VIRTUAL_VIEW' }, 'is a view'],
    ['Hudi', { Parameters: { 'spark.sql.sources.provider': 'hudi' } }, 'is a Hudi table'],
    ['Lake Formation', { IsRegisteredWithLakeFormation: true }, 'Lake Formation'],
    ['a transactional table', { Parameters: { transactional: 'true' } }, 'the property transactional'],
    ['an unknown SerDe', { StorageDescriptor: storage('s3://data/x', KV, 'a.OrcSerde') }, 'the SerDe a.OrcSerde'],
    [
      'an unknown type',
      { StorageDescriptor: storage('s3://data/x', { u: 'uniontype<int>' }, PARQUET) },
      '"u" is uniontype',
    ],
    ['HDFS', { StorageDescriptor: storage('hdfs://x/y', KV, PARQUET) }, 'the location hdfs://x/y'],
  ])('%s is refused', async (_, more, message) => {
    hive({}, KV, PARQUET, more);
    await expect(read()).rejects.toThrow(message);
  });
});

describe('registered partitions', () => {
  const KEYS = { day: 'date', n: 'int', tag: 'string' };
  const valuesOf = (i) => [`2031-01-${String(i + 1).padStart(2, '0')}`, String(i % 12), `t${i % 3}`];

  function partitioned(all) {
    const location = hive({ 'day=2031-01-01/n=0/tag=t0/unregistered': '99\n' }, { k: 'int' }, LAZY, { keys: KEYS });
    fake.glue.get('db.t').partitions = all.map((Values, k) => {
      fake.put(`${location}-elsewhere/${k}/part`, `${k}\n`);
      return { Values, StorageDescriptor: storage(`${location}-elsewhere/${k}`, { k: 'int' }, LAZY) };
    });
    fake.seen.length = 0;
    fake.s3.seen.length = 0;
  }
  const MONTH = Array.from({ length: 31 }, (_, i) => valuesOf(i));
  const filesRead = () => new Set(fake.s3.seen.filter(({ operation }) => operation === 'get').map(({ key }) => key));

  beforeAll(() =>
    box.oracle.run(`CREATE SCHEMA db; CREATE TABLE db.t AS
      SELECT i::INT AS k, DATE '2031-01-01' + k AS day, k % 12 AS n, 't' || k % 3 AS tag FROM range(31) t(i)`),
  );

  test('are listed in pages and segments, each at its own location', async () => {
    partitioned(MONTH);
    await box.compare('FROM db.t');
    expect(
      new Set(fake.seen.filter(({ NextToken }) => NextToken).map(({ Segment }) => Segment.SegmentNumber)).size,
    ).toBe(10);
  });

  test.each([
    ["day >= '2031-01-29' AND tag IN ('t0', 't1')", /^day >= '2031-01-29' AND tag IN \('t0', 't1'\)$/],
    ['n BETWEEN 9 AND 10', /^n (BETWEEN 9 AND 10|>= 9 AND n <= 10)$/],
    ["n % 11 = 0 AND tag > 't1'", undefined],
    ["tag = 'it''s' OR n = 1", undefined],
  ])('are filtered by %s', async (filter, expression) => {
    partitioned(MONTH);
    const { rows } = await box.compare(`FROM db.t WHERE ${filter}`);
    expect(fake.seen.at(-1).Expression).toEqual(expression && expect.stringMatching(expression));
    expect(filesRead().size).toBe(rows.length);
  });

  test("are spared by a join's keys", async () => {
    partitioned(MONTH);
    await box.table('days', "SELECT DATE '2031-01-05' AS day");
    await box.compare('SELECT k FROM db.t JOIN days USING (day)');
    expect(filesRead().size).toBe(1);
  });

  test('may be null, and are filtered here if Glue refuses to', async () => {
    partitioned([valuesOf(1), ['2031-01-01', '__HIVE_DEFAULT_PARTITION__', 'a']]);
    expect(await read('SELECT k FROM db.t WHERE n = 1')).toEqual(['0']);
    expect(await read('SELECT k FROM db.t WHERE n IS NULL')).toEqual(['1']);
  });

  test('may differ in format and in width, share files, or be empty', async () => {
    const KV = { k: 'int', v: 'string' };
    const files = {
      'a/0': await parquet("SELECT 1 AS k, 'p' AS v"),
      'b/0': '2\n',
      'c/0': '{"k": 3, "v": "j"}\n',
      'd/0': '4,c\n',
    };
    const at = hive(files, KV, PARQUET, { keys: { p: 'string' } });
    const stored = [
      storage(`${at}/a`, KV, PARQUET),
      storage(`${at}/a/`, KV, PARQUET),
      storage(`${at}/b`, { k: 'int' }, LAZY),
      storage(`${at}/c`, KV, JSON_SERDE),
      storage(`${at}/d`, KV, OPEN_CSV),
      storage(`${at}/none`, KV, PARQUET),
    ];
    const partitions = stored.map((StorageDescriptor, i) => ({ Values: [`0${i}`], StorageDescriptor }));
    fake.glue.get('db.t').partitions = partitions;
    expect(await read()).toEqual(['1|p|00', '1|p|01', '2|NULL|02', '3|j|03', '4|c|04']);
    expect(await read('SELECT count(*) FROM db.t', { splitSize: 1 })).toEqual(['5']);
    partitions.push({ Values: ['x'], StorageDescriptor: storage(box.dir, KV, PARQUET) });
    await expect(read()).rejects.toThrow('which is not in S3');
  });
});

describe('projected partitions', () => {
  /** Each folder has one row, which is its place in the list. */
  function projected(type, properties, folders, template) {
    const own = Object.entries(properties).map(([key, value]) => [`projection.p.${key}`, value]);
    const Parameters = { 'projection.enabled': 'true', ...Object.fromEntries(own) };
    const files = Object.fromEntries(folders.map((folder, k) => [`${folder}/part`, `${k}\n`]));
    const location = hive(files, { k: 'int' }, LAZY, { keys: { p: type }, Parameters });
    if (template) Parameters['storage.location.template'] = `${location}/${template}\${p}/`;
  }

  test.each([
    ['string', { type: 'enum', values: 'a, b,c' }, ['p=a', 'p=b', 'p=z'], '', 'true', ['0|a', '1|b']],
    [
      'int',
      { type: 'integer', range: '0,20', interval: '5', digits: '2' },
      ['n05', 'n06', 'n20', 'n25'],
      'n',
      'p > 0',
      ['0|5', '2|20'],
    ],
    ['string', { type: 'integer', range: '1,12', digits: '2' }, ['p=01', 'p=02'], '', "p IN ('02', '1')", ['1|02']],
    ['bigint', { type: 'integer', range: '0,9000000000' }, ['p=8000000000'], '', 'p = 8000000000', ['0|8000000000']],
    ['string', { type: 'injected' }, ['p=a', 'p=b', 'p=*'], '', "p IN ('*', 'b', '../p=a')", ['1|b', '2|*']],
    ['int', { type: 'injected' }, ['p=1', 'p=2'], '', "p = 1.0 OR p = '02'", ['0|1', '1|2']],
    [
      'date',
      { type: 'date', format: 'yyyy/MM/dd', range: '2024/02/27,2024/03/01' },
      ['d2024/02/26', 'd2024/02/29', 'd2024/03/01'],
      'd',
      "p > '2024-01-01'",
      ['1|2024-02-29', '2|2024-03-01'],
    ],
    [
      'timestamp',
      {
        type: 'date',
        format: "yyyy-MM-dd'T'HH",
        range: '2024-01-01T00,2024-01-02T00',
        interval: '6',
        'interval.unit': 'HOURS',
      },
      ['p=2024-01-01T06', 'p=2024-01-01T07'],
      '',
      'true',
      ['0|2024-01-01 06:00:00'],
    ],
  ])('of a key of %s, by %j', async (type, properties, folders, template, filter, rows) => {
    projected(type, properties, folders, template);
    expect(await read(`FROM db.t WHERE ${filter}`)).toEqual(rows);
  });

  test('of dates may end at NOW', async () => {
    projected('string', { type: 'date', format: 'yyyyMM', range: 'NOW-1MONTH,NOW' }, [
      'p=203101',
      'p=203102',
      'p=203103',
      'p=203104',
    ]);
    vi.setSystemTime('2031-03-31T12:00:00Z');
    expect(await read().finally(() => vi.useRealTimers())).toEqual(['1|203102', '2|203103']);
  });

  test.each([
    [{ type: 'injected' }, 'filter on p = '],
    [{ type: 'integer', range: '0,9000000000' }, 'filter on p = '],
    [{ type: 'integer', range: '9' }, 'projection.p.range'],
    [{ type: 'integer', range: '9,1' }, 'projection.p.range'],
    [{ type: 'date', format: 'yyyy', range: '2031,2030' }, 'projection.p.range'],
    [{ type: 'date', format: 'yyyy-ww', range: '2024-01,NOW' }, 'projection.p.format'],
    [{}, 'projection.p.type'],
  ])('by %j are refused', async (properties, message) => {
    projected('string', properties, []);
    await expect(read()).rejects.toThrow(message);
  });
});
