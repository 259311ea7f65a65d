import { distance } from 'fastest-levenshtein';

const ERROR_CODES = [
  'BAD_DATA',
  'BAD_OPTION',
  'BAD_QUERY',
  'CANCELLED',
  'INPUT_CHANGED',
  'LIMIT_EXCEEDED',
  'MISSING_INPUT',
  'NOT_READY',
  'NO_ACCESS',
  'OUTPUT_EXISTS',
  'OVER_BUDGET',
  'UNKNOWN_COLUMN',
  'UNKNOWN_JOB',
  'UNKNOWN_TABLE',
  'UNSUPPORTED',
  'USER_CODE',
  'VERSION_MISMATCH',
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

/** A mistake in the query, the options or the data. It is never retried, and the command exits with 2. */
export class QueryError extends Error {
  override readonly name = 'QueryError';

  constructor(
    readonly code: ErrorCode,
    message: string,
  ) {
    super(message);
  }
}

/** A bug in Dovetail. */
export class InternalError extends Error {
  override readonly name = 'InternalError';
}

/** Lambda passes on only an error's name and message, so the code travels at the front of the message. */
export function packError(error: unknown): unknown {
  return error instanceof QueryError ? new QueryError(error.code, `${error.code}: ${error.message}`) : error;
}

/** Rebuilds what a handler threw from the name and message that its invoker reported. */
export function unpackError(name: string, message: string): Error {
  const code = ERROR_CODES.find((candidate) => message.startsWith(`${candidate}: `));
  // The code alone decides, since an emulator may give every handler's error one name.
  if (code) return new QueryError(code, message.slice(code.length + 2));
  return Object.assign(new Error(message), { name });
}

/** Step Functions reports a handler's error as the JSON that the handler replied with. This is its message. */
export function rootCause(cause: string | undefined): string | undefined {
  try {
    return JSON.parse(cause ?? '').errorMessage ?? cause;
  } catch {
    return cause;
  }
}

export function unsupported(what: string, wayOut?: string): QueryError {
  return new QueryError('UNSUPPORTED', `${what} is not supported${wayOut ? `; ${wayOut}` : ''}`);
}

/** Whether one name may be a slip for another: a letter or two off, or a good part of it. */
export function isNear(name: string, known: string): boolean {
  const [a = '', b = ''] = [name, known]
    .map((each) => each.toLowerCase().replace(/[_\s-]/g, ''))
    .sort((x, y) => x.length - y.length);
  const isShuffled = [...a].sort().join('') === [...b].sort().join('');
  const allowed = isShuffled ? 2 : Math.floor(b.length / 3);
  return distance(a, b) <= allowed || (b.includes(a) && a.length >= Math.min(3, b.length - 1));
}

/** The end of a message about an unknown name: a known one that is near it, and a few others to choose from. If none is near, it ends in `wayOut`. */
export function suggest(name: string, known: readonly string[], wayOut?: string): string {
  const gap = (candidate: string) => distance(name.toLowerCase(), candidate.toLowerCase());
  const sorted = [...new Set(known)].sort((a, b) => gap(a) - gap(b));
  const nearest = sorted.find((candidate) => isNear(name, candidate));
  const others = sorted.filter((candidate) => candidate !== nearest);
  const rest = others.slice(0, 5).join(', ') + (others.length > 5 ? ', …' : '');
  if (nearest === undefined) return (rest && ` (known: ${rest})`) + (wayOut ? `; ${wayOut}` : '');
  return `; did you mean "${nearest}"?${rest && ` (also: ${rest})`}`;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message || error.name : String(error);
}

/** The `code` of a Node system error, such as ENOENT. */
export function systemCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error ? String(error.code) : undefined;
}

/** Narrows a value that the engine's own invariants guarantee. */
export function present<T>(value: T | undefined | null, what = 'a value'): T {
  if (value === undefined || value === null) throw new InternalError(`${what} is missing`);
  return value;
}

export function isDebugging(): boolean {
  return !['', '0', 'false'].includes(process.env.DOVETAIL_DEBUG ?? '');
}

/** The name of an error that has been waited out for as long as is allowed. No further attempt follows it. */
export const OUTAGE = 'Outage';
