// Spark 4 with its default settings. `syntax` reads the text and builds relations; `meaning` has the expressions.
import { QueryError } from '../../common/errors.js';
import { quoteText } from '../../common/quote.js';
import { type Expr, literal } from '../../plan/expr.js';
import type { ExprAst } from '../ast.js';
import { bindAsDuckDb, bindExpr, type Clause } from '../bind-expr.js';
import { type Dialect, DUCKDB } from '../dialect.js';
import { refuseOrdinal } from './syntax/bind/clauses.js';
import { bindColumn, bindMembers } from './syntax/bind/columns.js';
import { isGenerator } from './syntax/bind/generators.js';
import { bindGrouping, isGrouping } from './syntax/bind/grouping.js';
import { selectItems } from './syntax/bind/select-items.js';
import { withStarsExpanded } from './syntax/bind/stars.js';
import { parseSparkQuery } from './syntax/parse.js';

// To be replaced by the export of ./meaning/index.js.
const SPARK_MEANING: Pick<Dialect, 'bindExpr' | 'compare' | 'commonType' | 'widen'> = DUCKDB;

/** `userFunctions` has the folded names of the user's own functions, which mean the same in every dialect. */
export function sparkDialect(userFunctions: readonly string[] = []): Dialect {
  return {
    ...SPARK_MEANING,
    name: 'spark',
    parse: async (_database, sql, _own, isGenerated) => ({ ast: parseSparkQuery(sql, isGenerated) }),
    selectItems,
    aliasColumns,
    comparesRowsByColumn: true,
    putsUsingFirst: true,
    async bindExpr(ast, clause) {
      refuseOrdinal(ast);
      if (isGrouping(ast)) return bindGrouping(ast, clause);
      if (ast.class !== 'FUNCTION' && ast.class !== 'WINDOW')
        return (await SPARK_MEANING.bindExpr(ast, clause)) ?? bindOperand(ast, clause);
      const name = ast.function_name;
      const call = await withStarsExpanded(ast, clause);
      if (userFunctions.includes(name)) return bindAsDuckDb(call, clause);
      if (isGenerator(ast))
        throw clause.context.refuse(`${name}() inside an expression`, ast, 'select it by itself, or use LATERAL VIEW');
      return (await SPARK_MEANING.bindExpr(call, clause)) ?? bindAsDuckDb(call, clause);
    },
  };
}

async function bindOperand(ast: ExprAst, clause: Clause): Promise<Expr | undefined> {
  // DuckDB would read the digits as the narrowest type that holds them.
  if (ast.class === 'CONSTANT' && ast.value.type.id === 'BIGINT')
    return literal(`CAST(${quoteText(String(ast.value.value))} AS BIGINT)`);
  if (clause.parameters) return undefined;
  if (ast.class === 'COLUMN_REF') return bindColumn(ast, clause);
  const [whole, name] = ast.class === 'OPERATOR' && ast.type === 'STRUCT_EXTRACT' ? ast.children : [];
  if (!whole || name?.class !== 'CONSTANT') return undefined;
  return bindMembers(await bindExpr(whole, clause), [String(name.value.value)], clause.context);
}

/** Two columns may keep one name, which is then ambiguous. */
function aliasColumns(names: readonly string[], aliases: readonly string[] = []): readonly string[] {
  if (aliases.length === 0 || aliases.length === names.length) return aliases.length > 0 ? aliases : names;
  throw new QueryError(
    'BAD_QUERY',
    `the names (${aliases.join(', ')}) are given to the columns (${names.join(', ')}); give one for each`,
  );
}
