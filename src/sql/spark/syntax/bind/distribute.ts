import type { Plan } from '../../../../plan/nodes.js';
import type { ExprAst, OrderAst, QueryAst, TableAst } from '../../../ast.js';
import { bindExprs } from '../../../bind-expr.js';
import { compute } from '../../../computed.js';
import { bindOrder, computeOrder } from '../../../modifiers.js';
import { visibleFields } from '../../../scope.js';
import { deferredTable } from '../nodes.js';
import { sortKeyOf } from './clauses.js';

/** DISTRIBUTE BY, and any SORT BY after it, over the selected columns. */
export function distributed(query: QueryAst, keys: ExprAst[], orders: OrderAst[]): TableAst {
  return deferredTable([query, keys, orders], async (context, bindQuery) => {
    const { plan: rows, fields } = await bindQuery(query, context);
    const clause = { context, fields };
    const visible = visibleFields(fields);
    const selection = {
      items: visible.map(({ name }) => ({ name, aliased: false })),
      exprs: visible.map(({ column }) => column),
    };
    const sorted = await computeOrder(
      rows,
      await bindOrder(
        orders.map((key) => sortKeyOf(key)),
        selection,
        clause,
      ),
      context,
    );
    const keyed = await compute(sorted.plan, await bindExprs(keys, clause), context);
    const plan: Plan = { kind: 'repartition', input: keyed.plan, keys: keyed.columns };
    const { order } = sorted;
    return order.length > 0
      ? { plan: { kind: 'sort', local: true, input: plan, order }, fields, order }
      : { plan, fields };
  });
}
