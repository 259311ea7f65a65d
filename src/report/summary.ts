import { groupBy } from '../common/lists.js';
import { formatBytes, formatCount, formatDuration, formatUsd, sumOf } from '../common/numbers.js';
import { addWork } from '../job/figures.js';
import type { StageProgress } from '../job/scheduler.js';
import { outputText } from '../stages/explain.js';
import { methodsOf, roleOf } from '../stages/stage.js';
import type { StageStats, Stats } from './stats.js';

/** Such as `hash join` and `2 broadcast joins`. */
export function joinsText(joins: StageStats['joins']): string[] {
  return [...groupBy(joins, String)].map(([name, { length }]) =>
    length > 1 ? `${length} ${name} joins` : `${name} join`,
  );
}

/** `tasks` may leave out those of the `count` that have not finished. */
export function stageLine(
  { id, role, joins, writes, tasks }: Omit<StageStats, 'sealed' | 'reasons'>,
  count = tasks.length,
  failures = 0,
): string {
  const done = tasks.filter((task) => task.attempts > 0);
  const { rowsIn, rowsOut, bytesOut } = addWork(done);
  const retries = Math.max(
    failures,
    sumOf(done, (task) => task.attempts - 1),
  );
  const parts = [
    `${done.length < count ? `${done.length} of ` : ''}${formatCount(count, role)}`,
    ...(retries > 0 ? [formatCount(retries, 'retry', 'retries')] : []),
    `${formatCount(rowsIn, 'row')} in`,
    `${formatCount(rowsOut, 'row')} out (${formatBytes(bytesOut)})`,
    ...joinsText(joins),
  ];
  return `stage ${id}: ${parts.join(', ')}, as ${writes}`;
}

export function progressLine({ stage, tasks, finished, failures }: StageProgress): string {
  const joins = methodsOf(stage).map((method) => method.strategy);
  return stageLine(
    { id: stage.id, role: roleOf(stage), joins, writes: outputText(stage), tasks: [...finished.values()] },
    tasks,
    failures,
  );
}

export function totalsLine({ job, state, totals }: Stats, ms?: number): string {
  const time = ms === undefined ? '' : ` in ${formatDuration(ms)}`;
  const moved = `${formatBytes(totals.inputBytes)} read, ${formatBytes(totals.shuffleBytes)} shuffled`;
  return `job ${job} ${state}${time}: ${moved}, about ${formatUsd(totals.usd)} on AWS`;
}
