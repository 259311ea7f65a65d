import { DataFrame } from '../../src/api/data-frame.js';
import { Session } from '../../src/api/session.js';
import { buildJob, noFrame, withSource } from '../../src/api/user/build-job.js';
import { JobFile } from '../../src/api/user/job-file.js';
import { packError, QueryError } from '../../src/common/errors.js';
import { locationsOf } from '../../src/formats/read-options.js';
import { NothingNew } from '../../src/incremental/options.js';
import * as api from '../../src/index.js';
import { createJob } from '../../src/job/create.js';
import type { Job } from '../../src/job/job.js';
import { log, logFailure } from '../log.js';
import { emitMetrics } from '../metrics.js';
import { type JobInput, jobInputFrom } from '../start-input.js';
import { type Unpacked, unpack } from './packaged.js';
import { inTime } from './time-limit.js';

type Context = Readonly<{ getRemainingTimeInMillis(): number }>;

const NOTHING_TO_RUN = { done: true, job: null, output: null, rows: 0, stats: null } as const;

let unpacked: Unpacked | undefined;

/** Calls a job file, and plans the frame that it returns as a job for the state machine. */
export async function handler(
  event: unknown,
  context: Context,
): Promise<Readonly<{ done: false; job: string }> | typeof NOTHING_TO_RUN> {
  const billedSince = Date.now();
  let session: Session | undefined;
  // The job of each action reports its own outcome.
  const actions = { ran: false, failed: false };
  try {
    const input = jobInputFrom(event);
    unpacked ??= await unpack();
    session = new Session({ ...input.tuning, catalog: input.catalog, runner: 'lambda', outputs: unpacked.outputs });
    session.engine.inform = (text) => log(text, {});
    session.engine.warn = (text) => log(text, {}, undefined, 'WARN');
    session.engine.supervise = async (_, run) => {
      actions.ran = true;
      await run({}).catch((error: unknown) => {
        actions.failed = true;
        throw error;
      });
    };
    const job = await inTime(plan(unpacked, session, input, billedSince), context.getRemainingTimeInMillis());
    if (!job && !actions.ran) emitMetrics('succeeded');
    log(job ? 'job planned' : 'nothing is left to run', { job: job?.id });
    return job ? { done: false, job: job.id } : NOTHING_TO_RUN;
  } catch (error) {
    logFailure('job file failed', {}, error);
    if (!actions.failed) emitMetrics('failed');
    throw packError(error);
  } finally {
    await session?.close();
  }
}

async function plan(
  { name, bundle }: Unpacked,
  session: Session,
  input: JobInput,
  billedSince: number,
): Promise<Job | undefined> {
  const { sources, args, destination, incremental } = input;
  const howToAdd = () => "add it to the state's tables";
  const frame = await buildJob(name, JobFile.from(bundle, api), { session, sources, args, howToAdd });
  if (!(frame instanceof DataFrame)) {
    if (frame !== undefined || destination || incremental) throw noFrame(name);
    return undefined;
  }
  if (!destination)
    throw new QueryError(
      'BAD_OPTION',
      `${name} returns a DataFrame, which has nowhere to go; give the state an output`,
    );
  const { engine } = session;
  const connection = await engine.connect();
  const request = await engine.request(frame, destination, { isIncremental: incremental !== undefined });
  const job = await createJob(connection.newStore(), connection.root, {
    ...request,
    // The session's own runner is for the job's actions.
    settings: { ...request.settings, hasStateMachine: true },
    billedSince,
    sql: name,
    runner: 'stepfunctions',
    incremental: withSource(incremental, sources),
    sources: [...sources.values()].filter(({ catalog }) => !catalog).flatMap(locationsOf),
    takeFolders: () => engine.handOver(),
  }).catch((error: unknown) => (error instanceof NothingNew ? undefined : Promise.reject(error)));
  for (const note of job?.record.notes ?? []) engine.inform(note);
  for (const warning of job?.record.warnings ?? []) engine.warn(warning);
  return job;
}
