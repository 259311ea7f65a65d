import { InternalError } from '../../../../common/errors.js';
import { columnsIn } from '../../../../plan/expr.js';
import type { Plan } from '../../../../plan/nodes.js';
import type { QueryAst, TableAst } from '../../../ast.js';
import { deferredTable } from '../nodes.js';

/**
 * DISTRIBUTE BY, and any SORT BY after it. Their keys see the names that those of ORDER BY see, so they are bound as
 * one, of which the first `count` keys distribute. Its sort is then taken off again.
 */
export function distributed(ordered: QueryAst, count: number): TableAst {
  return deferredTable([ordered], async (context, bindQuery) => {
    const { plan: sort, fields } = await bindQuery(ordered, context);
    if (sort.kind !== 'sort') throw new InternalError('a query with ORDER BY does not end in a sort');
    const keys = columnsIn(...sort.order.slice(0, count).map(({ expr }) => expr));
    const plan: Plan = { kind: 'repartition', input: sort.input, keys };
    const order = sort.order.slice(count);
    return order.length > 0
      ? { plan: { kind: 'sort', local: true, input: plan, order }, fields, order }
      : { plan, fields };
  });
}
