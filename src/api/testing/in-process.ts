// A job with a session of its own, whose store is a temporary folder and whose tasks run in this process.
import fs from 'node:fs/promises';
import { QueryError } from '../../common/errors.js';
import { temporaryFolder } from '../../common/temporary.js';
import { isPlainObject } from '../../common/value.js';
import { Connection } from '../../runners/connection.js';
import { lent } from '../../worker/user/process-state.js';
import { badOption, knownKeys } from '../checks.js';
import { DataFrame } from '../data-frame.js';
import { JobDefinition } from '../define-job.js';
import { Session } from '../session.js';
import { Actions } from '../user/actions.js';
import { callJob, noFrame, refuseUnfinished } from '../user/build-job.js';
import type { RunJobOptions, TestTable } from './run-job.js';

let loans = 0;

export async function runInProcess(job: unknown, options: RunJobOptions<object>): Promise<unknown[]> {
  if (!(job instanceof JobDefinition)) throw badOption('the job', job, 'what defineJob returns');
  knownKeys('runJob', options, ['tables', 'args', 'dialect']);
  const { tables = {}, args = {}, dialect } = options;
  if (!isPlainObject(tables)) throw badOption('tables', tables, 'an object such as { orders: [{ id: 1 }] }');
  const texts = argumentTexts(args);
  const session = new Session({ dialect });
  const { engine } = session;
  const store = await temporaryFolder();
  const own: number[] = [];
  engine.lend = (value) => {
    own.push(++loans);
    lent.set(loans, value);
    return loans;
  };
  const actions = new Actions(engine);
  try {
    engine.share(await Connection.open({ store, workers: 1, inProcess: true }));
    for (const [name, table] of Object.entries(tables))
      frameOf(session, name, table as TestTable).createOrReplaceTempView(name);
    const outcome = await callJob(job, { session, args: texts, howToAdd: () => 'add it to the tables of runJob' });
    refuseUnfinished(actions);
    if (outcome instanceof DataFrame) return await outcome.collect();
    if (outcome !== undefined) throw noFrame('the job');
    if (actions.started > 0) return [];
    throw new QueryError('USER_CODE', 'the job neither returns a DataFrame nor writes one; return its result');
  } finally {
    await actions.abandon();
    await session.close();
    for (const id of own) lent.delete(id);
    await fs.rm(store, { recursive: true, force: true });
  }
}

/** As text, which is how a job gets them from the command. */
function argumentTexts(args: unknown): Record<string, string> {
  if (!isPlainObject(args)) throw badOption('args', args, "an object such as { day: '2031-03-04' }");
  const given = Object.entries(args).filter(([, value]) => value !== undefined);
  for (const [name, value] of given)
    if (!['string', 'number', 'boolean'].includes(typeof value))
      throw badOption(`the job's argument "${name}"`, value, 'text, a number, true or false');
  return Object.fromEntries(given.map(([name, value]) => [name, String(value)]));
}

function frameOf(session: Session, name: string, table: TestTable): DataFrame<unknown> {
  if (typeof table === 'string') return session.read.load(table);
  if (Array.isArray(table)) {
    if (table.length > 0) return session.createDataFrame(table);
    throw new QueryError(
      'BAD_OPTION',
      `the table "${name}" has no rows to take its columns from; give { rows: [], schema }`,
    );
  }
  if (!isPlainObject(table) || !('rows' in table))
    throw badOption(`the table "${name}"`, table, 'an array of rows, { rows, schema }, or a path');
  knownKeys(`the table "${name}"`, table, ['rows', 'schema']);
  return session.createDataFrame(table.rows, table.schema);
}
