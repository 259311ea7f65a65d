import os from 'node:os';
import path from 'node:path';
import { QueryError } from '../src/common/errors.js';
import { MB } from '../src/common/numbers.js';
import type { Workers } from '../src/stages/settings.js';
import { isS3 } from '../src/store/uri.js';
import type { Machine } from '../src/worker/workspace.js';

/** Lambda gives a function one core for each this many megabytes. */
const MB_PER_CORE = 1769;

/** The size of this function. DuckDB would otherwise size itself by the host that Lambda runs on. */
export function machine(): Machine {
  const megabytes = Number(process.env.AWS_LAMBDA_FUNCTION_MEMORY_SIZE) || 2048;
  // On Lambda the folder is the same after a crash, so that it gets swept. An emulator's functions share one disk.
  const name =
    process.env.AWS_EXECUTION_ENV && process.env.LAMBDA_TASK_ROOT === '/var/task'
      ? 'dovetail'
      : `dovetail-${process.pid}`;
  return {
    folder: process.env.DOVETAIL_WORKER_FOLDER ?? path.join(os.tmpdir(), name),
    memoryBytes: megabytes * MB,
    threads: Math.ceil(megabytes / MB_PER_CORE),
  };
}

/** The store that this function was deployed with. */
export function deployedStore(): string {
  const store = process.env.DOVETAIL_STORE;
  if (!store) throw new QueryError('BAD_OPTION', 'this function has no store; set DOVETAIL_STORE in its environment');
  return store;
}

/** A deployed function serves its own work bucket, and no other. */
export function checkStore(store: string): void {
  const own = process.env.DOVETAIL_STORE;
  if (own && store !== own)
    throw new QueryError('BAD_OPTION', `the functions keep their jobs in ${own}, not ${store}; leave out --store`);
}

/** The mappers and reducers that a job which the coordinator plans will run on. */
export function deployedWorkers(): Workers {
  const { DOVETAIL_WORKERS, DOVETAIL_WORKER_MEMORY_MB } = process.env;
  return {
    workers: Number(DOVETAIL_WORKERS) || 10,
    workerMemory: (Number(DOVETAIL_WORKER_MEMORY_MB) || 2048) * MB,
    isRemote: true,
    architecture: process.arch === 'arm64' ? 'arm64' : 'x86_64',
    region: process.env.AWS_REGION,
    hasStateMachine: true,
  };
}

/** A deployed function reads nothing from its own disk for a caller. */
export function checkInput(uri: string): void {
  if (process.env.DOVETAIL_STORE && !isS3(uri))
    throw new QueryError('BAD_OPTION', `the functions read only S3, not ${uri}; give an s3:// URI`);
}
