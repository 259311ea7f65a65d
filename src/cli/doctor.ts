import { type Command, Option } from 'commander';
import { RUNNERS } from '../job/records.js';
import type { DoctorFlags } from './doctor/examine.js';
import { withCatalogFlag } from './flags.js';
import { withExamples } from './help.js';

export function addDoctor(program: Command): void {
  const command = program
    .command('doctor')
    .description('check that a deployment can read your tables and write your output, and run a tiny join on it');
  withExamples(
    command,
    'doctor --table orders=s3://data/orders --out s3://reports/totals',
    'doctor --catalog glue --table sales.orders --out-table marts.totals --runner stepfunctions',
  );
  withCatalogFlag(command)
    .option(
      '--table <name=uri>',
      'a table to try reading, or db.table with --catalog (repeatable)',
      (value: string, earlier: string[] = []) => [...earlier, value],
    )
    .option('--out <uri>', 'a folder or table to try writing to')
    .option('--out-table <db.table>', 'a table of the catalog to try writing to')
    .addOption(
      new Option('--runner <runner>', 'what runs the join (default, and for local: both others)').choices(RUNNERS),
    )
    .option('--stack <name>', 'the deployed stack (default: Dovetail)')
    .option('--outputs <file>', 'find the deployment in the file of "cdk deploy --outputs-file"')
    .option('--endpoint <url>', 'address of an AWS emulator')
    .option(
      '--config <file>',
      'settings for the flags that are not given, after DOVETAIL_* (default: dovetail.config.json)',
    )
    .action(async (flags: DoctorFlags) => (await import('./doctor/examine.js')).examine(flags));
}
