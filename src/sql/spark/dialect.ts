// Spark 4 with its default settings. `syntax` reads the text and builds relations; `meaning` has the expressions.
import { QueryError } from '../../common/errors.js';
import type { Dialect } from '../dialect.js';
import { typedValue } from './meaning/bind.js';
import { refuseMaps, sortable } from './meaning/compare.js';
import { SPARK_MEANING } from './meaning/index.js';
import { refuseOrdinal } from './syntax/bind/clauses.js';
import { lookUp } from './syntax/bind/columns.js';
import { selectItems } from './syntax/bind/select-items.js';
import { parseSparkQuery } from './syntax/parse.js';

export const SPARK: Dialect = {
  ...SPARK_MEANING,
  name: 'spark',
  parse: async (_database, sql, _own, isGenerated) => ({ ast: parseSparkQuery(sql, isGenerated) }),
  async bindExpr(ast, clause) {
    refuseOrdinal(ast);
    return SPARK_MEANING.bindExpr(ast, clause);
  },
  async sortable(expr, context) {
    const value = await typedValue(expr, context);
    refuseMaps(value.type, 'ORDER BY');
    return sortable(value);
  },
  lookUp,
  selectItems,
  aliasColumns,
  comparesRowsByColumn: true,
  putsUsingFirst: true,
  groupsByAllSelected: true,
};

/** Two columns may keep one name, which is then ambiguous. */
function aliasColumns(names: readonly string[], aliases: readonly string[] = []): readonly string[] {
  if (aliases.length === 0 || aliases.length === names.length) return aliases.length > 0 ? aliases : names;
  throw new QueryError(
    'BAD_QUERY',
    `the names (${aliases.join(', ')}) are given to the columns (${names.join(', ')}); give one for each`,
  );
}
