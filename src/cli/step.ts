import type { Command } from 'commander';
import { withJob } from './connect.js';
import { type RunFlags, withPrintFlag, withRunFlags } from './flags.js';
import { withExamples } from './help.js';
import { inform } from './terminal.js';

export function addStep(program: Command): void {
  const command = program
    .command('step <job>')
    .description("run a job's next stage; after the last, commit its output");
  withExamples(command, 'step $JOB');
  withPrintFlag(withRunFlags(command)).action((id: string, flags: RunFlags) =>
    withJob(id, flags, async (job, connection) => {
      const { checkRunFlags, drive, printResult } = await import('./finish.js');
      const { saveStatistics, sayTotals } = await import('./statistics.js');
      const { stepJob } = await import('../job/stepping.js');
      await checkRunFlags(flags, connection.runnerOf(job));
      let next: number | undefined;
      await drive(job, flags, async (watching) => {
        next = await stepJob(job, await connection.invoker(job), watching);
      });
      const stats = await saveStatistics(job, flags);
      if (stats.state !== 'succeeded') return inform(flags, `stage ${next} is next`);
      sayTotals(stats, flags);
      await printResult(job, flags);
    }),
  );
}
