import fs from 'node:fs/promises';
import path from 'node:path';
import { sumOf } from '../common/numbers.js';
import { Database } from '../duckdb/database.js';
import type { Fetched } from '../formats/fetched.js';
import { rowWidth } from '../plan/estimate.js';
import type { Column } from '../plan/expr.js';
import { databaseBytes } from './memory.js';
import type { UserFunctions } from './user/functions.js';

export type Machine = Readonly<{
  /** A folder for this process alone. Whatever it holds at the start is removed. */
  folder: string;
  /** The whole resident size that the process may reach. */
  memoryBytes: number;
  threads: number;
}>;

/** An input that several scans may read. `columns` are those that its SQL gives. */
export type Shared = Fetched & Readonly<{ columns: readonly Column[] }>;

/** Broadcasts are dropped between stages once their rows would fill this share of the worker's memory. */
const MAX_BROADCAST_SHARE = 0.5;

/** What a warm worker keeps from task to task: a DuckDB instance, and the broadcasts of the job that it last ran. */
export class Workspace {
  private broadcasts = new Map<string, Shared>();
  private job?: string;
  private stage?: number;
  private code?: Readonly<{ job: string; functions?: UserFunctions }>;

  private constructor(
    public database: Database,
    readonly machine: Machine,
    /** DuckDB's share of the machine's. */
    readonly memoryBytes: number,
  ) {}

  /** On Lambda, the disk keeps what a crashed invocation left there. */
  static async open(machine: Machine): Promise<Workspace> {
    await fs.rm(machine.folder, { recursive: true, force: true });
    const memoryBytes = databaseBytes(machine.memoryBytes);
    return new Workspace(
      await Database.open(machine.folder, { memoryBytes, threads: machine.threads }),
      machine,
      memoryBytes,
    );
  }

  get functions(): UserFunctions | undefined {
    return this.code?.functions;
  }

  /**
   * Makes a job's functions, or none, the ones that DuckDB knows, and lets it open some files where they lie. It can
   * neither drop a function nor be given other files, so for either it is opened anew.
   */
  async prepare(
    job: string,
    load: (() => Promise<UserFunctions>) | undefined,
    inputs: readonly string[],
  ): Promise<void> {
    if (this.code?.job === job && this.code.functions) return;
    const allowed = this.database.inputs;
    if (this.code || (job !== this.job && allowed.size > 0) || !inputs.every((input) => allowed.has(input))) {
      const { machine, memoryBytes } = this;
      // If this fails, the next task must still find a database that is open.
      const opened = await Database.open(machine.folder, { memoryBytes, threads: machine.threads }, inputs);
      this.database.close();
      this.database = opened;
    }
    this.code = load && { job };
    if (!load) return;
    const functions = await load();
    await functions.register(this.database);
    this.code = { job, functions };
  }

  /** Runs a task of a stage with an empty folder, which is removed afterwards. */
  async enter<T>(job: string, stage: number, work: (folder: string) => Promise<T>): Promise<T> {
    const bytes = sumOf([...this.broadcasts.values()], ({ rows, columns }) => rows * rowWidth(columns));
    if (job !== this.job || (stage !== this.stage && bytes > MAX_BROADCAST_SHARE * this.machine.memoryBytes)) {
      this.broadcasts = new Map();
      await this.sweep('broadcasts');
    }
    [this.job, this.stage] = [job, stage];
    await this.sweep('task');
    try {
      return await work(await this.makeFolder('task'));
    } finally {
      await this.sweep('task');
    }
  }

  /** Fetches a broadcast the first time that this worker needs it. After that it costs no bytes. */
  async broadcast(key: string, fetch: (folder: string) => Promise<Shared>): Promise<Shared> {
    const fetched = this.broadcasts.get(key) ?? (await fetch(await this.makeFolder('broadcasts')));
    this.broadcasts.set(key, { ...fetched, bytes: 0 });
    return fetched;
  }

  close(): void {
    this.database.close();
  }

  private async makeFolder(name: string): Promise<string> {
    await fs.mkdir(path.join(this.machine.folder, name), { recursive: true });
    return fs.mkdtemp(path.join(this.machine.folder, name, 'x'));
  }

  private sweep(name: string): Promise<void> {
    return fs.rm(path.join(this.machine.folder, name), { recursive: true, force: true });
  }
}
