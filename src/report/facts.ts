import { present } from '../common/errors.js';
import { readAttempts } from '../job/attempt-log.js';
import type { Job } from '../job/job.js';
import type { AttemptRecord, JobRecord } from '../job/records.js';
import { type Overhead, overheadOf } from '../job/state.js';
import type { SkewCounts } from '../plan/exchange.js';
import type { Join, Plan } from '../plan/nodes.js';
import type { Stage } from '../stages/stage.js';
import { jobStats, type StageStats, type Stats } from './stats.js';

/** A stage's figures, its plan, and its backups and failed attempts. */
export type StageFacts = StageStats &
  Pick<Stage, 'fragment' | 'output'> &
  Readonly<{ attempts: readonly AttemptRecord[]; skew?: SkewCounts }>;

/** All that a report tells. It comes from the job's records, which outlast its shuffle data. */
export type Facts = Omit<Stats, 'stages'> &
  Readonly<{ record: JobRecord; stages: readonly StageFacts[]; endedAt?: string; coordinator: Overhead }>;

export async function gatherFacts(job: Job): Promise<Facts> {
  const stats = await jobStats(job);
  // Read second, so that it has every stage of the figures even if the job is running.
  const [state, attempts] = await Promise.all([job.state(), readAttempts(job)]);
  const stages = stats.stages.map((metrics, i) => {
    const {
      stage: { id, fragment, output },
      seal,
    } = present(state.stages[i]);
    return {
      ...metrics,
      fragment,
      output,
      skew: seal?.counted.skew,
      attempts: attempts.filter(({ stage }) => stage === id),
    };
  });
  const { endedAt } = state.success ?? state.failure ?? {};
  return { ...stats, record: job.record, stages, endedAt, coordinator: overheadOf(job.record, state) };
}

/** One of the query's own joins, run on partitions. */
export function isShuffledJoin(node: Plan): node is Join {
  return node.kind === 'join' && !node.purpose && ['hash', 'merge'].includes(node.method?.strategy ?? '');
}
