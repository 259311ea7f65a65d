import { foldName } from '../../../common/quote.js';
import type { ExprAst, FunctionAst, WindowAst } from '../../ast.js';
import { isGenerator } from './bind/generators.js';
import { groupingCall } from './bind/grouping.js';
import { starredCall } from './bind/stars.js';
import type { Cursor } from './cursor.js';
import { parseExpr, parseExprs, parseValue } from './expressions.js';
import { printedAs } from './names.js';
import { callNode, constant } from './nodes.js';
import { parseNamed } from './primaries.js';
import { parseOrders, parseOver } from './windows.js';

/** A call, with any WITHIN GROUP, FILTER, IGNORE NULLS and OVER. */
export function parseCall(cursor: Cursor): ExprAst {
  const at = cursor.here;
  const call = callNode(foldName(cursor.name()), [], at);
  cursor.inBrackets(() => parseArguments(cursor, call));
  if (cursor.take('WITHIN', 'GROUP'))
    call.order_bys.orders = cursor.inBrackets(() => {
      cursor.expect('ORDER', 'BY');
      return parseOrders(cursor);
    });
  if (cursor.take('FILTER', '(', 'WHERE')) {
    call.filter = cursor.nested(() => parseExpr(cursor));
    cursor.expect(')');
  }
  parseNulls(cursor, call);
  if ((cursor.isName(1) || cursor.key(1) === '(') && cursor.take('OVER'))
    return withStars(cursor, parseOver(cursor, call));
  if (/^grouping(_id)?$/.test(call.function_name)) return groupingCall(call);
  if (!isGenerator(call)) return withStars(cursor, call);
  cursor.strayGenerators.add(call);
  return call;
}

function withStars(cursor: Cursor, call: FunctionAst | WindowAst): ExprAst {
  const stars = call.children.filter((child) => child.class === 'STAR');
  const [first] = stars;
  if (!first) return call;
  if (call.function_name !== 'count' || call.distinct || call.children.length > 1) return starredCall(call);
  if (first.relation_name || first.exclude_list.length > 0)
    throw cursor.refuse('count() of some columns by a star', 'write count(*), or name the columns', call);
  return call;
}

function parseNulls(cursor: Cursor, call: FunctionAst): void {
  if (cursor.take('IGNORE', 'NULLS')) call.ignore_nulls = true;
  else cursor.take('RESPECT', 'NULLS');
}

function parseArguments(cursor: Cursor, call: FunctionAst): void {
  if (cursor.sees(')')) return;
  const name = call.function_name;
  const special = SPECIAL.get(name)?.(cursor, call);
  if (special) {
    call.children = special;
    return;
  }
  if (![',', ')'].includes(cursor.key(1))) call.distinct = cursor.takeOneOf('DISTINCT', 'ALL') === 'DISTINCT';
  call.children = cursor.list(() => {
    if (cursor.key(1) === '=>') throw cursor.refuse('an argument given by name', 'give the arguments in order');
    return name === 'struct' ? parseNamed(cursor) : parseExpr(cursor);
  });
  if (['first', 'last', 'any_value'].includes(name)) parseNulls(cursor, call);
}

/** Reads arguments that have keywords between them. Undefined, with nothing read, if they are written plainly. */
type Special = (cursor: Cursor, call: FunctionAst) => ExprAst[] | undefined;

/** Whether one of these keywords comes before the call's first comma, outside any inner brackets. */
function hasKeyword(cursor: Cursor, ...words: string[]): boolean {
  for (let i = 0; cursor.peek(i).kind !== 'end'; i = cursor.key(i) === '(' ? cursor.afterBrackets(i) : i + 1) {
    if (words.includes(cursor.key(i)) && (i === 0 || cursor.key(i - 1) !== 'DISTINCT')) return true;
    if ([',', ')'].includes(cursor.key(i))) break;
  }
  return false;
}

/** Values with these keywords between them. Only the first `needed` keywords must be there. */
function separatedBy(needed: number, ...words: string[]): Special {
  return (cursor) => {
    if (!hasKeyword(cursor, ...words.slice(0, 1))) return undefined;
    const args = [parseValue(cursor)];
    for (const [i, word] of words.entries()) {
      if (i >= needed && !cursor.sees(word)) break;
      cursor.expect(word);
      args.push(parseValue(cursor));
    }
    return args;
  };
}

const TRIMS = { BOTH: 'trim', LEADING: 'ltrim', TRAILING: 'rtrim' };

const parseTrim: Special = (cursor, call) => {
  if (!hasKeyword(cursor, 'FROM')) return undefined;
  call.function_name = TRIMS[cursor.takeOneOf('BOTH', 'LEADING', 'TRAILING') ?? 'BOTH'];
  const characters = cursor.sees('FROM') ? [] : [parseValue(cursor)];
  cursor.expect('FROM');
  return [...characters, parseValue(cursor)];
};

const parseExtract: Special = (cursor, call) => {
  if (cursor.key(1) !== 'FROM') return undefined;
  const field = cursor.peek().kind === 'string' ? cursor.string() : cursor.name();
  cursor.expect('FROM');
  const source = parseValue(cursor);
  printedAs(call, (print) => `extract(${field} FROM ${print(source)})`);
  return [constant('VARCHAR', field), source];
};

const parsePosition: Special = (cursor, call) => {
  const args = separatedBy(1, 'IN')(cursor, call);
  if (args) call.function_name = 'locate';
  return args;
};

const UNIT = /^(YEAR|QUARTER|MONTH|WEEK|DAY|DAYOFYEAR|HOUR|MINUTE|(MILLI|MICRO)?SECOND)$/;

/** With two arguments, `datediff(day, …)` reads a column called day. */
const withUnit: Special = (cursor, call) => {
  if (!UNIT.test(cursor.key()) || cursor.key(1) !== ',') return undefined;
  const { value } = cursor.peek();
  const args = parseExprs(cursor);
  if (args.length !== 3) return args;
  call.function_name = call.function_name.endsWith('add') ? 'timestampadd' : 'timestampdiff';
  return [constant('VARCHAR', value), ...args.slice(1)];
};

const SPECIAL: ReadonlyMap<string, Special> = new Map([
  ['extract', parseExtract],
  ['trim', parseTrim],
  ['substring', separatedBy(1, 'FROM', 'FOR')],
  ['substr', separatedBy(1, 'FROM', 'FOR')],
  ['position', parsePosition],
  ['overlay', separatedBy(2, 'PLACING', 'FROM', 'FOR')],
  ...['timestampadd', 'dateadd', 'date_add', 'timestampdiff', 'datediff', 'date_diff', 'timediff'].map(
    (name) => [name, withUnit] as const,
  ),
]);
