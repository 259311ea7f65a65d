import { Console } from 'node:console';
import { DataFrame } from '../api/data-frame.js';
import { JobDefinition } from '../api/define-job.js';
import { Session } from '../api/session.js';
import { JobFile } from '../api/user/job-file.js';
import { QueryError, suggest } from '../common/errors.js';
import { foldName, sameName } from '../common/quote.js';
import { storedTable } from '../formats/connectors.js';
import type { TableSource } from '../formats/read-options.js';
import * as api from '../index.js';
import type { JobRequest } from '../job/create.js';
import { scanView } from '../job/prepare.js';
import type { Connection } from '../runners/connection.js';
import { TUNING_KEYS } from '../stages/settings.js';
import { describeThrown } from '../worker/user/failure.js';
import { runAction } from './finish.js';
import type { QueryFlags } from './flags.js';
import { jobArguments, requestOptions, tableSources } from './request.js';
import { inform, warn } from './terminal.js';

/**
 * Calls `use` with the request for the frame that a job file returns, if it returns one.
 * Unless `mayRun`, the file may start no job of its own.
 */
export async function withJobFile(
  file: string,
  flags: QueryFlags,
  connection: Connection,
  mayRun: boolean,
  use: (request: JobRequest) => Promise<void>,
): Promise<void> {
  const options = requestOptions(flags, connection, file);
  const args = jobArguments(flags);
  const sources = tableSources(flags);
  const session = openSession(flags, sources, connection);
  const { engine } = session;
  if (!mayRun) engine.refusal = `${file} runs an action, such as collect, before it returns; only "dovetail run" can`;
  // Only results go to stdout.
  globalThis.console = new Console(process.stderr);
  try {
    const jobFile = await JobFile.bundle(file, api);
    const frame = await build(file, jobFile, session, args).catch((error: unknown) => {
      throw inUsersTerms(error, file, jobFile);
    });
    if (frame instanceof DataFrame) {
      const request = await engine.request(frame, options.destination, mayRun ? {} : undefined);
      const source = [...sources].find(([name]) => sameName(name, options.incremental?.table ?? ''))?.[1];
      const incremental = options.incremental && { ...options.incremental, source };
      await use({ ...request, ...options, incremental, sql: file, takeFolders: () => engine.handOver() });
    } else if (frame !== undefined || options.destination || options.incremental || !mayRun) {
      throw new QueryError('USER_CODE', `${file} returns no DataFrame; return the one that is the job's result`);
    }
  } finally {
    await session.close();
  }
}

function openSession(flags: QueryFlags, sources: ReadonlyMap<string, TableSource>, connection: Connection): Session {
  const session = new Session({
    runner: flags.runner,
    catalog: flags.catalog,
    ...Object.fromEntries(TUNING_KEYS.map((key) => [key, flags[key]])),
  });
  const { engine } = session;
  engine.share(connection);
  engine.supervise = (job, run) => runAction(job, flags, run);
  // Each action that is running listens for Ctrl-C.
  process.setMaxListeners(0);
  engine.warn = warn;
  engine.inform = (text) => inform(flags, text);
  engine.print = (text) => process.stdout.write(`${text}\n`);
  for (const [name, source] of sources) {
    const origin = `DataFrame of ${source.uri}`;
    new DataFrame(engine, { view: scanView(storedTable(name, source)), uses: [], origin }).createOrReplaceTempView(
      name,
    );
  }
  return session;
}

async function build(file: string, jobFile: JobFile, session: Session, args: Record<string, string>) {
  const definition = await jobFile.load();
  if (!(definition instanceof JobDefinition))
    throw new QueryError('USER_CODE', `${file} defines no job; end it with "export default defineJob(…)"`);
  const table = (name: string) => {
    const { views } = session.engine;
    if (views.has(foldName(String(name))) || (session.engine.settings.catalog && String(name).includes('.')))
      return session.table(name);
    const known = [...views.values()].map((view) => view.name);
    const hint = suggest(String(name), known) || `; add --table ${name}=PATH`;
    throw new QueryError('UNKNOWN_TABLE', `unknown table "${name}"${hint}`);
  };
  return definition.build({ table, session, args });
}

/** A fault in an action stays one, and a mistake gets the line that made it. */
function inUsersTerms(error: unknown, file: string, jobFile: JobFile): unknown {
  const at = jobFile.locate(error);
  if (error instanceof QueryError)
    return at && !/ failed at /.test(error.message) ? new QueryError(error.code, `${at}: ${error.message}`) : error;
  if (!jobFile.threw(error)) return error;
  return new QueryError('USER_CODE', `the job failed at ${at ?? file}: ${describeThrown(error)}`);
}
