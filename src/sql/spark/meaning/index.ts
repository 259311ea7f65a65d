import { present } from '../../../common/errors.js';
import { NULL_TYPE } from '../../../plan/types.js';
import type { Dialect } from '../../dialect.js';
import { bindSparkExpr, typedValue } from './bind.js';
import { castTo, commonType } from './cast.js';
import { compare, namedLike } from './compare.js';
import { sparkType } from './types.js';
import { as } from './value.js';

/** Expressions as Spark 4 reads them by default: in ANSI mode, and in UTC. */
export const SPARK_MEANING: Pick<Dialect, 'bindExpr' | 'compare' | 'commonType' | 'widen'> = {
  bindExpr: bindSparkExpr,
  compare: async (op, left, right, context) =>
    compare(op, await typedValue(left, context), await typedValue(right, context)),
  async commonType(types) {
    if (new Set(types).size === 1) return present(types[0]);
    const known = types.map(sparkType);
    const model = known.find((type) => type !== NULL_TYPE) ?? NULL_TYPE;
    return commonType(
      known.map((type) => namedLike(type, model)),
      'a column',
    );
  },
  async widen(expr, type, context) {
    if (expr.kind === 'column' && expr.type === type) return expr;
    return as(type, castTo(await typedValue(expr, context), sparkType(type))).expr;
  },
};
