import { setTimeout as sleep } from 'node:timers/promises';
import { InvokeCommand, LambdaClient } from '@aws-sdk/client-lambda';
import pLimit, { type LimitFunction } from 'p-limit';
import { messageOf, unpackError } from '../common/errors.js';
import type { FunctionName, Invoker } from '../job/invoker.js';
import { watchdog } from '../store/watchdog.js';
import { clientConfig, explainAwsError } from './aws.js';
import type { Deployment } from './deployment.js';

export type LambdaOptions = Readonly<{
  workers: number;
  endpoint?: string;
  /** How long to wait for a reply. */
  timeoutMs?: number;
  /** How long every call may be throttled before the job fails. */
  patienceMs?: number;
}>;

/** Lambda's longest run, and time to start and to reply. */
const TIMEOUT_MS = 930_000;
const PATIENCE_MS = 30 * 60_000;
const MAX_PAUSE_MS = 5000;

const isThrottle = (error: unknown) =>
  error instanceof Error && /TooManyRequests|Throttl|ENILimitReached/.test(error.name);

/** Calls the deployed functions. When Lambda throttles, it halves its concurrency and then regains it by ones. */
export class LambdaInvoker implements Invoker {
  readonly concurrency: number;
  private readonly client: LambdaClient;
  private readonly limit: LimitFunction;
  /** Calls that were sent together are throttled together, and count as one signal. */
  private slowdowns = 0;
  private lastAcceptedAt = Date.now();

  constructor(
    private readonly deployment: Pick<Deployment, FunctionName>,
    private readonly options: LambdaOptions,
  ) {
    this.concurrency = options.workers;
    this.limit = pLimit(options.workers);
    const config = clientConfig(deployment.mapper, options.endpoint);
    // The SDK queues calls past 50 sockets. TCP keep-alive stops a NAT from dropping a call that is silent for minutes.
    const agent = { maxSockets: options.workers, keepAlive: true, keepAliveMsecs: 30_000 };
    this.client = new LambdaClient({
      ...config,
      // The scheduler retries. The SDK's own retries would run a task again uncounted.
      maxAttempts: 1,
      requestHandler: {
        ...config.requestHandler,
        requestTimeout: options.timeoutMs ?? TIMEOUT_MS,
        httpAgent: agent,
        httpsAgent: agent,
      },
    });
    this.client.middlewareStack.use(watchdog());
  }

  /** The signal ends the wait. Lambda has no way to stop a function that has started. */
  async invoke(name: FunctionName, event: unknown, signal?: AbortSignal): Promise<unknown> {
    const command = () => new InvokeCommand({ FunctionName: this.deployment[name], Payload: JSON.stringify(event) });
    const send = () => {
      signal?.throwIfAborted();
      return this.client.send(command(), { abortSignal: signal });
    };
    const since = Date.now();
    for (let throttles = 0; ; throttles++) {
      try {
        const { FunctionError, Payload } = await unlessAborted(
          this.limit(() => this.pace(send)),
          signal,
        );
        return readReply(FunctionError, Payload?.transformToString() ?? '');
      } catch (error) {
        signal?.throwIfAborted();
        if (!isThrottle(error)) throw explainAwsError(error, `the function ${this.deployment[name]}`);
        if (Date.now() - Math.max(since, this.lastAcceptedAt) > (this.options.patienceMs ?? PATIENCE_MS)) {
          throw new Error(
            `Lambda accepts no calls (${messageOf(error)}); check the account's concurrency quota and the function's reserved concurrency`,
          );
        }
        const pause = (0.5 + Math.random() / 2) * Math.min(MAX_PAUSE_MS, 50 * 2 ** throttles);
        await sleep(pause, undefined, { signal }).catch(() => signal?.throwIfAborted());
      }
    }
  }

  async close(): Promise<void> {
    this.client.destroy();
  }

  private async pace<T>(send: () => Promise<T>): Promise<T> {
    const slowdowns = this.slowdowns;
    try {
      const reply = await send();
      this.lastAcceptedAt = Date.now();
      this.limit.concurrency = Math.min(this.concurrency, this.limit.concurrency + 1);
      return reply;
    } catch (error) {
      if (isThrottle(error) && slowdowns === this.slowdowns) {
        this.slowdowns++;
        this.limit.concurrency = Math.ceil(this.limit.concurrency / 2);
      }
      throw error;
    }
  }
}

/** A call that is still queued would otherwise notice the signal only when its turn came. */
function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal?.reason);
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort);
    work.then(resolve, reject).finally(() => signal?.removeEventListener('abort', abort));
  });
}

/** A handler's error, a crash and a timeout all arrive as HTTP 200, marked by `FunctionError`. */
function readReply(functionError: string | undefined, payload: string): unknown {
  if (!functionError) {
    try {
      return JSON.parse(payload);
    } catch {
      throw new Error(`the function's reply was cut off after ${payload.length} characters`);
    }
  }
  let thrown: { errorType?: string; errorMessage?: string } = {};
  try {
    thrown = JSON.parse(payload) ?? {};
  } catch {
    // Some timeouts are plain text.
  }
  const message = thrown.errorMessage ?? payload;
  throw unpackError(thrown.errorType ?? (/timed out/i.test(message) ? 'Sandbox.Timedout' : 'Lambda.Unknown'), message);
}
