// A stage costs a chain of requests and a pass over its rows, so small work is not cut into stages at all.
import { MB, sumOf } from '../common/numbers.js';
import { estimate } from '../plan/estimate.js';
import { comparesAllPairs } from '../plan/join-range.js';
import { nodesOf, type Plan, sourcesOf } from '../plan/nodes.js';
import type { Settings } from './settings.js';
import { taskBytes, taskCount } from './sizing.js';

/** More than this, as bytes in memory, is done sooner by several workers if each brings a core or a network of its own. */
const MAX_SERIAL_BYTES = 48 * MB;
/** About a second's work. */
export const PAIRS_PER_TASK = 1e8;

/**
 * Whether one task should read all of a query's tables. `bytes` is what they take in memory. A task on this machine gets
 * all of its cores, so if DuckDB does all the work (`isNative`), it may take on as much as fits.
 */
export function fitsOneTask(plan: Plan, bytes: number, isNative: boolean, settings: Settings): boolean {
  const limit = Math.min(taskBytes(settings), isNative && !settings.isRemote ? Infinity : MAX_SERIAL_BYTES);
  return !isSplitByUser(settings) && bytes <= limit && !nodesOf(plan).some((node) => multipliesRows(node, settings));
}

/** Whether the settings ask for several tasks, however small the work. */
export function isSplitByUser({ splitSize, join, partitions = 1 }: Settings): boolean {
  return splitSize !== undefined || join === 'hash' || join === 'merge' || partitions > 1;
}

/** Whether what is left of a plan is small enough to be tried as one task. */
export function isOneTaskLeft(plan: Plan, settings: Settings): boolean {
  const sources = sourcesOf(plan);
  const isSingle = sources.every(
    (source) => taskCount(source, settings) === 1 && !(source.kind === 'scan' && source.deferred),
  );
  const bytes = sumOf(sources, (source) => estimate(source).bytes);
  return isSingle && fitsOneTask(plan, bytes, true, { ...settings, isRemote: false });
}

/** Whether a node is expected to make far more work out of its inputs than a task should have. */
export function multipliesRows(node: Plan, settings: Settings): boolean {
  const isProduct = node.kind === 'join' && comparesAllPairs(node);
  if (isProduct && estimate(node.left).rows * estimate(node.right).rows > Math.min(PAIRS_PER_TASK, settings.maxPairs))
    return true;
  return estimate(node).bytes > 8 * taskBytes(settings);
}
