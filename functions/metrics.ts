// CloudWatch makes metrics of log lines in its embedded metric format, which takes no request and no further right.
import { METRIC_DIMENSION, METRIC_NAMESPACE, METRIC_UNITS, type MetricName } from '../src/common/job-metrics.js';
import type { Job } from '../src/job/job.js';
import type { Stats } from '../src/report/stats.js';
import { splitS3 } from '../src/store/uri.js';
import { deployedStore } from './environment.js';
import { log } from './log.js';

export type Outcome = 'succeeded' | 'failed' | 'cancelled';

/** A query that is refused, or that finds nothing new, has an outcome but no job. */
export function emitMetrics(outcome: Outcome, job?: Job, totals?: Stats['totals']): void {
  const now = Date.now();
  const values: Record<MetricName, number | undefined> = {
    JobsSucceeded: Number(outcome === 'succeeded'),
    JobsFailed: Number(outcome === 'failed'),
    JobsCancelled: Number(outcome === 'cancelled'),
    Duration: job && Math.max(0, now - Date.parse(job.record.createdAt)) / 1000,
    InputBytes: totals?.inputBytes,
    ShuffleBytes: totals?.shuffleBytes,
    EstimatedCost: totals?.usd,
  };
  const Metrics = Object.entries(METRIC_UNITS)
    .filter(([name]) => values[name as MetricName] !== undefined)
    .map(([Name, Unit]) => ({ Name, Unit }));
  const _aws = {
    Timestamp: now,
    CloudWatchMetrics: [{ Namespace: METRIC_NAMESPACE, Dimensions: [[METRIC_DIMENSION]], Metrics }],
  };
  log('job metrics', { job: job?.id }, { _aws, [METRIC_DIMENSION]: splitS3(deployedStore()).Bucket, ...values });
}
