import { MB, sumOf } from '../../common/numbers.js';
import { estimate } from '../../plan/estimate.js';
import { mapNodes, nodesOf, type Plan, type Source, sourcesOf } from '../../plan/nodes.js';
import { propertiesOf } from '../../plan/properties.js';
import { isText, type Lowering } from '../fragment.js';

/** Past these, the tasks' requests for a small side cost more than a stage that makes it one object. */
const MAX_READERS = 256;
const MAX_REQUESTS = 1024;
/** Reading this much in vain takes less time than a stage does. */
const STAGE_BYTES = 64 * MB;
/** Text takes this many times as long to read as Parquet of the same rows. */
const TEXT_COST = 8;

/**
 * Whether each of `tasks` tasks should compute a join's small side for itself, which spares it a stage.
 *
 *     stage 1: filter                     stage 1: join
 *              └─ scan stores      →               ├─ scan sales
 *     stage 2: join                                └─ filter
 *              ├─ scan sales                          └─ scan stores, whole in each task
 *              └─ read stage 1, broadcast
 */
export function mayInline(small: Plan, tasks: number, lowering: Lowering): boolean {
  const { settings } = lowering;
  const sources = sourcesOf(small);
  // Tasks that got different rows of it would give a result that no single run could.
  const isRepeatable = nodesOf(small).every((node) => propertiesOf(node).isDeterministic && !needsOwnTasks(node));
  if (!isRepeatable || sources.length === 0 || lowering.hasEffects(small)) return false;
  const read = sumOf(sources, (source) => estimate(source).bytes);
  const [work, kept] = [sumOf(sources, costOfReading), estimate(small).bytes];
  const requests = Math.min(tasks, settings.workers) * sumOf(sources, objectsOf);
  const isCheaper = (work - kept) * (tasks - 1) <= Math.max(STAGE_BYTES, work + kept);
  return (
    read <= Math.max(settings.broadcastLimit, kept) && isCheaper && tasks <= MAX_READERS && requests <= MAX_REQUESTS
  );
}

function needsOwnTasks(node: Plan): boolean {
  if (node.kind === 'scan') return node.buckets !== undefined || node.deferred !== undefined;
  return node.kind === 'union' ? node.isDivided === true : node.kind === 'join' && node.method?.grid !== undefined;
}

function costOfReading(source: Source): number {
  return source.kind === 'scan' && isText(source)
    ? TEXT_COST * Math.max(estimate(source).bytes, source.stored?.bytes ?? 0)
    : estimate(source).bytes;
}

export function objectsOf(source: Source): number {
  return source.kind === 'scan' ? (source.stored?.files ?? source.splits) : source.objects;
}

/** The plan as every task reads all of it. */
export function replicated(plan: Plan): Plan {
  return mapNodes(plan, (node) =>
    node.kind === 'scan' || node.kind === 'exchange' ? { ...node, read: 'broadcast' } : node,
  );
}
