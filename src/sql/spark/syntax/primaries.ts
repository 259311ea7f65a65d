// Expressions that need no brackets around them: names, literals, calls, CASE, casts, subqueries and their members.
import { present, QueryError } from '../../../common/errors.js';
import { foldName } from '../../../common/quote.js';
import type { ExprAst, Located } from '../../ast.js';
import { bindExpr, type Clause } from '../../bind-expr.js';
import { castToEither } from './bind/casts.js';
import { groupingCall } from './bind/grouping.js';
import { parseCall } from './calls.js';
import { Cursor } from './cursor.js';
import { parseExpr } from './expressions.js';
import { parseLiteral } from './literals.js';
import { printedAs } from './names.js';
import * as nodes from './nodes.js';
import { parseQuery, seesQuery } from './queries.js';
import { parseType } from './types.js';

export function parsePrimary(cursor: Cursor): ExprAst {
  let value = parseLiteral(cursor) ?? parseAtom(cursor);
  for (;;) {
    const at = cursor.here;
    if (cursor.take('[')) {
      value = nodes.operator('ARRAY_EXTRACT', [value, cursor.nested(() => parseExpr(cursor))], at);
      cursor.expect(']');
    } else if (cursor.take('::')) value = nodes.castNode(value, parseType(cursor), at);
    else if (cursor.take('.')) value = parseMember(cursor, value, at);
    else if (cursor.sees('COLLATE') && cursor.isName(1))
      throw cursor.refuse('COLLATE', 'compare lower() of the values');
    else if (cursor.sees(':')) throw cursor.refuse('a path after a colon', 'use get_json_object');
    else return value;
  }
}

function parseMember(cursor: Cursor, whole: ExprAst, at: Located): ExprAst {
  if (whole.class !== 'COLUMN_REF')
    return nodes.operator('STRUCT_EXTRACT', [whole, nodes.constant('VARCHAR', cursor.name())], at);
  if (cursor.take('*')) return parseStar(cursor, whole.column_names, whole);
  const names = [...whole.column_names, cursor.name()];
  if (cursor.sees('(')) throw cursor.refuse(`the function ${names.join('.')}()`, undefined, whole);
  return nodes.columnRef(names, whole);
}

/** Spark lets nearly any keyword be a name. These are far more often the sign of a missing expression. */
const NEVER_COLUMNS = new Set([
  'SELECT',
  'FROM',
  'WHERE',
  'AND',
  'OR',
  'WHEN',
  'THEN',
  'ELSE',
  'AS',
  'UNION',
  'HAVING',
]);

function parseAtom(cursor: Cursor): ExprAst {
  const at = cursor.here;
  if (cursor.take('*')) return parseStar(cursor, [], at);
  if (cursor.take('?')) return parameter(String(cursor.nextParameter()), at);
  if (cursor.take(':')) return parameter(cursor.name(), at);
  if (cursor.isGenerated && cursor.take('#')) return nodes.positional(cursor.wholeNumber(), at);
  if (cursor.key(cursor.sees('(') ? cursor.afterBrackets() : 1) === '->') return parseLambda(cursor);
  if (seesQuery(cursor)) return parseSubquery(cursor, 'SCALAR', at);
  if (cursor.sees('(')) return parseBrackets(cursor);
  if (seesQuery(cursor, 1) && cursor.take('EXISTS')) return parseSubquery(cursor, 'EXISTS', at);
  if (cursor.take('CASE')) return cursor.nested(() => parseCase(cursor, at));
  if (cursor.sees('CAST', '(') || cursor.sees('TRY_CAST', '(')) return parseCast(cursor);
  if (cursor.take('GROUPING__ID'))
    return printedAs(groupingCall(nodes.callNode('grouping_id', [], at)), () => 'grouping__id');
  if (!cursor.isName() || NEVER_COLUMNS.has(cursor.key())) throw cursor.unexpected('an expression');
  return cursor.key(1) === '(' ? parseCall(cursor) : nodes.columnRef([cursor.name()], at);
}

/** A parameter's value is given as Spark's text for it. */
function parameter(name: string, at: Located): ExprAst {
  const bind = async (clause: Clause) => {
    const text = clause.context.parameters.get(foldName(name));
    if (text !== undefined) return bindExpr(parseExpr(new Cursor(text)), clause);
    throw new QueryError('BAD_QUERY', `the parameter :${name} has no value; give it one, or write the value`);
  };
  return printedAs(nodes.deferred([], bind, at), () => name);
}

function parseSubquery(cursor: Cursor, type: string, at: Located): ExprAst {
  const query = cursor.inBrackets(() => parseQuery(cursor));
  return nodes.subquery(type, query, null, at);
}

function parseStar(cursor: Cursor, path: string[], at: Located): ExprAst {
  const hasExceptions = cursor.key(1) === '(' && !seesQuery(cursor, 1) && cursor.take('EXCEPT');
  const star = nodes.star(path, at, hasExceptions ? cursor.inBrackets(() => cursor.list(() => cursor.path())) : []);
  if (cursor.isGenerated && cursor.take('REPLACE')) {
    const values = cursor.inBrackets(() => cursor.list(() => parseNamed(cursor)));
    star.replace_list = values.map((value) => ({ key: value.alias, value }));
  }
  return star;
}

function parseLambda(cursor: Cursor): ExprAst {
  const at = cursor.here;
  const parameter = () => nodes.columnRef([cursor.name()], at);
  const names = cursor.sees('(') ? cursor.inBrackets(() => cursor.list(parameter)) : [parameter()];
  cursor.expect('->');
  const lhs = names.length > 1 ? nodes.callNode('row', names, at) : present(names[0]);
  return { class: 'LAMBDA', type: 'LAMBDA', alias: '', ...at, lhs, expr: cursor.nested(() => parseExpr(cursor)) };
}

/** An expression, and the name after it if there is one. */
export function parseNamed(cursor: Cursor): ExprAst {
  const value = parseExpr(cursor);
  if (cursor.take('AS') || (cursor.isName() && [',', ')'].includes(cursor.key(1)))) value.alias = cursor.name();
  return value;
}

function parseBrackets(cursor: Cursor): ExprAst {
  const at = cursor.here;
  const items = cursor.inBrackets(() => cursor.list(() => parseNamed(cursor)));
  const [only, second] = items;
  if (only && !second && only.alias && !cursor.isGenerated)
    throw cursor.mistake(`the name "${only.alias}" cannot stand in brackets`, at);
  if (only && !second) return only;
  const nameOf = (item: ExprAst, i: number) =>
    item.alias || (item.class === 'COLUMN_REF' ? item.column_names.at(-1) : `col${i + 1}`);
  return printedAs(
    nodes.callNode('struct', items, at),
    (print) => `named_struct(${items.map((item, i) => `${nameOf(item, i)}, ${print(item)}`).join(', ')})`,
  );
}

function parseCase(cursor: Cursor, at: Located): ExprAst {
  const subject = cursor.sees('WHEN') ? undefined : parseExpr(cursor);
  const case_checks = [];
  do {
    cursor.expect('WHEN');
    const test = parseExpr(cursor);
    cursor.expect('THEN');
    const when_expr = subject ? nodes.comparison('COMPARE_EQUAL', subject, test, test) : test;
    case_checks.push({ when_expr, then_expr: parseExpr(cursor) });
  } while (cursor.sees('WHEN'));
  if (subject) cursor.repeat(subject, case_checks.length);
  const else_expr = cursor.take('ELSE') ? parseExpr(cursor) : nodes.nullNode();
  cursor.expect('END');
  return { class: 'CASE', type: 'CASE_EXPR', alias: '', ...at, case_checks, else_expr };
}

function parseCast(cursor: Cursor): ExprAst {
  const at = cursor.here;
  const isTry = cursor.next().value === 'TRY_CAST';
  return cursor.inBrackets(() => {
    const value = parseExpr(cursor);
    cursor.expect('AS');
    if (cursor.isGenerated && cursor.take('#')) return castToEither(value, cursor.string(), isTry);
    return nodes.castNode(value, parseType(cursor), at, isTry);
  });
}
