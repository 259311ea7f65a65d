import { present, QueryError } from '../common/errors.js';
import { mapInOrder, uniqueBy } from '../common/lists.js';
import { foldName, sameName } from '../common/quote.js';
import { type Column, call, type Expr, exprSql, literal, operation, typedNull } from '../plan/expr.js';
import { type AggregateCall, filter, type Plan } from '../plan/nodes.js';
import type { ExprAst, QueryAst, SetOperationAst } from './ast.js';
import type { QueryBinder } from './bind-from.js';
import { constant } from './build.js';
import { compute } from './computed.js';
import type { BindContext } from './context.js';
import { sortAndLimit } from './limit-clause.js';
import { bindOrder, computeOrder, modifier } from './modifiers.js';
import { type Relation, visibleFields } from './scope.js';
import { ordinalOf } from './select-list.js';
import { selectedPlace } from './selected-place.js';

/** Inputs whose columns line up and have the same types. */
export type Aligned = Readonly<{
  names: readonly string[];
  inputs: readonly Readonly<{ plan: Plan; columns: readonly Column[] }>[];
}>;

async function align(relations: readonly Relation[], byName: boolean, context: BindContext): Promise<Aligned> {
  const all = relations.map(({ fields }) => visibleFields(fields));
  const names = (byName ? uniqueBy(all.flat(), ({ name }) => foldName(name)) : present(all[0])).map(({ name }) => name);
  const odd = byName ? undefined : all.find((fields) => fields.length !== names.length);
  if (odd)
    throw new QueryError(
      'BAD_QUERY',
      `cannot combine ${names.length} columns with ${odd.length}; select the same columns on each side`,
    );
  const picked = all.map((fields) =>
    names.map((name, i) => (byName ? fields.find((field) => sameName(field.name, name)) : fields[i])?.column),
  );
  const types = await mapInOrder(names, (_, i) =>
    context.dialect.commonType(
      picked.flatMap((columns) => columns[i]?.type ?? []),
      context,
    ),
  );
  const inputs = await mapInOrder(relations, async ({ plan }, r) => {
    const exprs = await mapInOrder(types, async (type, i) => {
      const column = picked[r]?.[i];
      return column ? (column.type === type ? column : context.dialect.widen(column, type, context)) : typedNull(type);
    });
    return compute(plan, exprs, context, names);
  });
  return { names, inputs };
}

function concatenate({ names, inputs }: Aligned, context: BindContext): Relation {
  const outputs = names.map((name, i) => {
    const from = inputs.map(({ columns }) => present(columns[i]));
    return {
      column: context.columns.make(name, present(from[0]).type, Math.max(...from.map(({ width = 0 }) => width))),
      from,
    };
  });
  return {
    plan: { kind: 'union', inputs: inputs.map(({ plan }) => plan), outputs },
    fields: outputs.map(({ column }) => ({ name: column.name, column })),
  };
}

/** UNION ALL. */
export async function unionOf(
  relations: readonly Relation[],
  byName: boolean,
  context: BindContext,
): Promise<Relation> {
  return concatenate(await align(relations, byName, context), context);
}

export type Comparing = Pick<SetOperationAst, 'setop_type' | 'setop_all'>;

/** INTERSECT or EXCEPT. */
export async function compareRelations(
  relations: readonly Relation[],
  how: Comparing,
  context: BindContext,
): Promise<Relation> {
  return compare(await align(relations, false, context), how, context);
}

export async function bindSetOperation(
  ast: SetOperationAst,
  context: BindContext,
  bindQuery: QueryBinder,
): Promise<Relation> {
  const relations = await mapInOrder(operandsOf(ast), (operand) => bindQuery(operand, context));
  const aligned = await align(relations, ast.setop_type === 'UNION_BY_NAME', context);
  const isUnion = ast.setop_type.startsWith('UNION');
  const { plan, fields } = isUnion ? concatenate(aligned, context) : await compare(aligned, ast, context);
  const columns = fields.map(({ column }) => column);
  // ORDER BY may use the names that any operand gives a column.
  const others =
    ast.setop_type === 'UNION_BY_NAME' ? [] : relations.slice(1).flatMap((relation) => visibleFields(relation.fields));
  const items = [...fields, ...others].map(({ name }) => ({ name, aliased: false }));
  const selection = { items, exprs: items.map((_, i) => present(columns[i % columns.length])) };
  const orders = (modifier(ast, 'ORDER_MODIFIER')?.orders ?? []).map((key) => {
    const place =
      key.expression.class === 'COLLATE' ? undefined : placeOf(key.expression, ast, relations, aligned.names);
    return place === undefined ? key : { ...key, expression: constant(place + 1) };
  });
  const keys = await bindOrder(orders, selection, { context, fields });
  const rows: Plan = ast.setop_all || !isUnion ? plan : { kind: 'aggregate', input: plan, groups: columns, calls: [] };
  const ordered = await computeOrder(
    rows,
    uniqueBy(keys, (key) => exprSql(key.expr)),
    context,
  );
  return {
    plan: await sortAndLimit(ordered, ast, context, bindQuery),
    fields,
    order: ordered.order.length > 0 ? ordered.order : undefined,
  };
}

/** The column that ORDER BY means by a qualified name, or by an expression that some operand selects. */
function placeOf(key: ExprAst, ast: SetOperationAst, relations: readonly Relation[], names: readonly string[]) {
  const isNamed =
    key.class === 'COLUMN_REF' &&
    key.column_names.length === 1 &&
    relations.some(({ fields }) => fields.some(({ name }) => sameName(name, key.column_names.join())));
  if (isNamed || ordinalOf(key) !== undefined || key.class === 'STAR') return undefined;
  for (const [i, operand] of operandsOf(ast).entries()) {
    const fields = visibleFields(present(relations[i]).fields);
    const place = selectedPlace(key, operand, fields);
    if (place === undefined) continue;
    return ast.setop_type === 'UNION_BY_NAME'
      ? names.findIndex((name) => sameName(name, present(fields[place]).name))
      : place;
  }
  return undefined;
}

/** INTERSECT and EXCEPT count each distinct row on both sides, and the two counts say how often it appears. */
async function compare({ names, inputs }: Aligned, ast: Comparing, context: BindContext): Promise<Relation> {
  const tagged = await mapInOrder(inputs, async ({ plan, columns }, i) => {
    const tag = await compute(plan, [literal(String(i === 0))], context);
    return { plan: tag.plan, columns: [...columns, ...tag.columns] };
  });
  const both = concatenate({ names: [...names, 'is on the left'], inputs: tagged }, context);
  const [fields, isLeft] = [both.fields.slice(0, -1), present(both.fields.at(-1)).column];
  const countWhere = (name: string, filter: Expr): AggregateCall => ({
    column: context.columns.make(name, 'BIGINT'),
    name: 'count_star',
    args: [],
    argTypes: [],
    distinct: false,
    filter,
    order: [],
  });
  const [left, right] = [countWhere('left rows', isLeft), countWhere('right rows', operation('NOT', isLeft))];
  const counted: Plan = {
    kind: 'aggregate',
    input: both.plan,
    groups: fields.map(({ column }) => column),
    calls: [left, right],
  };
  const isExcept = ast.setop_type === 'EXCEPT';
  const times = call(isExcept ? '-' : 'least', left.column, right.column);
  if (!ast.setop_all)
    return {
      fields,
      plan: filter(counted, [
        isExcept ? operation('=', right.column, literal('0')) : operation('>', times, literal('0')),
      ]),
    };
  // In two steps, so that no list is as long as a row is frequent.
  const [batch, copy] = [context.columns.make('batch', 'BIGINT'), context.columns.make('copy', 'BIGINT')];
  const size = literal('2048');
  const batches: Plan = {
    kind: 'unnest',
    input: counted,
    lists: [{ column: batch, expr: call('range', literal('0'), times, size) }],
  };
  return {
    fields,
    plan: {
      kind: 'unnest',
      input: batches,
      lists: [{ column: copy, expr: call('range', call('least', size, call('-', times, batch))) }],
    },
  };
}

/** A chain of the same UNION is one operation over all its operands. */
function operandsOf(ast: SetOperationAst): QueryAst[] {
  const isSame = (operand: QueryAst): operand is SetOperationAst =>
    operand.type === 'SET_OPERATION_NODE' &&
    operand.setop_type === ast.setop_type &&
    operand.setop_all === ast.setop_all &&
    operand.modifiers.length + operand.cte_map.map.length === 0;
  const chains = ast.setop_type.startsWith('UNION');
  return [ast.left, ast.right].flatMap((operand) => (chains && isSame(operand) ? operandsOf(operand) : [operand]));
}
