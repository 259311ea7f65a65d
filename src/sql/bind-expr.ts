import { InternalError, present, QueryError } from '../common/errors.js';
import { mapInOrder } from '../common/lists.js';
import { foldName, quoteName } from '../common/quote.js';
import {
  type Comparison,
  call,
  cast,
  type Expr,
  literal,
  type Operation,
  operation,
  someExpr,
  syntax,
} from '../plan/expr.js';
import type { ColumnRefAst, ExprAst, FunctionAst, LambdaAst, OperatorAst, SubqueryAst, WindowAst } from './ast.js';
import { exprsIn, reference } from './build.js';
import type { BindContext } from './context.js';
import { AGGREGATES, clockExpr, PROCESS_BOUND, TAKES_LAMBDA, UNNESTING } from './functions.js';
import { typeSql, valueSql } from './literals.js';
import type { Selection } from './modifiers.js';
import { columnName, type Field, member, members, named, resolve, resolveQualified, unknownColumn } from './scope.js';
import { sparkScalar } from './spark/scalars.js';
import { SPARK_PREFIX } from './spelling.js';

/** What names and aggregates mean where an expression stands. */
export type Clause = Readonly<{
  context: BindContext;
  fields: readonly Field[];
  /** The select list's aliases. Given what the name means as an input column, if anything, it may overrule that. */
  aliases?: Readonly<{
    names: readonly string[];
    bind(name: string, input: Expr | undefined): Promise<Expr | undefined>;
  }>;
  /** Set in ORDER BY. */
  selection?: Selection;
  /** Each is absent where such calls are not allowed. */
  aggregate?: (ast: FunctionAst) => Promise<Expr>;
  /** Where an aggregate's arguments stand, for a dialect that chooses the aggregate by their types. */
  rows?: Clause;
  /** Set where an expression is all of a WHERE, ON or HAVING, whose parts the optimizer keeps in a safe order. */
  isCondition?: boolean;
  grouping?: (args: readonly Expr[]) => Expr;
  subquery?: (ast: SubqueryAst, clause: Clause) => Promise<Expr>;
  window?: (ast: WindowAst, clause: Clause) => Promise<Expr>;
  unnest?: (ast: FunctionAst, clause: Clause) => Promise<Expr>;
  /** The parameters of the enclosing lambdas, outermost first. */
  parameters?: readonly string[];
}>;

export const COMPARISONS: Readonly<Record<string, Comparison>> = {
  COMPARE_EQUAL: '=',
  COMPARE_NOTEQUAL: '<>',
  COMPARE_LESSTHAN: '<',
  COMPARE_LESSTHANOREQUALTO: '<=',
  COMPARE_GREATERTHAN: '>',
  COMPARE_GREATERTHANOREQUALTO: '>=',
  COMPARE_DISTINCT_FROM: 'IS DISTINCT FROM',
  COMPARE_NOT_DISTINCT_FROM: 'IS NOT DISTINCT FROM',
};

const OPERATIONS: Readonly<Record<string, Operation['op']>> = {
  CONJUNCTION_AND: 'AND',
  CONJUNCTION_OR: 'OR',
  OPERATOR_NOT: 'NOT',
  OPERATOR_IS_NULL: 'IS NULL',
  OPERATOR_IS_NOT_NULL: 'IS NOT NULL',
  OPERATOR_COALESCE: 'COALESCE',
  COMPARE_IN: 'IN',
};

export function bindExprs(asts: readonly ExprAst[], clause: Clause): Promise<Expr[]> {
  return mapInOrder(asts, (ast) => bindExpr(ast, clause));
}

export async function bindExpr(ast: ExprAst, clause: Clause): Promise<Expr> {
  return (await clause.context.dialect.bindExpr(ast, clause)) ?? bindAsDuckDb(ast, clause);
}

/** Gives one node DuckDB's meaning. Its operands still have the dialect's. */
export async function bindAsDuckDb(ast: ExprAst, clause: Clause): Promise<Expr> {
  const { context } = clause;
  switch (ast.class) {
    case 'DEFERRED':
      return ast.bind(clause);
    case 'CONSTANT':
      return literal(valueSql(ast.value));
    case 'COLUMN_REF':
      return ast.meant?.() ?? bindName(ast.column_names, clause);
    case 'POSITIONAL_REFERENCE':
      return present(clause.fields[ast.index - 1]).column;
    case 'FUNCTION':
      return bindFunction(ast, clause);
    case 'COMPARISON':
      return operation(present(COMPARISONS[ast.type]), ...(await bindExprs([ast.left, ast.right], clause)));
    case 'CONJUNCTION':
      return operation(present(OPERATIONS[ast.type]), ...(await bindExprs(ast.children, clause)));
    case 'OPERATOR':
      return bindOperator(ast, clause);
    case 'BETWEEN':
      return operation('BETWEEN', ...(await bindExprs([ast.input, ast.lower, ast.upper], clause)));
    case 'CASE': {
      const args = await bindExprs(
        [...ast.case_checks.flatMap((check) => [check.when_expr, check.then_expr]), ast.else_expr],
        clause,
      );
      return syntax(
        [...ast.case_checks.flatMap((_, i) => [i === 0 ? 'CASE WHEN ' : ' WHEN ', ' THEN ']), ' ELSE ', ' END'],
        ...args,
      );
    }
    case 'CAST': {
      const [child, type] = [await bindExpr(ast.child, clause), typeSql(ast.cast_type)];
      return ast.try_cast ? syntax(['TRY_CAST(', ` AS ${type})`], child) : cast(child, type);
    }
    case 'COLLATE':
      return syntax(
        ['(', `${COLLATE}${ast.collation.split('.').map(quoteName).join('.')})`],
        await bindExpr(ast.child, clause),
      );
    case 'LAMBDA':
      return call('json_extract', ...(await bindExprs([ast.lhs, ast.expr], clause)));
    case 'STAR':
      throw context.refuse(ast.columns ? 'COLUMNS() in this place' : '* inside an expression', ast, 'name the columns');
    case 'SUBQUERY':
      if (clause.subquery && !clause.parameters) return clause.subquery(ast, clause);
      throw context.refuse('a subquery in this place', ast, 'write it as a join');
    case 'WINDOW':
      if (clause.window) return clause.window(ast, clause);
      throw new QueryError(
        'BAD_QUERY',
        `the window function ${ast.function_name}() is not allowed here; compute it as a column first`,
      );
    case 'PARAMETER': {
      const value = context.parameters.get(foldName(ast.identifier));
      if (value === undefined)
        throw new QueryError(
          'BAD_QUERY',
          `the parameter $${ast.identifier} has no value; give it one, or write the value`,
        );
      return literal(`(${value})`);
    }
    default:
      throw context.refuse(`the expression ${(ast as ExprAst).class}`, ast);
  }
}

const COLLATE = ' COLLATE ';

/** A collation is not part of a value, so it would be lost when rows are hashed or stored. */
export function hasCollation(expr: Expr): boolean {
  return someExpr(expr, (inner) => inner.kind === 'syntax' && inner.parts.some((part) => part.startsWith(COLLATE)));
}

/** What a name means as a column or an alias, in this query or else in one around it. */
export async function lookUp(names: readonly string[], clause: Clause): Promise<Expr | undefined> {
  const { fields, aliases, context } = clause;
  if (context.dialect.lookUp) return context.dialect.lookUp(names, clause);
  const input = resolve(fields, names);
  const alias = names.length === 1 ? await aliases?.bind(names[0] ?? '', input) : undefined;
  return alias ?? input ?? context.outer?.lookUp(names);
}

async function bindName(names: readonly string[], clause: Clause): Promise<Expr> {
  const [first = '', ...rest] = names;
  const parameter = clause.parameters?.lastIndexOf(foldName(first)) ?? -1;
  if (parameter >= 0) return resolveQualified(clause.fields, names) ?? members(literal(`p${parameter}`), rest);
  const expr =
    (await lookUp(names, clause)) ??
    (rest.length === 0 && !clause.context.dialect.lookUp
      ? clockExpr(foldName(first), [], clause.context.startedAt)
      : undefined);
  if (!expr) throw unknownColumn(names, clause.fields, clause.aliases?.names);
  return expr;
}

/** An aggregate of only an outer query's columns is that query's, and so may stand where this one allows none. */
export async function bindAggregate(ast: FunctionAst, clause: Clause): Promise<Expr> {
  const { outer } = clause.context;
  const isOuter = async (name: ColumnRefAst) =>
    !name.meant && !(await lookUp(name.column_names, { ...clause, context: { ...clause.context, outer: undefined } }));
  const names = outer
    ? ast.children.flatMap((child) => exprsIn(child).filter((each) => each.class === 'COLUMN_REF'))
    : [];
  if (outer && names.length > 0 && (await mapInOrder(names, isOuter)).every(Boolean)) return outer.aggregate(ast);
  if (!clause.aggregate) throw new QueryError('BAD_QUERY', `the aggregate ${ast.function_name}() is not allowed here`);
  return clause.aggregate(ast);
}

async function bindFunction(written: FunctionAst, clause: Clause): Promise<Expr> {
  if (`${written.catalog}.${written.schema}` === SPARK_PREFIX) return bindAsSpark(written, clause);
  const ast = unchain(written);
  const name = foldName(ast.function_name);
  if (AGGREGATES.has(name) || clause.context.folds.has(name)) {
    return bindAggregate({ ...ast, function_name: name }, clause);
  }
  if (UNNESTING.has(name)) {
    if (!clause.unnest)
      throw clause.context.refuse(
        `${name}() outside the select list, or inside another`,
        ast,
        'select it in a subquery first',
      );
    return clause.unnest(ast, clause);
  }
  if (PROCESS_BOUND.has(name)) throw clause.context.refuse(`${name}()`, ast);
  const args = await mapInOrder(ast.children, async (child) => {
    if (child.class === 'LAMBDA' && TAKES_LAMBDA.has(name) && child !== ast.children[0])
      return bindLambda(child, clause);
    const arg = await bindExpr(child, clause);
    // `struct_pack(a)` names its member after the column, which generated SQL calls something else.
    const isMember = NAMES_MEMBERS.test(name) || (ADDS_MEMBERS.test(name) && child !== ast.children[0]);
    const label = child.alias || (isMember && columnName(child, clause.fields));
    return label ? named(label, arg) : arg;
  });
  const spark = await sparkScalar(name, args, clause.context.typer);
  return spark ?? clockExpr(name, args, clause.context.startedAt) ?? call(name, ...args);
}

/** Gives one call Spark's meaning. Its arguments have the default dialect's. */
async function bindAsSpark(ast: FunctionAst, clause: Clause): Promise<Expr> {
  const { SPARK_MEANING } = await import('./spark/meaning/index.js');
  const children = await mapInOrder(ast.children, async (child) =>
    child.class === 'CONSTANT' ? child : reference([], await bindExpr(child, clause)),
  );
  const context = { ...clause.context, dialect: { ...clause.context.dialect, ...SPARK_MEANING } };
  return bindExpr({ ...ast, catalog: '', schema: '', children }, { ...clause, context });
}

const NAMES_MEMBERS = /^(struct_pack|union_value)$/;
const ADDS_MEMBERS = /^struct_(insert|update)$/;

/** `name.upper()` is parsed as a function in the schema `name`. */
function unchain(ast: FunctionAst): FunctionAst {
  if (['', 'main', 'pg_catalog'].includes(ast.schema)) return ast;
  const column_names = [ast.catalog, ast.schema].filter(Boolean);
  return {
    ...ast,
    schema: '',
    children: [{ class: 'COLUMN_REF', type: 'COLUMN_REF', alias: '', column_names }, ...ast.children],
  };
}

/** Parameters are renamed by their depth, so that none can hide a generated column name. */
async function bindLambda({ lhs, expr }: LambdaAst, clause: Clause): Promise<Expr> {
  const declared = lhs.class === 'FUNCTION' ? lhs.children : [lhs];
  const outer = clause.parameters ?? [];
  const own = declared.map((ast) => (ast.class === 'COLUMN_REF' ? foldName(ast.column_names.join('.')) : ''));
  const body = await bindExpr(expr, { ...clause, parameters: [...outer, ...own] });
  return syntax([`lambda ${own.map((_, i) => `p${outer.length + i}`).join(', ')}: `, ''], body);
}

async function bindOperator(ast: OperatorAst, clause: Clause): Promise<Expr> {
  const [first, second] = ast.children;
  if (ast.type === 'GROUPING_FUNCTION') {
    if (!clause.grouping) throw new QueryError('BAD_QUERY', 'GROUPING() is not allowed here');
    return clause.grouping(await bindExprs(ast.children, clause));
  }
  if (ast.type === 'STRUCT_EXTRACT' && first && second?.class === 'CONSTANT') {
    return member(await bindExpr(first, clause), String(second.value.value));
  }
  // An open end of a slice is parsed as an empty list.
  const args = await mapInOrder(ast.children, async (child) =>
    child.class === 'CONSTANT' && child.value.type.id === 'LIST' ? literal('') : bindExpr(child, clause),
  );
  const op = OPERATIONS[ast.type];
  if (op) return operation(op, ...args);
  switch (ast.type) {
    case 'COMPARE_NOT_IN':
      return operation('NOT', operation('IN', ...args));
    case 'ARRAY_EXTRACT':
      return syntax(['(', ')[', ']'], ...args);
    case 'ARRAY_SLICE': {
      const openBeforeStep = args.length === 4 && args[2]?.kind === 'literal' && args[2].sql === '';
      return syntax(
        ['(', ')[', ...args.slice(2).map((_, i) => (i === 0 && openBeforeStep ? ':-' : ':')), ']'],
        ...args,
      );
    }
    case 'ARRAY_CONSTRUCTOR':
      return call('list_value', ...args);
    case 'OPERATOR_TRY':
      return syntax(['TRY(', ')'], ...args);
    case 'OPERATOR_UNPACK':
      throw clause.context.refuse('*COLUMNS() in this place', ast, 'name the columns');
    default:
      throw new InternalError(`the parser gave the unknown operator ${ast.type}`);
  }
}
