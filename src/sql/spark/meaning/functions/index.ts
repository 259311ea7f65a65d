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
