import { present, QueryError } from '../common/errors.js';
import { mapInOrder, partition } from '../common/lists.js';
import { freeColumns } from '../plan/correlation.js';
import {
  allOf,
  type Column,
  type Comparison,
  call,
  cast,
  columnsIn,
  type Expr,
  exprText,
  literal,
  operation,
  sequence,
  text,
  usesOnly,
} from '../plan/expr.js';
import { type AggregateCall, extend, filter, type Plan } from '../plan/nodes.js';
import { callSql } from '../plan/print.js';
import type { SubqueryAst } from './ast.js';
import { bindExprs, type Clause, COMPARISONS, lookUp } from './bind-expr.js';
import type { QueryBinder } from './bind-from.js';
import { compute } from './computed.js';
import { typeEqualities } from './conditions.js';
import { type BindContext, within } from './context.js';
import { asOneRow, attachAggregate, correlate } from './correlate.js';
import { visibleFields } from './scope.js';

type Rows = Readonly<{ plan: Plan; columns: readonly Column[] }>;

/** `operands` are what IN or ANY compares with the subquery's columns. Each call of `rows` gives new column ids. */
type Subquery = Readonly<{
  ast: SubqueryAst;
  column: Column;
  operands: readonly Expr[];
  first: Rows;
  again(): Promise<Rows>;
}>;

type Lift = (expr: Expr) => Expr;
type Attached = Readonly<{ plan: Plan; value: Expr }>;

const ZERO = literal('0');
const anyOf = (exprs: readonly Expr[]) => (exprs.length > 1 ? operation('OR', ...exprs) : present(exprs[0]));
const hasNull = (exprs: readonly Expr[]) => anyOf(exprs.map((expr) => operation('IS NULL', expr)));

/** Collects the subqueries in one SELECT's expressions, each as a column, and later joins them in where they are used. */
export class Subqueries {
  private readonly all = new Map<SubqueryAst, Subquery>();
  private readonly joined = new Set<Subquery>();

  constructor(
    private readonly context: BindContext,
    private readonly bindQuery: QueryBinder,
  ) {}

  async bind(ast: SubqueryAst, clause: Clause): Promise<Column> {
    const known = this.all.get(ast);
    if (known && !this.joined.has(known)) return known.column;
    const again = async (): Promise<Rows> => {
      const { plan, fields } = await this.bindQuery(
        ast.subquery.node,
        within(this.context, (names) => lookUp(names, clause)),
      );
      return { plan, columns: visibleFields(fields).map(({ column }) => column) };
    };
    const first = await again();
    const { child } = ast;
    const isRow = child?.class === 'FUNCTION' && child.function_name === 'row' && first.columns.length > 1;
    const operands = await bindExprs(isRow ? child.children : child ? [child] : [], clause);
    if (ast.subquery_type !== 'EXISTS' && first.columns.length !== Math.max(1, operands.length)) {
      throw new QueryError(
        'BAD_QUERY',
        `a subquery has ${first.columns.length} columns where ${Math.max(1, operands.length)} can be used; select that many`,
      );
    }
    const column = this.context.columns.make(
      '(subquery)',
      ast.subquery_type === 'SCALAR' ? present(first.columns[0]).type : 'BOOLEAN',
    );
    this.all.set(ast, { ast, column, operands, first, again });
    return column;
  }

  /** Filters by conditions that may hold subqueries. One that is all of a condition becomes a semi or anti join. */
  async filter(input: Plan, conditions: readonly Expr[], lift: Lift = (expr) => expr): Promise<Plan> {
    const [plain, rest] = partition(conditions, (condition) => this.usedBy([condition]).length === 0);
    let plan = filter(input, plain.map(lift));
    for (const condition of rest) {
      const isNegated = condition.kind === 'operation' && condition.op === 'NOT';
      const tested = isNegated ? condition.args[0] : condition;
      const [subquery] = tested?.kind === 'column' ? this.usedBy([tested]) : [];
      const semi =
        subquery &&
        (await this.asSemiJoin(await this.attach(plan, subquery.operands, lift), subquery, isNegated, lift));
      plan = semi ?? filter(await this.attach(plan, [condition], lift), [lift(condition)]);
    }
    return plan;
  }

  /** Adds the columns of the subqueries in these expressions. */
  async attach(input: Plan, exprs: readonly Expr[], lift: Lift = (expr) => expr): Promise<Plan> {
    let plan = input;
    for (const subquery of this.usedBy(exprs)) {
      const attached = await this.evaluate(
        await this.attach(plan, subquery.operands, lift),
        subquery,
        subquery.operands.map(lift),
      );
      this.joined.add(subquery);
      plan = extend(attached.plan, [{ column: subquery.column, expr: attached.value }]);
    }
    return plan;
  }

  get isEmpty(): boolean {
    return this.all.size === 0;
  }

  /** Which of the outer query's columns the subqueries in these expressions use. */
  inputsOf(exprs: readonly Expr[]): Column[] {
    return this.usedBy(exprs).flatMap(({ first, operands }) => [...freeColumns(first.plan), ...columnsIn(...operands)]);
  }

  /** The subqueries in these expressions that are yet to be joined in. */
  usedBy(exprs: readonly Expr[]): Subquery[] {
    const used = columnsIn(...exprs);
    return [...this.all.values()].filter((subquery) => !this.joined.has(subquery) && usesOnly(subquery.column, used));
  }

  private comparisons({ ast }: Subquery, operands: readonly Expr[], { columns }: Rows): Promise<Expr[]> {
    const { context } = this;
    return mapInOrder(operands, async (operand, i) =>
      typeEqualities(await context.dialect.compare(comparisonOf(ast), operand, present(columns[i]), context), context),
    );
  }

  private async asSemiJoin(input: Plan, subquery: Subquery, isNegated: boolean, lift: Lift): Promise<Plan | undefined> {
    const { ast } = subquery;
    const isIn = ast.subquery_type === 'ANY' && comparisonOf(ast) === '=';
    const isCorrelated = freeColumns(subquery.first.plan).length > 0;
    const isExists = ast.subquery_type === 'EXISTS' && isCorrelated && !asOneRow(subquery.first.plan);
    if (!isIn && !isExists) return undefined;
    const operands = subquery.operands.map(lift);
    const [rows, counted] = isIn && isNegated ? await this.twice(subquery) : [subquery.first];
    let outer = input;
    if (counted) {
      const unsure = this.mayBeUnknown(outer, subquery, operands, counted);
      outer = filter(unsure.plan, [operation('NOT', unsure.value)]);
    }
    const joined = correlate(outer, rows.plan, isIn ? rows.columns : [], ast, this.context);
    const conditions = [...(await this.comparisons(subquery, operands, rows)), ...joined.conditions];
    return {
      kind: 'join',
      type: isNegated ? 'anti' : 'semi',
      left: joined.outer,
      right: joined.plan,
      keys: [],
      conditions,
    };
  }

  private async evaluate(outer: Plan, subquery: Subquery, operands: readonly Expr[]): Promise<Attached> {
    const { ast, first } = subquery;
    if (ast.subquery_type === 'EXISTS') return this.exists(outer, first.plan, subquery);
    if (ast.subquery_type === 'SCALAR') return this.scalar(outer, subquery);
    // True if any comparison is; otherwise null if any is null.
    const [rows, counted] = await this.twice(subquery);
    const found =
      comparisonOf(ast) === '='
        ? await this.isAmong(outer, subquery, operands, rows)
        : await this.passesExtremes(outer, subquery, present(operands[0]), rows);
    const unsure = this.mayBeUnknown(found.plan, subquery, operands, present(counted));
    return {
      plan: unsure.plan,
      value: sequence('CASE WHEN ', found.value, ' THEN true WHEN NOT ', unsure.value, ' THEN false END'),
    };
  }

  /** Two readings of the same rows. They are computed once, unless they depend on the outer row. */
  private async twice({ first, again }: Subquery): Promise<[Rows, Rows?]> {
    if (freeColumns(first.plan).length > 0) return [first, await again()];
    const shared = this.context.share(first.plan);
    const read = (): Rows => {
      const outputs = first.columns.map((from) => ({ from, column: this.context.columns.make(from.name, from.type) }));
      return { plan: shared(outputs), columns: outputs.map(({ column }) => column) };
    };
    return [read(), read()];
  }

  private aggregate(outer: Plan, input: Plan, { ast }: Subquery, ...calls: AggregateCall[]): Plan {
    return attachAggregate(outer, { kind: 'aggregate', input, groups: [], calls }, ast, this.context);
  }

  private call(name: string, type: string, args: readonly Column[] = [], filter?: Expr): AggregateCall {
    const parts = { name, args, argTypes: args.map((arg) => arg.type), distinct: false, filter, order: [] };
    return { ...parts, column: this.context.columns.make(callSql(parts, exprText), type) };
  }

  private exists(outer: Plan, plan: Plan, subquery: Subquery): Attached {
    const one = asOneRow(plan);
    if (one)
      return {
        plan: attachAggregate(outer, one.aggregate, subquery.ast, this.context),
        value: operation('COALESCE', allOf(one.guards), literal('false')),
      };
    const rows = this.call('count_star', 'BIGINT');
    const input: Plan = freeColumns(plan).length > 0 ? plan : { kind: 'limit', input: plan, count: 1, offset: 0 };
    return { plan: this.aggregate(outer, input, subquery, rows), value: operation('>', rows.column, ZERO) };
  }

  private scalar(outer: Plan, subquery: Subquery): Attached {
    const { plan, columns } = subquery.first;
    const column = present(columns[0]);
    const one = asOneRow(plan);
    if (one) {
      const value =
        one.guards.length > 0
          ? sequence('CASE WHEN ', allOf(one.guards), ' THEN ', one.inline(column), ' END')
          : one.inline(column);
      return { plan: attachAggregate(outer, one.aggregate, subquery.ast, this.context), value };
    }
    const [rows, only] = [this.call('count_star', 'BIGINT'), this.call('first', column.type, [column])];
    const complaint = call(
      'error',
      text('a subquery that is used as a value has more than one row; aggregate it, or add LIMIT 1'),
    );
    return {
      plan: this.aggregate(outer, plan, subquery, rows, only),
      value: sequence('CASE WHEN ', rows.column, ' > 1 THEN ', complaint, ' ELSE ', only.column, ' END'),
    };
  }

  private async isAmong(outer: Plan, subquery: Subquery, operands: readonly Expr[], rows: Rows): Promise<Attached> {
    const { plan, columns } = await compute(outer, operands, this.context);
    return this.exists(plan, filter(rows.plan, await this.comparisons(subquery, columns, rows)), subquery);
  }

  /** `x > ANY` is `x >` the least, so no pair of rows needs comparing. */
  private async passesExtremes(outer: Plan, subquery: Subquery, operand: Expr, rows: Rows): Promise<Attached> {
    const { context } = this;
    const op = comparisonOf(subquery.ast);
    if (rows.columns.length > 1)
      throw context.refuse(`${op} ANY or ALL over several columns`, subquery.ast, 'use EXISTS');
    const column = present(rows.columns[0]);
    const type = (await context.typer.comparedAs(await context.typer.typeOf(operand), column.type)) ?? column.type;
    const { plan, columns } = await compute(rows.plan, [type === column.type ? column : cast(column, type)], context);
    const ends = (op === '<>' ? ['min', 'max'] : [op.startsWith('>') ? 'min' : 'max']).map((name) =>
      this.call(name, type, columns),
    );
    return {
      plan: this.aggregate(outer, plan, subquery, ...ends),
      value: anyOf(ends.map((end) => operation(op, operand, end.column))),
    };
  }

  /** Whether some comparison would be null. That depends on all the subquery's rows, not on those of one task. */
  private mayBeUnknown(outer: Plan, subquery: Subquery, operands: readonly Expr[], { plan, columns }: Rows): Attached {
    const [rows, nulls] = [this.call('count_star', 'BIGINT'), this.call('count_star', 'BIGINT', [], hasNull(columns))];
    const value = operation(
      'OR',
      operation('>', nulls.column, ZERO),
      operation('AND', operation('>', rows.column, ZERO), hasNull(operands)),
    );
    return { plan: this.aggregate(outer, plan, subquery, rows, nulls), value };
  }
}

function comparisonOf(ast: SubqueryAst): Comparison {
  return present(COMPARISONS[ast.comparison_type]);
}
