// The errors with which Lambda turns a call away for a while, before the function's code has begun.

/** The account or the network has no room for another function. */
export const NO_ROOM = ['TooManyRequests', 'EC2Throttled', 'ENILimitReached'] as const;

/** A function that has been idle for weeks, or is being updated, refuses calls until it is ready. */
export const WAKING = [
  'CodeArtifactUserPending',
  'CodeArtifactUserDeleted',
  'ResourceNotReady',
  'ENINotReady',
  'ResourceConflict',
] as const;

/** As a state machine's retry rules spell them. */
export const stateErrors = (names: readonly string[]) => names.map((name) => `Lambda.${name}Exception`);
