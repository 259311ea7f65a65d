// Gives each kind of expression Spark's meaning.
import { present, QueryError, suggest } from '../../../common/errors.js';
import { mapInOrder } from '../../../common/lists.js';
import { foldName } from '../../../common/quote.js';
import { allOf, type Expr, operation } from '../../../plan/expr.js';
import { mayFail } from '../../../plan/failure.js';
import { NULL_TYPE } from '../../../plan/types.js';
import type { ExprAst, FunctionAst, OperatorAst, WindowAst } from '../../ast.js';
import { bindAsDuckDb, bindExpr, type Clause, COMPARISONS } from '../../bind-expr.js';
import type { BindContext } from '../../context.js';
import { typeSql } from '../../literals.js';
import { bindAggregate, bindWindow } from './bind-aggregate.js';
import { castTo, castToLocalTimestamp } from './cast.js';
import { comparable, compare } from './compare.js';
import { evaluate, fold, literalValue, mayHoldNullConstant } from './constants.js';
import { field, subscript } from './extract.js';
import { caseOf, coalesceOf, conditionOf } from './functions/conditionals.js';
import { AGGREGATES, FUNCTION_NAMES, INSTEAD, SCALARS } from './functions/index.js';
import { resolve, type Site } from './signature.js';
import { sql } from './template.js';
import { sparkType } from './types.js';
import { as, fromDuckDb, isRandom, share, typed, type Value } from './value.js';

/** A clause inside a lambda, with what each parameter's name stands for. */
type Scope = Clause & Readonly<{ variables?: ReadonlyMap<string, Value> }>;

/** What is known of expressions that went to the binder and may come back, as through an alias. */
const known = new WeakMap<Expr, Value>();

export async function typedValue(expr: Expr, { typer }: BindContext): Promise<Value> {
  return known.get(expr) ?? fromDuckDb(expr, await typer.typeOf(expr));
}

/** Names and subqueries are left to the binder, so a column that is only passed on keeps the type that its table has. */
export async function bindSparkExpr(ast: ExprAst, clause: Scope): Promise<Expr | undefined> {
  const value = await bindNode(ast, clause);
  if (!value || 'kind' in value) return value;
  known.set(value.expr, value);
  return value.expr;
}

async function bindValue(ast: ExprAst, clause: Scope): Promise<Value> {
  return typedValue(await bindExpr(ast, clause), clause.context);
}

async function bindNode(ast: ExprAst, outer: Scope): Promise<Value | Expr | undefined> {
  const clause = { ...outer, isCondition: outer.isCondition && ast.class === 'CONJUNCTION' };
  const bind = (...asts: ExprAst[]) => mapInOrder(asts, (each) => bindValue(each, clause));
  switch (ast.class) {
    case 'CONSTANT':
      return literalValue(ast.value);
    case 'COLUMN_REF': {
      const [first = '', ...members] = ast.column_names;
      const parameter = clause.variables?.get(foldName(first));
      if (parameter) return members.reduce(field, parameter);
      return members.length > 0 ? readMembers(await bindAsDuckDb(ast, clause), clause.context) : undefined;
    }
    case 'COMPARISON': {
      const [left, right] = await bind(ast.left, ast.right);
      return typed('BOOLEAN', compare(present(COMPARISONS[ast.type]), present(left), present(right)));
    }
    case 'CONJUNCTION': {
      const op = ast.type === 'CONJUNCTION_AND' ? 'AND' : 'OR';
      const tests = (await bind(...ast.children)).map((each) => conditionOf(each, op));
      return typed('BOOLEAN', clause.isCondition ? operation(op, ...tests) : inOrder(op, tests));
    }
    case 'BETWEEN':
      return between(await bind(ast.input, ast.lower, ast.upper));
    case 'CASE': {
      const checks = ast.case_checks.flatMap((check) => [check.when_expr, check.then_expr]);
      return caseOf(await bind(...checks, ast.else_expr), 'CASE');
    }
    case 'CAST': {
      const [value, { cast_type: type }] = [await bindValue(ast.child, clause), ast];
      const isLocal = type.id === 'TIMESTAMP' && type.type_info?.name === 'NTZ';
      const result = isLocal
        ? castToLocalTimestamp(value, ast.try_cast)
        : castTo(value, sparkType(typeSql(type)), ast.try_cast);
      return fold(computed(result), clause.context);
    }
    case 'OPERATOR':
      return bindOperator(ast, clause);
    case 'FUNCTION':
    case 'WINDOW':
      return bindCall(ast, clause);
    case 'COLLATE':
      throw clause.context.refuse('COLLATE', ast, 'compare lower() of the values');
    case 'LAMBDA':
      throw new QueryError(
        'BAD_QUERY',
        'a lambda can only be an argument of a function such as transform() or filter()',
      );
    default:
      return undefined;
  }
}

/** The binder reads `a.b` as DuckDB does, which has no members of arrays. */
async function readMembers(expr: Expr, context: BindContext): Promise<Value | Expr> {
  const name = expr.kind === 'syntax' && !known.has(expr) ? /^\)\."(.*)"$/s.exec(expr.parts[1] ?? '')?.[1] : undefined;
  if (expr.kind !== 'syntax' || name === undefined) return expr;
  const parent = await readMembers(present(expr.args[0]), context);
  return field('kind' in parent ? await typedValue(parent, context) : parent, name.replaceAll('""', '"'));
}

/** As a value, DuckDB computes all operands of AND and OR. Spark stops once one decides, which can spare an error. */
function inOrder(op: 'AND' | 'OR', tests: readonly Expr[]): Expr {
  if (!tests.slice(1).some(mayFail)) return operation(op, ...tests);
  const decides = op === 'OR';
  const half = tests.length >> 1;
  const [before, after] = [tests.slice(0, half), tests.slice(half)].map((part) =>
    part.length > 1 ? inOrder(op, part) : present(part[0]),
  );
  return sql(`CASE WHEN $1 = ${decides} THEN ${decides} ELSE $1 ${op} $2 END`, present(before), present(after));
}

/** DuckDB would draw a random operand again for each item. */
function among(values: readonly Value[]): Expr {
  const [input, ...items] = comparable(values, 'IN');
  const test = (operand: Expr) => operation('IN', operand, ...items);
  return isRandom(present(input))
    ? share([typed(NULL_TYPE, present(input))], ({ expr }) => test(expr))
    : test(present(input));
}

function between(values: readonly Value[]): Value {
  const tests = (input: Value, lower: Value, upper: Value) =>
    allOf([compare('>=', input, lower), compare('<=', input, upper)]);
  const [input, lower, upper] = [present(values[0]), present(values[1]), present(values[2])];
  return typed(
    'BOOLEAN',
    input.stored ? tests(input, lower, upper) : share([input], (shared) => tests(shared, lower, upper)),
  );
}

async function bindOperator(ast: OperatorAst, clause: Scope): Promise<Value> {
  if (/^OPERATOR_IS_(NOT_)?NULL$/.test(ast.type)) return typed('BOOLEAN', await bindAsDuckDb(ast, clause));
  const values = await mapInOrder(ast.children, (child) => bindValue(child, clause));
  const [first, second] = [present(values[0]), values[1]];
  switch (ast.type) {
    case 'OPERATOR_NOT':
      return typed('BOOLEAN', operation('NOT', conditionOf(first, 'NOT')));
    case 'OPERATOR_COALESCE':
      return coalesceOf(values, 'coalesce()');
    case 'COMPARE_IN':
      return typed('BOOLEAN', among(values));
    case 'COMPARE_NOT_IN':
      return typed('BOOLEAN', operation('NOT', among(values)));
    case 'STRUCT_EXTRACT':
      return field(first, second?.constant ?? '');
    case 'ARRAY_EXTRACT':
      return subscript(first, present(second));
    default:
      throw clause.context.refuse(`the operator ${ast.type} in the Spark dialect`, ast);
  }
}

async function bindCall(ast: FunctionAst | WindowAst, clause: Scope): Promise<Value | undefined> {
  const { context } = clause;
  const name = foldName(ast.function_name);
  if (context.folds.has(name) || context.dialect.userFunctions?.includes(name)) return undefined;
  if (!SCALARS.has(name) && !AGGREGATES.has(name)) {
    const nearest =
      /did you mean \S+/.exec(suggest(name, FUNCTION_NAMES))?.[0] ?? 'see the list of its functions in the manual';
    throw context.refuse(`the function ${name}() in the Spark dialect`, ast, INSTEAD.get(name) ?? nearest);
  }
  if (ast.class === 'WINDOW') return bindWindow(ast, siteOf(name, { ...clause, window: undefined }), clause);
  const entry = SCALARS.get(name);
  if (!entry) return bindAggregate(ast, siteOf(name, clause.rows ?? clause), clause);
  if (ast.distinct || ast.filter || ast.order_bys.orders.length > 0 || ast.ignore_nulls)
    throw new QueryError(
      'BAD_QUERY',
      `${name}() is no aggregate, so it takes no DISTINCT, FILTER, WITHIN GROUP or IGNORE NULLS`,
    );
  const site = siteOf(name, clause);
  if (typeof entry === 'function') return fold(await entry(ast, site), context);
  const { form, args } = await resolve([entry].flat(), await mapInOrder(ast.children, site.bind), site);
  const made = form.make(args);
  // DuckDB gives a call with a constant null no type at all, nor any call around that.
  const needsCast =
    made.constant === undefined && made.type !== NULL_TYPE && args.some((arg) => mayHoldNullConstant(arg, context));
  return fold(needsCast ? as(made.type, made) : computed(made), context);
}

/** What a call or a cast gives is no literal and no bare column, even if it changes nothing. */
const computed = ({ expr, type, constant }: Value): Value => ({ expr, type, constant });

function siteOf(name: string, clause: Scope): Site {
  return {
    name,
    clause,
    bind: (ast) => bindValue(ast, clause),
    evaluate: (value) => evaluate(value, clause.context),
    apply: (ast, values, least = values.length) => {
      const declared = ast?.class !== 'LAMBDA' ? [] : ast.lhs.class === 'FUNCTION' ? ast.lhs.children : [ast.lhs];
      if (ast?.class !== 'LAMBDA' || declared.length < least || declared.length > values.length)
        throw new QueryError(
          'BAD_QUERY',
          `${name}() needs a lambda that takes ${[...new Set([least, values.length])].join(' or ')} parameters`,
        );
      const names = declared.map((each) => (each.class === 'COLUMN_REF' ? foldName(each.column_names.join('.')) : ''));
      const variables = new Map([
        ...(clause.variables ?? []),
        ...names.map((each, i) => [each, present(values[i])] as const),
      ]);
      const rows: Scope | undefined = clause.rows && { ...clause.rows, variables };
      return bindValue(ast.expr, { ...clause, variables, rows, subquery: undefined, window: undefined });
    },
  };
}
