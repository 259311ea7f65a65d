// The CloudWatch metrics of a deployment's jobs, as the coordinator writes them and the construct offers them.

export const METRIC_NAMESPACE = 'Dovetail';

/** Its value is the name of the work bucket, which no two deployments share. */
export const METRIC_DIMENSION = 'WorkBucket';

export const METRIC_UNITS = {
  JobsSucceeded: 'Count',
  JobsFailed: 'Count',
  JobsCancelled: 'Count',
  Duration: 'Seconds',
  InputBytes: 'Bytes',
  ShuffleBytes: 'Bytes',
  EstimatedCost: 'None',
} as const;

export type MetricName = keyof typeof METRIC_UNITS;
