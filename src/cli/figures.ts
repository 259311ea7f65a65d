// What a command tells of the jobs that it has run: the closing lines, `--stats` and `--report`.
import fs from 'node:fs/promises';
import path from 'node:path';
import { messageOf, QueryError } from '../common/errors.js';
import type { Job } from '../job/job.js';
import { jobStats, type Stats } from '../report/stats.js';
import { grandTotalLine, totalsLine } from '../report/summary.js';
import type { RunFlags } from './flags.js';
import { inform } from './terminal.js';

const ended: Stats[] = [];

/** `out` is the job's output folder, which a file of another kind would spoil as a table. */
export async function checkWritable(file: string, out?: string): Promise<void> {
  try {
    if (file === '') throw new Error('the name is empty');
    const [within = '..', ...deeper] = out ? path.relative(out, file).split(path.sep) : [];
    const isHidden = [within, ...deeper].some((name) => /^[._]/.test(name));
    if (!isHidden && !path.isAbsolute(within)) throw new Error('it would be taken for a part of the table in --out');
    await fs.mkdir(path.dirname(file), { recursive: true });
    await fs.access(path.dirname(file), fs.constants.W_OK);
    if ((await fs.stat(file).catch(() => undefined))?.isDirectory()) throw new Error('it is a folder');
  } catch (error) {
    throw new QueryError('BAD_OPTION', `cannot write ${file}: ${messageOf(error)}; choose another path`);
  }
}

/** Writes the files of `--stats` and `--report`. */
export async function saveFigures(job: Job, flags: RunFlags): Promise<Stats> {
  const stats = await jobStats(job);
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
  ended.push(stats);
  inform(flags, totalsLine(stats, ms));
}

export function sayGrandTotal(flags: RunFlags): void {
  if (ended.length > 1) inform(flags, grandTotalLine(ended, performance.now()));
}
