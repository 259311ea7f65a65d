import { present, QueryError } from '../../../../common/errors.js';
import { call, type Expr, operation, syntax } from '../../../../plan/expr.js';
import { isFloat, NULL_TYPE } from '../../../../plan/types.js';
import { castTo, unify } from '../cast.js';
import { compare, refuseMaps, sortable } from '../compare.js';
import { fn, type Scalars } from '../signature.js';
import { sql } from '../template.js';
import { isAtomic, typeName } from '../types.js';
import { nullValue, share, textValue, typed, type Value } from '../value.js';

export function conditionOf(value: Value, what: string): Expr {
  if (![NULL_TYPE, 'BOOLEAN', 'VARCHAR'].includes(value.type))
    throw new QueryError(
      'BAD_QUERY',
      `${what} needs a boolean, not ${typeName(value.type)}; compare it with something`,
    );
  return castTo(value, 'BOOLEAN').expr;
}

/** From conditions and results in turn, and last the result for all else. */
export function caseOf(operands: readonly Value[], what: string): Value {
  const isResult = (i: number) => i % 2 === 1 || i === operands.length - 1;
  const { type, values } = unify(
    operands.filter((_, i) => isResult(i)),
    what,
  );
  const args = operands.map((operand, i) => (isResult(i) ? present(values.shift()).expr : conditionOf(operand, what)));
  const words = args.map((_, i) =>
    i === 0 ? 'CASE WHEN ' : i === args.length - 1 ? ' ELSE ' : isResult(i) ? ' THEN ' : ' WHEN ',
  );
  return typed(type, syntax([...words, ' END'], ...args));
}

export function coalesceOf(operands: readonly Value[], what: string): Value {
  const { type, values } = unify(operands, what);
  return typed(type, operation('COALESCE', ...values.map(({ expr }) => expr)));
}

const truth = (expr: Expr) => typed('BOOLEAN', expr);
const isNull = ({ expr }: Value) => truth(operation('IS NULL', expr));
const nullIf = (a: Value, b: Value) => caseOf([truth(compare('=', a, b)), nullValue(a.type), a], 'nullif()');
const ZERO: Value = { ...typed('INTEGER', sql('0')), constant: '0' };

function extreme(name: 'greatest' | 'least') {
  return fn('any any any*', (...args) => {
    const isText = args.some(({ type }) => type === 'VARCHAR');
    if (isText && args.some(({ type }) => type !== 'VARCHAR' && type !== NULL_TYPE))
      throw new QueryError('BAD_QUERY', `${name}() cannot mix strings with other types; cast them`);
    const { type, values } = unify(args, `${name}()`);
    refuseMaps(type, `${name}()`);
    if (isAtomic(type)) return typed(type, call(name, ...values.map(({ expr }) => expr)));
    const keyed = values.map((value) =>
      share([value], (each) =>
        sql('CASE WHEN $1 IS NOT NULL THEN struct_pack(key := $2, value := $1) END', each, sortable(each)),
      ),
    );
    return typed(type, sql('($1).value', call(name, ...keyed)));
  });
}

/** `decode(value, search, result, …, otherwise)`, in which a null matches a null. */
export const DECODE = fn('any any any any*', (value, ...rest) => {
  const operands = rest.map((each, i) =>
    i % 2 === 0 && i < rest.length - 1 ? truth(compare('IS NOT DISTINCT FROM', value, each)) : each,
  );
  return caseOf(rest.length % 2 === 0 ? [...operands, nullValue('VARCHAR')] : operands, 'decode()');
});

const ifNull = fn('any any', (...args) => coalesceOf(args, 'nvl()'));

const castFunction = (type: string) => fn('any', (value) => castTo(value, type));

export const CONDITIONALS: Scalars = {
  coalesce: fn('any any*', (...args) => coalesceOf(args, 'coalesce()')),
  if: fn('any any any', (...args) => caseOf(args, 'if()')),
  ifnull: ifNull,
  nvl: ifNull,
  nvl2: fn('any any any', (test, some, none) => caseOf([isNull(test), none, some], 'nvl2()')),
  nullif: fn('any any', nullIf),
  nullifzero: fn('any', (value) => nullIf(value, ZERO)),
  zeroifnull: fn('any', (value) => coalesceOf([value, ZERO], 'zeroifnull()')),
  nanvl: fn('numeric numeric', (...args) => {
    const { type, values } = unify(
      args.map((arg) => (isFloat(arg.type) ? arg : castTo(arg, 'DOUBLE'))),
      'nanvl()',
    );
    return typed(type, sql('CASE WHEN isnan($1) THEN $2 ELSE $1 END', ...values));
  }),
  isnull: fn('any', isNull),
  isnotnull: fn('any', ({ expr }) => truth(operation('IS NOT NULL', expr))),
  isnan: fn('double -> boolean', 'COALESCE(isnan($1), false)'),
  equal_null: fn('any any -> boolean', (a, b) => compare('IS NOT DISTINCT FROM', a, b)),
  greatest: extreme('greatest'),
  least: extreme('least'),
  assert_true: fn("boolean string='an assertion failed'", (test, message) =>
    typed(NULL_TYPE, sql("CASE WHEN $1 THEN NULL ELSE error(COALESCE($2, 'null')) END", test, message)),
  ),
  // DuckDB takes any function of a bare error() for a null, without running it.
  raise_error: fn('string', (message) =>
    typed(NULL_TYPE, sql("CASE WHEN true THEN error(COALESCE($1, 'null')) END", message)),
  ),
  typeof: fn('any', ({ type }) => textValue(typeName(type))),
  boolean: castFunction('BOOLEAN'),
  tinyint: castFunction('TINYINT'),
  smallint: castFunction('SMALLINT'),
  int: castFunction('INTEGER'),
  bigint: castFunction('BIGINT'),
  float: castFunction('FLOAT'),
  double: castFunction('DOUBLE'),
  decimal: castFunction('DECIMAL(10,0)'),
  string: castFunction('VARCHAR'),
  binary: castFunction('BLOB'),
  date: castFunction('DATE'),
  timestamp: castFunction('TIMESTAMP'),
};
