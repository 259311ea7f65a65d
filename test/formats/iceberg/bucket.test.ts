import { expect, test } from 'vitest';
import { bucketSql } from '../../../src/formats/iceberg/bucket.js';
import { useSandbox } from '../../support/sandbox.js';

const box = useSandbox();

// From Appendix B of Iceberg's specification.
test.each([
  ['int', '34', 2017239379],
  ['long', '34::BIGINT', 2017239379],
  ['decimal(9, 2)', '14.20::DECIMAL(9,2)', -500754589],
  ['date', "DATE '2017-11-16'", -653330422],
  ['time', "TIME '22:31:08'", -662762989],
  ['timestamp', "TIMESTAMP '2017-11-16 22:31:08'", -2047944441],
  ['timestamp', "TIMESTAMP '2017-11-16 22:31:08.000001'", -1207196810],
  ['timestamptz', "TIMESTAMPTZ '2017-11-16 14:31:08-08:00'", -2047944441],
  ['timestamptz', "TIMESTAMPTZ '2017-11-16 14:31:08.000001-08:00'", -1207196810],
  ['timestamp_ns', "TIMESTAMP_NS '2017-11-16 22:31:08'", -2047944441],
  ['timestamp_ns', "TIMESTAMP_NS '2017-11-16 22:31:08.000001001'", -1207196810],
  ['timestamptz_ns', "TIMESTAMPTZ '2017-11-16 14:31:08.000001001-08:00'", -1207196810],
  ['string', "'iceberg'", 1210000089],
  ['uuid', "UUID 'f79c3e09-677c-4bbd-a479-3f349cb785e7'", 1488055340],
  ['fixed[4]', "unhex('00010203')", -188683207],
  ['binary', "unhex('00010203')", -188683207],
])('the %s %s has the hash %i', async (type, value, hash) => {
  const { rows } = await box.expected(`SELECT ${bucketSql('v', type, 2 ** 31)} FROM (VALUES (${value}), (NULL)) t(v)`);
  expect(rows).toEqual([[String(hash & 0x7fffffff)], [null]]);
});

test('a time before 1970 is hashed by the microsecond that it falls in', async () => {
  const bucket = (value, type) => bucketSql(value, type, 2 ** 31);
  const { rows } = await box.expected(
    `SELECT ${bucket("TIMESTAMP_NS '1969-12-31 23:59:59.999999999'", 'timestamp_ns')}, ${bucket('-1', 'long')}`,
  );
  expect(rows[0][0]).toBe(rows[0][1]);
});

test('floats and booleans have no bucket', () => {
  for (const type of ['float', 'double', 'boolean']) expect(bucketSql('v', type, 4)).toBeUndefined();
});
