// The planner and DuckDB are imported only when an action runs, so that importing the library is quick.
import { setMaxListeners } from 'node:events';
import type { DialectName } from '../common/dialects.js';
import { QueryError } from '../common/errors.js';
import type { Destination } from '../formats/destination.js';
import type { JobRequest } from '../job/create.js';
import type { Job } from '../job/job.js';
import type { StageProgress, Watching } from '../job/scheduler.js';
import type { Connection } from '../runners/connection.js';
import type { Binder, View } from '../sql/binder.js';
import { withDefaults } from '../stages/settings.js';
import type { ActionOptions } from './options.js';
import type { SessionSettings } from './settings.js';
import type { UserFunction } from './user/function.js';
import { inTermsOfOptions, reworded } from './wording.js';

/** What an action needs of a DataFrame. `origin` says where its rows come from, for `dovetail jobs`. */
export type Frame = Readonly<{ view: View; uses: readonly UserFunction[]; origin: string }>;

/** Set for a binder whose plan will be run, and not merely described. */
export const runningWith = new WeakMap<Binder, Running>();

type Running = ActionOptions & Readonly<{ isIncremental?: boolean }>;

const open = new Set<Engine>();

/** A program that ends without closing its sessions still leaves nothing in the store. */
function closeAll(): void {
  for (const engine of open) engine.close().catch(() => undefined);
}

/** The working part of a Session: its connection, its jobs under way, and what it keeps in the store. */
export class Engine {
  /** Temporary views, by folded name. */
  readonly views = new Map<string, Readonly<{ name: string; frame: Frame }>>();
  /** The functions that SQL text can call, by folded name. */
  readonly functions = new Map<string, UserFunction>();
  /** Why no action may run, if none may. */
  refusal?: string;
  /** Where `show` prints. */
  print: (text: string) => void = (text) => console.log(text);
  /** Where a job's warnings go. */
  warn: (text: string) => void = (text) => process.emitWarning(text, 'DovetailWarning');
  /** Where its notes on guesses go. */
  inform: (text: string) => void = () => undefined;
  /** Stands around the running of each action's job, so that a command can watch it and stop it. */
  supervise = (_: Job, run: (watching: Watching) => Promise<void>): Promise<void> => run({});
  /** Whether a command gave the session its options, as flags. */
  private hasFlags = false;
  /** Hears of each action as it starts. */
  onAction?: (action: Promise<unknown>) => void;
  /** Set if the tasks run in this process, so that a value can be lent to them. */
  lend?: (value: unknown) => number;
  private connection?: Promise<Connection>;
  private closed?: Promise<void>;
  private readonly working = new Map<Promise<unknown>, AbortController>();
  private readonly kept = new Set<string>();

  constructor(readonly settings: SessionSettings) {}

  get dialect(): DialectName {
    return this.settings.dialect ?? 'duckdb';
  }

  async connect(): Promise<Connection> {
    this.checkOpen();
    if (open.size === 0) process.on('beforeExit', closeAll);
    open.add(this);
    this.connection ??= import('../runners/connection.js').then(({ Connection }) => Connection.open(this.settings));
    return this.connection.catch((error: unknown) => {
      this.connection = undefined;
      throw error;
    });
  }

  /** Uses a connection that is already open, and its workers. */
  share(connection: Connection): void {
    this.connection = Promise.resolve(connection);
    this.hasFlags = true;
  }

  /** Runs a check that may speak of flags. */
  wording<T>(check: () => T): T {
    try {
      return check();
    } catch (error) {
      throw reworded(error, this.hasFlags);
    }
  }

  checkOpen(): void {
    if (this.closed) throw closedError();
  }

  /** Every action's request is built here. */
  async request(frame: Frame, destination?: Destination, options?: Running): Promise<JobRequest> {
    const connection = await this.connect();
    const view: View = (binder) => {
      if (options) runningWith.set(binder, options);
      return frame.view(binder);
    };
    const settings = withDefaults(this.settings, connection.workers());
    const functions = [...frame.uses, ...this.functions.values()];
    const code = functions.length > 0 ? (await import('./user/code.js')).userCode(functions, this.lend) : undefined;
    return {
      sql: frame.origin,
      view,
      code,
      settings,
      destination,
      runner: this.settings.runner,
      catalog: this.settings.catalog,
      inspector: connection.inspector,
      preliminary: connection.preliminary(options?.signal),
    };
  }

  /** Runs a job to its end. Without a destination, its result stays in the store until it is released. */
  run(
    frame: Frame,
    { signal, onProgress }: ActionOptions,
    destination?: Destination,
    more?: Pick<JobRequest, 'changing' | 'incremental'>,
  ): Promise<Job> {
    return this.track(signal, async (signal) => {
      if (this.refusal) throw new QueryError('UNSUPPORTED', this.refusal);
      const connection = await this.connect();
      connection.warmUp();
      const [{ createJob }, { checkReachable }] = await Promise.all([
        import('../job/create.js'),
        import('../runners/connection.js'),
      ]);
      checkReachable(destination, this.settings.runner);
      const request = await this.request(frame, destination, {
        signal,
        onProgress,
        isIncremental: more?.incremental !== undefined,
      });
      // Caches and uploaded rows need to know that the frame is being run.
      const changing = more?.changing && {
        ...more.changing,
        views: new Map([...more.changing.views.keys()].map((name) => [name, request.view])),
      };
      const job = await createJob(connection.newStore(), connection.root, {
        ...request,
        ...more,
        changing,
        isDriven: true,
      });
      for (const note of job.record.notes ?? []) this.inform(inTermsOfOptions(note, this.hasFlags));
      for (const warning of job.record.warnings ?? []) this.warn(inTermsOfOptions(warning, this.hasFlags));
      try {
        await this.supervise(job, (watching) => connection.run(job, alsoWatching(watching, signal, onProgress)));
      } catch (error) {
        // A write that met a fault can be resumed. Nobody would read any other job's result.
        if (!job.record.destination || signal.aborted || error instanceof QueryError)
          await job.clean().catch(() => undefined);
        throw error;
      }
      if (!job.record.destination) this.keep(job.paths.scratchFolder);
      return job;
    });
  }

  async explain(frame: Frame): Promise<string> {
    const [{ prepareQuery }, { expectedRounds, explainRounds }] = await Promise.all([
      import('../job/prepare.js'),
      import('../stages/explain.js'),
    ]);
    return this.track(undefined, async () => {
      const request = await this.request(frame);
      const { query, notes } = await prepareQuery((await this.connect()).newStore(), request, new Date());
      return explainRounds(expectedRounds(query, request.settings), request.settings, notes);
    });
  }

  async describe(frame: Frame): Promise<{ name: string; type: string }[]> {
    const { describeQuery } = await import('../job/prepare.js');
    return this.track(undefined, async () =>
      describeQuery((await this.connect()).newStore(), await this.request(frame)),
    );
  }

  /** Notes a folder of the store that must go when the session closes. */
  keep(folder: string): void {
    this.kept.add(folder);
  }

  /** Gives up those folders, to a job that may outlive the session. */
  handOver(): string[] {
    const folders = [...this.kept];
    this.kept.clear();
    return folders;
  }

  async release(folder: string): Promise<void> {
    if (!this.kept.has(folder)) return;
    await (await this.connection)?.newStore().deleteFolder(folder);
    this.kept.delete(folder);
  }

  close(): Promise<void> {
    this.closed ??= this.shutDown();
    return this.closed;
  }

  private async shutDown(): Promise<void> {
    open.delete(this);
    if (open.size === 0) process.off('beforeExit', closeAll);
    for (const controller of this.working.values()) controller.abort(closedError());
    await Promise.allSettled(this.working.keys());
    await (await this.connection?.catch(() => undefined))?.close();
    await Promise.all([...this.kept].map((folder) => this.release(folder)));
  }

  /** Gives `work` a signal that closing the session also aborts, and makes closing wait for it. */
  private async track<T>(given: AbortSignal | undefined, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    given?.throwIfAborted();
    const controller = new AbortController();
    // Each running task listens to it.
    setMaxListeners(0, controller.signal);
    const forward = () => controller.abort(given?.reason);
    given?.addEventListener('abort', forward);
    const promise = work(controller.signal);
    this.working.set(promise, controller);
    this.onAction?.(promise);
    try {
      return await promise;
    } catch (error) {
      throw reworded(error, this.hasFlags);
    } finally {
      this.working.delete(promise);
      given?.removeEventListener('abort', forward);
    }
  }
}

function alsoWatching(watching: Watching, own: AbortSignal, onProgress: ActionOptions['onProgress']): Watching {
  const signal = watching.signal ? AbortSignal.any([watching.signal, own]) : own;
  if (!onProgress) return { ...watching, signal };
  const onStage = (progress: StageProgress) => {
    const { job, stage, tasks, finished } = progress;
    watching.onStage?.(progress);
    onProgress({ job, stage: stage.id, tasks, finishedTasks: finished.size });
  };
  return { ...watching, signal, onStage };
}

function closedError(): QueryError {
  return new QueryError(
    'BAD_OPTION',
    'the session is closed; await every action before close(), or make a new Session',
  );
}
