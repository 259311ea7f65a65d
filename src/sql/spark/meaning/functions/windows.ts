import { QueryError } from '../../../../common/errors.js';
import { castTo } from '../cast.js';
import { type Aggregate, type Aggregates, aggregate } from '../rows.js';
import { constantOf } from '../signature.js';
import { nullValue, typed, type Value } from '../value.js';

const ranking = (name: string, result: string) => aggregate(`-> ${result}`, name, { needsWindow: true });

function positive(count: Value, name: string): Value {
  if (Number(constantOf(count)) < 1)
    throw new QueryError('BAD_QUERY', `${name}() counts from 1, so it cannot take ${count.constant}`);
  return count;
}

/** The default takes the type of the value. */
function offset(name: 'lag' | 'lead'): Aggregate {
  return aggregate(
    'any int!=1 any?',
    async ({ call, ignoresNulls }, value, distance, otherwise: Value = nullValue(value.type)) => {
      const args = [value, distance, castTo(otherwise, value.type)];
      return typed(value.type, await call(name, args, { ignoresNulls: ignoresNulls && constantOf(distance) !== '0' }));
    },
    { needsWindow: true, takes: ['IGNORE NULLS'] },
  );
}

export const WINDOWS: Aggregates = {
  row_number: ranking('row_number', 'int'),
  rank: ranking('rank', 'int'),
  dense_rank: ranking('dense_rank', 'int'),
  percent_rank: ranking('percent_rank', 'double'),
  cume_dist: ranking('cume_dist', 'double'),
  ntile: aggregate('int!=1 -> int', (rows, count) => rows.call('ntile', [positive(count, 'ntile')]), {
    needsWindow: true,
  }),
  lag: offset('lag'),
  lead: offset('lead'),
  nth_value: aggregate(
    'any int!',
    async ({ call, ignoresNulls }, value, place) =>
      typed(value.type, await call('nth_value', [value, positive(place, 'nth_value')], { ignoresNulls })),
    { needsWindow: true, takes: ['IGNORE NULLS'] },
  ),
};
