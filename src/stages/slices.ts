import { InternalError } from '../common/errors.js';
import { readerOf } from '../formats/connectors.js';
import type { Part } from '../formats/table.js';
import { dividedNodes, isBroadcastSource, sourcesOf } from '../plan/nodes.js';
import { propertiesOf } from '../plan/properties.js';
import { mergeParts } from './splits.js';
import type { Stage } from './stage.js';
import { planOfTask, type Task, type TaskInput } from './tasks.js';

/** One of `of` equal shares of a task that was too much for one invocation. */
export type Slice = Readonly<{ index: number; of: number }>;

export const piecesOf = (parts: readonly Part[]): Part[] =>
  parts.flatMap((part) => readerOf(part).divide?.(part) ?? [part]);

/** How a task can be cut: by its pieces of input, or by a second hash of its keys. A sort, for one, cannot be. */
export function cutOf(stage: Stage, task: Task): 'pieces' | 'keys' | undefined {
  const nodes = dividedNodes(planOfTask(stage.fragment, task));
  if (stage.output.kind === 'files' && stage.output.isSingle) return undefined;
  // Later stages find a Bloom filter's words and a grid's marks by their task.
  if (
    task.joinType ||
    (stage.output.kind === 'plain' && (stage.output.purpose === 'bloom' || stage.output.purpose === 'marks'))
  )
    return undefined;
  if (nodes.every((node) => propertiesOf(node).isRowWise)) return 'pieces';
  return nodes.every((node) => propertiesOf(node).isKeyWise) ? 'keys' : undefined;
}

/** The most slices that a task can be cut into. */
export function maxSlices(stage: Stage, task: Task): number {
  const cut = cutOf(stage, task);
  if (cut !== 'pieces') return cut ? Infinity : 1;
  const sources = sourcesOf(planOfTask(stage.fragment, task));
  const input = task.inputs.find((_, i) => !isBroadcastSource(sources[i]));
  return Math.max(1, input?.kind === 'files' ? piecesOf(input.parts).length : (input?.runs.length ?? 1));
}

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
    if (isBroadcastSource(sources[i])) return input;
    if (input.kind === 'files') return { ...input, parts: mergeParts(share(piecesOf(input.parts))) };
    return cut === 'keys' ? { ...input, slice } : { ...input, runs: share(input.runs) };
  });
  return { ...task, inputs };
}
