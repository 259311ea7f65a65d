import { setTimeout as sleep } from 'node:timers/promises';
import { DescribeExecutionCommand, SFNClient, StartExecutionCommand } from '@aws-sdk/client-sfn';
import { present, rootCause, unpackError } from '../common/errors.js';
import type { Job } from '../job/job.js';
import { randomName } from '../job/paths.js';
import { patienceMs } from '../store/patience.js';
import { mayPass } from '../store/s3-retry.js';
import { watchdog } from '../store/watchdog.js';
import { clientConfig, explainAwsError } from './aws.js';

/** DescribeExecution's quota, shared by the whole account, refills at about ten a second. */
const MAX_POLL_MS = 3000;

/** Hands a planned job to the deployed state machine, which runs it whether or not this process stays. */
export class StepFunctionsRunner {
  private readonly client: SFNClient;

  constructor(
    private readonly stateMachineArn: string,
    endpoint?: string,
  ) {
    this.client = new SFNClient({ ...clientConfig(stateMachineArn, endpoint), maxAttempts: 8 });
    this.client.middlewareStack.use(watchdog());
  }

  /** Returns the execution's ARN. A name cannot be used twice, and a job may be resumed, so it has a random end. */
  async start(job: Job): Promise<string> {
    const { stateMachineArn } = this;
    const command = new StartExecutionCommand({
      stateMachineArn,
      name: `${job.id}-${randomName()}`,
      input: JSON.stringify({ job: job.id }),
    });
    const { executionArn } = await this.client.send(command).catch((error: unknown) => {
      throw explainAwsError(error, `the state machine ${stateMachineArn}`);
    });
    return present(executionArn);
  }

  async wait(executionArn: string, signal?: AbortSignal, onPoll?: () => Promise<void>): Promise<void> {
    for (let [pause, answeredAt] = [200, Date.now()]; ; pause = Math.min(MAX_POLL_MS, pause * 1.3)) {
      await sleep(pause, undefined, { signal }).catch(() => signal?.throwIfAborted());
      const reply = await this.client.send(new DescribeExecutionCommand({ executionArn })).catch((thrown: unknown) => {
        // A new execution may not be known everywhere yet, and one goes on through an outage of this call.
        const isPassing = thrown instanceof Error && (thrown.name === 'ExecutionDoesNotExist' || mayPass(thrown));
        if (isPassing && Date.now() - answeredAt < patienceMs()) return undefined;
        throw explainAwsError(thrown, `the execution ${executionArn}`);
      });
      if (!reply) continue;
      answeredAt = Date.now();
      const { status, error, cause } = reply;
      await onPoll?.();
      if (status === 'SUCCEEDED') return;
      if (status !== 'RUNNING')
        throw unpackError(error ?? 'Error', rootCause(cause) ?? `the execution ${executionArn} ended as ${status}`);
    }
  }

  close(): void {
    this.client.destroy();
  }
}
