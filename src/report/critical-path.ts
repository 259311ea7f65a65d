import { groupBy } from '../common/lists.js';
import type { StageStats } from './stats.js';

export type CriticalTask = Readonly<{ stage: number; task: number; startedAt: number; ms: number }>;

/** The tasks that the job waited for. A round begins when the one before it has ended, so they are the last of each to end. */
export function criticalPath(stages: readonly StageStats[]): CriticalTask[] {
  const end = ({ startedAt, ms }: CriticalTask) => startedAt + ms;
  return [...groupBy(stages, ({ round }) => round).values()].flatMap((round) => {
    const ended = round.flatMap(({ id, tasks }) =>
      tasks.flatMap(({ attempts, startedAt, ms }, task) => (attempts > 0 ? { stage: id, task, startedAt, ms } : [])),
    );
    return ended.length > 0 ? ended.reduce((last, each) => (end(each) > end(last) ? each : last)) : [];
  });
}
