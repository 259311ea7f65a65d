import type { DialectName } from '../common/dialects.js';
import { QueryError } from '../common/errors.js';
import { isPlainObject } from '../common/value.js';
import type { JoinType } from '../plan/nodes.js';
import type { Binder } from '../sql/binder.js';
import { atLeastOne, badOption, knownKeys, oneOf, someFlag, someText } from './checks.js';
import { Column } from './column.js';
import type { AsOfOptions } from './frame-types.js';
import { pathSql } from './literal.js';

const TYPES = {
  inner: 'inner',
  left: 'left',
  right: 'right',
  full: 'full',
  semi: 'semi',
  anti: 'anti',
  outer: 'full',
  left_outer: 'left',
  right_outer: 'right',
  full_outer: 'full',
  left_semi: 'semi',
  left_anti: 'anti',
} as const;

export function joinType(name: unknown): JoinType {
  return TYPES[oneOf('the type of a join', name, Object.keys(TYPES) as (keyof typeof TYPES)[])];
}

export function joinCondition(on: unknown, dialect: DialectName): Parameters<Binder['join']>[3] {
  if (on instanceof Column) return { condition: on.sql[dialect] };
  if (typeof on === 'string' || Array.isArray(on))
    return { using: atLeastOne('join', [on].flat()).map((name) => someText('a join column', name)) };
  if (!isPlainObject(on))
    throw new QueryError('BAD_QUERY', "join needs { on }, such as { on: 'id' }; for every pair of rows, use crossJoin");
  return {
    pairs: atLeastOne('join', Object.entries(on)).map(([left, right]) => [
      pathSql(left)[dialect],
      pathSql(right as string)[dialect],
    ]),
  };
}

const INEQUALITIES = { backward: '>', forward: '<' } as const;

export function asOfCondition(options: AsOfOptions, dialect: DialectName): Parameters<Binder['join']>[3] {
  knownKeys('joinAsOf', options, ['on', 'by', 'direction', 'allowExactMatches', 'type']);
  const { on, by, direction = 'backward', allowExactMatches = true } = options;
  const [pair, another] = typeof on === 'string' ? [[on, on]] : isPlainObject(on) ? Object.entries(on) : [];
  if (!pair || another)
    throw badOption('the on of joinAsOf', on, "one column's name, or one pair such as { traded: 'quoted' }");
  const strict = INEQUALITIES[oneOf('direction', direction, ['backward', 'forward'])];
  const op = someFlag('allowExactMatches', allowExactMatches) ? (`${strict}=` as const) : strict;
  const [left = '', right = ''] = pair.map((name) => pathSql(name as string)[dialect]);
  return { ...(by === undefined ? {} : joinCondition(by, dialect)), nearest: { left, op, right } };
}
