import type { Command } from 'commander';
import { withConnection } from './connect.js';
import { type QueryFlags, withArgumentFlag, withDetachFlag, withEveryFlag, withJobFlags } from './flags.js';
import { withExamples } from './help.js';

export function addRun(program: Command): void {
  const command = program
    .command('run')
    .description('run a job file')
    .argument('<job>', 'a TypeScript or JavaScript file that exports defineJob(…) as its default');
  withExamples(command, 'run job.ts --table orders=orders/ --arg year=2030 --out totals');
  withEveryFlag(withDetachFlag(withJobFlags(withArgumentFlag(command)))).action((file: string, flags: QueryFlags) =>
    withConnection(flags, async (connection) => {
      connection.warmUp();
      const [{ checkRunFlags, runRequest }, { withJobFile }] = await Promise.all([
        import('./finish.js'),
        import('./job-file.js'),
      ]);
      await checkRunFlags(flags, flags.runner);
      await withJobFile(file, flags, connection, true, (request) => runRequest(request, connection, flags));
      (await import('./statistics.js')).sayGrandTotal(flags);
    }),
  );
}
