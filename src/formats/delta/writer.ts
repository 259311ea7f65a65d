import { QueryError } from '../../common/errors.js';
import { quoteText } from '../../common/quote.js';
import { partitionColumn } from '../lake/define.js';
import type { Dialect } from '../lake/log.js';
import { lakeWriter } from '../lake/writer.js';
import { DELTA_TYPES } from './schema.js';

const DIALECT: Dialect = {
  title: 'a Delta table',
  dataFolder: '',
  storesPartitions: false,
  types: DELTA_TYPES,

  partitionBy(text, fields) {
    if (/^\w+\(.*\)$/.test(text) && !fields.some(({ name }) => name === text))
      throw new QueryError(
        'BAD_OPTION',
        `cannot partition by ${text}, since only Iceberg has transforms; select it as a column, and name that`,
      );
    const { name, type } = partitionColumn(text, fields);
    return { name, kind: 'identity', size: 0, column: [name], source: type, type };
  },

  partitionSql({ name, type }) {
    if (type === 'binary')
      throw new QueryError(
        'UNSUPPORTED',
        `the table is partitioned by the binary column "${name}", which Dovetail cannot write`,
      );
    if (type === 'timestamp') return "strftime(CAST(§ AS TIMESTAMP), '%Y-%m-%dT%H:%M:%S.%fZ')";
    if (type === 'timestamp_ntz') return "strftime(§, '%Y-%m-%d %H:%M:%S.%f')";
    if (type === 'float' || type === 'double')
      return "replace(replace(CAST(§ AS VARCHAR), 'inf', 'Infinity'), 'nan', 'NaN')";
    const complaint = `Delta reads empty text in the partition column "${name.replaceAll('§', '')}" as null; select it with nullif, or give it a value`;
    return type === 'string' ? `CASE WHEN § = '' THEN error(${quoteText(complaint)}) ELSE § END` : 'CAST(§ AS VARCHAR)';
  },
};

export const deltaWriter = lakeWriter(
  'delta',
  DIALECT,
  async (place, context) => new (await import('./table-log.js')).DeltaLog(place, context),
);
