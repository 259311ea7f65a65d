// A frame is bound when an action runs, long after the line that made it. So each step remembers that line.
import { QueryError } from '../../common/errors.js';

const STACK_FRAMES = 40;

/** Gives the file and line of the user's code that an error came through. */
type Locate = (error: unknown) => string | undefined;

let locate: Locate | undefined;

/** The line of the last step that a job file made. */
export const lastStep: { at?: string } = {};

/** From now on, steps remember their lines. Outside a job file they do not, and cost nothing. */
export function rememberCallSites(given: Locate): void {
  locate = given;
  lastStep.at = undefined;
}

/** The line of the job file that is running now. */
export function callSite(): string | undefined {
  if (!locate) return undefined;
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = STACK_FRAMES;
  const here = new Error();
  Error.stackTraceLimit = limit;
  return locate(here);
}

/** A mistake with its line before it, unless it has one. Any other error is returned as it is. */
export function located(error: unknown, at: string | undefined): unknown {
  if (!at || !(error instanceof QueryError) || /^[^\n"]+?\.\w+:\d+: | failed at /.test(error.message)) return error;
  return new QueryError(error.code, `${at}: ${error.message}`);
}

/** Wraps the binding of a step, so that a mistake in it names the line that is running now. */
export function atCallSite<Args extends unknown[], T>(
  bind: (...args: Args) => T | Promise<T>,
): (...args: Args) => Promise<T> {
  const at = callSite();
  lastStep.at = at ?? lastStep.at;
  return async (...args) => {
    try {
      return await bind(...args);
    } catch (error) {
      throw located(error, at);
    }
  };
}
