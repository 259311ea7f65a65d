// CloudWatch makes metrics of log lines in its embedded metric format, which takes no request and no further right.
import { METRIC_DIMENSION, METRIC_NAMESPACE, METRIC_UNITS, type MetricName } from '../src/common/job-metrics.js';
import type { Job } from '../src/job/job.js';
import type { Stats } from '../src/report/stats.js';
import { jsonBody, readJsonIfPresent } from '../src/store/json.js';
import { splitS3 } from '../src/store/uri.js';
import { deployedStore } from './environment.js';
import { log } from './log.js';

export type Outcome = 'succeeded' | 'failed' | 'cancelled';

type Sums = Pick<Stats['totals'], 'inputBytes' | 'shuffleBytes' | 'usd'>;

/** A job that is resumed ends more than once, so each end reports only what has been added since the last. */
export async function emitJobMetrics(outcome: Outcome, job: Job, totals: Sums | undefined): Promise<void> {
  if (!totals) return emitMetrics(outcome, job);
  const uri = job.paths.record('reported');
  // The outcome counts even if the store is what failed.
  const earlier = await readJsonIfPresent<Sums>(job.store, uri).catch(() => undefined);
  const sums = (of: (key: keyof Sums) => number): Sums => ({
    inputBytes: of('inputBytes'),
    shuffleBytes: of('shuffleBytes'),
    usd: of('usd'),
  });
  // Totals shrink if a job's scratch data is removed in the middle of a round.
  const most = sums((key) => Math.max(totals[key], earlier?.[key] ?? 0));
  emitMetrics(
    outcome,
    job,
    sums((key) => most[key] - (earlier?.[key] ?? 0)),
  );
  if (outcome !== 'succeeded') await job.store.write(uri, jsonBody(most)).catch(() => undefined);
}

/** A query that is refused, or that finds nothing new, has an outcome but no job. */
export function emitMetrics(outcome: Outcome, job?: Job, totals?: Sums): void {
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
