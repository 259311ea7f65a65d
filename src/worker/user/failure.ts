import { inspect } from 'node:util';
import { QueryError } from '../../common/errors.js';
import type { Definition } from './definition.js';

/** Gives the file and line at which an error left the user's code, or else those at which `code` starts. */
export type Locate = (error: unknown, code: unknown) => string | undefined;

/** A value that does not fit the type that was declared for it. */
export class WrongValue extends Error {
  override readonly name = 'WrongValue';

  constructor(value: unknown, type: string, wayOut = '') {
    const isPromise = value instanceof Promise;
    const shown = isPromise ? 'a Promise' : inspect(value, { depth: 1, maxArrayLength: 5, maxStringLength: 60 });
    const hint = isPromise ? 'only an async udf or mapPartitions can wait for one' : wayOut;
    super(`it gave ${shown} where ${type} is due${hint && `; ${hint}`}`);
  }
}

export function titleOf({ kind, name }: Definition): string {
  if (kind === 'scalar') return `the function "${name}"`;
  return kind === 'aggregate' ? `the aggregate "${name}"` : `the ${kind} function${name && ` "${name}"`}`;
}

export function describeThrown(error: unknown): string {
  if (error instanceof WrongValue) return error.message;
  return error instanceof Error ? `${error.name}: ${error.message}` : `it threw ${inspect(error)}`;
}

/** Another attempt would fail alike, so this is the user's mistake. */
export function userFailure(definition: Definition, error: unknown, locate: Locate): QueryError {
  const code = definition.kind === 'aggregate' ? definition.code.add : definition.code;
  const at = locate(error, code);
  return new QueryError('USER_CODE', `${titleOf(definition)} failed${at ? ` at ${at}` : ''}: ${describeThrown(error)}`);
}

/** A Promise that is refused may still reject, which would end the process. */
export function ignoreRejections(values: readonly unknown[]): void {
  for (const value of values) if (value instanceof Promise) value.catch(() => undefined);
}
