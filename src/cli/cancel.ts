import type { Command } from 'commander';
import { withJob } from './connect.js';
import { type StoreFlags, withStoreFlags } from './flags.js';
import { withExamples } from './help.js';
import { inform } from './terminal.js';

export function addCancel(program: Command): void {
  const command = program
    .command('cancel <job>')
    .description('stop a job, wherever it is being run; it can be resumed');
  withExamples(command, 'cancel $JOB');
  withStoreFlags(command).action((id: string, flags: StoreFlags) =>
    withJob(id, flags, async (job) => {
      if (await job.hasSucceeded()) return inform(flags, `job ${id} has already succeeded`);
      const { resumeHint } = await import('./finish.js');
      await job.mark('cancelled');
      inform(flags, `job ${id} is cancelled; ${resumeHint(job, flags)}`);
    }),
  );
}
