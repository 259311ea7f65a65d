import { setTimeout as sleep } from 'node:timers/promises';
import { InvokeCommand, LambdaClient } from '@aws-sdk/client-lambda';
import { messageOf, OUTAGE, systemCode, unpackError } from '../common/errors.js';
import { WAKING } from '../common/lambda-refusals.js';
import type { FunctionName, Invoker } from '../job/invoker.js';
import { isNetworkFault, Pace, patienceMs } from '../store/patience.js';
import { statusOf } from '../store/s3-errors.js';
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

/** Lambda gives these a 502, though they are faults of the function's settings. */
const LASTING = /AccessDenied|^Invalid|^KMS/;

/** Whether a call failed through no fault of its task. */
function isOutage(error: unknown): boolean {
  if (!(error instanceof Error) || LASTING.test(error.name)) return false;
  // A call that outlasts the longest run has had its attempt.
  if (error.message.includes('requestTimeout')) return false;
  const isWaking = WAKING.some((name) => error.name.startsWith(name));
  return isWaking || (statusOf(error) ?? 0) >= 500 || isNetworkFault(error);
}

/** Calls the deployed functions. It waits out throttling and outages, with fewer calls at once meanwhile. */
export class LambdaInvoker implements Invoker {
  readonly concurrency: number;
  private readonly client: LambdaClient;
  private readonly pace: Pace;
  private hasAnswered = false;
  private lastAcceptedAt = Date.now();

  constructor(
    private readonly deployment: Pick<Deployment, FunctionName>,
    private readonly options: LambdaOptions,
  ) {
    this.concurrency = options.workers;
    this.pace = new Pace(options.workers);
    const config = clientConfig(deployment.mapper, options.endpoint);
    // The SDK queues calls past 50 sockets. TCP keep-alive stops a NAT from dropping a call that is silent for minutes.
    const agent = { maxSockets: options.workers, keepAlive: true, keepAliveMsecs: 30_000 };
    this.client = new LambdaClient({
      ...config,
      // The SDK's own retries would also repeat a call that has timed out.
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
    const send = async () => {
      signal?.throwIfAborted();
      const reply = await this.client.send(command(), { abortSignal: signal });
      [this.lastAcceptedAt, this.hasAnswered] = [Date.now(), true];
      return reply;
    };
    const since = Date.now();
    let outageSince: number | undefined;
    for (let refusals = 0; ; refusals++) {
      try {
        const sent = this.pace.run(send, (error) => isThrottle(error) || isOutage(error));
        const { FunctionError, Payload } = await unlessAborted(sent, signal);
        return readReply(FunctionError, Payload?.transformToString() ?? '');
      } catch (error) {
        signal?.throwIfAborted();
        const what = `the function ${this.deployment[name]}`;
        const isAbsent = !this.hasAnswered && /^(ECONNREFUSED|ENOTFOUND)$/.test(systemCode(error) ?? '');
        if (isThrottle(error)) {
          if (Date.now() - Math.max(since, this.lastAcceptedAt) > (this.options.patienceMs ?? PATIENCE_MS))
            throw new Error(
              `Lambda accepts no calls (${messageOf(error)}); check the account's concurrency quota and the function's reserved concurrency`,
            );
        } else if (isOutage(error) && !isAbsent) {
          outageSince ??= Date.now();
          if (Date.now() - outageSince >= patienceMs()) {
            const message = `${what} stays out of reach (${messageOf(error)}); resume the job later, or raise DOVETAIL_PATIENCE_MS`;
            throw Object.assign(new Error(message, { cause: error }), { name: OUTAGE });
          }
        } else throw explainAwsError(error, what);
        const pause = (0.5 + Math.random() / 2) * Math.min(MAX_PAUSE_MS, 50 * 2 ** refusals);
        await sleep(pause, undefined, { signal }).catch(() => signal?.throwIfAborted());
      }
    }
  }

  async close(): Promise<void> {
    this.client.destroy();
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
