// Every function and operator of the dialect. Any other is refused: none falls through to DuckDB's of the same name.
import type { Aggregate } from '../rows.js';
import type { Scalars } from '../signature.js';
import { BASIC_AGGREGATES } from './aggregates.js';
import { ARITHMETIC } from './arithmetic.js';
import { ARRAYS } from './arrays.js';
import { CONDITIONALS } from './conditionals.js';
import { DATE_TEXT } from './date-text.js';
import { DATES } from './dates.js';
import { ENCODINGS } from './encodings.js';
import { HASHES } from './hashes.js';
import { JSON_FUNCTIONS } from './json.js';
import { LAMBDAS } from './lambdas.js';
import { MAPS } from './maps.js';
import { MATH } from './math.js';
import { PATTERNS } from './patterns.js';
import { STATISTICS } from './statistics.js';
import { STRINGS } from './strings.js';
import { TIME_ZONES } from './time-zones.js';
import { WINDOWS } from './windows.js';

const FAMILIES = [
  CONDITIONALS,
  ARITHMETIC,
  MATH,
  STRINGS,
  PATTERNS,
  ENCODINGS,
  HASHES,
  DATES,
  DATE_TEXT,
  TIME_ZONES,
  ARRAYS,
  MAPS,
  LAMBDAS,
  JSON_FUNCTIONS,
];

export const SCALARS: ReadonlyMap<string, Scalars[string]> = new Map(
  FAMILIES.flatMap((family) => Object.entries(family)),
);

/** Window functions too. */
export const AGGREGATES: ReadonlyMap<string, Aggregate> = new Map(
  [BASIC_AGGREGATES, STATISTICS, WINDOWS].flatMap((family) => Object.entries(family)),
);

export const FUNCTION_NAMES: readonly string[] = [...SCALARS.keys(), ...AGGREGATES.keys()];

/** Ways out for much used functions that are refused. */
export const INSTEAD: ReadonlyMap<string, string> = new Map([
  ['monotonically_increasing_id', 'use row_number() OVER (ORDER BY a key), or uuid()'],
  ['input_file_name', 'ask for it as a column, with --read TABLE.filename=COLUMN'],
  ['window', 'group by date_trunc(), or by unix_timestamp() div the seconds of a window'],
  ['to_number', 'take out the signs and commas with translate(), and cast the rest'],
  ...[
    'explode',
    'explode_outer',
    'posexplode',
    'posexplode_outer',
    'inline',
    'inline_outer',
    'stack',
    'json_tuple',
  ].map((name) => [name, 'select a generator by itself, or use LATERAL VIEW'] as const),
]);
