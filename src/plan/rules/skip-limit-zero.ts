import { literal, typedNull } from '../expr.js';
import { columnsOf, filter, type Plan } from '../nodes.js';

/**
 * Nothing below LIMIT 0 is computed. Only its columns remain.
 *
 *     limit 0                 compute NULL, NULL
 *     └─ join         →       └─ filter false
 *        └─ …                    └─ one row
 */
export function skipLimitZero(node: Plan): Plan {
  if (node.kind !== 'limit' || node.count !== 0) return node;
  const outputs = columnsOf(node).map((column) => ({ column, expr: typedNull(column.type) }));
  return { kind: 'project', input: filter({ kind: 'oneRow' }, [literal('false')]), outputs };
}
