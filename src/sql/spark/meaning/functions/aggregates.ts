import { allOf, call, type Expr, operation } from '../../../../plan/expr.js';
import { isDecimal, isFloat } from '../../../../plan/types.js';
import { castTo } from '../cast.js';
import { refuseMaps, sortable } from '../compare.js';
import { divideDecimals } from '../decimal.js';
import { intervalOf, looseAmountOf } from '../intervals.js';
import { type Aggregate, type Aggregates, aggregate, type Rows } from '../rows.js';
import { constantOf } from '../signature.js';
import { sql, tried } from '../template.js';
import { scaleInterval } from '../time-arithmetic.js';
import { decimalType, digitsOf, isAtomic, isInterval, listType, MAX_PRECISION } from '../types.js';
import { as, typed, type Value } from '../value.js';

export const isPresent = ({ expr }: Value): Expr => operation('IS NOT NULL', expr);

const widened = (type: string, digits: number, places: number) => {
  const { precision, scale } = digitsOf(type);
  return decimalType(Math.min(precision + digits, MAX_PRECISION), Math.min(scale + places, MAX_PRECISION));
};

async function sum(rows: Rows, value: Value, orNull = false): Promise<Value> {
  if (isInterval(value.type)) return intervalOf(await sum(rows, looseAmountOf(value, 'a sum of'), orNull), value.type);
  if (isFloat(value.type)) return typed('DOUBLE', await rows.call('sum', [castTo(value, 'DOUBLE')]));
  const type = isDecimal(value.type) ? widened(value.type, 10, 0) : 'BIGINT';
  const total = await rows.call('sum', [value]);
  return orNull ? typed(type, sql(`TRY_CAST($1 AS ${type})`, total)) : as(type, total);
}

async function average(rows: Rows, value: Value, orNull = false): Promise<Value> {
  if (!isDecimal(value.type) && !isInterval(value.type))
    return typed('DOUBLE', await rows.call('avg', [isFloat(value.type) ? castTo(value, 'DOUBLE') : value]));
  const [total, count] = [await sum(rows, value, orNull), typed('BIGINT', await rows.call('count', [value]))];
  if (isInterval(value.type)) return scaleInterval('/', total, count);
  const type = widened(value.type, 4, 4);
  const mean = divideDecimals(total, count, digitsOf(type));
  return orNull ? typed(type, tried(mean)) : mean;
}

const total = (make: typeof sum, orNull = false) =>
  aggregate(['numeric', 'interval'], (rows, value) => make(rows, value, orNull));

function extreme(name: 'min' | 'max'): Aggregate {
  return aggregate('any', async (rows, value) => {
    refuseMaps(value.type, `${name}()`);
    const { type } = value;
    return typed(
      type,
      await (isAtomic(type) ? rows.call(name, [value]) : rows.call(`arg_${name}`, [value, sortable(value)])),
    );
  });
}

function extremeBy(name: 'min' | 'max'): Aggregate {
  return aggregate('any any', async (rows, value, key) => {
    refuseMaps(key.type, `${name}_by()`);
    return typed(value.type, await rows.call(`arg_${name}_null`, [value, sortable(key)], { filter: isPresent(key) }));
  });
}

function pick(name: 'first' | 'last'): Aggregate {
  return aggregate(
    'any boolean!=false',
    async (rows, value, flag) => {
      const ignoresNulls = rows.ignoresNulls || constantOf(flag) === 'true';
      if (rows.isWindow) return typed(value.type, await rows.call(`${name}_value`, [value], { ignoresNulls }));
      return typed(value.type, await rows.call(name, [value], { filter: ignoresNulls ? isPresent(value) : undefined }));
    },
    { takes: ['IGNORE NULLS'] },
  );
}

function collect(isSet: boolean): Aggregate {
  return aggregate('any', async (rows, value) => {
    if (isSet) refuseMaps(value.type, 'collect_set()');
    const list = await rows.call('list', [value], { filter: isPresent(value), distinct: isSet || rows.isDistinct });
    return as(listType(value.type), sql('COALESCE($1, [])', list));
  });
}

const COUNT = aggregate('any* -> long', (rows, ...args) => {
  const [only, second] = args;
  if (!only) return rows.call('count', []);
  if (!second) return rows.call('count', [only]);
  return rows.call('count', [call('row', ...args.map(({ expr }) => expr))], { filter: allOf(args.map(isPresent)) });
});

const LIST_AGG = aggregate(
  "string string!='' -> string",
  (rows, value, separator) => rows.call('string_agg', [value, sql("COALESCE($1, '')", separator)], { isOrdered: true }),
  { takes: ['WITHIN GROUP'] },
);

const ALL = aggregate('boolean -> boolean', 'bool_and');
const SOME = aggregate('boolean -> boolean', 'bool_or');

export const BASIC_AGGREGATES: Aggregates = {
  count: COUNT,
  count_if: aggregate('boolean -> long', (rows, test) => rows.call('count', [test], { filter: test.expr })),
  // The exact count is within any error that may be asked for.
  approx_count_distinct: aggregate('any double!? -> long', (rows, value) =>
    rows.call('count', [value], { distinct: true }),
  ),
  sum: total(sum),
  try_sum: total(sum, true),
  avg: total(average),
  mean: total(average),
  try_avg: total(average, true),
  min: extreme('min'),
  max: extreme('max'),
  min_by: extremeBy('min'),
  max_by: extremeBy('max'),
  first: pick('first'),
  first_value: pick('first'),
  any_value: pick('first'),
  last: pick('last'),
  last_value: pick('last'),
  collect_list: collect(false),
  array_agg: collect(false),
  collect_set: collect(true),
  listagg: LIST_AGG,
  string_agg: LIST_AGG,
  every: ALL,
  bool_and: ALL,
  any: SOME,
  some: SOME,
  bool_or: SOME,
  bit_and: aggregate('integral -> $1', 'bit_and'),
  bit_or: aggregate('integral -> $1', 'bit_or'),
  bit_xor: aggregate('integral -> $1', 'bit_xor'),
};
