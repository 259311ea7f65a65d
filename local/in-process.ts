import pLimit from 'p-limit';
import type { TaskHost } from '../functions/task-host.js';
import type { FunctionName, Invoker } from '../src/job/invoker.js';

/** Runs tasks in this very process, one at a time: for tests of a job, and where there is no script to start a worker from. */
export class InProcessInvoker implements Invoker {
  readonly concurrency = 1;
  private readonly limit = pLimit(1);
  private host?: Promise<TaskHost>;

  constructor(private readonly options: Readonly<{ workerMemory: number; endpoint?: string }>) {}

  /** There is no worker to start. */
  warmUp(): void {}

  invoke(_: FunctionName, event: unknown, signal?: AbortSignal): Promise<unknown> {
    return this.limit(async () => {
      signal?.throwIfAborted();
      this.host ??= import('../functions/task-host.js').then(({ TaskHost }) => TaskHost.open(this.options));
      return (await this.host).run(event, signal);
    });
  }

  close(): Promise<void> {
    return this.limit(async () => {
      const host = await this.host?.catch(() => undefined);
      this.host = undefined;
      await host?.close();
    });
  }
}
