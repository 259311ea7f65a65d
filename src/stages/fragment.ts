import { present } from '../common/errors.js';
import { estimate } from '../plan/estimate.js';
import type { Exchange, Partitioning } from '../plan/exchange.js';
import type { ColumnMaker, Expr } from '../plan/expr.js';
import { columnsOf, mapNodes, nodesOf, type Plan, sourcesOf } from '../plan/nodes.js';
import { propertiesOf } from '../plan/properties.js';
import type { Settings } from './settings.js';
import { gridOf, taskCount } from './sizing.js';
import type { Stage } from './stage.js';
import type { StageRegistry } from './stage-registry.js';
import { groupingOf } from './two-level.js';

/** How a fragment's rows are shared out among its tasks. */
export type Distribution =
  | Readonly<{ kind: 'any' }>
  | Readonly<{ kind: 'single' }>
  /** By the hash of any one of these lists of keys; after an inner join, each side's keys will do. */
  | Readonly<{ kind: 'hash'; keys: readonly (readonly Expr[])[]; partitions: number }>;

/** A part of the plan that tasks can run as it stands. More can still be fused on top. */
export type Fragment = Readonly<{ kind: 'fragment'; plan: Plan; distribution: Distribution }>;

/**
 * A part of the plan that must wait for stages. `rest` is that part with each stage's output in the stage's place. There
 * may be no `stages`, if it waits for one that another part of the plan has asked for.
 */
export type Blocked = Readonly<{ kind: 'blocked'; stages: readonly Stage[]; rest: Plan }>;

export type Lowered = Fragment | Blocked;

export type Lowering = Readonly<{
  settings: Settings;
  columns: ColumnMaker;
  stages: StageRegistry;
  /** Set while trying whether all that is left of the query can be one task. */
  isOneTask: boolean;
  /** Whether computing this plan a second time could give other rows, or call the user's code again. */
  hasEffects(plan: Plan): boolean;
  /** An id that no `with` in the plan has. */
  newDefinitionId(): number;
  lower(plan: Plan): Lowered;
}>;

export const ANY: Distribution = { kind: 'any' };
export const SINGLE: Distribution = { kind: 'single' };

export function fragment(plan: Plan, distribution: Distribution): Fragment {
  return { kind: 'fragment', plan, distribution };
}

/** Ends a stage: `plan` runs and writes its rows so partitioned, and `above` is what remains to be done with them. */
export function endStage(
  plan: Plan,
  wanted: Partitioning,
  lowering: Lowering,
  above: (exchange: Exchange) => Plan,
): Blocked {
  const { settings } = lowering;
  const grouping = groupingOf(plan, wanted, settings);
  const partitioning = grouping?.partitioning ?? wanted;
  const isPerStep =
    (wanted.kind === 'plain' && wanted.purpose === 'step') ||
    sourcesOf(plan).some((source) => source.kind === 'exchange' && source.isPerStep);
  const { stage, ...stored } = lowering.stages.add(plan, partitioning, !isPerStep && !lowering.hasEffects(plan));
  const exchange: Exchange = {
    kind: 'exchange',
    stage: stored.id,
    columns: columnsOf(plan),
    partitioning,
    storedAs: stored.storedAs,
    ...(isPerStep && { isPerStep }),
    isCounted: stored.counted !== undefined,
    size: { rows: estimate(plan).rows, bytes: 0 },
    objects: taskCount(plan, settings),
    ...stored.counted,
    read:
      partitioning.kind === 'hash' || partitioning.kind === 'range'
        ? 'partitions'
        : partitioning.kind === 'plain' && partitioning.purpose === 'gather'
          ? 'whole'
          : 'splits',
  };
  return withNotes({ kind: 'blocked', stages: stage ? [stage] : [], rest: above(exchange) }, grouping?.reason);
}

export function withNotes(blocked: Blocked, ...notes: (string | undefined)[]): Blocked {
  const given = notes.filter((note) => note !== undefined);
  return { ...blocked, stages: blocked.stages.map((stage) => ({ ...stage, notes: [...stage.notes, ...given] })) };
}

/** Waits for all the stages that some parts of a plan need. `rebuild` is given what remains of each part. */
export function together(
  parts: readonly Plan[],
  lowered: readonly Lowered[],
  rebuild: (rests: Plan[]) => Plan,
): Blocked {
  const rests = lowered.map((each, i) => (each.kind === 'blocked' ? each.rest : present(parts[i])));
  return {
    kind: 'blocked',
    stages: lowered.flatMap((each) => (each.kind === 'blocked' ? each.stages : [])),
    rest: rebuild(rests),
  };
}

/** Lowers a node's one input, and goes on with it once it is ready. */
export function afterInput(
  node: Extract<Plan, { input: Plan }>,
  lowering: Lowering,
  next: (input: Fragment) => Lowered,
): Lowered {
  const input = lowering.lower(node.input);
  return input.kind === 'blocked' ? { ...input, rest: { ...node, input: input.rest } } : next(input);
}

/** Whether a second stage can compute these rows again for less than it costs to store them, and get the same. */
export function isRereadable(plan: Plan, lowering: Lowering): boolean {
  const isCheap = (node: Plan) => propertiesOf(node).isStreaming && !isText(node);
  return nodesOf(plan).every(isCheap) && !lowering.hasEffects(plan);
}

export function isText(node: Plan): boolean {
  return node.kind === 'scan' && (node.stored?.format === 'csv' || node.stored?.format === 'jsonl');
}

export const GATHER: Partitioning = { kind: 'plain', purpose: 'gather' };

/** The fragment bound to one task, if it would run as one anyway. That task sees every row, so it needs no shuffle. */
export function asSingle({ plan, distribution }: Fragment, settings: Settings): Fragment | undefined {
  if (distribution.kind !== 'single' && (gridOf(plan) || taskCount(plan, settings) > 1)) return undefined;
  return fragment(readWhole(plan), SINGLE);
}

export function readWhole(plan: Plan): Plan {
  return mapNodes(plan, (node) =>
    node.kind === 'exchange' && node.read !== 'broadcast' ? { ...node, read: 'whole' } : node,
  );
}

/** Like `asSingle`, for work that could be partitioned: a partition count that the user set is obeyed. */
export function asSingleUnlessPartitioned(input: Fragment, settings: Settings): Fragment | undefined {
  return input.distribution.kind === 'single' || (settings.partitions ?? 1) === 1
    ? asSingle(input, settings)
    : undefined;
}
