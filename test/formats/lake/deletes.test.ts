import pLimit from 'p-limit';
import { beforeAll, describe, expect, test } from 'vitest';
import { forEachPosition } from '../../../src/formats/lake/roaring.js';
import { createJob } from '../../../src/job/create.js';
import { sqlRequest } from '../../../src/job/prepare.js';
import { runJob } from '../../../src/job/scheduler.js';
import { Stores } from '../../../src/store/stores.js';
import { Worker } from '../../../src/worker/run-task.js';
import { metaData, protocol, removal } from '../../support/delta-table.js';
import { FaultyS3 } from '../../support/faulty-s3.js';
import { numbered } from '../../support/iceberg-table.js';
import { lakeOf } from '../../support/lake.js';
import { makeRandom, SEED } from '../../support/random.js';
import { roaring } from '../../support/roaring.js';
import { expectRows, SETTINGS, useSandbox } from '../../support/sandbox.js';

const box = useSandbox();
const { delta, iceberg, holds, read } = lakeOf(box);

/** Eight row groups a file, and enough bytes to be cut into several ranges. */
const ROWS = 16_000;
const FILES = [0, 1, 2];
const COLUMNS = { id: 'long', k: 'long', file_row_number: 'string', p: 'int' };
const rowsOf = (file) =>
  `SELECT i AS id, nullif(i % 97, 5) AS k, md5(i::VARCHAR) AS file_row_number, ${file % 2} AS p
   FROM range(${file * ROWS}, ${(file + 1) * ROWS}) t(i)`;
const ALL = FILES.map(rowsOf).join(' UNION ALL ');
const upTo = (length) => Array.from({ length }, (_, i) => i);

/** A few, many, or whole row groups, and always a file's first and last rows. */
function somePositions(random, file) {
  const from = random.int(0, ROWS / 2);
  const isDeleted = [() => random.chance(0.01), () => random.chance(0.4), (i) => i >= from && i < from + 5000][file];
  return upTo(ROWS).filter((i) => isDeleted(i) || i === 0 || i === ROWS - 1);
}

const listed = (positions) => `(SELECT unnest(from_json('[${positions}]', '["BIGINT"]')) AS pos)`;
const without = (deleted) =>
  `FROM (${ALL}) WHERE id NOT IN ${listed(deleted.flatMap((own, file) => own.map((i) => i + file * ROWS)))}`;

async function icebergFiles() {
  const table = iceberg(numbered(COLUMNS), { spec: [{ source: 4, transform: 'identity', avro: 'int' }] });
  const files = [];
  for (const file of FILES) files.push(await table.file(rowsOf(file), { partition: [file % 2] }));
  table.commit([files]);
  return { table, files };
}

const positionsIn = ({ file_path }, positions) => `SELECT '${file_path}' AS file_path, pos FROM ${listed(positions)}`;

/** Each makes `t`, and returns SQL for its rows. */
const MAKERS = {
  async "Delta's deletion vectors"(deleted) {
    const table = delta();
    const files = [];
    for (const file of FILES)
      files.push(
        await table.file(`SELECT * EXCLUDE p FROM (${rowsOf(file)})`, { partitionValues: { p: `${file % 2}` } }),
      );
    const first = files.map((file) => table.withVector(file, [1, 2, 3]));
    table.commit([
      protocol('deletionVectors'),
      metaData({ ...COLUMNS, p: 'integer' }, { partitionColumns: ['p'] }),
      ...first,
    ]);
    table.commit([...files.map((file, i) => table.withVector(file, deleted[i], 'iup'[i])), ...first.map(removal)]);
    return without(deleted);
  },

  async "Iceberg's position deletes"(deleted) {
    const { table, files } = await icebergFiles();
    const half = (file, parity) =>
      positionsIn(
        files[file],
        deleted[file].filter((i) => i % 2 === parity),
      );
    for (const parity of [0, 1])
      table.commit([
        [
          await table.positionDeletes(`${half(0, parity)} UNION ALL ${half(2, parity)}`, { partition: [0] }),
          await table.positionDeletes(half(1, parity), { partition: [1], referenced_data_file: files[1].file_path }),
        ],
      ]);
    return without(deleted);
  },

  async "Iceberg's vectors and equality deletes"(deleted) {
    const { table, files } = await icebergFiles();
    table.formatVersion = 3;
    table.commit([[await table.positionDeletes(positionsIn(files[0], [0]), { partition: [0] })]]);
    table.commit([files.map((file, i) => table.vector(file, deleted[i]))]);
    const again = `SELECT * REPLACE (-1 - id AS id) FROM (${rowsOf(0)}) WHERE id < 3000`;
    // Rows of the same commit as an equality delete are not deleted by it.
    table.commit([
      [await table.equalityDeletes('SELECT unnest([7, 8, NULL])::BIGINT AS k', [2], { partition: [0] })],
      [await table.file(again, { partition: [0] })],
    ]);
    table.specs.push([]);
    table.commit([[await table.equalityDeletes(`SELECT id, k FROM (${ALL}) WHERE id % 11 = 0`, [1, 2])]]);
    return `${without(deleted)} AND id % 11 <> 0 AND NOT (p = 0 AND coalesce(k, 7) IN (7, 8)) UNION ALL ${again}`;
  },
};

describe.each(Object.keys(MAKERS))('%s', (kind) => {
  const random = makeRandom(SEED);
  beforeAll(async () => void (await holds(await MAKERS[kind](FILES.map((file) => somePositions(random, file))))));

  test('leave the right rows under any splits, filters and join keys', async () => {
    const id = () => random.int(0, FILES.length * ROWS);
    const range = () => ((from) => `id BETWEEN ${from} AND ${from + random.int(0, 6000)}`)(id());
    await box.table('keys', `SELECT ${id()} + 7 * i AS id FROM range(700) t(i)`);
    const sums = 'count(*) AS n, sum(id) AS ids, sum(hash(id, k, file_row_number, p)) AS digest';
    const queries = [
      () => `SELECT ${sums} FROM t`,
      () => `SELECT ${sums} FROM t WHERE ${range()} OR ${range()} OR ${range()}`,
      () => `SELECT ${sums} FROM t WHERE id > ${id()} AND p = ${random.int(0, 1)}`,
      () => `SELECT ${sums} FROM t JOIN keys USING (id)`,
      () => 'SELECT p, count(*) AS n FROM t GROUP BY p',
      () => `SELECT id FROM t WHERE id IN (${random.some(20, 40, id)})`,
    ];
    for (let round = 0; round < Number(process.env.ROUNDS ?? queries.length); round++) {
      const splitSize = round % 3 === 1 ? 1 : random.pick([400_000, undefined]);
      await box.compare(queries[round % queries.length](), {
        splitSize,
        join: random.pick(['auto', 'hash', 'broadcast']),
      });
    }
  });

  test('leave the right rows in waves and in slices', async () => {
    const sql = 'SELECT id, file_row_number FROM t WHERE id % 9 = 1';
    const { endpoint } = await FaultyS3.start();
    const worker = new Worker(new Stores(endpoint), box.workspace);
    // A task's slices are all sent at once, and a worker runs one at a time.
    const inTurn = pLimit(1);
    const settings = { ...SETTINGS, workers: 1, workerMemory: 6e6, isRemote: true, broadcastLimit: 0, splitSize: 1e7 };
    for (const isSliced of [false, true]) {
      const job = await createJob(new Stores(endpoint), 's3://bucket/store', {
        ...sqlRequest(sql, box.tables),
        settings,
      });
      const timeOut = () => Promise.reject(Object.assign(new Error('too slow'), { name: 'Sandbox.Timedout' }));
      const invoke = (_, event) =>
        isSliced && event.stage === 1 && !event.slice ? timeOut() : inTurn(() => worker.run(event));
      await runJob(job, { concurrency: 1, invoke });
      const [{ seal }] = (await job.state()).stages;
      expect((await job.winners(seal.winners)).length).toBeGreaterThan(seal.tasks.length);
      expectRows((await box.resultOf(job)).rows, await box.expected(sql));
    }
  });
});

test('a bitmap is decoded with every kind of container', () => {
  const sparse = upTo(50).map((i) => 3 * i);
  const dense = upTo(30_000).map((i) => 65_536 + 2 * i);
  const run = upTo(200_000).map((i) => 200_000 + i);
  for (const positions of [[], sparse, run.slice(0, 9), [...sparse, ...dense, ...run]])
    for (const mayRun of [true, false]) {
      const found = [];
      forEachPosition(roaring(positions, mayRun), (position) => found.push(position));
      expect(found.join()).toBe(positions.join());
    }
});

test('an equality delete may compare a member of a struct, or a column that was dropped', async () => {
  const place = { id: 3, name: 'place', type: { type: 'struct', fields: [{ id: 4, name: 'zip', type: 'int' }] } };
  const table = iceberg([...numbered({ id: 'int', old: 'string' }), place]);
  const placeIds = 'place: {__duckdb_field_id: 3, zip: 4}';
  const rows = "SELECT i::INT AS id, 'v' || i AS old, {zip: id * 10} AS place FROM range(4) t(i)";
  table.commit([[await table.file(rows, { ids: `{id: 1, old: 2, ${placeIds}}` })]]);
  table.commit([
    [
      await table.equalityDeletes("SELECT 'v1' AS old", [2]),
      await table.equalityDeletes('SELECT {zip: 20} AS place', [4], { ids: `{${placeIds}}` }),
    ],
  ]);
  table.schemas.push(numbered({ id: 'int' }));
  table.save();
  expect(await read()).toEqual(['0', '3']);
  expect(await read({}, 'SELECT count(*) FROM t')).toEqual(['2']);
});

test('a file that was rewritten keeps its sequence number, and a deleted entry counts for nothing', async () => {
  const table = iceberg(numbered({ id: 'int' }));
  const [old, kept, gone] = [
    await table.file('SELECT 1 AS id'),
    await table.file('SELECT 2 AS id'),
    await table.file('SELECT 3 AS id'),
  ];
  table.commit([[old, gone]]);
  const deletes = await table.equalityDeletes('SELECT unnest([1, 2]) AS id', [1]);
  table.commit([[deletes]]);
  const data = [{ ...old, status: 0, sequence: 1 }, kept, { ...gone, status: 2 }];
  table.commit([data, [{ ...deletes, status: 0, sequence: 2 }]], { replaces: true });
  expect(await read()).toEqual(['2']);
});
