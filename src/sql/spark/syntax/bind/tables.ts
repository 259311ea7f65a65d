// Tables that a query makes itself: VALUES, range(), generators and LATERAL VIEW.
import { present, QueryError } from '../../../../common/errors.js';
import { mapInOrder } from '../../../../common/lists.js';
import { rangeTable } from '../../../../formats/generated.js';
import { call, columnsIn, type Expr } from '../../../../plan/expr.js';
import type { Plan } from '../../../../plan/nodes.js';
import { shapeOf } from '../../../../plan/types.js';
import type { ExprAst, FunctionAst, Located, TableAst } from '../../../ast.js';
import { bindExprs, type Clause } from '../../../bind-expr.js';
import { bindFrom, type QueryBinder } from '../../../bind-from.js';
import { compute } from '../../../computed.js';
import type { BindContext } from '../../../context.js';
import type { Relation } from '../../../scope.js';
import { Subqueries } from '../../../subqueries.js';
import { castNode, deferredTable } from '../nodes.js';
import { plainType } from '../types.js';
import { bindGenerator, type Generated, namesOf } from './generators.js';

const ONE_ROW: Relation = { plan: { kind: 'oneRow' }, fields: [] };

/** The values as the one type that they have in common. */
export async function ofOneType(
  values: readonly Expr[],
  context: BindContext,
): Promise<{ type: string; values: Expr[] }> {
  const types = await context.typer.typesOf(values);
  const type = await context.dialect.commonType([...new Set(types)], context);
  const widened = await mapInOrder(values, async (value, i) =>
    types[i] === type ? value : context.dialect.widen(value, type, context),
  );
  return { type, values: widened };
}

export function inlineTable(rows: readonly ExprAst[][], at: Located): TableAst {
  const bind = async (context: BindContext): Promise<Relation> => {
    const cells = await mapInOrder(rows, (row) => bindExprs(row, { context, fields: [] }));
    const lists = await mapInOrder(present(cells[0]), async (_, i) => {
      const { type, values } = await ofOneType(
        cells.map((row) => present(row[i])),
        context,
      );
      return { column: context.columns.make(`col${i + 1}`, type), expr: call('list_value', ...values) };
    });
    const plan: Plan = { kind: 'unnest', input: ONE_ROW.plan, lists };
    return { plan, fields: lists.map(({ column }) => ({ name: column.name, column })) };
  };
  return deferredTable([rows], bind, at);
}

export function tableFunction(ast: FunctionAst): TableAst {
  return deferredTable(
    [ast],
    (context, bindQuery) =>
      ast.function_name === 'range'
        ? bindRange(ast, context)
        : bindView(ONE_ROW, { call: ast, isOuter: false, names: [] }, context, bindQuery),
    ast,
  );
}

async function bindRange(ast: FunctionAst, context: BindContext): Promise<Relation> {
  const args = await bindExprs(
    ast.children.map((arg) => castNode(arg, plainType('BIGINT'))),
    { context, fields: [] },
  );
  const isConstant = columnsIn(...args).length === 0;
  const numbers = isConstant ? await mapInOrder(args, (arg) => context.typer.evaluate(arg, 'BIGINT')) : [];
  if (numbers.length < 1 || numbers.length > 4 || !numbers.every((number) => number !== null))
    throw new QueryError('BAD_QUERY', 'range() takes one to four constant whole numbers');
  const [start = 0n, end = 0n, step = 1n] = (numbers.length === 1 ? ['0', ...numbers] : numbers).map(BigInt);
  if (step === 0n) throw new QueryError('BAD_QUERY', 'the step of range() cannot be 0');
  return context.scan(rangeTable('range', 'id', start, end, step));
}

type View = Readonly<{ call: FunctionAst; isOuter: boolean; table?: string; names: readonly string[] }>;

export function lateralView(source: TableAst, view: View): TableAst {
  return deferredTable([source, view.call], async (context, bindQuery) =>
    bindView(await bindFrom(source, context, bindQuery), view, context, bindQuery),
  );
}

async function bindView(input: Relation, view: View, context: BindContext, bindQuery: QueryBinder): Promise<Relation> {
  const subqueries = new Subqueries(context, bindQuery);
  const subquery: Clause['subquery'] = (query, clause) => subqueries.bind(query, clause);
  const made = await bindGenerator(view.call, { context, fields: input.fields, subquery }, view.isOuter);
  const rows = await subqueries.attach(input.plan, [made.list]);
  const { plan, fields } = await generate(rows, made, namesOf(made, view.names, view.call), context);
  return { ...input, plan, fields: [...input.fields, ...fields.map((field) => ({ ...field, table: view.table }))] };
}

/** Repeats each row for each item of the list. The fields are only the new ones. */
export async function generate(
  input: Plan,
  made: Generated,
  names: readonly string[],
  context: BindContext,
): Promise<Relation> {
  const shape = shapeOf(await context.typer.typeOf(made.list));
  const item = context.columns.make(names.join(', '), present(shape.kind === 'list' ? shape.item : undefined));
  const { plan, columns } = await compute(
    { kind: 'unnest', input, lists: [{ column: item, expr: made.list }] },
    made.columns.map(({ of }) => of(item)),
    context,
    names,
  );
  return { plan, fields: columns.map((column, i) => ({ name: present(names[i]), column })) };
}
