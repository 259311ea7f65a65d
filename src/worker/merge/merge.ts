import { present } from '../../common/errors.js';
import { indexes } from '../../common/numbers.js';
import type { Cursor, Suspendable } from './cursor.js';
import { compareKeys, UNMATCHABLE } from './keys.js';
import type { Matches } from './matches.js';
import { Pairs } from './pairs.js';
import type { Batch } from './reader.js';

export type Rules = Readonly<{
  /** Whether a side's rows are emitted alone when they have no partner. */
  keepsOuter: boolean;
  keepsInner: boolean;
  /** In a semi or anti join, one partner settles an outer row. */
  needsOnePartner: boolean;
  /** Present if equal keys are not enough to make partners, and the join must know which rows have one. */
  matches: Matches | undefined;
}>;

/** Rows of one batch that have the same key. */
type Run = Readonly<{ batch: Batch; start: number; end: number }>;

/** Walks two sides in key order. The outer side is read once; the inner one is rewound within a repeated key. */
export class Merge {
  readonly pairs = new Pairs();
  private readonly steps = this.run();

  constructor(
    private readonly outer: Cursor,
    private readonly inner: Cursor,
    private readonly rules: Rules,
  ) {}

  /** Replaces `pairs` with the next ones, which are none if input is late. Returns whether the merge has ended. */
  advance(): boolean {
    this.pairs.clear();
    return this.steps.next().done === true;
  }

  /** Both sides are read to their ends, since a row out of order at the very end could have had a partner. */
  private *run(): Suspendable {
    const { outer, inner, pairs } = this;
    for (;;) {
      yield* outer.load();
      yield* inner.load();
      if (!outer.batch && !inner.batch) return;
      if (pairs.room === 0) yield;
      if (this.mergeWithinBatches() === 'long key') yield* this.mergeLongKey();
    }
  }

  /** The common case, in a loop that never pauses. It stops at the end of a batch or when the output is full. */
  private mergeWithinBatches(): 'long key' | undefined {
    const { outer, inner, pairs, rules } = this;
    const [a, b] = [outer.batch, inner.batch];
    while (pairs.room > 0 && !outer.needsLoad && !inner.needsLoad) {
      const order = a && b ? orderOf(a, outer.row, b, inner.row) : a ? -1 : 1;
      if (a && order < 0) {
        if (rules.keepsOuter) pairs.addOuter(a, outer.row);
        outer.row++;
      } else if (b && order > 0) {
        if (rules.keepsInner) pairs.addInner(b, inner.row);
        inner.row++;
      } else if (rules.needsOnePartner && !rules.matches) {
        if (!rules.keepsOuter) pairs.addOuter(a as Batch, outer.row);
        outer.row++;
      } else if (!this.mergeShortKey(a as Batch, b as Batch)) return 'long key';
    }
    return undefined;
  }

  /** Emits all for the current key, unless its rows may go on in another batch or would overfill the output. */
  private mergeShortKey(a: Batch, b: Batch): boolean {
    const { outer, inner, pairs, rules } = this;
    const aEnd = outer.endOfRun(a.keys, outer.row);
    const bEnd = inner.endOfRun(a.keys, outer.row);
    if (aEnd === a.size || bEnd === b.size || (aEnd - outer.row + 1) * (bEnd - inner.row + 1) > pairs.room)
      return false;
    for (let i = outer.row; i < aEnd; i++) {
      for (let j = inner.row; j < bEnd; j++) pairs.add(a, i, b, j);
      if (rules.matches && rules.keepsOuter) pairs.addOuter(a, i);
    }
    if (rules.matches && rules.keepsInner) for (let j = inner.row; j < bEnd; j++) pairs.addInner(b, j);
    outer.row = aEnd;
    inner.row = bEnd;
    return true;
  }

  /** A block nested loop: each batch of the key's outer rows meets all of its inner rows. */
  private *mergeLongKey(): Suspendable {
    const { outer, inner, rules } = this;
    for (let isLast = false; !isLast; ) {
      const batch = present(outer.batch);
      const run = { batch, start: outer.row, end: outer.endOfRun(batch.keys, outer.row) };
      outer.row = run.end;
      yield* outer.load();
      isLast = outer.endOfRun(batch.keys, run.start) === outer.row;
      if (!isLast) inner.mark();
      yield* this.meetInnerRows(run, isLast);
      if (rules.matches && rules.keepsOuter) yield* this.emitAlone(run, 'addOuter');
      if (!isLast) inner.rewind();
      yield* inner.load();
    }
  }

  private *meetInnerRows({ batch, start, end }: Run, isLast: boolean): Suspendable {
    const { inner, rules } = this;
    let rows = indexes(end - start).map((i) => start + i);
    while (inner.batch && rows.length > 0) {
      const partners = { batch: inner.batch, start: inner.row, end: inner.endOfRun(batch.keys, start) };
      if (partners.start === partners.end) return;
      rows = yield* this.emitProduct(batch, rows, partners);
      if (isLast && rules.matches && rules.keepsInner) yield* this.emitAlone(partners, 'addInner');
      inner.row = partners.end;
      yield* inner.load();
    }
  }

  /** Returns the outer rows that still need partners. Each inner row meets them all, so that most settle early. */
  private *emitProduct(batch: Batch, outerRows: number[], partners: Run): Generator<void, number[], void> {
    const { pairs } = this;
    const settled = this.rules.needsOnePartner ? this.rules.matches?.outer : undefined;
    let rows = outerRows;
    for (let j = partners.start; j < partners.end; j++) {
      for (const i of rows) {
        if (pairs.room === 0) {
          yield;
          if (settled) rows = rows.filter((row) => !settled.has(batch.position + row));
        }
        pairs.add(batch, i, partners.batch, j);
      }
    }
    return rows;
  }

  private *emitAlone({ batch, start, end }: Run, add: 'addOuter' | 'addInner'): Suspendable {
    for (let row = start; row < end; row++) {
      if (this.pairs.room === 0) yield;
      this.pairs[add](batch, row);
    }
  }
}

function orderOf(a: Batch, i: number, b: Batch, j: number): number {
  return a.keys.high[i] === UNMATCHABLE ? -1 : compareKeys(a.keys, i, b.keys, j);
}
