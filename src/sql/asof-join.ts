import { partition } from '../common/lists.js';
import { freeColumns } from '../plan/correlation.js';
import { allOf, cast, exprText, operation, syntax, usesOnly } from '../plan/expr.js';
import { asBound, halvesOf } from '../plan/join-range.js';
import { joinByNumbers } from '../plan/join-unmatched.js';
import { bySide, columnsOf, extend, filter, type Join, keepsUnmatched, type Plan } from '../plan/nodes.js';
import type { Located } from './ast.js';
import type { BindContext } from './context.js';

/** Gives each left row the nearest of the right rows that meet all the conditions. One of those is an inequality. */
export function joinAsOf(join: Join, at: Located | undefined, context: BindContext): Plan {
  const nearest = (each: Join) => joinNearest(each, at, context);
  if (!keepsUnmatched(join.type, 'right')) return nearest(join);
  if (freeColumns(join).length > 0)
    throw context.refuse(`an ASOF ${join.type.toUpperCase()} JOIN in a correlated subquery`, at, 'join it first');
  return joinByNumbers(join, 'right', nearest, context.columns, context.share);
}

/** Every type is a left join under a filter, and a row has a partner if it has got that partner's time. */
function joinNearest(join: Join, at: Located | undefined, context: BindContext): Plan {
  const [[inequality, second], others] = partition(
    join.conditions.flatMap(halvesOf),
    (condition) => asBound(condition, join) !== undefined,
  );
  const bound = inequality && !second ? asBound(inequality, join) : undefined;
  if (!bound)
    throw context.refuse(
      'an ASOF JOIN without exactly one inequality between its sides',
      at,
      'write one such as a.t >= b.t, without COLLATE',
    );
  const { op, type } = bound;
  const [ofLeft, conditions] = partition(others, (condition) => usesOnly(condition, columnsOf(join.left)));
  const times = bySide((side) => {
    const own = bound[side];
    // A left row that fails a condition of its own gets no time, and so no partner.
    const isGuarded = side === 'left' && ofLeft.length > 0;
    if (own.kind === 'column' && own.type === type && !isGuarded) return { column: own, plan: join[side] };
    const column = context.columns.make(exprText(own), type);
    const expr = isGuarded ? syntax(['CASE WHEN ', ' THEN ', ' END'], allOf(ofLeft), cast(own, type)) : cast(own, type);
    return { column, plan: extend(join[side], [{ column, expr }]) };
  });
  const joined: Join = {
    ...join,
    ...bySide((side) => times[side].plan),
    type: 'left',
    conditions,
    asOf: { ...bySide((side) => times[side].column), op, type },
  };
  if (join.type === 'left') return joined;
  return filter(joined, [operation(join.type === 'anti' ? 'IS NULL' : 'IS NOT NULL', times.right.column)]);
}
