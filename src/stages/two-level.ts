// A reducer makes a request of every mapper, so requests and the coordinator's records grow as mappers times
// partitions. In two levels, mappers write about √partitions groups, and combiners split each group into its partitions.
import { groupBy } from '../common/lists.js';
import { formatCount } from '../common/numbers.js';
import { bytesOf, type SegmentRun } from '../formats/segment.js';
import { estimate } from '../plan/estimate.js';
import type { GroupedPartitioning, Partitioning } from '../plan/exchange.js';
import { type Plan, sourcesOf } from '../plan/nodes.js';
import { estimateUsd, platformUsage } from './cost.js';
import type { Settings } from './settings.js';
import { packEvenly, taskCount, tasksFor } from './sizing.js';

/** The coordinator holds a record of each segment, at about 700 bytes. */
const MAX_SEGMENTS = 1e6;
/** Rows that a worker fetches, splits and stores in a millisecond, as bytes in memory. */
const COMBINED_BYTES_PER_MS = 100_000;

export type Grouping = Readonly<{ partitioning: GroupedPartitioning; reason: string }>;

/** The first level of a stage's shuffle, if it should have two. */
export function groupingOf(fragment: Plan, output: Partitioning, settings: Settings): Grouping | undefined {
  const { twoLevel: choice } = settings;
  if (choice === 'off' || (output.kind !== 'hash' && output.kind !== 'range') || output.partitions < 2)
    return undefined;
  if (fragment.kind === 'exchange' && fragment.partitioning.kind === 'grouped') return undefined;
  // A stage that rewrites some partitions takes in the rest of the earlier output, which is already split.
  if (sourcesOf(fragment).some((source) => source.kind === 'exchange' && source.only)) return undefined;
  const groups = Math.round(Math.sqrt(output.partitions));
  const partitioning: GroupedPartitioning = { kind: 'grouped', of: output, partitions: groups };
  if (choice === 'on') return { partitioning, reason: 'shuffled in two levels, as asked for with --two-level on' };

  const [mappers, { bytes }] = [taskCount(fragment, settings), estimate(fragment)];
  const combiners = Math.min(mappers, tasksFor(bytes, settings));
  const [direct, combined] = [mappers * output.partitions, (mappers + combiners) * groups];
  const price = (gets: number, ms = 0, tasks = 0) =>
    estimateUsd({ gets, ms, invocations: tasks, puts: 2 * tasks, ...platformUsage(settings, { tasks }) });
  const isCheaper = price(combined, bytes / COMBINED_BYTES_PER_MS, combiners) < price(direct);
  // Below this the saving is a fraction of a cent, and not worth the wait for another stage.
  const isWorthAStage = direct >= MAX_SEGMENTS / 10;
  if (!(direct >= MAX_SEGMENTS && combined < direct) && !(isCheaper && isWorthAStage)) return undefined;
  return {
    partitioning,
    reason: `shuffled in two levels, which makes about ${formatCount(combined, 'segment')} where one would make ${formatCount(direct, 'segment')}`,
  };
}

/** Shares grouped rows among `count` combiners, so that few read more than one group, however uneven the groups are. */
export function shareGroups(runs: readonly SegmentRun[], count: number): SegmentRun[][] {
  const pieces = runs.flatMap(({ uri, segments }) =>
    [...groupBy(segments, ({ partition }) => partition)].map(([group, own]) => ({
      group,
      run: { uri, segments: own },
    })),
  );
  const ordered = pieces.sort((a, b) => a.group - b.group).map(({ run }) => run);
  return packEvenly(ordered, (run) => bytesOf([run]), count);
}
