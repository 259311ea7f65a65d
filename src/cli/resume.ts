import type { Command } from 'commander';
import { withJob } from './connect.js';
import { type RunFlags, withDetachFlag, withPrintFlag, withRunFlags } from './flags.js';
import { withExamples } from './help.js';

export function addResume(program: Command): void {
  const command = program.command('resume <job>').description('run a job to its end, without repeating finished tasks');
  withExamples(command, 'resume $JOB --max-cost 5');
  withDetachFlag(withPrintFlag(withRunFlags(command))).action((id: string, flags: RunFlags) =>
    withJob(id, flags, async (job, connection) => {
      const { checkRunFlags, runToEnd } = await import('./finish.js');
      await checkRunFlags(flags, connection.runnerOf(job));
      await runToEnd(job, connection, flags);
    }),
  );
}
