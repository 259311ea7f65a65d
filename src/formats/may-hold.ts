// Tests a condition on the statistics of some rows. For a column `c7`, the SQL uses `c7_min`, `c7_max` and `c7_nulls`,
// and also `row_count`. Any of them may be null.
import {
  argsOf,
  type Column,
  columnSql,
  columnsIn,
  type Expr,
  exprSql,
  isVolatile,
  literal,
  operation,
  replaceExprs,
} from '../plan/expr.js';

const MIRRORED: Readonly<Record<string, '=' | '<' | '<=' | '>' | '>='>> = {
  '=': '=',
  '<': '>',
  '<=': '>=',
  '>': '<',
  '>=': '<=',
};

/** SQL that is false only if the condition is true of no row among them. Undefined if the statistics cannot tell. */
export function mayHold(condition: Expr, known: ReadonlySet<number>): string | undefined {
  if (condition.kind !== 'operation') return undefined;
  const [first, second, third] = condition.args;
  if (!first) return undefined;
  const each = (exprs: readonly Expr[]) => exprs.map((expr) => mayHold(expr, known));
  const subject = first.kind === 'column' && known.has(first.id) ? columnSql(first) : undefined;
  switch (condition.op) {
    case 'AND':
      return combine(
        each(condition.args).filter((test) => test !== undefined),
        'AND',
      );
    case 'OR':
      return combine(each(condition.args), 'OR');
    case 'IN':
      return combine(each(condition.args.slice(1).map((value) => operation('=', first, value))), 'OR');
    case 'BETWEEN':
      // A collation or a cast that one end calls for applies to the other end too, so neither is tested alone.
      return second && third && combine(each([operation('>=', first, second), operation('<=', first, third)]), 'AND');
    case 'IS NULL':
      return subject && `${subject}_nulls > 0`;
    case 'IS NOT NULL':
      return subject && `${subject}_nulls < row_count`;
    default: {
      const mirrored = MIRRORED[condition.op];
      if (!mirrored || !second) return undefined;
      const column = risingWith(first);
      if (!column) return risingWith(second) && mayHold(operation(mirrored, second, first), known);
      if (!known.has(column.id) || !keepsOrder(column, second)) return undefined;
      const at = (end: string) =>
        exprSql(
          replaceExprs(first, ({ kind }) => (kind === 'column' ? literal(`${columnSql(column)}_${end}`) : undefined)),
        );
      const value = exprSql(second);
      const range =
        condition.op === '='
          ? `${value} BETWEEN ${at('min')} AND ${at('max')}`
          : `${at(condition.op.startsWith('<') ? 'min' : 'max')} ${condition.op} ${value}`;
      return `(${columnSql(column)}_nulls < row_count AND ${range})`;
    }
  }
}

const isMoment = (type: string) => /^(DATE|TIMESTAMP[ \w]*)$/.test(type);

const isYear = (expr: Expr | undefined) => expr?.kind === 'call' && expr.name === 'year';

/** The column that an expression is, or that it never falls with, as the date of a timestamp never does. */
function risingWith(expr: Expr): Column | undefined {
  if (expr.kind === 'column') return expr;
  const isTruncation = expr.kind === 'call' && expr.name === 'date_trunc' && expr.args[0]?.kind === 'literal';
  const isCast = expr.kind === 'cast' && (isMoment(expr.type) || (expr.type === 'INTEGER' && isYear(expr.args[0])));
  const inner = isTruncation || isYear(expr) || isCast ? argsOf(expr).at(-1) : undefined;
  const column = inner && risingWith(inner);
  return column && isMoment(column.type) ? column : undefined;
}

function combine(tests: readonly (string | undefined)[], op: 'AND' | 'OR'): string | undefined {
  return tests.length === 0 || tests.includes(undefined) ? undefined : `(${tests.join(` ${op} `)})`;
}

/** Text that is compared with anything but plain text is first cast or collated, and its minimum is then no minimum. */
function keepsOrder(column: Column, value: Expr): boolean {
  if (column.type === 'VARCHAR') return value.kind === 'literal' && value.sql.startsWith("'");
  return columnsIn(value).length === 0 && !isVolatile(value);
}

/** The constants that a column must equal one of, for a condition to be true. Undefined if there is no such list. */
export function candidatesIn(condition: Expr, name: string): Readonly<{ column: Column; value: Expr }>[] | undefined {
  if (condition.kind !== 'operation') return undefined;
  const { op, args } = condition;
  if (op === 'AND' || op === 'OR') {
    const each = args.map((arg) => candidatesIn(arg, name));
    return op === 'AND' ? each.find(Boolean) : each.includes(undefined) ? undefined : each.flatMap((own) => own ?? []);
  }
  const [column, ...values] = op === '=' && args[0]?.kind !== 'column' ? args.toReversed() : args;
  if ((op !== '=' && op !== 'IN') || column?.kind !== 'column' || column.name !== name) return undefined;
  return values.every((value) => keepsOrder(column, value)) ? values.map((value) => ({ column, value })) : undefined;
}
