import { partition } from '../common/lists.js';
import { usesOnly } from '../plan/expr.js';
import { columnsOf, type JoinType, SIDES } from '../plan/nodes.js';
import type { JoinAst } from './ast.js';
import { type Clause, lookUp } from './bind-expr.js';
import { bindFrom, type QueryBinder } from './bind-from.js';
import { joinRelations } from './bind-join.js';
import { bindConditions } from './conditions.js';
import { type BindContext, within } from './context.js';
import { asOneRow } from './correlate.js';
import type { Relation } from './scope.js';
import { Subqueries } from './subqueries.js';

const JOIN_TYPES: Readonly<Record<string, JoinType>> = {
  INNER: 'inner',
  LEFT: 'left',
  RIGHT: 'right',
  FULL: 'full',
  OUTER: 'full',
  SEMI: 'semi',
  ANTI: 'anti',
};

export async function bindJoin(ast: JoinAst, context: BindContext, bindQuery: QueryBinder): Promise<Relation> {
  const type = JOIN_TYPES[ast.join_type];
  if (!type || !['REGULAR', 'NATURAL', 'CROSS', 'ASOF'].includes(ast.ref_type))
    throw context.refuse(`${ast.ref_type} JOIN`, ast);
  const isAsOf = ast.ref_type === 'ASOF';
  const left = await bindFrom(ast.left, context, bindQuery);
  const lateral = within(context, (names) => lookUp(names, { context, fields: left.fields }));
  const right = await bindFrom(ast.right, ast.is_lateral === false ? context : lateral, bindQuery);
  const subqueries = new Subqueries(context, bindQuery);
  const subquery: Clause['subquery'] = (query, clause) => subqueries.bind(query, clause);
  const written = await bindConditions(ast.condition, { context, fields: [...left.fields, ...right.fields], subquery });
  // An inner join's subqueries are filters above it. An outer join's are columns of the side that they look at.
  const [above, conditions] = partition(
    written,
    (condition) => type === 'inner' && !isAsOf && subqueries.usedBy([condition]).length > 0,
  );
  const sides = { left, right };
  for (const { column, ast: at } of subqueries.usedBy(conditions)) {
    const side = SIDES.find((each) =>
      subqueries.inputsOf([column]).every((used) => usesOnly(used, columnsOf(sides[each].plan))),
    );
    if (!side)
      throw context.refuse(`a subquery over both sides of a ${type} join`, at, 'move it into WHERE, or join it first');
    sides[side] = { ...sides[side], plan: await subqueries.attach(sides[side].plan, [column]) };
  }
  const joined = await joinRelations(
    sides,
    type,
    { using: ast.using_columns, natural: ast.ref_type === 'NATURAL', conditions, isAsOf, at: ast },
    context,
  );
  const plan = await subqueries.filter(joined.plan, above);
  // A join that only picks among the left rows, or adds one row's values to each, keeps their order.
  const isFilter = type === 'semi' || type === 'anti' || (/inner|left/.test(type) && asOneRow(right.plan));
  const order = isFilter ? left.order : undefined;
  return { ...joined, plan: order ? { kind: 'sort', input: plan, order } : plan, order };
}
