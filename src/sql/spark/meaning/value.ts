// Expressions that know their type, so that DuckDB need not be asked, and the variables that let SQL use one twice.
import { argsOf, cast, type Expr, exprSql, literal, replaceExprs, someExpr, syntax, text } from '../../../plan/expr.js';
import { nullOf } from '../../../plan/types.js';
import { sparkType, storedType } from './types.js';

export type Value = Readonly<{
  expr: Expr;
  type: string;
  /** What a constant is, as DuckDB prints it. */
  constant?: string | null;
  /** Whether a number is written as one. Beside a decimal, such an integer counts only the digits that it has. */
  isLiteral?: boolean;
  /** The same value in the type that its table has, where that compares alike. Pruning needs the bare column. */
  stored?: Expr;
}>;

export const exprOf = (value: Value | Expr): Expr => ('kind' in value ? value : value.expr);

/** SQL that has this type already. */
export const typed = (type: string, value: Value | Expr): Value => ({ expr: exprOf(value), type });

/** SQL that DuckDB's own cast brings to this type. */
export function as(type: string, value: Value | Expr): Value {
  const expr = exprOf(value);
  const stored = storedType(type);
  return { expr: expr.kind === 'cast' && expr.type === stored ? expr : cast(expr, stored), type };
}

export const nullValue = (type: string): Value => ({ expr: literal(nullOf(storedType(type))), type, constant: null });
export const textValue = (constant: string): Value => ({ expr: text(constant), type: 'VARCHAR', constant });

/** The constant that DuckDB prints so. */
export function constantValue(type: string, constant: string | null): Value {
  if (constant === null) return nullValue(type);
  if (type === 'VARCHAR') return textValue(constant);
  const isPlain = type === 'BOOLEAN' || (type === 'INTEGER' && /^\d+$/.test(constant));
  return { expr: isPlain ? literal(constant) : cast(text(constant), storedType(type)), type, constant };
}

/** An expression of one of DuckDB's types, as Spark would see it. */
export function fromDuckDb(expr: Expr, duckType: string): Value {
  const type = sparkType(duckType);
  const unquoted = (each: string) => each.replaceAll('"', '');
  if (unquoted(type) === unquoted(duckType)) return { expr, type };
  const comparesAlike = /^(U(TINYINT|SMALLINT|INTEGER|BIGINT)|TIMESTAMP( WITH TIME ZONE|_S|_MS))$/.test(duckType);
  return { expr: cast(expr, type), type, ...(comparesAlike && { stored: expr }) };
}

const unnamed = new WeakSet<Expr>();

/** A variable that is yet to be named by `lambdaOf`. Until then it prints as a null, so DuckDB can tell types. */
export function variable(type: string): Value {
  const expr = literal(nullOf(storedType(type)));
  unnamed.add(expr);
  return { expr, type };
}

export const isVariable = (expr: Expr): boolean => unnamed.has(expr);

function depthOf(expr: Expr): number {
  const own = expr.kind === 'syntax' ? /^lambda v(\d+)/.exec(expr.parts[0] ?? '')?.[1] : undefined;
  return own ? Number(own) : Math.max(0, ...argsOf(expr).map(depthOf));
}

/** Parameters are numbered above those of the lambdas inside, so none is hidden and equal expressions print alike. */
export function lambdaOf(variables: readonly Value[], body: Expr): Expr {
  const depth = depthOf(body) + 1;
  const names = variables.map((_, i) => (i === 0 ? `v${depth}` : `v${depth}_${i}`));
  const named = new Map(variables.map(({ expr }, i) => [expr, literal(names[i] ?? '')]));
  return syntax(
    [`lambda ${names.join(', ')}: `, ''],
    replaceExprs(body, (inner) => named.get(inner)),
  );
}

/** A lambda over values of these types. */
export function lambda(types: readonly string[], body: (...variables: Value[]) => Value | Expr): Expr {
  const variables = types.map(variable);
  return lambdaOf(variables, exprOf(body(...variables)));
}

/** Repeating up to this much SQL is quicker than a variable, which DuckDB has only as a lambda over a list of one. */
const MAX_REPEATED_LENGTH = 240;

const isLambda = (expr: Expr) => expr.kind === 'syntax' && expr.parts[0]?.startsWith('lambda ') === true;

const isAtom = (expr: Expr): boolean =>
  expr.kind === 'column' || expr.kind === 'literal' || (expr.kind === 'cast' && argsOf(expr)[0]?.kind === 'literal');

export const isRandom = (expr: Expr): boolean =>
  someExpr(expr, (inner) => inner.kind === 'call' && /^(random|uuid)$/.test(inner.name));

type Uses = { count: number; isTried: boolean; isLooped: boolean };

/** DuckDB itself rewrites these into SQL that has an operand more than once. */
function repeatsOperands(expr: Expr): boolean {
  if (expr.kind === 'call') return /^(array_to_string|split_part)$/.test(expr.name);
  if (expr.kind === 'operation') return expr.op === 'IN';
  return expr.kind === 'syntax' && /NULLIF\(|BETWEEN| IN \(|CASE (?!WHEN)/.test(expr.parts.join(''));
}

function usesOf(target: Expr, body: Expr): Uses {
  const uses = { count: 0, isTried: false, isLooped: false };
  const visit = (expr: Expr, times: number, isTried: boolean, isLooped: boolean) => {
    if (expr === target) {
      uses.count += times;
      uses.isTried ||= isTried;
      uses.isLooped ||= isLooped;
    }
    const has = (word: string) => expr.kind === 'syntax' && expr.parts.some((part) => part.includes(word));
    const [tries, loops] = [isTried || has('TRY('), isLooped || has('lambda ')];
    for (const arg of argsOf(expr)) visit(arg, repeatsOperands(expr) ? 2 * times : times, tries, loops);
  };
  visit(body, 1, false, false);
  return uses;
}

function needsVariable(expr: Expr, { count, isTried, isLooped }: Uses): boolean {
  if (isLambda(expr)) return false;
  // TRY would swallow the argument's own errors.
  if (isTried) return true;
  if (count < 2 && !isLooped) return false;
  return isRandom(expr) || (count > 1 && (count - 1) * exprSql(expr).length > MAX_REPEATED_LENGTH);
}

/** Builds SQL that may use each value many times, without drawing a random one again or growing with their size. */
export function share<Result extends Value | Expr>(
  values: readonly Value[],
  body: (...values: Value[]) => Result,
): Result {
  const standIns = values.map((value) =>
    isAtom(value.expr) ? value : { ...value, ...variable(value.type), stored: undefined },
  );
  const result = body(...standIns);
  let expr = exprOf(result);
  const inlined = new Map<Expr, Expr>();
  const bound: [standIn: Value, value: Value][] = [];
  for (const [i, value] of values.entries()) {
    const standIn = standIns[i];
    if (!standIn || standIn === value) continue;
    if (needsVariable(value.expr, usesOf(standIn.expr, expr))) bound.push([standIn, value]);
    else inlined.set(standIn.expr, value.expr);
  }
  if (inlined.size > 0) expr = replaceExprs(expr, (inner) => inlined.get(inner));
  for (const [standIn, value] of bound.reverse())
    expr = syntax(['list_transform([', '], ', ')[1]'], value.expr, lambdaOf([standIn], expr));
  return ('kind' in result ? expr : { ...result, expr }) as Result;
}
