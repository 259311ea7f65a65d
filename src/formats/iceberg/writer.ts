import { QueryError } from '../../common/errors.js';
import { sameName } from '../../common/quote.js';
import { partitionColumn } from '../lake/define.js';
import type { Dialect, PartitionField } from '../lake/log.js';
import { sqlType } from '../lake/schema.js';
import { lakeWriter } from '../lake/writer.js';
import { bucketSql } from './bucket.js';
import { ICEBERG_TYPES } from './schema.js';
import { decimalText, scaleOf } from './values.js';

/** `%` keeps the sign of a negative number, and so would round it up. */
const floored = (value: string, step: string | number) => `(${value} - ((${value} % ${step}) + ${step}) % ${step})`;
const HOUR_MICROS = 3_600_000_000;

function transformSql({ kind, size, source }: PartitionField, type: string): string | undefined {
  const isTime = /^timestamp(tz)?$/.test(source);
  const time = source === 'timestamptz' ? 'CAST(§ AS TIMESTAMP)' : '§';
  switch (kind) {
    case 'identity':
      return type === 'BLOB' ? undefined : '§';
    case 'bucket':
      return size > 0 ? bucketSql('§', source, size) : undefined;
    case 'truncate':
      if (size === 0 || source === 'string') return size > 0 ? `left(§, ${size})` : undefined;
      return /^(int|long|decimal)/.test(source)
        ? `CAST(${floored('§', decimalText(BigInt(size), scaleOf(source)))} AS ${type})`
        : undefined;
    case 'hour':
      return isTime ? `${floored('epoch_us(§)', HOUR_MICROS)} // ${HOUR_MICROS}` : undefined;
    case 'day':
    case 'month':
    case 'year': {
      const sql = {
        day: `CAST(${time} AS DATE)`,
        month: `(year(${time}) - 1970) * 12 + month(${time}) - 1`,
        year: `year(${time}) - 1970`,
      };
      return isTime || source === 'date' ? sql[kind] : undefined;
    }
    default:
      return undefined;
  }
}

const DIALECT: Dialect = {
  title: 'an Iceberg table',
  dataFolder: 'data',
  storesPartitions: true,
  types: ICEBERG_TYPES,
  firstId: 0,

  partitionBy(text, fields) {
    const [, transform, inside = ''] = fields.some(({ name }) => sameName(name, text))
      ? []
      : (/^(\w+)\s*\((.*)\)$/.exec(text) ?? []);
    const kind = transform?.toLowerCase().replace(/s$/, '') ?? 'identity';
    const args = transform ? inside.split(',').map((arg) => arg.trim()) : [text];
    const size = args.length > 1 ? args.find((arg) => /^[1-9]\d{0,8}$/.test(arg)) : undefined;
    if (
      !/^(identity|bucket|truncate|year|month|day|hour)$/.test(kind) ||
      args.length !== (size ? 2 : 1) ||
      /^(bucket|truncate)$/.test(kind) !== Boolean(size)
    )
      throw new QueryError(
        'BAD_OPTION',
        `cannot partition by ${text}; give a column, or year(c), month(c), day(c), hour(c), bucket(N, c) or truncate(N, c)`,
      );
    const { name, type } = partitionColumn(args.find((arg) => arg !== size) ?? '', fields);
    let own = kind === 'identity' ? name : `${name}_${kind === 'truncate' ? 'trunc' : kind}`;
    while (kind !== 'identity' && fields.some((field) => sameName(field.name, own))) own += '_';
    return {
      name: own,
      kind,
      size: Number(size ?? 0),
      column: [name],
      source: type,
      type: kind === 'identity' || kind === 'truncate' ? type : 'int',
    };
  },

  partitionSql(field, type) {
    const sql = transformSql(field, sqlType(type));
    if (sql) return `CAST(${sql} AS VARCHAR)`;
    throw new QueryError(
      'BAD_OPTION',
      `cannot partition by ${field.kind} of "${field.column.join('.')}", which is ${sqlType(type)}; cast it, or choose another transform`,
    );
  },
};

// Its libraries take a while to load.
export const icebergWriter = lakeWriter('iceberg', DIALECT, async (place, context) =>
  (await import('./table-log.js')).openIcebergLog(place, context),
);
