// The names that Spark gives the columns that have no alias.
import { sameName } from '../../../common/quote.js';
import type { ExprAst, FunctionAst, OrderAst, TypeAst, ValueAst, WindowAst } from '../../ast.js';
import { valueSql } from '../../literals.js';
import type { Field } from '../../scope.js';

type Print = (ast: ExprAst) => string;

const overrides = new WeakMap<ExprAst, (print: Print) => string>();

/** Gives a node the text of what was written, where the tree no longer shows that. */
export function printedAs<T extends ExprAst>(ast: T, text: (print: Print) => string): T {
  overrides.set(ast, text);
  return ast;
}

export function defaultName(ast: ExprAst, fields: readonly Field[]): string {
  const inner = uncast(ast);
  if (inner.class === 'COLUMN_REF') return String(inner.column_names.at(-1));
  if (inner.class === 'POSITIONAL_REFERENCE') return fields[inner.index - 1]?.name ?? '';
  const print: Print = (node) => overrides.get(node)?.(print) ?? textOf(node, print, fields);
  return print(ast);
}

/** A cast of a column keeps its name. */
const uncast = (ast: ExprAst): ExprAst => (ast.class === 'CAST' ? uncast(ast.child) : ast);

const COMPARISONS: Readonly<Record<string, string>> = {
  COMPARE_EQUAL: '=',
  COMPARE_NOTEQUAL: '=',
  COMPARE_LESSTHAN: '<',
  COMPARE_LESSTHANOREQUALTO: '<=',
  COMPARE_GREATERTHAN: '>',
  COMPARE_GREATERTHANOREQUALTO: '>=',
  COMPARE_NOT_DISTINCT_FROM: '<=>',
  COMPARE_DISTINCT_FROM: '<=>',
};

function textOf(ast: ExprAst, print: Print, fields: readonly Field[]): string {
  switch (ast.class) {
    case 'CONSTANT':
      return constantText(ast.value);
    case 'COLUMN_REF': {
      const [first = '', ...rest] = ast.column_names;
      const isQualified = rest.length > 0 && fields.some(({ table = '' }) => sameName(table, first));
      return (isQualified ? rest : ast.column_names).join('.');
    }
    case 'POSITIONAL_REFERENCE':
      return defaultName(ast, fields);
    case 'STAR':
      return fields.map(({ name }) => name).join(', ');
    case 'FUNCTION':
      return callText(ast, print) + (ast.filter ? ` FILTER (WHERE ${print(ast.filter)})` : '');
    case 'WINDOW':
      return `${callText(ast, print)} OVER (${windowText(ast, print)})`;
    case 'COMPARISON': {
      const test = `(${print(ast.left)} ${COMPARISONS[ast.type]} ${print(ast.right)})`;
      return ['COMPARE_NOTEQUAL', 'COMPARE_DISTINCT_FROM'].includes(ast.type) ? `(NOT ${test})` : test;
    }
    case 'CONJUNCTION':
      return balanced(ast.children.map(print), ast.type.replace('CONJUNCTION_', ''));
    case 'BETWEEN':
      return `between(${[ast.input, ast.lower, ast.upper].map(print).join(', ')})`;
    case 'CASE': {
      const checks = ast.case_checks.map((each) => `WHEN ${print(each.when_expr)} THEN ${print(each.then_expr)}`);
      const isWritten = ast.else_expr.query_location !== undefined;
      return `CASE ${checks.join(' ')}${isWritten ? ` ELSE ${print(ast.else_expr)}` : ''} END`;
    }
    case 'CAST':
      if (['LIST', 'MAP', 'STRUCT'].includes(ast.cast_type.id)) return print(ast.child);
      return `${ast.try_cast ? 'TRY_CAST' : 'CAST'}(${print(ast.child)} AS ${typeText(ast.cast_type)})`;
    case 'OPERATOR': {
      const [first, ...rest] = ast.children.map(print);
      if (ast.type === 'COMPARE_IN') return `(${first} IN (${rest.join(', ')}))`;
      if (ast.type === 'ARRAY_EXTRACT') return `${first}[${rest[0]}]`;
      return ast.type === 'STRUCT_EXTRACT' ? `${first}.${rest[0]}` : `(NOT ${first})`;
    }
    case 'SUBQUERY':
      if (ast.child) return `(${print(ast.child)} IN (listquery()))`;
      return ast.subquery_type === 'EXISTS' ? 'exists()' : 'scalarsubquery()';
    case 'LAMBDA': {
      const declared = (ast.lhs.class === 'FUNCTION' ? ast.lhs.children : [ast.lhs]).map(print);
      const inBody: Print = (node) =>
        node.class === 'COLUMN_REF' && declared.some((name) => sameName(name, node.column_names[0] ?? ''))
          ? [VARIABLE, ...node.column_names.slice(1)].join('.')
          : (overrides.get(node)?.(inBody) ?? textOf(node, inBody, fields));
      return `lambdafunction(${[inBody(ast.expr), ...declared.map(() => VARIABLE)].join(', ')})`;
    }
    default:
      return ast.class.toLowerCase();
  }
}

const VARIABLE = 'namedlambdavariable()';

/** Spark builds a chain of ANDs as a balanced tree. */
function balanced(texts: readonly string[], word: string): string {
  const half = Math.ceil(texts.length / 2);
  if (texts.length < 2) return texts.join();
  return `(${balanced(texts.slice(0, half), word)} ${word} ${balanced(texts.slice(half), word)})`;
}

function constantText(constant: ValueAst): string {
  const { type, is_null, value } = constant;
  if (is_null) return 'NULL';
  if (type.id === 'DECIMAL')
    return valueSql(constant)
      .replace(/[()]|\.(?=\)?$)/g, '')
      .replace(/^(-?)\./, '$10.');
  if (typeof value !== 'number' || !['FLOAT', 'DOUBLE'].includes(type.id)) return String(value);
  if (Object.is(value, -0)) return '-0.0';
  const isPlain = value === 0 || (Math.abs(value) >= 1e-3 && Math.abs(value) < 1e7);
  const text = isPlain ? String(value) : value.toExponential().replace(/e\+?/, 'E');
  return text.replace(/^(-?\d+)(?=E|$)/, '$1.0');
}

const TYPE_NAMES: Readonly<Record<string, string>> = {
  INTEGER: 'INT',
  VARCHAR: 'STRING',
  BLOB: 'BINARY',
  NULL: 'VOID',
};

function typeText({ id, type_info: info }: TypeAst): string {
  if (info?.name === 'NTZ') return 'TIMESTAMP_NTZ';
  return id === 'DECIMAL' ? `DECIMAL(${info?.width},${info?.scale})` : (TYPE_NAMES[id] ?? id);
}

/** Spark prints the arguments that were left out too. Each list is for all of a function's arguments. */
const DEFAULTS: ReadonlyMap<string, readonly string[]> = new Map(
  Object.entries({
    round: ['', '0'],
    bround: ['', '0'],
    substring: ['', '', '2147483647'],
    substr: ['', '', '2147483647'],
    split: ['', '', '-1'],
    lpad: ['', '', ' '],
    rpad: ['', '', ' '],
    locate: ['', '', '1'],
    position: ['', '', '1'],
    overlay: ['', '', '', '-1'],
    replace: ['', '', ''],
    regexp_extract: ['', '', '1'],
    regexp_replace: ['', '', '', '1'],
    sort_array: ['', 'true'],
    months_between: ['', '', 'true'],
    percentile: ['', '', '1'],
    percentile_approx: ['', '', '10000'],
    approx_percentile: ['', '', '10000'],
    from_unixtime: ['', 'yyyy-MM-dd HH:mm:ss'],
    unix_timestamp: ['current_timestamp()', 'yyyy-MM-dd HH:mm:ss'],
    lag: ['', '1', 'NULL'],
    lead: ['', '1', 'NULL'],
  }),
);

const IN_CAPITALS = new Set(
  'acos asin atan atan2 cbrt ceil cos cosh degrees dense_rank e exp floor if log log10 log2 percent_rank pi power radians rank rlike signum sin sinh sqrt tan tanh'.split(
    ' ',
  ),
);

const TRIMS: Readonly<Record<string, string>> = { trim: 'BOTH', ltrim: 'LEADING', rtrim: 'TRAILING' };

function callText(ast: FunctionAst | WindowAst, print: Print): string {
  const name = ast.function_name;
  const given = ast.children.map((child) => print(child) + (child.alias && ` AS ${child.alias}`));
  const [first, second] = given;
  if (name === 'count' && !ast.distinct && ast.children[0]?.class === 'STAR') return 'count(1)';
  if (name === '||') return `concat(${first}, ${second})`;
  if (Object.hasOwn(TRIMS, name) && second !== undefined) return `TRIM(${TRIMS[name]} ${first} FROM ${second})`;
  const isShift = /^[+-]$/.test(name) && second?.startsWith('INTERVAL ');
  if (isShift && !first?.startsWith('INTERVAL ')) return `${first} ${name} ${second}`;
  if (name === '~') return `~${first}`;
  if (name === 'like') return `${first} LIKE ${second}${given[2] ? ` ESCAPE '${given[2]}'` : ''}`;
  if (/^(\W+|div)$/.test(name)) return second === undefined ? `(${name} ${first})` : `(${first} ${name} ${second})`;
  const args = [...given, ...(DEFAULTS.get(name)?.slice(given.length) ?? [])].join(', ');
  const text = `${IN_CAPITALS.has(name) ? name.toUpperCase() : name}(${ast.distinct ? 'DISTINCT ' : ''}${args})`;
  return name === 'if' ? `(${text})` : text;
}

const RANKS = new Set(['row_number', 'rank', 'dense_rank', 'percent_rank', 'ntile']);

function windowText(ast: WindowAst, print: Print): string {
  const key = ({ expression, type, null_order }: OrderAst) =>
    `${print(expression)} ${type === 'DESCENDING' ? 'DESC' : 'ASC'} ${null_order}`;
  return [
    ast.partitions.length > 0 && `PARTITION BY ${ast.partitions.map(print).join(', ')}`,
    ast.orders.length > 0 && `ORDER BY ${ast.orders.map(key).join(', ')}`,
    frameText(ast, print),
  ]
    .filter(Boolean)
    .join(' ');
}

function frameText({ function_name: name, children, orders, ...frame }: WindowAst, print: Print): string {
  if (RANKS.has(name)) return 'ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW';
  if (name === 'lag' || name === 'lead') {
    const edge = `${Number(children[1] ? print(children[1]) : 1) * (name === 'lag' ? -1 : 1)} FOLLOWING`;
    return `ROWS BETWEEN ${edge} AND ${edge}`;
  }
  if (orders.length === 0 && frame.end === 'CURRENT_ROW_RANGE')
    return 'ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING';
  const edge = (kind: string, offset: ExprAst | null) =>
    kind
      .replace(/_(ROWS|RANGE)$/, '')
      .replace('_', ' ')
      .replace('EXPR', () => (offset ? print(offset) : ''));
  const unit = `${frame.start} ${frame.end}`.includes('RANGE') ? 'RANGE' : 'ROWS';
  return `${unit} BETWEEN ${edge(frame.start, frame.start_expr)} AND ${edge(frame.end, frame.end_expr)}`;
}
