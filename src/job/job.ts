import { QueryError } from '../common/errors.js';
import { sumOf } from '../common/numbers.js';
import { mapParallel } from '../common/parallel.js';
import { DUCKDB_VERSION, VERSION } from '../common/version.js';
import { sourcesOf } from '../plan/nodes.js';
import { filesOf, type Split } from '../stages/splits.js';
import type { Task } from '../stages/tasks.js';
import { jsonBody, readJson, readJsonIfPresent, settleJson } from '../store/json.js';
import { ObjectMissingError, type Requests } from '../store/object-store.js';
import type { CountingStore } from '../store/stores.js';
import { baseName, isS3, joinUri, relativeUri } from '../store/uri.js';
import { JobPaths, type Marker, type RecordName } from './paths.js';
import {
  type FailureRecord,
  JOB_FORMAT,
  type JobRecord,
  type SealRecord,
  type StageRecord,
  type SuccessRecord,
  type TaskMetrics,
  type TaskResult,
} from './records.js';

export type StageState = StageRecord & Readonly<{ seal?: SealRecord }>;

/** All of a job's records at one moment. */
export type JobState = Readonly<{
  stages: readonly StageState[];
  success?: SuccessRecord;
  failure?: FailureRecord;
  /** Whether the job was stepped through by hand, and so keeps its scratch data. */
  keep: boolean;
  /** Whether its scratch data was removed before it had succeeded, so that it cannot go on. */
  cleaned: boolean;
  /** Until it is resumed. */
  cancelled: boolean;
  /** In US dollars. */
  maxCost?: number;
}>;

export function tasksIn(stage: StageRecord): number {
  return stage.taskOffsets.length - 1;
}

/** The requests that were made for a job outside its tasks. */
export function coordinatorRequests(job: Job, { stages, success }: JobState): Requests {
  const records = [job.record, ...stages.flatMap((stage) => [stage, stage.seal]), success];
  const total = (price: keyof Requests) => sumOf(records, (record) => record?.requests?.[price] ?? 0);
  return { puts: total('puts'), gets: total('gets') };
}

/** Reads one job's state. It holds nothing that is not in the store, so any process can pick a job up. */
export class Job {
  private readonly known = new Map<string, unknown>();
  private readonly knownMetrics = new Map<string, TaskMetrics>();

  constructor(
    readonly store: CountingStore,
    readonly paths: JobPaths,
    readonly record: JobRecord,
  ) {}

  static async open(store: CountingStore, root: string, id: string): Promise<Job> {
    const paths = new JobPaths(root, id);
    const record = await readJsonIfPresent<JobRecord>(store, paths.record('job'));
    if (!record)
      throw new QueryError(
        'UNKNOWN_JOB',
        `there is no job ${id} in ${root}; check --store, or list the ids with "dovetail jobs"`,
      );
    if (record.format > JOB_FORMAT) {
      throw new QueryError(
        'VERSION_MISMATCH',
        `job ${id} was stored by Dovetail ${record.version}, which is newer than this ${VERSION}; upgrade to read it`,
      );
    }
    return new Job(store, paths, record);
  }

  get id(): string {
    return this.record.id;
  }

  /** Rows that two DuckDB releases have partitioned may never meet. */
  checkRunnable(): void {
    if (this.record.duckdb === DUCKDB_VERSION) return;
    const { id, version, duckdb } = this.record;
    throw new QueryError(
      'VERSION_MISMATCH',
      `job ${id} was planned with DuckDB ${duckdb}, not ${DUCKDB_VERSION}; finish it with Dovetail ${version}, or run the query again`,
    );
  }

  async state(): Promise<JobState> {
    const names = new Set(
      (await this.store.list(this.paths.records)).map(({ uri }) => relativeUri(this.paths.records, uri)),
    );
    const stages: StageState[] = [];
    for (let id = 1; names.has(`stage-${id}.json`); id++) {
      const seal = names.has(`seal-${id}.json`)
        ? await this.readOnce<SealRecord>(this.paths.record(`seal-${id}`))
        : undefined;
      const stage = await this.stage(id);
      // On a store without conditional writes, the seal may be that of another driver's planning.
      stages.push({ ...stage, seal: seal?.folder === stage.folder ? seal : undefined });
    }
    const success = names.has('success.json')
      ? await this.readOnce<SuccessRecord>(this.paths.record('success'))
      : undefined;
    const failure = names.has('failure.json')
      ? await readJsonIfPresent<FailureRecord>(this.store, this.paths.record('failure'))
      : undefined;
    const { maxCost } = names.has('budget.json')
      ? await readJson<{ maxCost: number }>(this.store, this.paths.record('budget'))
      : this.record.settings;
    const has = (marker: Marker) => names.has(`${marker}.json`);
    return {
      stages,
      success,
      failure,
      maxCost,
      keep: has('keep'),
      cleaned: has('cleaned'),
      cancelled: has('cancelled'),
    };
  }

  async hasSucceeded(): Promise<boolean> {
    return (await this.store.head(this.paths.record('success'))) !== undefined;
  }

  /** Offers a record that is written once, and returns the one that stands. */
  async settle<T>(name: RecordName, value: T): Promise<T> {
    const uri = this.paths.record(name);
    this.known.set(uri, await settleJson(this.store, uri, value));
    return this.known.get(uri) as T;
  }

  /** Replaces the budget that the job was planned with. */
  setMaxCost(maxCost: number): Promise<void> {
    return this.store.write(this.paths.record('budget'), jsonBody({ maxCost }));
  }

  wasCancelled(): QueryError {
    return new QueryError('CANCELLED', `job ${this.id} was cancelled`);
  }

  stage(id: number): Promise<StageRecord> {
    return this.readOnce(this.paths.record(`stage-${id}`));
  }

  /** A stage's own copy of its record, which no other planning of that stage can replace. */
  stageIn(folder: string): Promise<StageRecord> {
    return this.fromScratch(this.readOnce(this.paths.scratch(folder, 'stage.json')));
  }

  splits(scan: number): Promise<Split[]> {
    return this.fromScratch(readJson(this.store, this.paths.splits(scan)));
  }

  async readsLocalFiles(): Promise<boolean> {
    if (this.record.runner !== 'local') return false;
    const scans = sourcesOf(this.record.query.plan).filter((source) => source.kind === 'scan');
    const splits = await Promise.all(scans.map(({ id }) => this.splits(id)));
    return filesOf(splits.flat()).some(({ uri }) => !isS3(uri));
  }

  async task(stage: StageRecord, task: number): Promise<Task> {
    const [offset, end] = stage.taskOffsets.slice(task, task + 2);
    if (offset === undefined || end === undefined) {
      throw new QueryError(
        'BAD_OPTION',
        `stage ${stage.stage.id} has no task ${task}; choose one from 0 to ${tasksIn(stage) - 1}`,
      );
    }
    const line = this.store.read(this.paths.taskList(stage.folder), { range: { offset, length: end - offset } });
    return JSON.parse((await this.fromScratch(line)).toString());
  }

  /** The tasks of a stage that have a result. */
  async finishedTasks(stage: StageRecord): Promise<Set<number>> {
    const folder = this.paths.results(stage.folder);
    const names = (await this.store.list(folder)).map(
      ({ uri }) => /^(\d+)\.json$/.exec(relativeUri(folder, uri) ?? '')?.[1],
    );
    return new Set(names.filter((name) => name !== undefined).map(Number));
  }

  result(stage: StageRecord, task: number): Promise<TaskResult> {
    return readJson(this.store, this.paths.result(stage.folder, task));
  }

  /** The metrics of each task of a stage that has finished, by task. */
  async metrics(stage: StageState): Promise<Map<number, TaskMetrics>> {
    if (stage.seal) return new Map(stage.seal.tasks.entries());
    const found = new Map<number, TaskMetrics>();
    await mapParallel([...(await this.finishedTasks(stage))], 32, async (task) => {
      const uri = this.paths.result(stage.folder, task);
      // The job may have ended and removed its scratch data since the listing.
      const metrics = this.knownMetrics.get(uri) ?? (await readJsonIfPresent<TaskResult>(this.store, uri))?.metrics;
      if (!metrics) return;
      this.knownMetrics.set(uri, metrics);
      found.set(task, metrics);
    });
    return found;
  }

  winners(seal: Pick<SealRecord, 'winners'>): Promise<TaskResult[]> {
    return this.fromScratch(readJson(this.store, this.paths.scratch(seal.winners)));
  }

  /** The error for scratch data that is needed and gone. */
  scratchGone(): QueryError {
    return new QueryError(
      'NOT_READY',
      `the shuffle data of job ${this.id} has been removed; run the query again, and use "dovetail step" to keep it`,
    );
  }

  /** Removes shuffle data and any result that was not given a folder. The records stay. */
  async removeScratch(): Promise<void> {
    // A record is no licence to delete anything else.
    const others = (this.record.folders ?? []).map((uri) => new JobPaths(this.paths.root, baseName(uri)));
    for (const { scratchFolder } of [this.paths, ...others]) await this.store.deleteFolder(scratchFolder);
  }

  async mark(name: Marker): Promise<void> {
    await this.store.write(this.paths.record(name), jsonBody({}));
  }

  /** Like `removeScratch`, for a job that may not have finished. */
  async clean(): Promise<void> {
    if (!(await this.state()).success) await this.mark('cleaned');
    await this.removeScratch();
  }

  private fromScratch<T>(read: Promise<T>): Promise<T> {
    return read.catch((error: unknown) => {
      throw error instanceof ObjectMissingError ? this.scratchGone() : error;
    });
  }

  private async readOnce<T>(uri: string): Promise<T> {
    if (!this.known.has(uri)) this.known.set(uri, await readJson(this.store, uri));
    return this.known.get(uri) as T;
  }
}

/** The ids of the jobs in a store, oldest first. */
export async function listJobs(store: CountingStore, root: string): Promise<string[]> {
  const folder = joinUri(root, 'jobs');
  const ids = (await store.list(folder)).map(
    ({ uri }) => /^([^/]+)\/job\.json$/.exec(relativeUri(folder, uri) ?? '')?.[1],
  );
  return ids.filter((id) => id !== undefined).sort();
}
