import fs from 'node:fs/promises';
import os from 'node:os';
import { temporaryFolder } from '../src/common/temporary.js';
import { type Inspection, inspect } from '../src/formats/text/inspect.js';
import type { TaskEvent } from '../src/job/invoker.js';
import { Stores } from '../src/store/stores.js';
import { Worker } from '../src/worker/run-task.js';
import { shareProcess } from '../src/worker/user/process-state.js';
import { Workspace } from '../src/worker/workspace.js';

/** What the task handler does, for a driver that runs its tasks itself. It leaves the process and its log alone. */
export class TaskHost {
  private readonly worker: Worker;

  private constructor(
    private readonly workspace: Workspace,
    private readonly endpoint: string | undefined,
  ) {
    this.worker = new Worker(new Stores(endpoint), workspace);
  }

  static async open({
    workerMemory,
    endpoint,
  }: Readonly<{ workerMemory: number; endpoint?: string }>): Promise<TaskHost> {
    shareProcess();
    const machine = { folder: await temporaryFolder(), memoryBytes: workerMemory, threads: os.availableParallelism() };
    return new TaskHost(await Workspace.open(machine), endpoint);
  }

  async run(given: unknown, signal?: AbortSignal): Promise<unknown> {
    const event: TaskEvent | { inspection: Inspection } = JSON.parse(JSON.stringify(given));
    const interrupt = () => this.workspace.database.connection.interrupt();
    signal?.addEventListener('abort', interrupt);
    try {
      const reply =
        'inspection' in event
          ? await inspect(event.inspection, new Stores(this.endpoint), this.workspace.database)
          : await this.worker.run(event);
      return JSON.parse(JSON.stringify(reply));
    } finally {
      signal?.removeEventListener('abort', interrupt);
    }
  }

  async close(): Promise<void> {
    this.workspace.close();
    await fs.rm(this.workspace.machine.folder, { recursive: true, force: true });
  }
}
