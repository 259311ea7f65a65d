import { InternalError, present } from '../common/errors.js';
import type { Counted, Exchange } from '../plan/exchange.js';
import { ColumnMaker } from '../plan/expr.js';
import { mapNodes, nodesOf, type Plan, type Query } from '../plan/nodes.js';
import { checkColumns } from '../plan/optimize.js';
import {
  ANY,
  afterInput,
  type Distribution,
  endStage,
  fragment,
  type Lowered,
  type Lowering,
  SINGLE,
} from './fragment.js';
import { lowerJoin } from './join/lower.js';
import { lowerAggregate } from './lower-aggregate.js';
import { lowerLimit, lowerSort } from './lower-order.js';
import { lowerRepartition } from './lower-repartition.js';
import { lowerWith } from './lower-shared.js';
import { lowerUnion } from './lower-union.js';
import { lowerWindow } from './lower-window.js';
import type { Settings } from './settings.js';
import { shareOut } from './sizing.js';
import type { Stage, Target } from './stage.js';
import { groupingOf } from './two-level.js';
import { variantsOf } from './variants.js';

/**
 * The stage to run now, and the plan that will remain after it. Nothing remains after the last. If the stage is the
 * first level of a two-level shuffle, `combining` is the second, and the plan remains after both.
 */
export type Cut = Readonly<{ stage: Stage; combining?: Stage; rest?: Plan }>;

/**
 * Cuts the stage after `last` off the bottom of a plan. Only one is cut at a time, so that each decision above it is
 * made with the counted sizes of all that has run. Without a `target`, the last stage leaves its rows in the store.
 */
export function nextStage(
  query: Query,
  last: (Cut & Readonly<{ counted?: Counted }>) | undefined,
  settings: Settings,
  target?: Target,
): Cut {
  const updated = (plan: Plan) => (last?.counted ? withCounted(plan, last.stage.id, last.counted) : plan);
  if (last?.combining)
    return { stage: { ...last.combining, fragment: updated(last.combining.fragment) }, rest: last.rest };
  const [plan, stageId] = last ? [updated(present(last.rest)), last.stage.id + 1] : [query.plan, 1];
  const direct = cutStage({ ...query, plan }, stageId, settings, target);
  const grouping = groupingOf(direct.stage, settings);
  if (!grouping) return direct;
  // Cut again, so that the rest of the plan reads the combining stage.
  const { stage, rest } = cutStage({ ...query, plan }, stageId + 1, settings, target);
  const first = endStage(stage.fragment, grouping.partitioning, { stageId, settings }, (exchange) => exchange);
  return {
    stage: { ...first.stage, notes: [...stage.notes, grouping.reason] },
    combining: { ...stage, fragment: first.rest, notes: [] },
    rest,
  };
}

function cutStage({ plan, result }: Query, stageId: number, settings: Settings, target?: Target): Cut {
  const lowering: Lowering = {
    settings,
    stageId,
    columns: ColumnMaker.after([plan, result]),
    lower: (node) => lower(node, lowering),
  };
  const lowered = lowering.lower(plan);
  const output = target
    ? ({ kind: 'files', format: target.format, result, isSingle: target.singleFile } as const)
    : ({ kind: 'plain', purpose: 'result' } as const);
  const stage = lowered.kind === 'blocked' ? lowered.stage : { id: stageId, fragment: lowered.plan, output, notes: [] };
  checkColumns(stage.fragment);
  const ofJoins = nodesOf(stage.fragment).flatMap((node) =>
    node.kind === 'join' ? Object.values(node.progress?.notes ?? {}) : [],
  );
  const notes = [
    ...stage.notes,
    ...ofJoins,
    ...variantsOf(stage.fragment).map((variant) => shareOut(variant, settings).reason),
  ].filter((note) => note !== undefined);
  return { stage: { ...stage, notes }, rest: lowered.kind === 'blocked' ? lowered.rest : undefined };
}

/** Puts a stage's counted size in place of its estimate. */
function withCounted(plan: Plan, stageId: number, counted: Counted): Plan {
  return mapNodes(plan, (node) =>
    node.kind === 'exchange' && node.stage === stageId ? { ...node, ...counted, isCounted: true } : node,
  );
}

function lower(plan: Plan, lowering: Lowering): Lowered {
  switch (plan.kind) {
    case 'scan':
      return fragment(plan, plan.buckets ? { kind: 'hash', keys: [plan.buckets.keys], partitions: plan.splits } : ANY);
    case 'oneRow':
      return fragment(plan, SINGLE);
    case 'exchange':
      return fragment(plan, distributionOf(plan));
    case 'filter':
    case 'project':
    case 'unnest':
      return afterInput(plan, lowering, (input) => ({ ...input, plan: { ...plan, input: input.plan } }));
    case 'mapPartitions':
      return afterInput(plan, lowering, ({ plan: input, distribution }) =>
        fragment({ ...plan, input }, distribution.kind === 'single' ? SINGLE : ANY),
      );
    case 'repartition':
      return lowerRepartition(plan, lowering);
    case 'window':
      return lowerWindow(plan, lowering);
    case 'with':
      return lowerWith(plan, lowering);
    case 'ref':
      throw new InternalError('shared rows are read before they are written');
    case 'union':
      return lowerUnion(plan, lowering);
    case 'join':
      return lowerJoin(plan, lowering);
    case 'aggregate':
      return lowerAggregate(plan, lowering);
    case 'sort':
      return lowerSort(plan, lowering);
    case 'limit':
      return lowerLimit(plan, lowering);
  }
}

function distributionOf({ partitioning, read }: Exchange): Distribution {
  if (read === 'whole') return SINGLE;
  return partitioning.kind === 'hash'
    ? { kind: 'hash', keys: [partitioning.keys], partitions: partitioning.partitions }
    : ANY;
}
