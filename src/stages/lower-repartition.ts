import { estimate } from '../plan/estimate.js';
import { literal } from '../plan/expr.js';
import type { Repartition } from '../plan/nodes.js';
import { afterInput, asSingle, endStage, type Lowered, type Lowering } from './fragment.js';
import { partitionsFor, taskCount } from './sizing.js';

/** Differs from row to row, so its hash deals them out evenly. */
const ROW_NUMBER = literal('row_number() OVER ()');

export function lowerRepartition(node: Repartition, lowering: Lowering): Lowered {
  const { settings } = lowering;
  return afterInput(node, lowering, (input) => {
    const partitions = node.partitions ?? partitionsFor(estimate(input.plan).bytes, settings);
    if (node.onlyMerges && taskCount(input.plan, settings) <= partitions) return input;
    const single = node.partitions === undefined && partitions === 1 && asSingle(input, settings);
    if (single) return single;
    const partitioning = node.onlyMerges
      ? ({ kind: 'plain', purpose: 'blocks', tasks: partitions } as const)
      : ({
          kind: 'hash',
          keys: node.keys.length > 0 ? node.keys : [ROW_NUMBER],
          partitions,
          ...(node.bandsOf ? { isBanded: true, side: node.bandsOf } : { fixed: node.partitions !== undefined }),
        } as const);
    return endStage(input.plan, partitioning, lowering, (exchange) => exchange);
  });
}
