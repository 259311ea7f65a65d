import os from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { QueryError } from '../common/errors.js';
import { withDatabase } from '../duckdb/borrow.js';
import { catchUp } from '../incremental/catch-up.js';
import type { JobRequest } from '../job/create.js';
import type { Job } from '../job/job.js';
import type { Runner } from '../job/records.js';
import { readResult } from '../job/result.js';
import type { Watching } from '../job/scheduler.js';
import type { Connection } from '../runners/connection.js';
import { planJob } from './connect.js';
import { printFormat, type QueryFlags, type RunFlags } from './flags.js';
import { printRows } from './print-rows.js';
import { withProgress } from './progress.js';
import { checkSideFiles, checkWritable } from './side-files.js';
import { saveStatistics, sayTotals } from './statistics.js';
import { inform, print, say } from './terminal.js';

/** Fails before the job runs, not after, for flags that could not be obeyed. */
export async function checkRunFlags(
  { stats, report, detach, out }: RunFlags & Readonly<{ out?: string }>,
  runner: Runner | undefined,
): Promise<void> {
  if (detach && runner !== 'stepfunctions')
    throw new QueryError(
      'BAD_OPTION',
      'only Step Functions can run a job alone; add --runner stepfunctions to --detach',
    );
  if (stats !== undefined) await checkWritable(stats, out);
  if (report !== undefined) await checkWritable(report, out);
}

/** Without the flags that chose the store, `resume` would look for the job in the local one. */
export function resumeHint(job: Job, flags: RunFlags): string {
  const given = (['runner', 'stack', 'outputs', 'store', 'endpoint'] as const).filter((name) => flags[name]);
  const same = given.length > 0 ? `, given the same ${given.map((name) => `--${name}`).join(' and ')}` : '';
  return `the finished tasks are kept; "dovetail resume ${job.id}" runs the rest${same}`;
}

/** Runs some of a job under the flags' limits. Ctrl-C cancels it, and a second one ends the process at once. */
export async function drive(
  job: Job,
  flags: RunFlags,
  work: (watching: Watching) => Promise<void>,
  mayResume = true,
): Promise<void> {
  await checkSideFiles(flags, job.record);
  const controller = new AbortController();
  const interrupt = (signal: NodeJS.Signals) => {
    process.exitCode = 128 + os.constants.signals[signal];
    controller.abort(job.wasCancelled());
  };
  process.once('SIGINT', interrupt).once('SIGTERM', interrupt);
  try {
    if (flags.maxCost !== undefined && flags.maxCost !== (await job.recall()).maxCost)
      await job.setMaxCost(flags.maxCost);
    await withProgress(flags, (onStage) => work({ signal: controller.signal, attempts: flags.attempts, onStage }));
  } catch (error) {
    if (controller.signal.aborted) await job.mark('cancelled');
    await saveStatistics(job, flags).catch(() => undefined);
    if (mayResume && (!(error instanceof QueryError) || error.code === 'CANCELLED')) say(resumeHint(job, flags));
    throw error;
  } finally {
    process.off('SIGINT', interrupt).off('SIGTERM', interrupt);
  }
}

/** Runs the job of an action in a job file. Resuming it would not resume the file. */
export async function runAction(job: Job, flags: RunFlags, run: (watching: Watching) => Promise<void>): Promise<void> {
  const start = performance.now();
  await drive(job, flags, run, false);
  sayTotals(await saveStatistics(job, flags), flags, performance.now() - start);
}

/** Runs a job to its end, and prints the result if it has no folder to go to. */
export async function runToEnd(job: Job, connection: Connection, flags: RunFlags): Promise<void> {
  if (connection.runnerOf(job) === 'stepfunctions')
    inform(flags, `job ${job.id} goes on in Step Functions even if this machine disconnects`);
  await drive(job, flags, (watching) => connection.run(job, { ...watching, detach: flags.detach }));
  if (flags.detach) return print(`${job.id}\n`);
  const [stats] = await Promise.all([saveStatistics(job, flags), connection.close()]);
  sayTotals(stats, flags);
  await printResult(job, flags);
}

async function runOnce(request: JobRequest, connection: Connection, flags: RunFlags, isLast = true): Promise<Job> {
  const start = performance.now();
  const job = await planJob({ ...request, isDriven: true }, connection, flags);
  const running = isLast || flags.detach ? runToEnd(job, connection, flags) : runBatch(job, connection, flags, start);
  await running.catch(async (error: unknown) => {
    // Bad data or code would fail again, so there is nothing to resume.
    if (error instanceof QueryError && ['BAD_DATA', 'INPUT_CHANGED', 'USER_CODE'].includes(error.code))
      await job.clean();
    throw error;
  });
  return job;
}

/** The workers stay for the next batch. */
async function runBatch(job: Job, connection: Connection, flags: RunFlags, start: number): Promise<void> {
  await drive(job, flags, (watching) => connection.run(job, watching), false);
  sayTotals(await saveStatistics(job, flags), flags, performance.now() - start);
}

export async function runRequest(
  request: JobRequest,
  connection: Connection,
  flags: RunFlags & Pick<QueryFlags, 'every'>,
): Promise<void> {
  const { incremental } = request;
  if (!incremental) return void (await runOnce(request, connection, flags));
  if (flags.detach && (flags.every ?? incremental.maxBatchFiles ?? incremental.maxBatchSize) !== undefined)
    throw new QueryError(
      'BAD_OPTION',
      '--detach starts one job, and cannot wait to start the next batch; leave it out, or schedule the state machine',
    );
  for (;;) {
    const start = performance.now();
    const jobs = await catchUp(() => runOnce(request, connection, flags, false));
    if (jobs.length === 0) inform(flags, `table ${incremental.table} has nothing new, so nothing was committed`);
    if (flags.every === undefined) return;
    await sleep(Math.max(0, start + flags.every - performance.now()));
  }
}

/** Prints the result of a job that has no destination, and then removes it unless the job was stepped through. */
export async function printResult(job: Job, flags: RunFlags): Promise<void> {
  const { destination, print: planned } = job.record;
  if (destination) return;
  try {
    await withDatabase((database) =>
      printRows(database, readResult(job, database), job.planned.query.result, printFormat(flags.format ?? planned)),
    );
  } finally {
    if (!(await job.state()).keep) await job.removeScratch();
  }
}
