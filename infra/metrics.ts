import * as cloudwatch from 'aws-cdk-lib/aws-cloudwatch';
import { METRIC_DIMENSION, METRIC_NAMESPACE, type MetricName } from '../src/common/job-metrics.js';

/** The metrics of one deployment's jobs, for alarms and dashboards. Each job reports once, when it ends. */
export class DovetailMetrics {
  constructor(private readonly workBucketName: string) {}

  /** Jobs that succeeded, and incremental runs that found nothing new. By default, the sum. */
  succeeded(options?: cloudwatch.MetricOptions): cloudwatch.Metric {
    return this.metric('JobsSucceeded', options);
  }

  /** Jobs that failed, and executions whose query was refused. By default, the sum. */
  failed(options?: cloudwatch.MetricOptions): cloudwatch.Metric {
    return this.metric('JobsFailed', options);
  }

  /** Jobs that were cancelled. By default, the sum. */
  cancelled(options?: cloudwatch.MetricOptions): cloudwatch.Metric {
    return this.metric('JobsCancelled', options);
  }

  /** Seconds from a job's planning to its end. By default, the longest. */
  duration(options?: cloudwatch.MetricOptions): cloudwatch.Metric {
    return this.metric('Duration', { statistic: cloudwatch.Stats.MAXIMUM, ...options });
  }

  /** Bytes fetched from tables. By default, the sum. */
  inputBytes(options?: cloudwatch.MetricOptions): cloudwatch.Metric {
    return this.metric('InputBytes', options);
  }

  /** Bytes that stages wrote for later stages. By default, the sum. */
  shuffleBytes(options?: cloudwatch.MetricOptions): cloudwatch.Metric {
    return this.metric('ShuffleBytes', options);
  }

  /** The estimated cost in US dollars. By default, the sum. */
  estimatedCost(options?: cloudwatch.MetricOptions): cloudwatch.Metric {
    return this.metric('EstimatedCost', options);
  }

  private metric(metricName: MetricName, options?: cloudwatch.MetricOptions): cloudwatch.Metric {
    return new cloudwatch.Metric({
      namespace: METRIC_NAMESPACE,
      metricName,
      dimensionsMap: { [METRIC_DIMENSION]: this.workBucketName },
      statistic: cloudwatch.Stats.SUM,
      ...options,
    });
  }
}
