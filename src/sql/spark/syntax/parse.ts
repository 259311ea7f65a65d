// A parser for the queries of Spark SQL, which gives the binder's tree. It is written by hand since DuckDB's parser has
// other precedences, and a generated one would add megabytes to every worker.
import { QueryError, unsupported } from '../../../common/errors.js';
import type { QueryAst } from '../../ast.js';
import { checkLength, checkTokens, checkTree, pastLimit } from '../../limits.js';
import { linkGroupings } from './bind/grouping.js';
import { Cursor } from './cursor.js';
import { settleInSubqueries } from './in-subqueries.js';
import { plainTokens } from './lexer.js';
import { parseQuery } from './queries.js';
import { checkWindowsAreDefined } from './windows.js';

const STATEMENTS =
  /^(ADD|ALTER|ANALYZE|BEGIN|CACHE|CALL|CREATE|DECLARE|DELETE|DESC|DESCRIBE|DROP|EXECUTE|EXPLAIN|INSERT|LOAD|MERGE|REFRESH|REPLACE|RESET|SET|SHOW|TRUNCATE|UNCACHE|UPDATE|USE)$/;

export function parseSparkQuery(sql: string, isGenerated = false): QueryAst {
  checkLength(sql);
  const cursor = new Cursor(sql, isGenerated);
  checkTokens(plainTokens(cursor.tokens));
  if (cursor.tokens.filter(({ text }) => /^(VIEW|(UN)?PIVOT|\|>)$/i.test(text)).length > 100) throw pastLimit('joins');
  if (cursor.peek().kind === 'end') throw new QueryError('BAD_QUERY', 'the query is empty; give one SELECT');
  if (STATEMENTS.test(cursor.key()))
    throw unsupported(
      cursor.key(),
      'give one SELECT, and --out to store its result; "dovetail sql" also takes INSERT, UPDATE, DELETE and MERGE',
    );
  const ast = parseQuery(cursor);
  while (cursor.take(';'))
    if (cursor.isName() || cursor.sees('(')) throw unsupported('more than one statement', 'give one SELECT');
  cursor.expectEnd();
  for (const call of cursor.strayGenerators)
    throw cursor.refuse(
      `${call.function_name}() inside an expression`,
      'select it by itself, or use LATERAL VIEW',
      call,
    );
  checkWindowsAreDefined(cursor, ast);
  checkTree(ast);
  linkGroupings(ast);
  settleInSubqueries(cursor, ast);
  return ast;
}
