import { uniqueBy } from '../common/lists.js';
import { quoteName, quoteText } from '../common/quote.js';
import { isCastable, nullOf } from './types.js';

/** A scalar expression. Every inner node keeps its operands in `args`, so that one walk serves all kinds. */
export type Expr = Column | Literal | Call | Cast | Operation | Syntax;

/** The id is unique within a job and is all that identifies a column; the name is for people. */
export type Column = Readonly<{
  kind: 'column';
  id: number;
  name: string;
  type: string;
  /** The average bytes of a value, where the input shows it to be more than its type suggests. */
  width?: number;
  /** The scan that it was read by, that table's rows, and what its metadata says of this column. */
  origin?: Statistics & Readonly<{ scan: number; rows: number }>;
}>;

/** Rough, and only for estimates. */
export type Statistics = Readonly<{
  /** Of integers and dates: how many whole numbers lie between the extremes, and the lower of those. */
  span?: number;
  least?: number;
  /** How many different values there are. */
  distinct?: number;
  /** Whether its values name folders or set files apart, so that a condition on it spares opening files. */
  isPartitionKey?: boolean;
  /** Whether each row group has about the whole span, so that no range rules any out. */
  isScattered?: boolean;
}>;

export type Literal = Readonly<{ kind: 'literal'; sql: string }>;

/** A DuckDB scalar function. Operators such as `+` and `||` are functions too. */
export type Call = Readonly<{ kind: 'call'; name: string; args: readonly Expr[] }>;

export type Cast = Readonly<{ kind: 'cast'; type: string; args: readonly Expr[] }>;

export type Comparison = '=' | '<>' | '<' | '<=' | '>' | '>=' | 'IS NOT DISTINCT FROM' | 'IS DISTINCT FROM';

/** The forms that the optimizer looks into. */
export type Operation = Readonly<{
  kind: 'operation';
  op: Comparison | 'AND' | 'OR' | 'NOT' | 'IN' | 'BETWEEN' | 'IS NULL' | 'IS NOT NULL' | 'COALESCE';
  args: readonly Expr[];
  /** Set on an equality that could serve as a join key: each operand's type, and the type they are compared as. */
  types?: Readonly<{ left: string; right: string; common: string }>;
  /** Set on an inequality or BETWEEN that could bound a join: the type that its operands are compared as. */
  comparedAs?: string;
}>;

/** Any other SQL, such as CASE or a lambda: `parts` with `args` between them. */
export type Syntax = Readonly<{ kind: 'syntax'; parts: readonly string[]; args: readonly Expr[] }>;

export const literal = (sql: string): Literal => ({ kind: 'literal', sql });
export const text = (value: string): Literal => literal(quoteText(value));
export const typedNull = (type: string): Literal => literal(nullOf(type));
export const call = (name: string, ...args: Expr[]): Call => ({ kind: 'call', name, args });
export const operation = (op: Operation['op'], ...args: Expr[]): Operation => ({ kind: 'operation', op, args });

export function cast(expr: Expr, type: string): Expr {
  return isCastable(type) ? { kind: 'cast', type, args: [expr] } : expr;
}

/** A template tag for `Syntax`. */
export function syntax(parts: readonly string[], ...args: Expr[]): Syntax {
  return { kind: 'syntax', parts: [...parts], args };
}

/**
 * The hash that partitions rows and buckets tables. It is hashed twice because DuckDB's own hash tables use the low
 * bits of `hash(key)`, and would crowd together keys that all agree in those.
 */
export function keyHash(keys: readonly Expr[]): Expr {
  return call('hash', call('hash', ...keys));
}

/** SQL text and expressions, end to end. */
export function sequence(...pieces: readonly (string | Expr)[]): Syntax {
  const parts = [''];
  for (const piece of pieces) {
    if (typeof piece === 'string') parts[parts.length - 1] += piece;
    else parts.push('');
  }
  return syntax(parts, ...pieces.filter((piece) => typeof piece !== 'string'));
}

export function allOf(conjuncts: readonly Expr[]): Expr {
  return conjuncts.length > 1 ? operation('AND', ...conjuncts) : (conjuncts[0] ?? literal('true'));
}

export function conjunctsOf(expr: Expr): Expr[] {
  return expr.kind === 'operation' && expr.op === 'AND' ? expr.args.flatMap(conjunctsOf) : [expr];
}

export function argsOf(expr: Expr): readonly Expr[] {
  return 'args' in expr ? expr.args : [];
}

export function someExpr(expr: Expr, test: (expr: Expr) => boolean): boolean {
  return test(expr) || argsOf(expr).some((arg) => someExpr(arg, test));
}

/** Replaces sub-expressions from the top down; what `replace` returns is not visited again. */
export function replaceExprs(expr: Expr, replace: (expr: Expr) => Expr | undefined): Expr {
  const replaced = replace(expr);
  if (replaced) return replaced;
  return 'args' in expr ? { ...expr, args: expr.args.map((arg) => replaceExprs(arg, replace)) } : expr;
}

export function columnsIn(...exprs: readonly Expr[]): Column[] {
  const all = (expr: Expr): Column[] => (expr.kind === 'column' ? [expr] : argsOf(expr).flatMap(all));
  return uniqueBy(exprs.flatMap(all), (column) => column.id);
}

export function usesOnly(expr: Expr, columns: readonly Column[]): boolean {
  return columnsIn(expr).every(({ id }) => columns.some((column) => column.id === id));
}

const VOLATILE = new Set(['random', 'uuid', 'uuidv4', 'uuidv7', 'gen_random_uuid', 'sleep_ms', 'pg_sleep']);

/** A volatile expression may not be repeated, nor moved to where it would run on other rows. */
export function isVolatile(expr: Expr): boolean {
  return someExpr(expr, (inner) => inner.kind === 'call' && VOLATILE.has(inner.name));
}

export function sameExpr(a: Expr, b: Expr): boolean {
  return exprSql(a) === exprSql(b);
}

/** What a column is called in generated SQL. */
export function columnSql(column: Column): string {
  return `c${column.id}`;
}

/** One of DuckDB's messages, with the user's names in place of those in generated SQL. It quotes data in single quotes. */
export function withOwnNames(message: string, columns: readonly Column[]): string {
  const names = new Map(columns.map((column) => [columnSql(column), column.name]));
  return message.replace(/'[^'\n]*'|\bc\d+\b/g, (word) => names.get(word) ?? word);
}

/** SQL to run. */
export function exprSql(expr: Expr): string {
  return print(expr, false);
}

/** Nearly the same SQL, for people: with column names, and without the outer parentheses. */
export function exprText(expr: Expr): string {
  const printed = print(expr, true);
  const wrapped = expr.kind === 'operation' ? expr.op !== 'COALESCE' : expr.kind === 'call' && isInfix(expr);
  return wrapped ? printed.slice(1, -1) : printed;
}

const isInfix = ({ name, args }: Call) => args.length === 2 && /^[^\w\s"]+$/.test(name);

function print(expr: Expr, readable: boolean): string {
  const args = argsOf(expr).map((arg) => print(arg, readable));
  switch (expr.kind) {
    case 'column':
      return readable ? expr.name : columnSql(expr);
    case 'literal':
      return expr.sql;
    case 'call':
      if (readable && isInfix(expr)) return `(${args.join(` ${expr.name.replace('~~', 'LIKE')} `)})`;
      return `${readable ? expr.name : quoteName(expr.name)}(${args.join(', ')})`;
    case 'cast':
      return `CAST(${args[0]} AS ${expr.type})`;
    case 'operation':
      return printOperation(expr.op, args);
    case 'syntax':
      return expr.parts.map((part, i) => part + (args[i] ?? '')).join('');
  }
}

function printOperation(op: Operation['op'], [first, ...rest]: string[]): string {
  switch (op) {
    case 'NOT':
      return `(NOT ${first})`;
    case 'IS NULL':
    case 'IS NOT NULL':
      return `(${first} ${op})`;
    case 'IN':
      return `(${first} IN (${rest.join(', ')}))`;
    case 'BETWEEN':
      return `(${first} BETWEEN ${rest.join(' AND ')})`;
    case 'COALESCE':
      return `COALESCE(${[first, ...rest].join(', ')})`;
    default:
      return `(${[first, ...rest].join(` ${op} `)})`;
  }
}

/** Gives the columns anywhere in some JSON other ids. Those that are not listed keep theirs. */
export function renumber<T>(value: T, ids: Readonly<Record<number, number>> | undefined): T {
  if (!ids) return value;
  return JSON.parse(JSON.stringify(value), (_, inner) =>
    inner?.kind === 'column' ? { ...inner, id: ids[inner.id] ?? inner.id } : inner,
  );
}

/** Hands out column ids. */
export class ColumnMaker {
  constructor(private nextId = 1) {}

  /** A maker whose ids clash with none in `value`, which may be any JSON. */
  static after(value: unknown): ColumnMaker {
    let highest = 0;
    JSON.stringify(value, (_, inner) => {
      if (inner?.kind === 'column') highest = Math.max(highest, inner.id);
      return inner;
    });
    return new ColumnMaker(highest + 1);
  }

  make(name: string, type: string, width?: number): Column {
    return { kind: 'column', id: this.nextId++, name, type, ...(width && { width }) };
  }
}
