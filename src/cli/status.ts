import type { Command } from 'commander';
import { printableLines } from '../common/printable.js';
import { withJob } from './connect.js';
import { type StoreFlags, withStoreFlags } from './flags.js';
import { withExamples } from './help.js';
import { print } from './terminal.js';

export function addStatus(program: Command): void {
  const command = program
    .command('status <job>')
    .description("show a job's state and its stages so far")
    .option('--json', 'print what --stats writes');
  withExamples(command, 'status $JOB --json');
  withStoreFlags(command).action((id: string, flags: StoreFlags & Readonly<{ json?: boolean }>) =>
    withJob(id, flags, async (job) => {
      const { jobStats } = await import('../report/stats.js');
      const { stageLine, totalsLine } = await import('../report/summary.js');
      const stats = await jobStats(job);
      const lines = [
        totalsLine(stats),
        ...stats.stages.map((stage) => stageLine(stage)),
        ...(stats.error ? [`error: ${stats.error}`] : []),
      ];
      await print(`${flags.json ? JSON.stringify(stats, null, 2) : printableLines(lines.join('\n'))}\n`);
    }),
  );
}
