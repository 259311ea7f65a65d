import { groupBy } from '../common/lists.js';
import { formatBytes, formatCount, formatDuration, formatUsd, sumOf } from '../common/numbers.js';
import { addWork } from '../job/metrics.js';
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
  { id, role, joins, writes, tasks }: Omit<StageStats, 'round' | 'sealed' | 'reasons'>,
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

function totalsText(jobs: readonly Stats[], ms?: number): string {
  const total = (figure: keyof Stats['totals']) => sumOf(jobs, ({ totals }) => totals[figure]);
  const moved = `${formatBytes(total('inputBytes'))} read, ${formatBytes(total('shuffleBytes'))} shuffled`;
  return `${ms === undefined ? '' : ` in ${formatDuration(ms)}`}: ${moved}, about ${formatUsd(total('usd'))} on AWS`;
}

export function totalsLine(stats: Stats, ms?: number): string {
  const replaced = stats.replacedFiles === undefined ? '' : `; ${formatCount(stats.replacedFiles, 'file')} replaced`;
  return `job ${stats.job} ${stats.state}${totalsText([stats], ms)}${replaced}`;
}

export function grandTotalLine(jobs: readonly Stats[], ms: number): string {
  return `all ${jobs.length} jobs${totalsText(jobs, ms)}`;
}
