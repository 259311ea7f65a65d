import { Console } from 'node:console';
import { DataFrame } from '../api/data-frame.js';
import { Session } from '../api/session.js';
import { buildJob, noFrame, strayError, withSource } from '../api/user/build-job.js';
import { JobFile } from '../api/user/job-file.js';
import * as api from '../index.js';
import type { JobRequest } from '../job/create.js';
import type { Connection } from '../runners/connection.js';
import { TUNING_KEYS } from '../stages/settings.js';
import { runAction } from './finish.js';
import type { QueryFlags } from './flags.js';
import { jobArguments, requestOptions, tableSources } from './request.js';
import { inform, say, warn } from './terminal.js';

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
  const session = openSession(flags, connection);
  const { engine } = session;
  if (!mayRun) engine.refusal = `${file} runs an action, such as collect, before it returns; only "dovetail run" can`;
  // Only results go to stdout.
  globalThis.console = new Console(process.stderr);
  try {
    const jobFile = await JobFile.bundle(file, api);
    const howToAdd = (name: string) => `add --table ${name}=PATH`;
    const frame = await buildJob(file, jobFile, { session, sources, args, howToAdd });
    // Code that the job did not await may still fail, which Node would report with a stack trace.
    process.on('unhandledRejection', (error) => {
      say(`error: ${strayError(error, file, jobFile).message}`);
      process.once('exit', () => {
        process.exitCode ||= 2;
      });
    });
    if (frame instanceof DataFrame) {
      const running = { isIncremental: options.incremental !== undefined };
      const request = await engine.request(frame, options.destination, mayRun ? running : undefined);
      const incremental = withSource(options.incremental, sources);
      await use({ ...request, ...options, incremental, sql: file, takeFolders: () => engine.handOver() });
    } else if (frame !== undefined || options.destination || options.incremental || !mayRun) {
      throw noFrame(file);
    }
  } finally {
    await session.close();
  }
}

function openSession(flags: QueryFlags, connection: Connection): Session {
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
  return session;
}
