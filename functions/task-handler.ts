import fs from 'node:fs';
import { packError, QueryError } from '../src/common/errors.js';
import { type Inspected, inspect } from '../src/formats/text/inspect.js';
import type { TaskReply } from '../src/job/invoker.js';
import { Stores } from '../src/store/stores.js';
import { tuneAllocator } from '../src/worker/memory.js';
import { Worker } from '../src/worker/run-task.js';
import { Workspace } from '../src/worker/workspace.js';
import { checkInput, checkStore, machine } from './environment.js';
import { inspectionEvent, parseEvent, taskEvent } from './events.js';
import { log, logFailure, type Subject } from './log.js';

let warm: Promise<{ workspace: Workspace; worker: Worker }> | undefined;

/** Opens DuckDB, unless an earlier invocation has. */
export function warmUp(): Promise<{ workspace: Workspace; worker: Worker }> {
  tuneAllocator(machine().memoryBytes);
  warm ??= Workspace.open(machine()).then((workspace) => ({ workspace, worker: new Worker(new Stores(), workspace) }));
  return warm;
}

/** Mappers and reducers run the same code. They are two functions so that each can have its own size and rights. */
export async function handleTask(event: unknown): Promise<TaskReply | Inspected> {
  let subject: Subject = {};
  const { exit } = process;
  process.exit = exitAtOnce;
  try {
    if (typeof event === 'object' && event !== null && 'inspection' in event) {
      const { inspection } = parseEvent(inspectionEvent, event);
      subject = { table: inspection.table };
      for (const { file } of inspection.spans) checkInput(file.uri);
      const [store, startedAt] = [new Stores(), Date.now()];
      const inspected = await inspect(inspection, store, (await warmUp()).workspace.database);
      return {
        ...inspected,
        usage: { ...store.takeRequests(), inputBytes: store.takeBytesRead(), ms: Date.now() - startedAt },
      };
    }
    const parsed = parseEvent(taskEvent, event);
    const { job, stage, task, attempt, slice } = parsed;
    subject = { job, stage, task, attempt, slice };
    checkStore(parsed.store);
    // Whoever sends an event could name any file in it.
    JSON.stringify(parsed.assignment?.task, (key, value) => (key === 'uri' ? checkInput(String(value)) : value));
    // A task that is killed can log nothing afterwards.
    log('task started', subject);
    const reply = await (await warmUp()).worker.run(parsed);
    log('task finished', subject, { figures: { ...reply, result: undefined } });
    return reply;
  } catch (error) {
    logFailure('task failed', subject, error);
    if (!(error instanceof QueryError)) {
      // Some errors leave a DuckDB instance unusable, so the next invocation opens another.
      await warm?.then(({ workspace }) => workspace.close()).catch(() => undefined);
      warm = undefined;
    }
    throw packError(error);
  } finally {
    process.exit = exit;
  }
}

/** A plain exit waits for the running query, which may itself be waiting for the user function that asked to exit. */
function exitAtOnce(code?: number | string | null): never {
  fs.writeSync(2, `after process.exit(${code ?? ''}) was called in a task\n`);
  process.kill(process.pid, 'SIGKILL');
  throw new Error('the process was not killed');
}
