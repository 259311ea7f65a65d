import { QueryError, unsupported } from '../../../../common/errors.js';
import { allOf, call, type Expr } from '../../../../plan/expr.js';
import { isFloat, isNumeric } from '../../../../plan/types.js';
import { castTo } from '../cast.js';
import { refuseMaps } from '../compare.js';
import { type Aggregate, type Aggregates, aggregate, type Rows } from '../rows.js';
import { sql } from '../template.js';
import { isDatetime, listType, typeName } from '../types.js';
import { as, typed, type Value } from '../value.js';
import { isPresent } from './aggregates.js';

/** DuckDB raises an error for a value that is not finite, where Spark gives NaN. */
function spread(name: string): Aggregate {
  return aggregate('numeric -> double', async (rows, given) => {
    const value = castTo(given, 'DOUBLE');
    if (!isFloat(given.type)) return rows.call(name, [value]);
    const result = await rows.call(name, [sql('CASE WHEN NOT isfinite($1) THEN 0 ELSE $1 END', value)]);
    const areFinite = await rows.call('bool_and', [call('isfinite', value.expr)], { distinct: false });
    return sql("CASE WHEN $2 THEN $1 ELSE $1 + CAST('NaN' AS DOUBLE) END", result, areFinite);
  });
}

/** Spark's is that of the population, and DuckDB's that of a sample, which needs three values. */
const SKEWNESS = aggregate('double -> double', async (rows, value) =>
  sql(
    'CASE WHEN $3 = $4 THEN NULL WHEN $2 = 2 THEN 0 ELSE $1 * ($2 - 2) / sqrt($2 * ($2 - 1e0)) END',
    await rows.call('skewness', [value]),
    await rows.call('count', [value]),
    await rows.call('min', [value]),
    await rows.call('max', [value]),
  ),
);

/** A formula over aggregates of the rows that have both values. Each is named with its arguments, as `var_pop x`. */
function paired(template: string, ...parts: string[]): Aggregate {
  return aggregate('double double -> double', async (rows, y, x) => {
    const filter = allOf([isPresent(y), isPresent(x)]);
    const results: Expr[] = [];
    for (const [name = '', ...args] of parts.map((part) => part.split(' ')))
      results.push(
        await rows.call(
          name,
          args.map((arg) => (arg === 'x' ? x : y)),
          { filter },
        ),
      );
    return sql(template, ...results);
  });
}

/** One fraction or an array of them, as the constant that DuckDB needs. */
async function fractionsOf({ site }: Rows, fractions: Value): Promise<Value> {
  const type = fractions.type.endsWith('[]') ? 'DOUBLE[]' : 'DOUBLE';
  const { constant } = await site.evaluate(as('VARCHAR', castTo(fractions, type)));
  const numbers = constant?.replace(/[[\]]/g, '').split(',').map(Number);
  if (!numbers?.every((each) => each >= 0 && each <= 1) || constant === '[]')
    throw new QueryError('BAD_QUERY', `${site.name}() needs constant fractions from 0 to 1`);
  return as(
    type,
    sql(
      type === 'DOUBLE'
        ? `${numbers[0]?.toExponential()}`
        : `[${numbers.map((each) => each.toExponential()).join(', ')}]`,
    ),
  );
}

async function quantile(rows: Rows, name: string, value: Value, written: Value): Promise<Value> {
  const fractions = await fractionsOf(rows, written);
  return as(fractions.type === 'DOUBLE' ? value.type : listType(value.type), await rows.call(name, [value, fractions]));
}

/** The exact answer, which is Spark's for few values and within its error for many. */
const APPROXIMATE = aggregate('any any int!?', (rows, value, fractions) => {
  if (!isNumeric(value.type) && !isDatetime(value.type) && value.type !== 'VARCHAR')
    throw unsupported(`${rows.site.name}() of ${typeName(value.type)}`);
  return quantile(rows, 'quantile_disc', value.type === 'VARCHAR' ? castTo(value, 'DOUBLE') : value, fractions);
});

function withinGroup(name: string): Aggregate {
  return aggregate(
    'double!',
    async (rows, fraction) => {
      const [key, ...more] = rows.within;
      if (!key || more.length > 0 || !isNumeric(key.value.type))
        throw new QueryError('BAD_QUERY', `${rows.site.name}() needs WITHIN GROUP (ORDER BY a number)`);
      const flip = (value: Value) => (key.isDescending ? typed('DOUBLE', sql('0e0 - $1', value)) : value);
      return flip(await quantile(rows, name, flip(castTo(key.value, 'DOUBLE')), fraction));
    },
    { takes: ['WITHIN GROUP'] },
  );
}

export const STATISTICS: Aggregates = {
  stddev: spread('stddev_samp'),
  std: spread('stddev_samp'),
  stddev_samp: spread('stddev_samp'),
  stddev_pop: spread('stddev_pop'),
  variance: spread('var_samp'),
  var_samp: spread('var_samp'),
  var_pop: spread('var_pop'),
  skewness: SKEWNESS,
  kurtosis: aggregate('double -> double', 'kurtosis_pop'),
  covar_pop: aggregate('double double -> double', 'covar_pop'),
  covar_samp: aggregate('double double -> double', 'covar_samp'),
  corr: paired('$1 / NULLIF(sqrt($2 * $3), 0)', 'covar_pop y x', 'var_pop x', 'var_pop y'),
  regr_count: aggregate('double double -> long', (rows, y, x) => rows.call('count', [y], { filter: isPresent(x) })),
  regr_avgx: paired('$1', 'avg x'),
  regr_avgy: paired('$1', 'avg y'),
  regr_sxx: paired('$1 * $2', 'count x', 'var_pop x'),
  regr_syy: paired('$1 * $2', 'count y', 'var_pop y'),
  regr_sxy: paired('$1 * $2', 'count x', 'covar_pop y x'),
  regr_slope: paired('$1 / NULLIF($2, 0)', 'covar_pop y x', 'var_pop x'),
  regr_intercept: paired('$3 - $1 / NULLIF($2, 0) * $4', 'covar_pop y x', 'var_pop x', 'avg y', 'avg x'),
  regr_r2: paired(
    'CASE WHEN $2 = 0 THEN NULL WHEN $3 = 0 THEN 1 ELSE $1 * $1 / ($2 * $3) END',
    'covar_pop y x',
    'var_pop x',
    'var_pop y',
  ),
  median: aggregate('double -> double', 'median'),
  percentile: aggregate('double any', (rows, value, fractions) => quantile(rows, 'quantile_cont', value, fractions)),
  percentile_cont: withinGroup('quantile_cont'),
  percentile_disc: withinGroup('quantile_disc'),
  percentile_approx: APPROXIMATE,
  approx_percentile: APPROXIMATE,
  mode: aggregate('any', async (rows, value) => {
    refuseMaps(value.type, 'mode()');
    return typed(value.type, await rows.call('mode', [value]));
  }),
};
