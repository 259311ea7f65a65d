// Errors as the state machine passes them in, and as its Fail states take them.
import * as z from 'zod/mini';
import { messageOf, packError, rootCause, unpackError } from '../src/common/errors.js';

/** Step Functions refuses a longer cause. */
const MAX_CAUSE_LENGTH = 30_000;

export const caught = z.object({ Error: z.nullish(z.string()), Cause: z.nullish(z.string()) });

export type Failed = Readonly<{ error: string; cause: string }>;

export function errorFrom({ Error: name, Cause: cause }: z.infer<typeof caught>): Error {
  const message = rootCause(cause ?? undefined) ?? name ?? 'no cause was given';
  // Lambda does not always give a time-out or a killed process a name of its own.
  if (/Task timed out after/.test(message)) return unpackError('Sandbox.Timedout', message);
  if (name === 'Lambda.Unknown' && /Runtime exited/.test(message)) return unpackError('Runtime.ExitError', message);
  return unpackError(name ?? 'Error', message);
}

export function failedWith(error: Error): Failed {
  return { error: error.name, cause: messageOf(packError(error)).slice(0, MAX_CAUSE_LENGTH) };
}
