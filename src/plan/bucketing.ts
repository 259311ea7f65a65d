import { QueryError } from '../common/errors.js';
import { type Column, ColumnMaker, cast, sameExpr, usesOnly } from './expr.js';
import { ascending, extend, nodesOf, type Plan, type Query, SIDES } from './nodes.js';
import { resultColumn } from './result-column.js';
import { isNumeric } from './types.js';

export type BucketSpec = Readonly<{ columns: readonly string[]; count: number }>;

/** The type that a key will be read back from Parquet as, which is the one to hash. */
function storedType(type: string): string | undefined {
  if (/^U?HUGEINT$/.test(type)) return 'DECIMAL(38,0)';
  if (/^TIMESTAMP_M?S$/.test(type)) return 'TIMESTAMP';
  if (/^ENUM\(.*\)$/s.test(type)) return 'VARCHAR';
  return isNumeric(type) || /^(BOOLEAN|VARCHAR|BLOB|UUID|DATE|TIME|TIMESTAMP(_NS| WITH TIME ZONE)?)$/.test(type)
    ? type
    : undefined;
}

/** Makes the query's last stage one task for each bucket, sorted by the keys. */
export function intoBuckets({ plan, result }: Query, { columns, count }: BucketSpec): Query {
  const maker = ColumnMaker.after([plan, result]);
  const keys = columns.map((name) => {
    const item = resultColumn(result, name, 'bucket by');
    const type = storedType(item.column.type);
    if (!type)
      throw new QueryError(
        'BAD_OPTION',
        `cannot bucket by "${name}", which is ${item.column.type}; cast it to a number, text, a date or a time`,
      );
    return { item, column: maker.make(item.name, type), expr: cast(item.column, type) };
  });
  const input: Plan = {
    kind: 'repartition',
    input: extend(
      plan,
      keys.map(({ column, expr }) => ({ column, expr })),
    ),
    keys: keys.map((key) => key.column),
    partitions: count,
  };
  return {
    plan: { kind: 'sort', local: true, input, order: keys.map(({ column }) => ascending(column, column.type)) },
    result: result.map((item) => ({ ...item, column: keys.find((key) => key.item === item)?.column ?? item.column })),
  };
}

/** Whether anything in the plan could be spared a shuffle by rows that are bucketed on these columns. */
export function profitsFromBuckets(plan: Plan, keys: readonly Column[]): boolean {
  return nodesOf(plan).some((node) => {
    if (node.kind === 'window') return keys.every((key) => usesOnly(key, node.partition));
    if (node.kind === 'aggregate') return keys.every((key) => usesOnly(key, node.groups));
    if (node.kind !== 'join' || node.keys.length !== keys.length) return false;
    return SIDES.some((side) => keys.every((key) => node.keys.some((joinKey) => sameExpr(joinKey[side], key))));
  });
}
