import { indexes } from '../common/numbers.js';
import { estimate } from '../plan/estimate.js';
import type { Limit, Plan, Sort, SortKey } from '../plan/nodes.js';
import { orderSql } from '../plan/print.js';
import { hasSortKey } from '../plan/sort-key.js';
import {
  ANY,
  asSingle,
  asSingleUnlessPartitioned,
  endStage,
  fragment,
  GATHER,
  type Lowered,
  type Lowering,
  SINGLE,
} from './fragment.js';
import { partitionsFor } from './sizing.js';

/**
 * A large sort takes three stages: one writes the rows and draws a sample of their keys, one cuts them into ranges at
 * the sample's quantiles, and one sorts each range. From then on, task order is row order.
 */
export function lowerSort(sort: Sort, lowering: Lowering): Lowered {
  const { order } = sort;
  const above = (input: Plan): Plan => ({ ...sort, input });
  const input = lowering.lower(sort.input);
  if (input.kind === 'blocked') return { ...input, rest: above(input.rest) };
  if (sort.local) return { ...input, plan: above(input.plan) };
  const single = asSingleUnlessPartitioned(input, lowering.settings);
  if (single) return fragment(above(single.plan), SINGLE);
  if (!order.every(hasSortKey)) return endStage(input.plan, GATHER, lowering, above);
  const { plan } = input;
  if (plan.kind !== 'exchange' || !('order' in plan.partitioning) || !sameOrder(plan.partitioning.order, order)) {
    return endStage(plan, { kind: 'sampled', order }, lowering, above);
  }
  if (plan.partitioning.kind === 'range') return fragment(above(plan), ANY);
  const partitions = partitionsFor(estimate(plan).bytes, lowering.settings);
  const { sample = [], ...unsampled } = plan;
  const bounds = indexes(partitions - 1).flatMap(
    (i) => sample[Math.floor(((i + 1) * sample.length) / partitions)] ?? [],
  );
  return endStage(unsampled, { kind: 'range', order, partitions, bounds }, lowering, above);
}

const sameOrder = (a: readonly SortKey[], b: readonly SortKey[]) => orderSql(a) === orderSql(b);

/** Each task keeps as many rows as could be needed, and one task then picks from those, in task order. */
export function lowerLimit(limit: Limit, lowering: Lowering): Lowered {
  const sort = limit.input.kind === 'sort' && !limit.input.local ? limit.input : undefined;
  const sorted = (input: Plan): Plan => (sort ? { ...sort, input } : input);
  const above = (input: Plan): Plan => ({ ...limit, input: sorted(input) });
  const input = lowering.lower(sort?.input ?? limit.input);
  if (input.kind === 'blocked') return { ...input, rest: above(input.rest) };
  const single = asSingle(input, lowering.settings);
  if (single) return fragment(above(single.plan), SINGLE);
  const { count, offset } = limit;
  const candidates: Plan =
    count === undefined ? input.plan : { kind: 'limit', input: sorted(input.plan), count: count + offset, offset: 0 };
  return endStage(candidates, GATHER, lowering, above);
}
