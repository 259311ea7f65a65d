import type { Command } from 'commander';
import { withJob } from './connect.js';
import { type StoreFlags, withStoreFlags } from './flags.js';
import { withExamples } from './help.js';
import { inform } from './terminal.js';

export function addClean(program: Command): void {
  const command = program
    .command('clean <job>')
    .description(
      "remove a job's shuffle data, and the files of its failed attempts in a table; its output stays, and an unfinished job cannot go on",
    )
    .option('--forget', 'also remove its records, so that it is no longer listed');
  withExamples(command, 'clean $JOB --forget');
  withStoreFlags(command).action((id: string, flags: StoreFlags & Readonly<{ forget?: boolean }>) =>
    withJob(id, flags, async (job) => {
      await job.clean();
      await (await import('../job/commit.js')).settleCommit(job);
      if (flags.forget) await job.store.deleteFolder(job.paths.records);
      inform(flags, `removed the shuffle data${flags.forget ? ' and the records' : ''} of job ${id}`);
    }),
  );
}
