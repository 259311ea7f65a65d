import fs from 'node:fs';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { Session } from '../../dist/src/index.js';
import { requestFrom } from '../../functions/start-input.js';
import { openCatalog } from '../../src/catalogs/open.js';
import { createJob } from '../../src/job/create.js';
import { runJob } from '../../src/job/scheduler.js';
import { Stores } from '../../src/store/stores.js';
import { metaData, protocol } from '../support/delta-table.js';
import { CREDENTIAL, TABLE_BUCKET, TOKEN, useFakeCatalogs } from '../support/fake-catalogs.js';
import { numbered } from '../support/iceberg-table.js';
import { lakeOf } from '../support/lake.js';
import { useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const fake = useFakeCatalogs(box);
const { delta, iceberg } = lakeOf(box);
let orders;
let events;

const inGlue = ({ metadataFile }) => ({ Parameters: { table_type: 'ICEBERG', metadata_location: metadataFile } });

/** A snapshot for each of the rows 1 to `rows`. */
async function icebergAt(location, rows) {
  const table = iceberg(numbered({ k: 'int' }), {
    location,
    spec: [{ source: 1, transform: 'identity', avro: 'int' }],
  });
  for (let k = 1; k <= rows; k++) table.commit([[await table.file(`SELECT ${k} AS k`, { partition: [k] })]]);
  fake.upload(table.root, location);
  return table;
}

beforeAll(async () => {
  orders = await icebergAt('s3://abc--table-s3/orders', 2);
  for (const name of ['sales.orders', 'sales.b', 'sales.c', "sales.eu.it's é", 'x.a', 'y.a'])
    fake.rest.set(name, orders);
  for (const name of ['sales.orders', 'sales.b', 'x.a', 'y.a']) fake.glue.set(name, inGlue(orders));
  events = delta();
  const columns = metaData({ k: 'integer', v: 'string' }, { partitionColumns: ['v'] });
  events.commit([protocol(), columns, await events.file('SELECT 1 AS k', { partitionValues: { v: 'a' } })]);
  events.commit([await events.file('SELECT 2 AS k', { partitionValues: { v: 'b' } })]);
  fake.upload(events.root, 's3://data/events');
  fake.glue.set('sales.events', {
    Parameters: { 'spark.sql.sources.provider': 'delta' },
    StorageDescriptor: {
      Location: 's3://data/events-__PLACEHOLDER__',
      SerdeInfo: { Parameters: { path: 's3a://data/events' } },
    },
  });
  box.tables.clear();
});
afterEach(() => vi.unstubAllEnvs());

async function read(catalog, sql = 'FROM sales.orders') {
  box.catalog = catalog;
  return (await box.run(sql)).rows.map((row) => row.join('|')).sort();
}

const WAYS = [
  ['Glue', () => 'glue', {}],
  ['REST with a token', () => `${fake.endpoint}/token?warehouse=main`, { DOVETAIL_CATALOG_TOKEN: TOKEN }],
  ['REST with OAuth', () => `${fake.endpoint}/oauth/v1/`, { DOVETAIL_CATALOG_CREDENTIAL: CREDENTIAL }],
  ['REST with SigV4', () => `${fake.endpoint}/signed?sigv4=execute-api&region=eu-north-1`, {}],
  ['S3 Tables', () => TABLE_BUCKET, {}],
];

describe.each(WAYS)('%s', (way, address, env) => {
  const signIn = (change = (secret) => secret) => {
    for (const [name, secret] of Object.entries({ AWS_SECRET_ACCESS_KEY: process.env.AWS_SECRET_ACCESS_KEY, ...env }))
      vi.stubEnv(name, change(secret));
  };

  test('gives a table, and no secret is stored with the job', async () => {
    signIn();
    box.catalog = address();
    const job = await box.plan('SELECT sales.orders.k FROM sales.orders ORDER BY k');
    await runJob(job, box.invoker);
    expect((await box.resultOf(job)).rows).toEqual([['1'], ['2']]);
    const files = fs
      .readdirSync(box.root, { recursive: true })
      .filter((name) => /\.jsonl?$/.test(name) && name.includes(job.id));
    const stored = files.map((name) => fs.readFileSync(`${box.root}/${name}`, 'utf8')).join();
    expect(stored).toContain('sales.orders');
    expect(stored).not.toMatch(/of-the-test|issued-secret/);
  });

  test('lists every page, and suggests a name', async () => {
    signIn();
    const catalog = await openCatalog(address());
    expect((await catalog.namespaces()).sort()).toEqual(['sales', ...(way === 'Glue' ? [] : ['sales.eu']), 'x', 'y']);
    expect(await catalog.tables(['sales'])).toHaveLength(3);
    await expect(read(address(), 'FROM sales.order_s')).rejects.toThrow(/no table "sales.order_s".*sales\.orders/);
    await expect(catalog.tables(['nope'])).rejects.toMatchObject({ code: 'UNKNOWN_TABLE' });
  });

  test('refuses a wrong secret, without repeating it', async () => {
    signIn((secret) => `${secret}-wrong`);
    const error = await read(address()).catch((thrown) => thrown);
    expect(error).toMatchObject({ code: 'NO_ACCESS', message: expect.not.stringContaining('of-the-test') });
  });
});

describe('REST', () => {
  test('signs a name with levels and odd signs', async () => {
    expect(await read(TABLE_BUCKET, `FROM sales.eu."it's é"`)).toEqual(['1', '2']);
  });

  test('asks again for a token that has expired, and after a failure', async () => {
    vi.stubEnv('DOVETAIL_CATALOG_CREDENTIAL', CREDENTIAL);
    Object.assign(fake, { tokenUses: 1, issued: [], failures: [503] });
    expect(await read(`${fake.endpoint}/oauth`)).toEqual(['1', '2']);
    expect(fake.issued).toHaveLength(2);
    fake.tokenUses = Infinity;
  });

  test.each([
    ['http://user:hunter2@127.0.0.1:9/', 'can hold only the parameters'],
    ['http://127.0.0.1:9/?token=hunter2', 'can hold only the parameters'],
    ['hive', 'is not a catalog'],
  ])('refuses the address %s', async (address, message) => {
    const error = await openCatalog(address).catch((thrown) => thrown);
    expect(error.message).toContain(message);
    expect(error.message).not.toContain('hunter2');
  });
});

describe('names in SQL', () => {
  test('join tables of two formats, beside a CTE and a table of the same last name', async () => {
    await box.table('orders', 'SELECT 2 AS k');
    const sql = `WITH events AS (SELECT 7 AS n)
      SELECT e.k, v, n FROM Sales.Orders o JOIN sales.events e USING (k), events WHERE k IN (FROM orders)`;
    expect(await read('glue', sql)).toEqual(['2|b|7']);
  });

  test('are looked up once in a query', async () => {
    fake.seen.length = 0;
    expect(await read('glue', 'SELECT count(*) FROM sales.orders, SALES.ORDERS b')).toEqual(['4']);
    expect(fake.seen).toHaveLength(1);
  });

  test('need a catalog, and the right to it', async () => {
    await expect(read(undefined)).rejects.toThrow('--catalog');
    await expect(read('glue', 'FROM private.t')).rejects.toThrow('Glue denied reading private.t');
  });
});

test('a job reads the snapshot that it was planned on, even if it lists the files later', async () => {
  const table = await icebergAt('s3://def--table-s3/many', 20);
  fake.rest.set('x.a', table);
  await box.table('keys', 'SELECT 3 AS k');
  box.catalog = TABLE_BUCKET;
  const job = await box.plan('SELECT k FROM x.a JOIN keys USING (k)');
  expect(JSON.stringify(job.record.query)).toContain('"deferred"');
  table.commit([[await table.file('SELECT 3 AS k', { partition: [3] })]]);
  fake.upload(table.root, table.location);
  await runJob(job, box.invoker);
  expect((await box.resultOf(job)).rows).toEqual([['3']]);
});

test('metadata in S3 never leads to a local file', async () => {
  const table = iceberg(numbered({ k: 'int' }));
  table.commit([[await table.file('SELECT 1 AS k')]]);
  fake.put('s3://data/local/metadata/v1.metadata.json', table.text);
  fake.glue.set('x.a', inGlue({ metadataFile: 's3://data/local/metadata/v1.metadata.json' }));
  await expect(read('glue', 'FROM x.a')).rejects.toThrow(`says that the table is at ${table.root}`);
});

test('a session reads tables by name and by location, as they are and as they were', async () => {
  const session = new Session({ store: box.root, workers: 1, catalog: 'glue' });
  const keys = async (frame) => (await frame.orderBy('k').collect()).map(({ k }) => k);
  try {
    expect(await keys(session.table('sales.orders').join(session.table('sales.events'), { on: 'k' }))).toEqual([1, 2]);
    expect(await keys(session.sql('FROM sales.events'))).toEqual([1, 2]);
    expect(await keys(session.table('sales.orders', { version: BigInt(orders.snapshots[0].id) }))).toEqual([1]);
    expect(await keys(session.read.delta('s3://data/events', { asOf: new Date('2031-01-01T12:00:00Z') }))).toEqual([1]);
    expect(await keys(session.read.iceberg(orders.metadataFile, { ref: 'main' }))).toEqual([1, 2]);
    expect(await keys(session.read.load(events.root))).toEqual([1, 2]);
    expect(() => session.table('sales.orders', { version: 2 ** 60 })).toThrow('text or a bigint');
    await expect(session.read.delta(box.tables.get('keys').uri).count()).rejects.toThrow('has no commit');
  } finally {
    await session.close();
  }
});

test("an execution's JSON names a catalog, and options for its tables", async () => {
  const query = 'SELECT k, v FROM sales.orders JOIN sales.events USING (k)';
  const request = requestFrom({
    query,
    catalog: 'glue',
    tables: { 'sales.events': { version: 0 } },
    output: 's3://data/out',
  });
  const job = await createJob(new Stores(), box.root, { ...request, destination: undefined, runner: 'local' });
  await runJob(job, box.invoker);
  expect((await box.resultOf(job)).rows).toEqual([['1', 'a']]);
  const rounded = { query, catalog: 'glue', tables: { 'sales.orders': { version: 2 ** 60 } }, output: 's3://data/out' };
  await expect(async () => createJob(new Stores(), box.root, requestFrom(rounded))).rejects.toThrow(/snapshot|version/);
});

describe('the command', () => {
  async function ok(line, ...more) {
    const { code, stdout, stderr } = await box.cli([...line.split(' '), ...more], { DOVETAIL_CATALOG: 'glue' });
    expect(code, stderr).toBe(0);
    return stdout;
  }

  test('runs a job file over the catalog', async () => {
    box.write(
      'job.ts',
      "import { defineJob } from 'dovetail-join'; export default defineJob(({ table }) => table('sales.events'));",
    );
    expect(await ok('run job.ts --read sales.events.version=0 --format csv --workers 1')).toBe('k,v\n1,a\n');
  });

  test('lists tables', async () => {
    expect(await ok('tables sales')).toBe('sales.b       iceberg\nsales.events  delta\nsales.orders  iceberg\n');
    expect(JSON.parse(await ok(`tables --format json --catalog ${TABLE_BUCKET}`)).map(({ name }) => name)).toEqual(
      [...fake.rest.keys()].sort(),
    );
  });

  test('describes a table in a catalog', async () => {
    const [first, second] = orders.snapshots.map(({ id }) => id);
    expect(JSON.parse(await ok('describe sales.orders --format json'))).toMatchObject({
      format: 'iceberg v2',
      location: orders.location,
      partitioning: ['k'],
      files: 2,
      rows: 2,
      version: second,
      versions: [
        { version: second, refs: ['main'] },
        { version: first, time: '2031-01-02T00:00:00.000Z' },
      ],
      columns: [{ name: 'k', type: 'INTEGER' }],
    });
  });

  test('describes an earlier version at a location, and plain files', async () => {
    expect(await ok('describe s3://data/events --read t.version=0')).toMatch(
      /^format +delta\n.*\nversion +0\npartitioning +v\nsize +1 row, 1 file, .*\n\ncolumn +type\nk +INTEGER\nv +VARCHAR\n\n.*\n1 +2031-01-02T\S+ +WRITE\n0 /,
    );
    expect(await ok('describe', box.write('plain.csv', 'a,b\n1,x\n'))).toMatch(/^format +csv\n.*\na +BIGINT/s);
  });
});
