import { present } from '../common/errors.js';
import { distinctNames } from '../common/quote.js';
import type { Binder, View } from '../sql/binder.js';
import { type Field, type Relation, visibleFields } from '../sql/scope.js';
import { type Engine, type Frame, runningWith } from './engine.js';
import type { ActionOptions } from './options.js';

type Filled = Readonly<{ folder: string; view: View }>;

/** A DataFrame's rows, kept in the store as the result of the job that first needed them. */
export class Cache {
  private filling?: Promise<Filled>;
  private filled?: Filled;

  constructor(
    private readonly engine: Engine,
    private readonly frame: Frame,
  ) {}

  async bind(binder: Binder): Promise<Relation> {
    const options = runningWith.get(binder);
    // The rows kept may come from all of a table that this run must read one batch of.
    if (options?.isIncremental) return this.frame.view(binder);
    // `explain` and `schema` run nothing.
    const { view } = options ? await this.fillOnce(options) : (this.filled ?? this.frame);
    return view(binder);
  }

  async remove(): Promise<void> {
    const filled = await this.filling?.catch(() => undefined);
    if (filled) await this.engine.release(filled.folder);
  }

  private async fillOnce(options: ActionOptions): Promise<Filled> {
    // Another action's attempt may be cancelled, which is no reason for this one to fail.
    while (this.filling && !this.filled) await this.filling.catch(() => undefined);
    this.filling ??= this.fill(options).catch((error: unknown) => {
      this.filling = undefined;
      throw error;
    });
    return this.filling;
  }

  private async fill(options: ActionOptions): Promise<Filled> {
    let fields: readonly Field[] = [];
    const noting: View = async (binder) => {
      const relation = await this.frame.view(binder);
      fields = visibleFields(relation.fields);
      return relation;
    };
    const job = await this.engine.run({ ...this.frame, view: noting }, options);
    const [{ segmentTable }, { storedResult }] = await Promise.all([
      import('../formats/generated.js'),
      import('../job/result.js'),
    ]);
    const { runs, columns: stored } = await storedResult(job);
    const table = segmentTable('cache', stored, runs, distinctNames(stored.map(({ name }) => name)));
    const places = job.planned.query.result.map(({ column }) => stored.findIndex(({ id }) => id === column.id));
    const view: View = async (binder) => {
      const scan = await binder.scan(table);
      const columnAt = (i: number) => present(scan.fields[present(places[i])]).column;
      return { ...scan, fields: fields.map(({ name, table }, i) => ({ name, table, column: columnAt(i) })) };
    };
    this.filled = { folder: job.paths.scratchFolder, view };
    return this.filled;
  }
}
