// `COLUMNS(…)`, `*COLUMNS(…)` and `* LIKE …`, which repeat an expression for some of the columns in scope.
import { QueryError } from '../common/errors.js';
import { mapInOrder } from '../common/lists.js';
import { quoteList, quoteText, sameName } from '../common/quote.js';
import { SchemaSurprise, UNKNOWN_COLUMNS } from '../formats/table.js';
import { exprSql } from '../plan/expr.js';
import type { ExprAst, OperatorAst, StarAst } from './ast.js';
import { bindExpr } from './bind-expr.js';
import { constant, exprsIn, functionCall, mapExprs } from './build.js';
import type { BindContext } from './context.js';
import type { Field } from './scope.js';
import { expandStar, type Starred } from './stars.js';

const isStar = (ast: ExprAst): ast is StarAst => ast.class === 'STAR';
const isUnpack = (ast: ExprAst): ast is OperatorAst => ast.type === 'OPERATOR_UNPACK';
const NAME_TEST = /^(!?~~[~*]?|regexp_full_match|(not_)?i?like_escape)$/;

/** The expression once for each column, with its name as alias. One that picks no columns is returned alone. */
export async function expandColumns(ast: ExprAst, fields: readonly Field[], context: BindContext): Promise<ExprAst[]> {
  if (!exprsIn(ast).find(isStar)) return [ast];
  const unpack = exprsIn(ast).find(isUnpack);
  if (unpack) {
    const args = (await mapInOrder(unpack.children, (child) => expandColumns(child, fields, context))).flat();
    return expandColumns(
      mapExprs(ast, (inner) => (inner === unpack ? args : undefined)),
      fields,
      context,
    );
  }
  const test = ast.type === 'OPERATOR_NOT' && ast.class === 'OPERATOR' ? ast.children[0] : ast;
  const [subject] = test?.class === 'FUNCTION' && NAME_TEST.test(test.function_name) ? test.children : [];
  if (subject?.class === 'STAR' && !subject.columns) {
    const all = namesKnown(expandStar(subject, fields));
    const tests = all.map(({ name }) => withStarAs(ast, constant(name)));
    const passes = await evaluate<boolean[]>(functionCall('list_value', ...tests), context);
    return all.filter((_, i) => passes[i]).map((each) => ({ ...each.ast, alias: aliasOf(ast.alias, [each.name]) }));
  }
  const star = exprsIn(ast).find(isStar);
  if (!star?.columns && star !== ast) return [ast];
  return (await pick(star as StarAst, fields, context)).map(({ ast: column, name, groups = [name] }) => ({
    ...withStarAs(ast, { ...column, alias: '' }),
    alias: aliasOf(ast.alias, groups) || name,
  }));
}

const withStarAs = (ast: ExprAst, value: ExprAst) => ({
  ...mapExprs(ast, (inner) => (isStar(inner) ? value : undefined)),
  alias: '',
});

/** In an alias, `\0` is the column's name and `\1` the first group of the pattern that picked it. */
function aliasOf(alias: string, groups: readonly string[]): string {
  if (alias === '') return groups[0] ?? '';
  return alias.replace(/\\([\d\\])/g, (_, next: string) => (next === '\\' ? next : (groups[Number(next)] ?? '')));
}

type Picked = Starred & Readonly<{ groups?: readonly string[] }>;

async function pick(star: StarAst, fields: readonly Field[], context: BindContext): Promise<Picked[]> {
  const all = namesKnown(expandStar(star, fields));
  if (!star.expr) return all;
  const asNames = (inner: StarAst) =>
    functionCall('list_value', ...expandStar(inner, fields).map(({ name }) => constant(name)));
  const chosen = await evaluate<string | string[]>(
    mapExprs(star.expr, (inner) => (isStar(inner) ? asNames(inner) : undefined)),
    context,
  );
  const picked = Array.isArray(chosen)
    ? all.filter(({ name }) => chosen.some((each) => sameName(each, name)))
    : await matching(all, chosen, context);
  if (picked.length > 0) return picked;
  throw new QueryError(
    'BAD_QUERY',
    `COLUMNS() picks no column; choose among ${all.map(({ name }) => name).join(', ')}`,
  );
}

/** The pattern is RE2's, so DuckDB tries it. */
async function matching(all: readonly Starred[], written: string, { database }: BindContext): Promise<Picked[]> {
  const pattern = quoteText(written);
  const groups = Array.from({ length: 9 }, (_, i) => `regexp_extract(name, ${pattern}, ${i + 1})`);
  const rows = await database.rows<{ groups: string[] | null }>(`
    SELECT CASE WHEN regexp_matches(name, ${pattern}) THEN [name, ${groups.join(', ')}] END AS groups
    FROM unnest(${quoteList(all.map(({ name }) => name))}::VARCHAR[]) t(name)`);
  return all.flatMap((each, i) => (rows[i]?.groups ? [{ ...each, groups: rows[i].groups }] : []));
}

async function evaluate<T>(ast: ExprAst, context: BindContext): Promise<T> {
  const expr = await bindExpr(ast, { context, fields: [] });
  return JSON.parse(await context.database.text(`SELECT coalesce(to_json(${exprSql(expr)}), '[]')`));
}

/** A table whose schema comes from a few files may have columns that those lack. */
export function namesKnown<T extends Readonly<{ name: string }>>(columns: T[]): T[] {
  if (columns.some(({ name }) => name === UNKNOWN_COLUMNS.name))
    throw new SchemaSurprise('the query needs every column of its tables');
  return columns;
}
