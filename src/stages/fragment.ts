import { estimate } from '../plan/estimate.js';
import type { Exchange, Partitioning } from '../plan/exchange.js';
import type { ColumnMaker, Expr } from '../plan/expr.js';
import { columnsOf, mapNodes, type Plan } from '../plan/nodes.js';
import type { Settings } from './settings.js';
import { gridOf, taskCount } from './sizing.js';
import type { Stage } from './stage.js';

/** How a fragment's rows are shared out among its tasks. */
export type Distribution =
  | Readonly<{ kind: 'any' }>
  | Readonly<{ kind: 'single' }>
  /** By the hash of any one of these lists of keys; after an inner join, each side's keys will do. */
  | Readonly<{ kind: 'hash'; keys: readonly (readonly Expr[])[]; partitions: number }>;

/** A part of the plan that tasks can run as it stands. More can still be fused on top. */
export type Fragment = Readonly<{ kind: 'fragment'; plan: Plan; distribution: Distribution }>;

/** A part of the plan that must wait for a stage. `rest` is that part with the stage's output in the stage's place. */
export type Blocked = Readonly<{ kind: 'blocked'; stage: Stage; rest: Plan }>;

export type Lowered = Fragment | Blocked;

export type Lowering = Readonly<{
  settings: Settings;
  /** The id of the stage that is being looked for. */
  stageId: number;
  columns: ColumnMaker;
  lower(plan: Plan): Lowered;
}>;

export const ANY: Distribution = { kind: 'any' };
export const SINGLE: Distribution = { kind: 'single' };

export function fragment(plan: Plan, distribution: Distribution): Fragment {
  return { kind: 'fragment', plan, distribution };
}

/** Ends a stage: `plan` runs and writes its rows in `partitioning`, and `above` is what remains to be done with them. */
export function endStage(
  plan: Plan,
  partitioning: Partitioning,
  { stageId, settings }: Pick<Lowering, 'stageId' | 'settings'>,
  above: (exchange: Exchange) => Plan,
): Blocked {
  const exchange: Exchange = {
    kind: 'exchange',
    stage: stageId,
    columns: columnsOf(plan),
    partitioning,
    isCounted: false,
    size: { rows: estimate(plan).rows, bytes: 0 },
    objects: taskCount(plan, settings),
    read:
      partitioning.kind === 'hash' || partitioning.kind === 'range'
        ? 'partitions'
        : partitioning.kind === 'plain' && partitioning.purpose === 'gather'
          ? 'whole'
          : 'splits',
  };
  return {
    kind: 'blocked',
    stage: { id: stageId, fragment: plan, output: partitioning, notes: [] },
    rest: above(exchange),
  };
}

export function withNotes(blocked: Blocked, ...notes: (string | undefined)[]): Blocked {
  return {
    ...blocked,
    stage: { ...blocked.stage, notes: [...blocked.stage.notes, ...notes.filter((note) => note !== undefined)] },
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
