// What a command tells of the jobs that it has run: the closing lines, `--stats` and `--report`.
import fs from 'node:fs/promises';
import type { Job } from '../job/job.js';
import { jobStats, type Stats } from '../report/stats.js';
import { grandTotalLine, totalsLine } from '../report/summary.js';
import type { RunFlags } from './flags.js';
import { checkSideFiles } from './side-files.js';
import { inform } from './terminal.js';

/** Without their stages, since a command may run for weeks. */
const ended: Stats[] = [];

/** Writes the files of `--stats` and `--report`. */
export async function saveStatistics(job: Job, flags: RunFlags): Promise<Stats> {
  const stats = await jobStats(job);
  await checkSideFiles(flags, job.record);
  if (flags.stats !== undefined) await fs.writeFile(flags.stats, `${JSON.stringify(stats, null, 2)}\n`);
  if (flags.report !== undefined)
    await fs.writeFile(flags.report, await (await import('../report/page.js')).reportPage(job));
  return stats;
}

/** `ms` is by default the time since the command began, unless that has run other jobs too. */
export function sayTotals(
  stats: Stats,
  flags: RunFlags,
  ms = ended.length === 0 ? performance.now() : undefined,
): void {
  ended.push({ ...stats, stages: [] });
  inform(flags, totalsLine(stats, ms));
}

export function sayGrandTotal(flags: RunFlags): void {
  if (ended.length > 1) inform(flags, grandTotalLine(ended, performance.now()));
}
