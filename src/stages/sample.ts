import { sumOf } from '../common/numbers.js';
import { USUAL_MAX_PARTITIONS } from './sizing.js';

/** How many sort keys a task draws, so that a stage's sample stays small however many tasks it has. */
export function sampleSize(tasks: number): number {
  return Math.max(20, Math.min(1000, Math.ceil(100_000 / tasks)));
}

/** Evenly spaced keys of all the rows, in order. Each task's keys count for as many rows as they were drawn from. */
export function mergeSamples(tasks: readonly Readonly<{ rows: number; sample: readonly string[] }>[]): string[] {
  const keys = tasks.flatMap(({ rows, sample }) => sample.map((key) => ({ key, weight: rows / sample.length })));
  keys.sort((a, b) => (a.key < b.key ? -1 : Number(a.key > b.key)));
  const step = sumOf(keys, ({ weight }) => weight) / Math.min(keys.length, USUAL_MAX_PARTITIONS);
  const merged: string[] = [];
  let seen = 0;
  for (const { key, weight } of keys) {
    seen += weight;
    while ((merged.length + 0.5) * step <= seen) merged.push(key);
  }
  return merged;
}
