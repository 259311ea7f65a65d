import fs from 'node:fs/promises';
import { type Command, Option } from 'commander';
import { withJob } from './connect.js';
import { type StoreFlags, withStoreFlags } from './flags.js';
import { withExamples } from './help.js';
import { inform, print } from './terminal.js';

export function addReport(program: Command): void {
  const command = program
    .command('report <job>')
    .description('write one HTML page on what a job did, whether it has ended or not')
    .option('--out <file>', 'the file to write (default: stdout, or JOB.html if that is a terminal)')
    // As the other commands spell it.
    .addOption(new Option('--report <file>').hideHelp());
  withExamples(command, 'report $JOB --out report.html');
  withStoreFlags(command).action((id: string, flags: StoreFlags & Readonly<{ out?: string; report?: string }>) =>
    withJob(id, flags, async (job) => {
      const [{ reportPage }, { checkSideFiles, checkWritable }] = await Promise.all([
        import('../report/page.js'),
        import('./side-files.js'),
      ]);
      const file = flags.out ?? flags.report ?? (process.stdout.isTTY ? `${id}.html` : undefined);
      if (file === undefined) return print(await reportPage(job));
      await checkSideFiles({ report: file }, job.record);
      await checkWritable(file);
      await fs.writeFile(file, await reportPage(job));
      inform(flags, `wrote ${file}`);
    }),
  );
}
