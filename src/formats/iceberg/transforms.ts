// Iceberg's partition transforms: what a partition's value says of the column that it was made from.
import { dateText, timestampText } from '../../duckdb/time-text.js';
import type { Bounds } from '../lake/prune.js';
import { type LakeField, pathTo } from '../lake/schema.js';
import type { PartitionSpec } from './metadata.js';
import { decimalText, type Raw, scaleOf, textOf, unscaledOf } from './values.js';

/** `path` leads to the source column, if the table still has it, and `source` is that column's type. */
export type Transform = Readonly<{
  name: string;
  /** Such as `identity`, `bucket` or `day`. */
  kind: string;
  /** The number of buckets, or the width to truncate to. */
  size: number;
  path?: readonly LakeField[];
  source: string;
  /** The type of the partition's value. */
  type: string;
}>;

export function transformsOf({ fields }: PartitionSpec, columns: readonly LakeField[]): Transform[] {
  return fields.map(({ name, transform, 'source-id': id }) => {
    const [, kind = transform, size] = /^(\w+)(?:\[\s*(\d+)\s*\])?$/.exec(transform.toLowerCase()) ?? [];
    const path = id === undefined ? undefined : pathTo(columns, id);
    const { type } = path?.at(-1) ?? {};
    const source = type?.kind === 'scalar' ? type.name : 'unknown';
    return {
      name,
      kind,
      size: Number(size ?? 0),
      path,
      source,
      type: ['identity', 'truncate', 'void'].includes(kind) ? source : 'int',
    };
  });
}

/** As it is given to `--partition-by`. */
export function transformText({ kind, size, path, name }: Transform): string {
  const column = path?.map((field) => field.name).join('.') ?? name;
  return kind === 'identity' ? column : `${kind}(${size ? `${size}, ` : ''}${column})`;
}

/** The column that a transform is of, unless that is a member of a struct. */
export const columnOf = ({ path }: Transform) => (path?.length === 1 ? path[0] : undefined);

const HOUR_MICROS = 3_600_000_000n;

/** The day that a year, a month or a day starts on. */
function startOf(kind: string, count: number): number {
  const date = new Date(0);
  return kind === 'day' ? count : date.setUTCMonth(kind === 'year' ? 12 * count : count) / 86_400_000;
}

/** The least and the greatest value that rows can have whose partitions lie from `low` to `high`. */
export function endsOf({ kind, size, source }: Transform, low: Raw, high: Raw): readonly [Bounds[0], Bounds[1]] {
  if (kind === 'identity') return [textOf(low, source), textOf(high, source)];
  if (kind === 'truncate') {
    if (source === 'string') return [String(low), `${high}\u{10ffff}\u{10ffff}`];
    if (source === 'int' || source === 'long') return [String(low), String(BigInt(high as number) + BigInt(size - 1))];
    if (Buffer.isBuffer(high) && source.startsWith('decimal'))
      return [textOf(low, source), decimalText(unscaledOf(high) + BigInt(size - 1), scaleOf(source))];
  }
  if (
    !['year', 'month', 'day', 'hour'].includes(kind) ||
    Math.max(Math.abs(Number(low)), Math.abs(Number(high))) > (kind === 'year' ? 1e5 : 1e6)
  )
    return [null, null];
  // Early writers put a time before 1970 in the partition after its own.
  const [first, next] = [Number(low) - Number(Number(low) <= 0), Number(high) + 1];
  const hoursAt = (count: number) => BigInt(kind === 'hour' ? count : 24 * startOf(kind, count));
  if (source === 'date') return [dateText(startOf(kind, first)), dateText(startOf(kind, next) - 1)];
  const digits = source.endsWith('_ns') ? 9 : 6;
  const ticksAt = (count: number) => hoursAt(count) * HOUR_MICROS * 10n ** BigInt(digits - 6);
  return [timestampText(ticksAt(first), digits), timestampText(ticksAt(next) - 1n, digits)];
}
