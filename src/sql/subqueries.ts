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
import { mayFail } from '../plan/failure.js';
import { type AggregateCall, extend, filter, type Plan } from '../plan/nodes.js';
import { callSql } from '../plan/print.js';
import { shapeOf } from '../plan/types.js';
import type { SubqueryAst } from './ast.js';
import { bindAggregate, bindExprs, type Clause, COMPARISONS, lookUp } from './bind-expr.js';
import type { QueryBinder } from './bind-from.js';
import { compute } from './computed.js';
import { typeEqualities } from './conditions.js';
import { type BindContext, within } from './context.js';
import { asOneRow, attachAggregate, correlate } from './correlate.js';
import { named, visibleFields } from './scope.js';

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
        within(
          this.context,
          (names) => lookUp(names, clause),
          (call) => bindAggregate(call, clause),
        ),
      );
      return { plan, columns: visibleFields(fields).map(({ column }) => column) };
    };
    const first = await again();
    const { child } = ast;
    const isRow = child?.class === 'FUNCTION' && child.function_name === 'row' && first.columns.length > 1;
    const written = await bindExprs(isRow ? child.children : child ? [child] : [], clause);
    const operands = first.columns.length > 1 && !isRow ? await this.membersOf(written) : written;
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
    const hasSubquery = (condition: Expr) => this.usedBy([condition]).length > 0;
    const isGuarded = (condition: Expr) =>
      mayFail(condition) && conditions.slice(0, conditions.indexOf(condition)).some(hasSubquery);
    const [rest, plain] = partition(conditions, (condition) => hasSubquery(condition) || isGuarded(condition));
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

  /** A struct is compared with a subquery's columns member by member. */
  private async membersOf(operands: readonly Expr[]): Promise<readonly Expr[]> {
    const [struct] = operands;
    const shape = struct && shapeOf(await this.context.typer.typeOf(struct));
    if (!struct || shape?.kind !== 'struct') return operands;
    return shape.members.map((_, i) => call('struct_extract_at', struct, literal(String(i + 1))));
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
      const unsure = await this.mayBeUnknown(outer, subquery, operands, counted);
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
        : await this.passesExtremes(outer, subquery, operands, rows);
    if (ordersRows(subquery)) return { ...found, value: operation('COALESCE', found.value, literal('false')) };
    const unsure = await this.mayBeUnknown(found.plan, subquery, operands, present(counted));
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

  /** `x > ANY` is `x >` the least, so no pair of rows needs comparing. Rows differ if they do in any column. */
  private async passesExtremes(
    outer: Plan,
    subquery: Subquery,
    operands: readonly Expr[],
    rows: Rows,
  ): Promise<Attached> {
    const { context } = this;
    const op = comparisonOf(subquery.ast);
    const pairs = await mapInOrder(operands, async (operand, i) => {
      const column = present(rows.columns[i]);
      const type = (await context.typer.comparedAs(await context.typer.typeOf(operand), column.type)) ?? column.type;
      return { operand, type, value: type === column.type ? column : cast(column, type) };
    });
    const pack = (exprs: readonly Expr[]) => [call('struct_pack', ...exprs.map((expr, i) => named(`v${i}`, expr)))];
    const [left, right] = ordersRows(subquery)
      ? [pack(pairs.map(({ operand, type }) => cast(operand, type))), pack(pairs.map(({ value }) => value))]
      : [operands, pairs.map(({ value }) => value)];
    const { plan, columns } = await compute(rows.plan, right, context);
    const names = op === '<>' ? ['min', 'max'] : [op.startsWith('>') ? 'min' : 'max'];
    const tests = columns.flatMap((column, i) =>
      names.map((name) => ({ operand: present(left[i]), end: this.call(name, column.type, [column]) })),
    );
    return {
      plan: this.aggregate(outer, plan, subquery, ...tests.map(({ end }) => end)),
      value: anyOf(tests.map(({ operand, end }) => operation(op, operand, end.column))),
    };
  }

  /** Whether some comparison would be null. That depends on all the subquery's rows, not on those of one task. */
  private async mayBeUnknown(
    outer: Plan,
    subquery: Subquery,
    operands: readonly Expr[],
    counted: Rows,
  ): Promise<Attached> {
    const { plan, columns } = counted;
    if (this.context.dialect.comparesRowsByColumn && columns.length > 1 && comparisonOf(subquery.ast) === '=') {
      const own = await compute(outer, operands, this.context);
      const isUnknown = operation('IS NULL', allOf(await this.comparisons(subquery, own.columns, counted)));
      return this.exists(own.plan, filter(plan, [isUnknown]), subquery);
    }
    const [rows, nulls] = [this.call('count_star', 'BIGINT'), this.call('count_star', 'BIGINT', [], hasNull(columns))];
    const value = operation(
      'OR',
      operation('>', nulls.column, ZERO),
      operation('AND', operation('>', rows.column, ZERO), hasNull(operands)),
    );
    return { plan: this.aggregate(outer, plan, subquery, rows, nulls), value };
  }
}

/** Rows are ordered as structs are: a null comes last, and no comparison is unknown. */
function ordersRows({ ast, operands }: Subquery): boolean {
  return operands.length > 1 && !/^(=|<>)$/.test(comparisonOf(ast));
}

function comparisonOf(ast: SubqueryAst): Comparison {
  return present(COMPARISONS[ast.comparison_type]);
}
