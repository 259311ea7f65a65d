import type { Command } from 'commander';
import { formatCount } from '../common/numbers.js';
import { withJob } from './connect.js';
import { type RunFlags, wholeNumber, withRunFlags } from './flags.js';
import { withExamples } from './help.js';
import { inform } from './terminal.js';

export function addInvoke(program: Command): void {
  const command = program
    .command('invoke <job>')
    .description('run one task; running it again is harmless')
    .requiredOption('--stage <n>', 'from 1', wholeNumber(1, 1e6))
    .requiredOption('--task <n>', 'from 0', wholeNumber(0, 1e9));
  withExamples(command, 'invoke $JOB --stage 1 --task 0');
  withRunFlags(command).action((id: string, flags: RunFlags & Readonly<{ stage: number; task: number }>) =>
    withJob(id, flags, async (job, connection) => {
      const [{ checkRunFlags }, { saveStatistics }] = await Promise.all([
        import('./finish.js'),
        import('./statistics.js'),
      ]);
      const { invokeTask } = await import('../job/stepping.js');
      await checkRunFlags(flags, connection.runnerOf(job));
      await invokeTask(job, await connection.invoker(job), flags.stage, flags.task);
      const { rowsIn = 0, rowsOut = 0 } =
        (await saveStatistics(job, flags)).stages[flags.stage - 1]?.tasks[flags.task] ?? {};
      inform(
        flags,
        `task ${flags.task} of stage ${flags.stage}: ${formatCount(rowsIn, 'row')} in, ${formatCount(rowsOut, 'row')} out`,
      );
    }),
  );
}
