// Which expressions can raise an error on some row. Such an expression may not be moved to where it sees more rows.
import { partition } from '../common/lists.js';
import { argsOf, columnsIn, type Expr, isVolatile, operation, sequence, someExpr } from './expr.js';
import { isDecimal, isFloat, isInteger, isNumeric, shapeOf } from './types.js';

const names = (list: string) => new Set(list.trim().split(/\s+/));

/** Functions that have a value for all arguments, by what they return. Any function that is not listed may fail. */
const TOTAL = {
  VARCHAR: names(`lower upper lcase ucase trim ltrim rtrim substr substring left right replace reverse concat concat_ws
    split_part strip_accents md5 sha256 dayname monthname`),
  BOOLEAN: names('~~ !~~ ~~* !~~* starts_with ends_with prefix suffix contains list_contains isnan isfinite isinf'),
  BIGINT: names('length len strlen strpos instr position year quarter month week day dayofweek hour minute second'),
  UBIGINT: names('hash'),
  DOUBLE: names('/ random'),
};

/** With constants for all but one of their arguments, these fail for every row or for none. */
const TOTAL_IN_ONE = names('regexp_matches regexp_full_match regexp_extract regexp_replace date_trunc date_part');

const ARITHMETIC = names('+ - * // % abs round floor ceil');

/** Functions of DuckDB's own that TRY may hold. It cannot hold `error()`, nor may a user's function be called twice. */
const TRIABLE = names(`|| ln log log2 log10 sqrt pow power exp strptime strftime make_date date_diff datediff date_add
  to_days to_hours to_minutes to_seconds to_months to_years epoch epoch_ms to_timestamp json_extract
  json_extract_string ->> list_value list_extract string_split nullif greatest least if`);

const totalType = (name: string) => Object.entries(TOTAL).find(([, listed]) => listed.has(name))?.[0];
const isMoment = (type: string) => /^(DATE|TIMESTAMP( WITH TIME ZONE)?)$/.test(type);
const isConstant = (expr: Expr) =>
  !someExpr(expr, (inner) => inner.kind === 'column' || (inner.kind === 'call' && inner.name === 'error'));

/** An expression's type where that is plain to see, as the optimizer cannot ask DuckDB. NUMBER is some number. */
function evidentType(expr: Expr): string | undefined {
  switch (expr.kind) {
    case 'column':
    case 'cast':
      return expr.type;
    case 'literal':
      return expr.sql.startsWith("'") || expr.sql === 'NULL' ? 'VARCHAR' : undefined;
    case 'call':
      if (expr.name === '||' || expr.name.startsWith('regexp_')) return 'VARCHAR';
      if (expr.name === 'date_trunc') return 'TIMESTAMP';
      return (
        totalType(expr.name) ?? (ARITHMETIC.has(expr.name) || expr.name.startsWith('date_') ? 'NUMBER' : undefined)
      );
    case 'operation':
      return expr.op === 'COALESCE' ? expr.args.map(evidentType).find(Boolean) : 'BOOLEAN';
    case 'syntax':
      if (isCase(expr))
        return branchesOf(expr)
          .filter((branch) => !isConstant(branch))
          .map(evidentType)
          .find(Boolean);
      return /^ AS (.*)\)$/s.exec(isTryCast(expr) ? (expr.parts[1] ?? '') : '')?.[1] ?? memberType(expr);
  }
}

const partsOf = (expr: Expr) => (expr.kind === 'syntax' ? expr.parts : []);
const isTryCast = (expr: Expr) => partsOf(expr)[0] === 'TRY_CAST(' && argsOf(expr).length === 1;
const isCase = (expr: Expr) =>
  partsOf(expr)[0] === 'CASE WHEN ' && partsOf(expr).every((part) => /^(CASE)? (WHEN|THEN|ELSE|END) ?$/.test(part));
const branchesOf = (expr: Expr) => argsOf(expr).filter((_, i) => /THEN|ELSE/.test(partsOf(expr)[i] ?? ''));

function memberType(expr: Expr): string | undefined {
  const [struct, name] = [argsOf(expr)[0], /^\)\."([^"]*)"$/.exec(partsOf(expr)[1] ?? '')?.[1]];
  const shape = struct && name !== undefined ? shapeOf(evidentType(struct) ?? '') : undefined;
  return shape?.kind === 'struct' ? shape.members.find((member) => member.name === name)?.type : undefined;
}

/** Text that meets another type is cast to that. */
function mayCastText(operands: readonly Expr[]): boolean {
  const isText = (expr: Expr) => evidentType(expr) === 'VARCHAR';
  const mayBeText = (expr: Expr) => !isConstant(expr) && /^(VARCHAR|JSON|)(\[|$)/.test(evidentType(expr) ?? '');
  return operands.some(
    (operand) =>
      mayBeText(operand) &&
      (evidentType(operand) === 'JSON' || operands.some((other) => other !== operand && !isText(other))),
  );
}

const BITS: Readonly<Record<string, number>> = { TINYINT: 8, SMALLINT: 16, INTEGER: 32, BIGINT: 64, HUGEINT: 128 };
const bitsOf = (type: string) => BITS[type] ?? (BITS[type.slice(1)] ?? NaN) + 1;

/** How many digits a type has before the point. */
function wholeDigits(type: string): number {
  const [width = NaN, scale = NaN] = type.match(/\d+/g)?.map(Number) ?? [];
  return isDecimal(type) ? width - scale : Math.ceil((bitsOf(type) - 1) * Math.log10(2));
}

function alwaysCasts(from: string | undefined, to: string): boolean {
  if (from === to || to === 'VARCHAR') return true;
  if (from === undefined) return false;
  if (isMoment(to)) return /^(DATE|TIMESTAMP)/.test(from);
  if (!isNumeric(from) && from !== 'BOOLEAN') return false;
  if (to === 'DOUBLE' || to === 'BOOLEAN' || (from === 'BOOLEAN' && isInteger(to))) return true;
  if (isInteger(from) && to in BITS) return bitsOf(from) <= bitsOf(to);
  return isDecimal(to) && !isFloat(from) && wholeDigits(from) < wholeDigits(to) + Number(isInteger(from));
}

/** Whether the top of an expression can fail, whatever its arguments do. */
function failsItself(expr: Expr): boolean {
  const args = argsOf(expr);
  switch (expr.kind) {
    case 'column':
    case 'literal':
      return false;
    case 'cast':
      // Lengths and the parts of a date are small.
      if (expr.type === 'INTEGER' && args[0]?.kind === 'call' && TOTAL.BIGINT.has(args[0].name)) return false;
      return !args.every((arg) => alwaysCasts(evidentType(arg), expr.type));
    case 'operation':
      return /^(AND|OR|NOT)$/.test(expr.op) ? args.some((arg) => evidentType(arg) === 'VARCHAR') : mayCastText(args);
    case 'call':
      if (TOTAL_IN_ONE.has(expr.name)) return args.filter((arg) => !isConstant(arg)).length > 1;
      if (expr.name === '%' || expr.name === '||') return false;
      if (ARITHMETIC.has(expr.name)) return !args.some((arg) => evidentType(arg) === 'DOUBLE');
      return totalType(expr.name) === undefined;
    case 'syntax':
      return isCase(expr) ? mayCastText(branchesOf(expr)) : !isTryCast(expr) && memberType(expr) === undefined;
  }
}

function failsWhere(expr: Expr, counts: (failing: Expr) => boolean): boolean {
  if (partsOf(expr)[0] === 'TRY(' || isEarlyTest(expr) || isConstant(expr)) return false;
  return (counts(expr) && failsItself(expr)) || argsOf(expr).some((arg) => failsWhere(arg, counts));
}

/** Whether some row could make an expression raise an error. When in doubt it could. */
export function mayFail(expr: Expr): boolean {
  return failsWhere(expr, () => true);
}

/** Whether a number or a date that is out of range is all that could. */
export function failsOnlyByOverflow(expr: Expr): boolean {
  const isOverflow = (inner: Expr) =>
    (inner.kind === 'call' && (ARITHMETIC.has(inner.name) || inner.name.startsWith('to_'))) ||
    (inner.kind === 'cast' && inner.args.every((arg) => !/^(VARCHAR|JSON|)$/.test(evidentType(arg) ?? '')));
  return !failsWhere(expr, (inner) => !isOverflow(inner));
}

/** Whether a condition may be tried on any row, and at any point. */
export const isHarmless = (condition: Expr): boolean => !mayFail(condition) && !isVolatile(condition);

/**
 * Splits a filter's conditions into those that move down and those that stay. A filter tries its harmless conditions
 * first and the others in their order, so one of the others moves only if all that come before it do.
 */
export function splitFilter(conditions: readonly Expr[], canMove: (condition: Expr) => boolean): [Expr[], Expr[]] {
  const [harmless, others] = partition(conditions, isHarmless);
  const [moved, kept] = partition(harmless, canMove);
  for (const condition of others)
    (kept.length === 0 && !isVolatile(condition) && canMove(condition) ? moved : kept).push(condition);
  return [moved, kept];
}

const EARLY_TEST = '(TRY(';

/** A harmless test that passes each row for which a condition is true or fails. Some conditions have none. */
export function earlyTest(condition: Expr): Expr | undefined {
  const isUntriable = (expr: Expr) =>
    expr.kind === 'call'
      ? !totalType(expr.name) && ![TOTAL_IN_ONE, ARITHMETIC, TRIABLE].some((listed) => listed.has(expr.name))
      : partsOf(expr).some((part) => /\b(error|random|uuid\w*)"?\(/i.test(part));
  if (columnsIn(condition).length === 0 || isVolatile(condition) || someExpr(condition, isUntriable)) return undefined;
  // TRY goes row by row once one fails, which text that is no number would make it do all the time.
  const unreadable = textCasts(condition).flatMap(({ text, type }) => [
    'WHEN ',
    operation('AND', operation('IS NOT NULL', text), operation('IS NULL', sequence('TRY_CAST(', text, ` AS ${type})`))),
    ' THEN true ',
  ]);
  return sequence(`${EARLY_TEST}CASE `, ...unreadable, 'WHEN ', condition, ' THEN true ELSE false END) IS NOT FALSE)');
}

export const isEarlyTest = (expr: Expr): boolean => partsOf(expr)[0]?.startsWith(EARLY_TEST) ?? false;

function textCasts(expr: Expr): Readonly<{ text: Expr; type: string }>[] {
  const [text] = argsOf(expr);
  const isOfText = expr.kind === 'cast' && text?.kind === 'column' && text.type === 'VARCHAR';
  return isOfText ? [{ text, type: expr.type }] : argsOf(expr).flatMap(textCasts);
}
