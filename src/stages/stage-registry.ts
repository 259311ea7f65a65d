import { present } from '../common/errors.js';
import type { Counted, Exchange, Partitioning } from '../plan/exchange.js';
import { renumber } from '../plan/expr.js';
import { columnsOf, type Plan } from '../plan/nodes.js';
import { type Signature, signatureOf } from '../plan/signature.js';
import type { Stage } from './stage.js';

/** A stage whose output may serve an equal part of the plan. It has been `counted` if it has run. */
export type Reusable = Signature & Readonly<{ id: number; counted?: Counted }>;

/** Where some rows are, or will be. `stage` is set if it is a new one that has to run. */
type Placed = Pick<Exchange, 'storedAs'> & Readonly<{ id: number; stage?: Stage; counted?: Counted }>;

/** Numbers a job's stages, and gives a part of the plan the output of an equal stage in place of one of its own. */
export class StageRegistry {
  readonly reusable: Reusable[];

  constructor(
    private lastId: number,
    earlier: readonly Reusable[],
  ) {
    this.reusable = [...earlier];
  }

  nextId(): number {
    return ++this.lastId;
  }

  add(given: Plan, partitioning: Partitioning, mayShare: boolean): Placed {
    // A stage that only moves rows may take in segments unread, so it keeps the ids that their columns have.
    const moved = given.kind === 'exchange' ? given.storedAs : undefined;
    const [fragment, output] = renumber(
      [given.kind === 'exchange' ? { ...given, storedAs: undefined } : given, partitioning] as const,
      moved,
    );
    // A sample is too large to keep, and marks are found by their stage's tasks.
    const isPlain = output.kind !== 'sampled' && !(output.kind === 'plain' && output.purpose === 'marks');
    const signature = mayShare && isPlain ? signatureOf([fragment, { ...output, side: undefined }]) : undefined;
    const equal = signature && this.reusable.find(({ hash }) => hash === signature.hash);
    if (!signature || !equal) {
      const id = this.nextId();
      if (signature) this.reusable.push({ ...signature, id });
      return { id, stage: { id, fragment, output, notes: [] }, storedAs: moved };
    }
    const storedId = (id: number) => present(equal.ids[signature.ids.indexOf(moved?.[id] ?? id)]);
    const storedAs = Object.fromEntries(columnsOf(given).map(({ id }) => [id, storedId(id)]));
    return { id: equal.id, counted: equal.counted, storedAs };
  }
}
