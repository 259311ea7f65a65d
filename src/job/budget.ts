import type { Clock } from '../common/clock.js';
import { QueryError } from '../common/errors.js';
import { sumOf } from '../common/numbers.js';
import { estimateUsd, platformUsage } from '../stages/cost.js';
import type { Job } from './job.js';
import type { TaskMetrics } from './records.js';
import { overheadOf } from './state.js';

/** What even a task with nothing to do takes, and what is held back to seal a round and commit. */
const MIN_TASK = { ms: 50, puts: 2, gets: 2 };
const RESERVE = { ms: 0, puts: 24, gets: 8 };

type Work = Pick<TaskMetrics, 'ms' | 'puts' | 'gets'>;

/** Keeps one round within what is left of a job's `--max-cost`. An attempt is expected to cost what the dearest has. */
export class Budget {
  private readonly running = new Map<object, number>();
  private dearest: number;

  private constructor(
    private readonly job: Job,
    private readonly limit: number,
    private spent: number,
    private readonly clock: Clock,
  ) {
    this.dearest = this.price(MIN_TASK);
  }

  /** Undefined if the job has no limit. */
  static async open(job: Job, clock: Clock): Promise<Budget | undefined> {
    const state = await job.recall();
    if (state.maxCost === undefined) return undefined;
    const budget = new Budget(job, state.maxCost, 0, clock);
    const overhead = overheadOf(job.record, state);
    budget.spent = estimateUsd({ ...overhead, ...platformUsage(job.record.settings, overhead) });
    for (const stage of state.stages.filter(({ folder }) => job.results.get(folder)?.size !== 0))
      budget.spent += sumOf([...(await job.metrics(stage)).values()], (task) => budget.price(task, task.attempts));
    return budget;
  }

  /** Throws if `more` further attempts, or those under way running `aheadMs` longer, could pass the limit. */
  check(more: number, aheadMs = 0): void {
    const accrued = (since: number) => this.price({ ...MIN_TASK, ms: this.clock.now() + aheadMs - since });
    const underWay = sumOf([...this.running.values()], (since) => Math.max(this.dearest, accrued(since)));
    if (this.spent + underWay + more * this.dearest + this.price(RESERVE, 0) <= this.limit) return;
    const dollars = (usd: number) => `$${usd.toFixed(6).replace(/0+$/, '').replace(/\.$/, '')}`;
    throw new QueryError(
      'OVER_BUDGET',
      `job ${this.job.id} has cost about ${dollars(this.spent)}, and going on could pass its budget of ${dollars(this.limit)}; raise it with "dovetail resume ${this.job.id} --max-cost USD"`,
    );
  }

  async spend<T extends TaskMetrics>(attempt: () => Promise<T>): Promise<T> {
    this.check(1);
    const [ticket, since] = [{}, this.clock.now()];
    this.running.set(ticket, since);
    let metrics: T | undefined;
    try {
      metrics = await attempt();
      return metrics;
    } finally {
      const cost = this.price(metrics ?? { ...MIN_TASK, ms: this.clock.now() - since });
      this.running.delete(ticket);
      this.spent += cost;
      this.dearest = Math.max(this.dearest, cost);
    }
  }

  private price(work: Work, attempts = 1): number {
    const counts = { tasks: Math.min(1, attempts), retries: Math.max(0, attempts - 1) };
    return estimateUsd({ ...work, invocations: attempts, ...platformUsage(this.job.record.settings, counts) });
  }
}
