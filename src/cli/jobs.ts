import type { Command } from 'commander';
import { printable, shorten } from '../common/printable.js';
import { withConnection } from './connect.js';
import { type StoreFlags, wholeNumber, withStoreFlags } from './flags.js';
import { withExamples } from './help.js';
import { inform, print } from './terminal.js';

const QUERY_WIDTH = 70;

export function addJobs(program: Command): void {
  const command = program
    .command('jobs')
    .description('list the jobs in the store, oldest first')
    .option('--limit <n>', 'how many of the newest to list', wholeNumber(1, 1e9), 50);
  withExamples(command, 'jobs --limit 10');
  withStoreFlags(command).action((flags: StoreFlags & Readonly<{ limit: number }>) =>
    withConnection(flags, async (connection) => {
      const { mapParallel } = await import('../common/parallel.js');
      const { Job, listJobs } = await import('../job/job.js');
      const { jobStats } = await import('../report/stats.js');
      const store = connection.newStore();
      const ids = await listJobs(store, connection.root);
      const lines = await mapParallel(ids.slice(-flags.limit), 16, async (id) => {
        const job = await Job.open(store, connection.root, id);
        const query = shorten(printable(job.record.sql.replace(/\s+/g, ' ').trim()), QUERY_WIDTH);
        return `${id}  ${(await jobStats(job)).state.padEnd(9)}  ${query}\n`;
      });
      if (ids.length === 0) inform(flags, `there are no jobs in ${connection.root}`);
      if (ids.length > lines.length)
        inform(flags, `the newest ${lines.length} of ${ids.length} jobs; --limit shows more`);
      await print(lines.join(''));
    }),
  );
}
