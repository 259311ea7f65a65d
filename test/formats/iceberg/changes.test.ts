import { expect, test } from 'vitest';
import { changingOf } from '../../support/changing.js';
import { IcebergTable, numbered } from '../../support/iceberg-table.js';
import { useSandbox } from '../../support/sandbox.js';

const box = useSandbox();
const table = changingOf(box);

const rows = (from, to, p = 'i % 2') => `SELECT i AS id, ${p}::BIGINT AS p, i AS v FROM range(${from}, ${to}) r(i)`;

test("another engine's deletes, renamed columns and earlier partitioning outlast every change", async () => {
  const fields = numbered({ id: 'long', p: 'long', v: 'long' });
  const made = new IcebergTable(table.fresh(), box.oracle, fields);
  const files = [await made.file(rows(0, 10)), await made.file(rows(10, 20)), await made.file(rows(20, 30))];
  made.commit([files]);
  const positions = files.map(({ file_path }) => `SELECT '${file_path}' AS file_path, 1::BIGINT AS pos`);
  made.commit([[await made.positionDeletes(positions.join(' UNION ALL '))]]);
  made.commit([[await made.equalityDeletes('SELECT unnest([3, 13, 23])::BIGINT AS id', [1])]]);
  made.specs.push([{ source: 2, transform: 'identity', avro: 'long' }]);
  const later = await made.file(rows(30, 35, '7'), { partition: [7] });
  made.schemas.push([fields[0], { ...fields[1], required: true }, { ...fields[2], name: 'w' }]);
  made.commit([[later]]);
  made.save({ 'table-uuid': '9c12d441-03fe-4693-9a96-a0705ddf69c1', 'last-sequence-number': 4 });
  await box.oracle.run(
    `CREATE TABLE t AS FROM (FROM (${rows(0, 30)}) WHERE id % 10 NOT IN (1, 3) UNION ALL ${rows(30, 35, '7')}) r(id, p, w)`,
  );
  await table.holds('FROM t');

  await table.apply('UPDATE t SET id = 3, w = -w WHERE id = 4');
  await table.apply('DELETE FROM t WHERE id IN (12, 31)');
  await table.apply(
    'MERGE INTO t USING (VALUES (21, 1, 0), (23, 7, 0), (32, 0, 0)) n(id, p, w) USING (id) WHEN MATCHED THEN UPDATE WHEN NOT MATCHED THEN INSERT',
  );
  await expect(table.run('UPDATE t SET p = NULL WHERE id = 0')).rejects.toThrow(/cannot hold a null/);
  const { code, stderr } = await box.cli(['compact', table.uri, '--store', box.root]);
  expect(code, stderr).toBe(0);
  await table.holds('FROM t');
  expect(await table.liveFiles()).toHaveLength(3);
});
