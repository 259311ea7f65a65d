import type { Command } from 'commander';
import { withJob } from './connect.js';
import { printFormat, type RunFlags, wholeNumber, withPrintFlag, withStoreFlags } from './flags.js';
import { withExamples } from './help.js';

const ROWS_ON_A_TERMINAL = 40;

export function addPeek(program: Command): void {
  const command = program
    .command('peek <job>')
    .description('show the rows that a stage wrote, with their partition, side and salt')
    .requiredOption('--stage <n>', 'from 1', wholeNumber(1, 1e6))
    .option('--partition <n>', 'from 0 (default: all)', wholeNumber(0, 1e9))
    .option(
      '--limit <n>',
      `most rows to show (default: ${ROWS_ON_A_TERMINAL} on a terminal, else all)`,
      wholeNumber(1, 1e15),
    );
  withExamples(command, 'peek $JOB --stage 1 --partition 0 --limit 10');
  withPrintFlag(withStoreFlags(command)).action(
    (id: string, flags: RunFlags & Readonly<{ stage: number; partition?: number; limit?: number }>) =>
      withJob(id, flags, async (job) => {
        const { withDatabase } = await import('../duckdb/borrow.js');
        const { peek } = await import('../job/peek.js');
        const { printRows } = await import('./print-rows.js');
        await withDatabase(async (database) => {
          const limit = flags.limit ?? (process.stdout.isTTY ? ROWS_ON_A_TERMINAL : undefined);
          const { queries, columns } = await peek(job, database, flags.stage, flags.partition, limit);
          await printRows(database, queries, columns, printFormat(flags.format));
        });
      }),
  );
}
