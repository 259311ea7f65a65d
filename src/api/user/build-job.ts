// Calls a job file's function, for the command and for a scheduled job alike.
import { QueryError, suggest } from '../../common/errors.js';
import { foldName, sameName } from '../../common/quote.js';
import { storedTable } from '../../formats/connectors.js';
import type { TableSource } from '../../formats/read-options.js';
import type { Incremental } from '../../incremental/options.js';
import { scanView } from '../../job/prepare.js';
import { describeThrown } from '../../worker/user/failure.js';
import { DataFrame } from '../data-frame.js';
import { JobDefinition } from '../define-job.js';
import type { Session } from '../session.js';
import type { JobFile } from './job-file.js';

type Sources = ReadonlyMap<string, TableSource>;

type Given = Readonly<{
  session: Session;
  sources: Sources;
  args: Readonly<Record<string, string>>;
  /** How this caller's user would supply a table that is missing. */
  howToAdd: (table: string) => string;
}>;

/** What the job's function returns. `file` is its name in messages. */
export async function buildJob(file: string, jobFile: JobFile, given: Given): Promise<unknown> {
  for (const [name, source] of given.sources) {
    const frame = { view: scanView(storedTable(name, source)), uses: [], origin: `DataFrame of ${source.uri}` };
    new DataFrame(given.session.engine, frame).createOrReplaceTempView(name);
  }
  return build(file, jobFile, given).catch((error: unknown) => {
    throw inUsersTerms(error, file, jobFile);
  });
}

/** A frame has no list of tables in which the incremental one could be looked up later. */
export function withSource(incremental: Incremental | undefined, sources: Sources): Incremental | undefined {
  return (
    incremental && { ...incremental, source: [...sources].find(([name]) => sameName(name, incremental.table))?.[1] }
  );
}

export function noFrame(file: string): QueryError {
  return new QueryError('USER_CODE', `${file} returns no DataFrame; return the one that is the job's result`);
}

async function build(file: string, jobFile: JobFile, { session, args, howToAdd }: Given) {
  const definition = await jobFile.load();
  if (!(definition instanceof JobDefinition))
    throw new QueryError('USER_CODE', `${file} defines no job; end it with "export default defineJob(…)"`);
  const table = (name: string) => {
    const { views } = session.engine;
    if (views.has(foldName(String(name))) || (session.engine.settings.catalog && String(name).includes('.')))
      return session.table(name);
    const known = [...views.values()].map((view) => view.name);
    const hint = suggest(String(name), known, howToAdd(name));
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
