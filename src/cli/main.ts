#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { isDebugging, messageOf, QueryError, systemCode } from '../common/errors.js';
import { VERSION } from '../common/version.js';
import { addCancel } from './cancel.js';
import { addClean } from './clean.js';
import { addCompact } from './compact.js';
import { addDescribe } from './describe.js';
import { addDoctor } from './doctor.js';
import { addExplain } from './explain.js';
import { withExamples } from './help.js';
import { addInvoke } from './invoke.js';
import { addJobs } from './jobs.js';
import { addPeek } from './peek.js';
import { addPlan } from './plan.js';
import { addReport } from './report.js';
import { addResume } from './resume.js';
import { addRun } from './run.js';
import { applySettings } from './settings.js';
import { addSql } from './sql.js';
import { addStatus } from './status.js';
import { addStep } from './step.js';
import { addTables } from './tables.js';
import { say } from './terminal.js';

const program = new Command('dovetail')
  .description('Joins and aggregations over tables in S3, with no cluster.')
  .version(VERSION)
  .hook('preAction', (_, command) => applySettings(command))
  .exitOverride();
withExamples(program, 'sql "SELECT count(*) FROM orders" --table orders=orders.csv', 'sql --help');
for (const add of [
  addSql,
  addRun,
  addCompact,
  addExplain,
  addDescribe,
  addTables,
  addPlan,
  addStep,
  addInvoke,
  addPeek,
  addStatus,
  addReport,
  addResume,
  addCancel,
  addJobs,
  addClean,
  addDoctor,
])
  add(program);

/** 2 for a mistake of the user's, 1 for anything else. */
function exitCodeFor(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  // The reader has had enough, as with `| head`.
  if (systemCode(error) === 'EPIPE') return 0;
  say(`error: ${messageOf(error)}`);
  // After a signal, the code that says so is already set.
  if (error instanceof QueryError) return error.code === 'CANCELLED' ? Number(process.exitCode ?? 1) : 2;
  if (isDebugging()) console.error(error);
  else say('Set DOVETAIL_DEBUG=1 to see where it was raised.');
  return 1;
}

// Whoever writes to stdout hears of a failure, and one on stderr could be told to nobody.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
// A query that starts with a comment is not a flag.
const args = process.argv.map((arg) => (/^--\s|^--[^\n=]*\n/.test(arg) ? ` ${arg}` : arg));
void program
  .parseAsync(args)
  .then(() => 0, exitCodeFor)
  .then((code) => {
    process.exitCode = code;
  });
