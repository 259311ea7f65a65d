import { type Command, InvalidArgumentError, Option } from 'commander';
import { DIALECTS } from '../common/dialects.js';
import { MB, parseSize } from '../common/numbers.js';
import { FILE_FORMATS, type FileFormat, MODES, type Mode } from '../formats/destination.js';
import { TABLE_FORMATS, type TableFormat } from '../formats/read-options.js';
import { CHANGE_CHOICES, type Incremental } from '../incremental/options.js';
import { RUNNERS, type Runner } from '../job/records.js';
import { JOIN_CHOICES, SWITCH_CHOICES, type Tuning } from '../stages/settings.js';
import { MAX_PARTITIONS } from '../stages/sizing.js';

export type PrintFormat = 'table' | 'csv' | 'jsonl';

export type StoreFlags = Readonly<{
  store?: string;
  endpoint?: string;
  runner?: Runner;
  stack?: string;
  outputs?: string;
  quiet?: boolean;
}>;
export type RunFlags = StoreFlags &
  Readonly<{
    workers?: number;
    workerMemory?: number;
    attempts?: number;
    maxCost?: number;
    stats?: string;
    report?: string;
    format?: string;
    detach?: boolean;
  }>;
export type QueryFlags = RunFlags &
  Tuning &
  Readonly<{
    file?: string;
    arg?: string[];
    table?: string[];
    catalog?: string;
    read?: string[];
    out?: string;
    outTable?: string;
    incremental?: string;
    checkpoint?: string;
    maxBatchFiles?: number;
    maxBatchSize?: number;
    onChange?: Incremental['onChange'];
    every?: number;
    format?: FileFormat | TableFormat | 'table';
    mode: Mode;
    singleFile?: boolean;
    write?: string[];
    partitionBy?: string;
    escapeFormulas?: boolean;
    bucketBy?: string;
    buckets?: number;
  }>;

const repeatable = (value: string, earlier: string[] = []) => [...earlier, value];

export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`);
  };
}

export function size(least: number, leastText = String(least)): (text: string) => number {
  return (text) => {
    try {
      if (parseSize(text) >= least) return parseSize(text);
    } catch {
      throw new InvalidArgumentError('Give bytes, or a size such as 500KB or 2MB.');
    }
    throw new InvalidArgumentError(`Give at least ${leastText}.`);
  };
}

function salt(text: string): Tuning['salt'] {
  if (text === 'auto' || text === 'off') return text;
  if (/^[1-9]\d{0,2}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give auto, off, or a whole number from 1 to 999.');
}

function dollars(text: string): number {
  const usd = Number(text.replace(/^\$/, '') || Number.NaN);
  if (usd >= 0 && Number.isFinite(usd)) return usd;
  throw new InvalidArgumentError('Give US dollars, such as 2.50.');
}

function largeNumber(text: string): number {
  if (Number(text) >= 1 && Number.isFinite(Number(text))) return Number(text);
  throw new InvalidArgumentError('Give a number such as 5000000 or 1e12.');
}

export function withStoreFlags(command: Command): Command {
  return command
    .option('--store <uri>', 'folder or s3:// prefix for job state and shuffle data (default: .dovetail)')
    .option('--endpoint <url>', 'address of an S3-compatible server, or of an AWS emulator')
    .addOption(
      new Option('--runner <runner>', 'where tasks run (default: local, or what the job was planned for)').choices(
        RUNNERS,
      ),
    )
    .option('--stack <name>', 'the deployed stack, which supplies the functions and the store')
    .option('--outputs <file>', 'find the deployment in the file of "cdk deploy --outputs-file"')
    .option(
      '--config <file>',
      'settings for the flags that are not given, after DOVETAIL_* (default: dovetail.config.json)',
    )
    .option('-q, --quiet', 'print only results, warnings and errors');
}

export function withRunFlags(command: Command): Command {
  return withStoreFlags(command)
    .option('--workers <n>', 'tasks that run at once (default: the number of cores)', wholeNumber(1, 10_000))
    .option('--worker-memory <size>', "a worker's whole resident size", size(256 * MB, '256MB'))
    .option('--attempts <n>', 'attempts at a task that meets faults (default: 4)', wholeNumber(1, 100))
    .option('--max-cost <usd>', 'stop before the estimated cost on AWS passes this', dollars)
    .option('--stats <file>', 'write counted figures as JSON')
    .option('--report <file>', 'write one HTML page on what the job did, even if it fails');
}

export function withPrintFlag(command: Command): Command {
  return command.addOption(new Option('--format <format>', 'how to print rows').choices(['table', 'csv', 'jsonl']));
}

export function withDetachFlag(command: Command): Command {
  return command.option('--detach', 'with --runner stepfunctions: print the job id and do not wait');
}

export function printFormat(format: string | undefined): PrintFormat {
  return format === 'csv' || format === 'jsonl' ? format : 'table';
}

export function withArgumentFlag(command: Command): Command {
  return command.option('--arg <name=value>', 'an argument of a job file (repeatable)', repeatable);
}

export function withQueryFlags(command: Command, query = 'one SELECT, INSERT, UPDATE, DELETE or MERGE'): Command {
  return withJobFlags(command.argument('[query]', query).option('-f, --file <file>', 'read the query from a file'));
}

export function withQueryOrJobFlags(command: Command): Command {
  return withQueryFlags(withArgumentFlag(command), 'one SELECT, or a job file');
}

export function withCatalogFlag(command: Command): Command {
  return command.option(
    '--catalog <catalog>',
    'where db.table is looked up: glue, the URL of an Iceberg REST catalog, or the ARN of a table bucket',
  );
}

export function withTableFlags(command: Command): Command {
  return withCatalogFlag(command)
    .option(
      '--table <name=uri>',
      'a file, folder, glob, or Delta or Iceberg table; a path or s3:// (repeatable, also for one name)',
      repeatable,
    )
    .option(
      '--read <name.key=value>',
      'how to read a table: its schema, header, delimiter, null, badRows, version, … (repeatable)',
      repeatable,
    );
}

export function withJobFlags(command: Command): Command {
  withTableFlags(command)
    .addOption(
      new Option('--dialect <dialect>', "whose meaning SQL and a job's functions have (default: duckdb)").choices(
        DIALECTS,
      ),
    )
    .option('--out <uri>', 'write the result to this folder or table instead of printing it')
    .option('--out-table <db.table>', 'write it to this table of the catalog')
    .addOption(
      new Option('--format <format>', 'default: parquet with --out, table without').choices([
        ...FILE_FORMATS,
        ...TABLE_FORMATS,
        'table',
      ]),
    )
    .addOption(
      new Option('--mode <mode>', 'what to do if the output folder holds files').choices(MODES).default('error'),
    )
    .addOption(new Option('--join <strategy>', 'how to join').choices(JOIN_CHOICES).default('auto'))
    .option('--partitions <n>', 'partitions of each shuffle (default: from the data)', wholeNumber(1, MAX_PARTITIONS))
    .option('--split-size <size>', 'bytes of input for each mapper (default: from the data)', size(1))
    .option('--broadcast-limit <size>', "largest side to broadcast (default: a twelfth of a worker's memory)", size(0));
  command
    .option(
      '--salt <auto|off|n>',
      'spread hot join keys; a number spreads the most frequent that many ways (default: auto)',
      salt,
    )
    .addOption(
      new Option('--bloom <choice>', "filter a join's larger side by the smaller side's keys (default: auto)").choices(
        SWITCH_CHOICES,
      ),
    )
    .addOption(
      new Option(
        '--two-level <choice>',
        'shuffle through a combining stage, for fewer requests (default: auto)',
      ).choices(SWITCH_CHOICES),
    )
    .option('--max-pairs <n>', 'most pairs of rows for a join without an equality (default: 1e10)', largeNumber)
    .option(
      '--partition-by <columns>',
      'write a name=value folder for each value of these columns, separated by commas; Iceberg also takes day(c), bucket(16, c), …',
    )
    .option('--single-file', 'write one file named by --out, whose extension gives the format and compression')
    .option(
      '--write <key=value>',
      'how to write files: delimiter, header, null, compression, maxFileSize, addColumns (repeatable)',
      repeatable,
    )
    .option('--escape-formulas', 'in CSV files, put an apostrophe before text that a spreadsheet would run')
    .option('--bucket-by <columns>', 'write a table bucketed and sorted by these columns, separated by commas')
    .option('--buckets <n>', 'how many buckets', wholeNumber(1, MAX_PARTITIONS));
  command
    .option(
      '--incremental <table>',
      'read only what is new in this table since the last run, and commit it exactly once',
    )
    .option('--checkpoint <uri>', 'the folder in which incremental runs remember what they have read')
    .option('--max-batch-files <n>', 'most new files in one job (default: all)', wholeNumber(1, 1e9))
    .option('--max-batch-size <size>', 'most new bytes in one job (default: all)', size(1))
    .addOption(
      new Option(
        '--on-change <choice>',
        'what to do if a file that was read has changed, or a table did more than append (default: error)',
      ).choices(CHANGE_CHOICES),
    );
  return withRunFlags(command);
}

const UNIT_MS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

export function withEveryFlag(command: Command): Command {
  return command.option(
    '--every <duration>',
    'with --incremental: keep going, and look for more this often, such as 30s or 5m',
    (text) => {
      const [, count, unit = ''] = /^(\d+(?:\.\d+)?) ?(ms|s|m|h|d)(?:in|ec)?$/.exec(text) ?? [];
      const ms = Number(count) * Number(UNIT_MS[unit]);
      if (ms >= 1 && ms <= 7 * 86_400_000) return ms;
      throw new InvalidArgumentError('Give a time of up to a week, such as 30s, 5m or 1h.');
    },
  );
}
