import { present } from '../common/errors.js';
import type { Exchange } from '../plan/exchange.js';
import type { LateLimit, Plan } from '../plan/nodes.js';
import { afterInput, endStage, type Lowered, type Lowering } from './fragment.js';

/** The rows are stored first, which counts them and measures the bounds. The next round has a plain limit. */
export function lowerLateLimit(limit: LateLimit, lowering: Lowering): Lowered {
  const { input } = limit;
  if (input.kind === 'exchange' && input.partitioning.kind === 'plain' && input.partitioning.purpose === 'limit')
    return lowering.lower(settled(limit, input));
  const measure = [limit.count, limit.offset].map((expr) => ({ expr, type: expr.type }));
  return afterInput(limit, lowering, ({ plan }) =>
    endStage(plan, { kind: 'plain', purpose: 'limit', measure }, lowering, (stored) => ({ ...limit, input: stored })),
  );
}

/** A bound that is null limits nothing. A percentage is of all the rows, skipped ones included, and is rounded down. */
function settled({ order, isPercent }: LateLimit, rows: Exchange): Plan {
  // Until the stage has run, which is only in `explain`, nothing is known.
  const ranges = rows.isCounted && rows.size.rows > 0 ? present(rows.ranges, "a limit's bounds") : [];
  const [count, offset = 0] = ranges.map(({ least }) =>
    least === undefined ? undefined : Math.min(Number(least), 2 ** 51),
  );
  return {
    kind: 'limit',
    input: order.length > 0 ? { kind: 'sort', input: rows, order } : rows,
    count: isPercent && count !== undefined ? Math.floor((count / 100) * rows.size.rows) : count,
    offset,
  };
}
