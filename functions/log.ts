import type { Writable } from 'node:stream';
import { messageOf, QueryError } from '../src/common/errors.js';
import { VERSION } from '../src/common/version.js';

/** What an invocation was for. A field that is not known is left out. */
export type Subject = Partial<Record<'job' | 'stage' | 'task' | 'attempt' | 'slice' | 'action' | 'table', unknown>>;

// Lambda puts a prefix before each line of the console's, which would then no longer be JSON.
let stream: Writable | undefined = process.stdout;

export function logTo(target: Writable | undefined): void {
  stream = target;
}

/** Writes one line of JSON. */
export function log(
  message: string,
  subject: Subject,
  details?: object,
  level: 'INFO' | 'WARN' | 'ERROR' = 'INFO',
): void {
  const line = { timestamp: new Date().toISOString(), level, message, ...subject, ...details, dovetail: VERSION };
  stream?.write(`${JSON.stringify(line)}\n`);
}

export function logFailure(message: string, subject: Subject, error: unknown): void {
  const kind = error instanceof QueryError ? { code: error.code } : error instanceof Error && { stack: error.stack };
  log(message, subject, { error: messageOf(error), ...kind }, 'ERROR');
}
