// Operators, from the loosest to the tightest.
import type { ExprAst, Located } from '../../ast.js';
import type { Cursor } from './cursor.js';
import { printedAs } from './names.js';
import { callNode, comparison, conjunction, constant, negation, operator, subquery } from './nodes.js';
import { parsePrimary } from './primaries.js';
import { parseQuery, seesQuery } from './queries.js';

export function parseExpr(cursor: Cursor): ExprAst {
  return chain(cursor, 'OR', () => chain(cursor, 'AND', () => parseNot(cursor)));
}

export const parseExprs = (cursor: Cursor): ExprAst[] => cursor.list(() => parseExpr(cursor));

function chain(cursor: Cursor, word: 'AND' | 'OR', operand: () => ExprAst): ExprAst {
  const at = cursor.here;
  const operands = [operand()];
  while (cursor.take(word)) operands.push(operand());
  return conjunction(word, operands, at);
}

function parseNot(cursor: Cursor): ExprAst {
  const at = cursor.here;
  if (!cursor.takeOneOf('NOT', '!')) return parsePredicate(cursor, parseValue(cursor));
  return negation(
    cursor.nested(() => parseNot(cursor)),
    at,
  );
}

const PREDICATES = ['BETWEEN', 'IN', 'LIKE', 'ILIKE', 'RLIKE', 'REGEXP'] as const;

function parsePredicate(cursor: Cursor, left: ExprAst): ExprAst {
  const at = cursor.here;
  if (cursor.take('IS')) return parseIs(cursor, left, at);
  const isNegated = PREDICATES.some((word) => cursor.key(1) === word) && cursor.take('NOT');
  const signed = (test: ExprAst) => (isNegated ? negation(test, at) : test);
  const word = cursor.takeOneOf(...PREDICATES);
  switch (word) {
    case undefined:
      return left;
    case 'BETWEEN': {
      const lower = parseValue(cursor);
      cursor.expect('AND');
      const upper = parseValue(cursor);
      return signed({ class: 'BETWEEN', type: 'COMPARE_BETWEEN', alias: '', ...at, input: left, lower, upper });
    }
    case 'IN':
      return signed(parseIn(cursor, left, at));
    case 'RLIKE':
    case 'REGEXP':
      return signed(callNode('rlike', [left, parseValue(cursor)], at));
    default: {
      const like = (...args: ExprAst[]) => signed(callNode(word.toLowerCase(), [left, ...args], at));
      const quantifier = cursor.key(1) === '(' ? cursor.takeOneOf('ANY', 'SOME', 'ALL') : undefined;
      if (!quantifier)
        return like(parseValue(cursor), ...(cursor.take('ESCAPE') ? [constant('VARCHAR', cursor.string())] : []));
      const patterns = cursor.inBrackets(() => parseExprs(cursor));
      cursor.repeat(left, patterns.length);
      const tests = patterns.map((pattern) => like(pattern));
      const whole = conjunction(quantifier === 'ALL' ? 'AND' : 'OR', tests, at);
      if (patterns.some((pattern) => pattern.class !== 'CONSTANT')) return whole;
      const name = `${isNegated ? 'not' : ''}like${quantifier === 'ALL' ? 'all' : 'any'}`;
      return printedAs(whole, (print) => `${name}(${word === 'ILIKE' ? `lower(${print(left)})` : print(left)})`);
    }
  }
}

function parseIs(cursor: Cursor, left: ExprAst, at: Located): ExprAst {
  const isNegated = cursor.take('NOT');
  const word = cursor.takeOneOf('NULL', 'UNKNOWN', 'TRUE', 'FALSE');
  if (word === 'NULL' || word === 'UNKNOWN') {
    const test = operator(isNegated ? 'OPERATOR_IS_NOT_NULL' : 'OPERATOR_IS_NULL', [left], at);
    return printedAs(test, (print) => `(${print(left)} IS ${isNegated ? 'NOT ' : ''}NULL)`);
  }
  if (!word) cursor.expect('DISTINCT', 'FROM');
  const right = word ? constant('BOOLEAN', word === 'TRUE') : parseValue(cursor);
  return comparison(isNegated === !word ? 'COMPARE_NOT_DISTINCT_FROM' : 'COMPARE_DISTINCT_FROM', left, right, at);
}

function parseIn(cursor: Cursor, left: ExprAst, at: Located): ExprAst {
  // A query in a second pair of brackets is a list of one value.
  const isList = !seesQuery(cursor) || (cursor.key(1) === '(' && cursor.key(cursor.afterBrackets(1)) === ')');
  if (isList) return operator('COMPARE_IN', [left, ...cursor.inBrackets(() => parseExprs(cursor))], at);
  const isRow = left.class === 'FUNCTION' && left.function_name === 'struct';
  const query = cursor.inBrackets(() => parseQuery(cursor));
  return subquery('ANY', query, isRow ? callNode('row', left.children, left) : left, at);
}

const COMPARISONS: ReadonlyMap<string, string> = new Map([
  ['=', 'COMPARE_EQUAL'],
  ['==', 'COMPARE_EQUAL'],
  ['<=>', 'COMPARE_NOT_DISTINCT_FROM'],
  ['<>', 'COMPARE_NOTEQUAL'],
  ['!=', 'COMPARE_NOTEQUAL'],
  ['<', 'COMPARE_LESSTHAN'],
  ['<=', 'COMPARE_LESSTHANOREQUALTO'],
  ['!>', 'COMPARE_LESSTHANOREQUALTO'],
  ['>', 'COMPARE_GREATERTHAN'],
  ['>=', 'COMPARE_GREATERTHANOREQUALTO'],
  ['!<', 'COMPARE_GREATERTHANOREQUALTO'],
]);

const PRECEDENCE: ReadonlyMap<string, number> = new Map(
  [[...COMPARISONS.keys()], ['|'], ['^'], ['&'], ['<<', '>>', '>>>'], ['+', '-', '||'], ['*', '/', '%', 'DIV']].flatMap(
    (signs, level) => signs.map((sign) => [sign, level] as const),
  ),
);

/** An expression with no predicate, NOT, AND or OR outside brackets. */
export function parseValue(cursor: Cursor, least = 0): ExprAst {
  let left = parseUnary(cursor);
  for (;;) {
    const [at, sign] = [cursor.here, cursor.key()];
    const level = PRECEDENCE.get(sign) ?? -1;
    if (level < least) return left;
    cursor.next();
    const type = COMPARISONS.get(sign);
    if (type && ['ANY', 'SOME', 'ALL'].includes(cursor.key()) && seesQuery(cursor, 1))
      throw cursor.refuse(`${sign} ${cursor.key()}, which Spark lacks too,`, 'use IN or EXISTS');
    const right = parseValue(cursor, level + 1);
    left = type ? comparison(type, left, right, at) : callNode(sign.toLowerCase(), [left, right], at);
  }
}

function parseUnary(cursor: Cursor): ExprAst {
  const at = cursor.here;
  // A minus before a number is part of it, which makes -2147483648 an INT.
  const sign = cursor.sees('-') && cursor.peek(1).kind === 'number' ? undefined : cursor.takeOneOf('-', '+', '~');
  return sign ? callNode(sign, [cursor.nested(() => parseUnary(cursor))], at) : parsePrimary(cursor);
}
