import type { Partitioning } from '../plan/exchange.js';
import { exprSql, keyHash } from '../plan/expr.js';
import { sortKeyOf } from '../plan/sort-key.js';

/** SQL for a row's partition number, or undefined if there is only one partition. */
export function partitionSql(partitioning: Partitioning): string | undefined {
  if (partitioning.kind === 'hash' && partitioning.partitions > 1)
    return `CAST(${exprSql(keyHash(partitioning.keys))} % ${partitioning.partitions} AS INTEGER)`;
  if (partitioning.kind === 'range' && partitioning.bounds.length > 0)
    return rangeSql(exprSql(sortKeyOf(partitioning.order)), partitioning.bounds);
  if (partitioning.kind === 'grouped' && partitioning.partitions > 1)
    return `CAST((${partitionSql(partitioning.of) ?? 0}) * ${partitioning.partitions} // ${partitioning.of.partitions} AS INTEGER)`;
  return undefined;
}

export function partitionCount(partitioning: Partitioning): number {
  if (partitioning.kind === 'range') return partitioning.bounds.length + 1;
  return 'partitions' in partitioning ? partitioning.partitions : 1;
}

/** A binary search for the number of bounds that are at or below the key. The lambda computes the key once. */
function rangeSql(key: string, bounds: readonly string[]): string {
  const search = (from: number, to: number): string => {
    if (from === to) return String(from);
    const middle = (from + to) >> 1;
    return `CASE WHEN key < unhex('${bounds[middle]}') THEN ${search(from, middle)} ELSE ${search(middle + 1, to)} END`;
  };
  return `list_transform([${key}], lambda key: ${search(0, bounds.length)})[1]`;
}
