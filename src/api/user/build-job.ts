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
import type { Engine } from '../engine.js';
import type { Session } from '../session.js';
import { Actions } from './actions.js';
import { lastStep, located, rememberCallSites } from './call-site.js';
import type { JobFile } from './job-file.js';

type Sources = ReadonlyMap<string, TableSource>;

type Given = Readonly<{
  session: Session;
  sources: Sources;
  args: Readonly<Record<string, string>>;
  /** How this caller's user would supply a table that is missing. */
  howToAdd: (table: string) => string;
}>;

const AWAIT = 'put "await" before it';

/** What the job's function returns. `file` is its name in messages. */
export async function buildJob(file: string, jobFile: JobFile, given: Given): Promise<unknown> {
  const { engine } = given.session;
  for (const [name, source] of given.sources) {
    const frame = { view: scanView(storedTable(name, source)), uses: [], origin: `DataFrame of ${source.uri}` };
    new DataFrame(engine, frame).createOrReplaceTempView(name);
  }
  rememberCallSites((error) => jobFile.locate(error));
  const actions = new Actions(engine);
  let onStray = (_: unknown) => {};
  const stray = new Promise<never>((_, reject) => {
    onStray = (error) => reject(strayError(error, file, jobFile));
  });
  const build = async () => {
    const definition = await jobFile.load();
    if (definition instanceof JobDefinition) return callJob(definition, given);
    throw new QueryError('USER_CODE', `${file} defines no job; end it with "export default defineJob(…)"`);
  };
  process.on('unhandledRejection', onStray);
  try {
    const built = build().catch((error: unknown) => Promise.reject(inUsersTerms(error, file, jobFile, actions)));
    const outcome = await Promise.race([built, stray]);
    refuseUnfinished(actions);
    if (outcome === undefined && !actions.have.output) sayNoEffect(file, actions, engine);
    return outcome;
  } catch (error) {
    await actions.abandon();
    throw error;
  } finally {
    process.off('unhandledRejection', onStray);
  }
}

export function refuseUnfinished({ unfinished }: Actions): void {
  if (unfinished)
    throw located(
      new QueryError('USER_CODE', `an action was still running when the job ended; ${AWAIT}`),
      unfinished.at,
    );
}

/** A job may rightly find that it has nothing to do, or only log what it has collected. */
function sayNoEffect(file: string, actions: Actions, engine: Engine): void {
  const text = `${file} neither returns a DataFrame nor writes one`;
  if (actions.started === 0 && lastStep.at)
    throw new QueryError('USER_CODE', `${text}; return the frame of ${lastStep.at}, or await its write`);
  // An incremental write that finds nothing new runs no job.
  if (actions.started === 0 || actions.have.run) engine.warn(text);
}

/** For a promise of the job's that failed, and that nothing awaited. */
export function strayError(error: unknown, file: string, jobFile: JobFile): QueryError {
  const text = error instanceof QueryError ? error.message : describeThrown(error);
  const failed = new QueryError('USER_CODE', `${text}; nothing awaited this, so look for a missing "await"`);
  return located(failed, jobFile.locate(error) ?? file) as QueryError;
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

export async function callJob(definition: JobDefinition, { session, args, howToAdd }: Omit<Given, 'sources'>) {
  const table = (name: string) => {
    const { views } = session.engine;
    if (views.has(foldName(String(name))) || (session.engine.settings.catalog && String(name).includes('.'))) {
      // Naming a table is not yet a sign that the job means to compute anything.
      const { at } = lastStep;
      const frame = session.table(name);
      lastStep.at = at;
      return frame;
    }
    const known = [...views.values()].map((view) => view.name);
    const hint = suggest(String(name), known, howToAdd(name));
    throw new QueryError('UNKNOWN_TABLE', `unknown table "${name}"${hint}`);
  };
  return definition.build({ table, session, args });
}

/** A fault in an action stays one, and a mistake gets the line that made it. */
function inUsersTerms(error: unknown, file: string, jobFile: JobFile, { unfinished }: Actions): unknown {
  const at = jobFile.locate(error);
  const isOwn = jobFile.threw(error);
  // A promise that is used as if it were its value fails in the job's own code, or as an argument.
  const isSuspect = unfinished?.at && (isOwn || (error instanceof QueryError && error.code === 'BAD_OPTION'));
  const hint = isSuspect ? `; the action at ${unfinished.at} has not finished, so it may lack an "await"` : '';
  if (error instanceof QueryError) return located(hint ? new QueryError(error.code, error.message + hint) : error, at);
  if (!isOwn) return error;
  return new QueryError('USER_CODE', `the job failed at ${at ?? file}: ${describeThrown(error)}${hint}`);
}
