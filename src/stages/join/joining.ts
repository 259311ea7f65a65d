import type { Partitioning } from '../../plan/exchange.js';
import type { JoinProgress } from '../../plan/join-method.js';
import type { BySide, Join, Plan, Side } from '../../plan/nodes.js';
import { type Blocked, endStage, type Fragment, type Lowering } from '../fragment.js';

/** A join whose two inputs are ready to run. */
export type Joining = Readonly<{ join: Join; inputs: BySide<Fragment>; bytes: BySide<number>; lowering: Lowering }>;

export function smallerSide(bytes: BySide<number>): Side {
  return bytes.left < bytes.right ? 'left' : 'right';
}

/** Ends a stage whose output then stands for one side of the join. */
export function endSide({ join, lowering }: Joining, side: Side, plan: Plan, partitioning: Partitioning): Blocked {
  return endStage(plan, partitioning, lowering, (exchange) => ({ ...join, [side]: exchange }));
}

export function withProgress(joining: Joining, { notes, ...more }: JoinProgress): Joining {
  const { join } = joining;
  return {
    ...joining,
    join: { ...join, progress: { ...join.progress, ...more, notes: { ...join.progress?.notes, ...notes } } },
  };
}
