import { estimate } from '../plan/estimate.js';
import { literal, operation } from '../plan/expr.js';
import { columnsOf, filter, keepColumns, type Plan, type Window } from '../plan/nodes.js';
import {
  afterInput,
  asSingle,
  asSingleUnlessPartitioned,
  endStage,
  fragment,
  GATHER,
  type Lowered,
  type Lowering,
  SINGLE,
} from './fragment.js';
import { distributionByGroups } from './lower-aggregate.js';
import { partitionsFor } from './sizing.js';

/** Each partition of a window goes whole to one task. With no PARTITION BY, that is every row. */
export function lowerWindow(window: Window, lowering: Lowering): Lowered {
  const { settings } = lowering;
  const { partition } = window;
  return afterInput(window, lowering, (input) => {
    const distribution = distributionByGroups(input.distribution, partition);
    if (distribution.kind === 'hash') return fragment({ ...window, input: input.plan }, distribution);
    const single = (partition.length > 0 ? asSingleUnlessPartitioned : asSingle)(input, settings);
    if (single) return fragment({ ...window, input: single.plan }, SINGLE);
    const rows = candidates(window, input.plan);
    const partitioning =
      partition.length > 0
        ? ({ kind: 'hash', keys: partition, partitions: partitionsFor(estimate(rows).bytes, settings) } as const)
        : GATHER;
    return endStage(rows, partitioning, lowering, (exchange) => ({ ...window, input: exchange }));
  });
}

/** A row that is not among a group's top rows in its own task cannot be among them overall. */
function candidates(window: Window, input: Plan): Plan {
  const { top } = window;
  const call = window.calls.find(({ column }) => column.id === top?.column.id);
  if (!top || !call) return input;
  const ranked = filter({ ...window, input, calls: [call] }, [operation('<=', top.column, literal(String(top.count)))]);
  return keepColumns(ranked, columnsOf(input));
}
