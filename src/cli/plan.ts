import type { Command } from 'commander';
import { planJob, withConnection, withRequest } from './connect.js';
import { type QueryFlags, withQueryOrJobFlags } from './flags.js';
import { withExamples } from './help.js';
import { print } from './terminal.js';

export function addPlan(program: Command): void {
  const command = program
    .command('plan')
    .description('store a query or a job file as a job and print its id; run nothing');
  withExamples(command, 'plan "SELECT id, count(*) FROM o GROUP BY id" --table o=orders/ --out counts');
  withQueryOrJobFlags(command).action((query: string | undefined, flags: QueryFlags) =>
    withConnection(flags, async (connection) => {
      const [{ checkRunFlags }, { saveStatistics }] = await Promise.all([
        import('./finish.js'),
        import('./statistics.js'),
      ]);
      await checkRunFlags(flags, flags.runner);
      await withRequest(query, flags, connection, async (request) => {
        const job = await planJob(request, connection, flags);
        if ((flags.stats ?? flags.report) !== undefined) await saveStatistics(job, flags);
        await print(`${job.id}\n`);
      });
    }),
  );
}
