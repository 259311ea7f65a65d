import { checkCatalog } from '../catalogs/address.js';
import { DIALECTS } from '../common/dialects.js';
import { QueryError } from '../common/errors.js';
import { formatBytes, MB, parseSize } from '../common/numbers.js';
import {
  type Destination,
  type DestinationOptions,
  destinationAt,
  MODES,
  parseWriteOptions,
  WRITE_KEYS,
} from '../formats/destination.js';
import { RUNNERS } from '../job/records.js';
import type { ConnectionOptions } from '../runners/connection.js';
import { JOIN_CHOICES, SWITCH_CHOICES, type Tuning } from '../stages/settings.js';
import { MAX_PARTITIONS } from '../stages/sizing.js';
import { resolveUri } from '../store/uri.js';
import { atLeastOne, badOption, knownKeys, oneOf, someText, wholeNumber } from './checks.js';
import type { SessionOptions, WriteOptions } from './options.js';

export type SessionSettings = ConnectionOptions & Tuning & Readonly<{ collectLimit?: number; catalog?: string }>;

export const ACTION_KEYS = ['signal', 'onProgress'];

type Check<T> = (what: string, value: unknown) => T;

const count: Check<number> = (what, value) => wholeNumber(what, value, 1, MAX_PARTITIONS);

export function size(least: number): Check<number> {
  return (what, value) => {
    const bytes = typeof value === 'string' ? parseSize(value) : value;
    if (typeof bytes === 'number' && bytes >= least) return Math.min(Math.floor(bytes), Number.MAX_SAFE_INTEGER);
    throw badOption(what, value, `a size of at least ${formatBytes(least)}`);
  };
}

const CHECKS: { [K in keyof Required<SessionOptions>]: Check<SessionSettings[K]> } = {
  // Resolved now, so that a later change of directory does not move it.
  store: (what, value) => resolveUri(someText(what, value)),
  endpoint: someText,
  catalog: (what, value) => checkCatalog(someText(what, value)),
  runner: (what, value) => oneOf(what, value, RUNNERS),
  stack: someText,
  outputs: someText,
  workers: count,
  workerMemory: size(256 * MB),
  dialect: (what, value) => oneOf(what, value, DIALECTS),
  join: (what, value) => oneOf(what, value, JOIN_CHOICES),
  partitions: count,
  splitSize: size(1),
  broadcastLimit: size(0),
  salt: (what, value) =>
    typeof value === 'number' ? wholeNumber(what, value, 1, 999) : oneOf(what, value, ['auto', 'off'] as const),
  bloom: (what, value) => oneOf(what, value, SWITCH_CHOICES),
  twoLevel: (what, value) => oneOf(what, value, SWITCH_CHOICES),
  maxPairs: (what, value) => wholeNumber(what, value, 1),
  maxCost: (what, value) => {
    if (typeof value === 'number' && value >= 0 && Number.isFinite(value)) return value;
    throw badOption(what, value, 'a number of US dollars');
  },
  collectLimit: size(1),
};

export function sessionSettings(options: SessionOptions): SessionSettings {
  knownKeys('Session', options, Object.keys(CHECKS));
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  return Object.fromEntries(given.map(([key, value]) => [key, CHECKS[key as keyof SessionOptions](key, value)]));
}

export function destinationOf(
  location: string | undefined,
  format: DestinationOptions['format'],
  options: WriteOptions,
  inCatalog?: Destination['inCatalog'],
): Destination {
  knownKeys('write', options, [
    'mode',
    'partitionBy',
    'escapeFormulas',
    'singleFile',
    'bucketBy',
    'buckets',
    'incremental',
    ...WRITE_KEYS,
    ...ACTION_KEYS,
  ]);
  const { mode = 'error', partitionBy, escapeFormulas, singleFile, bucketBy, buckets } = options;
  if (
    partitionBy !== undefined &&
    !(Array.isArray(partitionBy) && partitionBy.every((name) => typeof name === 'string'))
  )
    throw new QueryError('BAD_OPTION', 'partitionBy must be an array of names');
  for (const key of ['escapeFormulas', 'singleFile', 'header', 'addColumns'] as const)
    if (options[key] !== undefined && typeof options[key] !== 'boolean')
      throw new QueryError('BAD_OPTION', `${key} must be true or false`);
  if (options.null !== undefined && typeof options.null !== 'string')
    throw badOption('null', options.null, 'some text');
  if ((bucketBy ?? buckets) !== undefined && !(Array.isArray(bucketBy) && buckets !== undefined))
    throw new QueryError('BAD_OPTION', 'a bucketed table needs both bucketBy, an array of names, and buckets');
  return destinationAt(inCatalog && location === undefined ? undefined : someText('a location', location), {
    inCatalog,
    ...parseWriteOptions(options),
    singleFile,
    format,
    mode: oneOf('mode', mode, MODES),
    partitionBy: partitionBy && [...atLeastOne('partitionBy', partitionBy)],
    escapeFormulas,
    buckets: bucketBy && { columns: [...new Set(atLeastOne('bucketBy', bucketBy))], count: count('buckets', buckets) },
  });
}
