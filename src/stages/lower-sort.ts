import { indexes } from '../common/numbers.js';
import { estimate } from '../plan/estimate.js';
import type { Plan, Sort, SortKey } from '../plan/nodes.js';
import { orderSql } from '../plan/print.js';
import { hasSortKey } from '../plan/sort-key.js';
import {
  ANY,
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
