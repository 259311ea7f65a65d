import { isPlainObject } from '../common/value.js';
import { atLeastOne } from './checks.js';
import { type Column, type ColumnOver, toColumn } from './column.js';
import type { DataFrame } from './data-frame.js';
import type { Computed, Selected } from './frame-types.js';
import { count } from './functions/aggregates.js';
import { sql } from './sql.js';
import { itemSql } from './steps.js';
import type { Flat } from './types.js';

/** Rows of type `R` in groups, whose keys are of type `Keys`. */
export class GroupedFrame<R, Keys> {
  readonly #frame: DataFrame<R>;
  readonly #keys: readonly Column[];

  /** @internal */
  constructor(frame: DataFrame<R>, keys: readonly Column[]) {
    this.#frame = frame;
    this.#keys = keys;
  }

  /** A row for each group: its keys, then the aggregates. `agg({ orders: count(), revenue: sum('total') })` */
  agg<A extends Readonly<Record<string, ColumnOver<R>>>>(aggregates: A): DataFrame<Flat<Keys & Computed<R, A>>>;
  agg<C extends ColumnOver<R>[]>(...aggregates: C): DataFrame<Flat<Keys & Selected<R, C[number]>>>;
  agg(...given: unknown[]): DataFrame<unknown> {
    const aggregates = given.flatMap((each) =>
      isPlainObject(each) ? Object.entries(each).map(([name, column]) => toColumn(column).as(name)) : toColumn(each),
    );
    const columns = [...this.#keys, ...atLeastOne('agg', aggregates)];
    const groups = this.#keys.length > 0 ? ` GROUP BY ${this.#keys.map((_, i) => i + 1).join(', ')}` : '';
    return this.#frame.step(() => sql`SELECT ${columns.map(itemSql)}${groups}`, columns);
  }

  count(): DataFrame<Flat<Keys & { count: bigint }>> {
    return this.agg({ count: count() }) as DataFrame<never>;
  }
}
