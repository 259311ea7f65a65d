import { InternalError } from '../common/errors.js';
import type { Part } from '../formats/table.js';
import { columnsIn } from '../plan/expr.js';
import { nodesOf, type Plan, sourcesOf } from '../plan/nodes.js';
import { mergeParts } from './splits.js';
import type { Stage } from './stage.js';
import { planOfTask, type Task, type TaskInput } from './tasks.js';

/** One of `of` equal shares of a task that was too much for one invocation. */
export type Slice = Readonly<{ index: number; of: number }>;

const piecesOf = (parts: readonly Part[]): Part[] =>
  parts.flatMap((part): Part[] =>
    part.format === 'parquet' ? part.rowGroups.map((group) => ({ ...part, rowGroups: [group] })) : [part],
  );

/** Whether the node gives the right rows over any share of its input. */
function isRowWise(node: Plan): boolean {
  if (node.kind === 'join')
    return [node.left, node.right].some((side) => side.kind === 'exchange' && side.read === 'broadcast');
  if (node.kind === 'aggregate') return node.phase === 'partial';
  if (node.kind === 'exchange') return node.read === 'broadcast' || (node.read === 'splits' && !node.only);
  return ['scan', 'filter', 'project', 'unnest'].includes(node.kind);
}

/** Whether it gives the right rows over any finer partitions by the same keys. */
function isKeyWise(node: Plan): boolean {
  if (node.kind === 'exchange')
    return (
      node.read === 'broadcast' ||
      (node.read === 'partitions' &&
        node.partitioning.kind === 'hash' &&
        !node.partitioning.fixed &&
        columnsIn(...node.partitioning.keys).length > 0)
    );
  return ['filter', 'project', 'unnest', 'join', 'aggregate', 'window'].includes(node.kind);
}

/** How a task can be cut: by its pieces of input, or by a second hash of its keys. A sort, for one, cannot be. */
export function cutOf(stage: Stage, task: Task): 'pieces' | 'keys' | undefined {
  const nodes = nodesOf(planOfTask(stage.fragment, task));
  if (stage.output.kind === 'files' && stage.output.isSingle) return undefined;
  // Later stages find a Bloom filter's words and a grid's marks by their task.
  if (
    task.joinType ||
    (stage.output.kind === 'plain' && (stage.output.purpose === 'bloom' || stage.output.purpose === 'marks'))
  )
    return undefined;
  if (nodes.every(isRowWise)) return 'pieces';
  return nodes.every(isKeyWise) && nodes.some((node) => node.kind === 'exchange' && node.read === 'partitions')
    ? 'keys'
    : undefined;
}

/** The most slices that a task can be cut into. */
export function maxSlices(stage: Stage, task: Task): number {
  const cut = cutOf(stage, task);
  if (cut !== 'pieces') return cut ? Infinity : 1;
  const sources = sourcesOf(planOfTask(stage.fragment, task));
  const input = task.inputs.find((_, i) => !readsBroadcast(sources[i]));
  return Math.max(1, input?.kind === 'files' ? piecesOf(input.parts).length : (input?.runs.length ?? 1));
}

export const readsBroadcast = (source: Plan | undefined) => source?.kind === 'exchange' && source.read === 'broadcast';

export function sliceTask(stage: Stage, task: Task, slice: Slice): Task {
  const cut = cutOf(stage, task);
  if (!cut) throw new InternalError('this task cannot be sliced');
  const sources = sourcesOf(planOfTask(stage.fragment, task));
  const share = <T>(items: readonly T[]) =>
    items.slice(
      Math.floor((items.length * slice.index) / slice.of),
      Math.floor((items.length * (slice.index + 1)) / slice.of),
    );
  const inputs = task.inputs.map((input, i): TaskInput => {
    if (readsBroadcast(sources[i])) return input;
    if (input.kind === 'files') return { ...input, parts: mergeParts(share(piecesOf(input.parts))) };
    return cut === 'keys' ? { ...input, slice } : { ...input, runs: share(input.runs) };
  });
  return { ...task, inputs };
}
