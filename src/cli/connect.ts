import type { JobRequest } from '../job/create.js';
import type { Job } from '../job/job.js';
import { Connection, checkReachable } from '../runners/connection.js';
import type { QueryFlags, RunFlags } from './flags.js';
import { isJobFile, jobRequest } from './request.js';
import { inform, warn } from './terminal.js';

// Each command imports the engine only when it runs, so that `--help` is quick and workers can start first.

export async function withConnection(flags: RunFlags, work: (connection: Connection) => Promise<void>): Promise<void> {
  const connection = await Connection.open(flags);
  try {
    await work(connection);
  } finally {
    await connection.close();
  }
}

export function withJob(
  id: string,
  flags: RunFlags,
  work: (job: Job, connection: Connection) => Promise<void>,
): Promise<void> {
  return withConnection(flags, async (connection) => {
    const { Job } = await import('../job/job.js');
    await work(await Job.open(connection.newStore(), connection.root, id), connection);
  });
}

/** Calls `use` with the request for a query or a job file. Nothing runs. */
export async function withRequest(
  query: string | undefined,
  flags: QueryFlags,
  connection: Connection,
  use: (request: JobRequest) => Promise<void>,
): Promise<void> {
  if (query === undefined || flags.file !== undefined || !(await isJobFile(query)))
    return use(await jobRequest(query, flags, connection));
  const { withJobFile } = await import('./job-file.js');
  return withJobFile(query, flags, connection, false, use);
}

export async function planJob(request: JobRequest, connection: Connection, flags: RunFlags): Promise<Job> {
  checkReachable(request.destination, request.runner);
  const [{ createJob }, { checkSideFiles }] = await Promise.all([
    import('../job/create.js'),
    import('./side-files.js'),
  ]);
  const checkInputs = (inputs: readonly string[]) =>
    checkSideFiles(flags, { inputs, destination: request.destination });
  const job = await createJob(connection.newStore(), connection.root, { ...request, checkInputs });
  for (const note of job.record.notes ?? []) inform(flags, note);
  for (const warning of job.record.warnings ?? []) warn(warning);
  return job;
}
