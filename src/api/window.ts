import { badOption } from './checks.js';
import { type ColumnOrName, type Names, type SortKey, type TYPES, toColumn, toSortKey } from './column.js';
import { joined, type Piece, type Sql, sql } from './sql.js';

type Clauses = Readonly<{ partition: Piece[]; order: Piece[]; frame?: string }>;

/** The rows that a window function sees. Start one from `Window`. */
export class WindowSpec<out Columns extends string = string> {
  declare readonly [TYPES]: { columns: Columns };
  readonly #clauses: Clauses;

  /** @internal */
  constructor(clauses: Clauses) {
    this.#clauses = clauses;
  }

  /** @internal */
  get sql(): Sql {
    const { partition, order, frame } = this.#clauses;
    const clause = (words: string, terms: Piece[]) => (terms.length > 0 ? sql`${words} ${terms}` : []);
    return joined([clause('PARTITION BY', partition), clause('ORDER BY', order), frame ?? []].flat(), ' ');
  }

  /**
   * Keeps apart the rows that differ in these columns. Without it, all rows go to one task.
   * @example orders.select(sum('total').over(Window.partitionBy('user')))
   */
  partitionBy<const C extends ColumnOrName[]>(...columns: C): WindowSpec<Columns | Names<C[number]>> {
    return new WindowSpec({ ...this.#clauses, partition: columns.map(toColumn) });
  }

  /**
   * Sorts each partition. An aggregate then sees the rows up to the current one, and those equal to it.
   * @example orders.select(sum('total').over(Window.partitionBy('user').orderBy('day')))
   */
  orderBy<const C extends (ColumnOrName | SortKey)[]>(...keys: C): WindowSpec<Columns | Names<C[number]>> {
    return new WindowSpec({ ...this.#clauses, order: keys.map(toSortKey) });
  }

  /**
   * Counts rows from the current one: -1 is the row before. Both ends count.
   * @example orders.select(avg('total').over(Window.orderBy('day').rowsBetween(-6, Window.currentRow)))
   */
  rowsBetween(start: number, end: number): WindowSpec<Columns> {
    return new WindowSpec({ ...this.#clauses, frame: frameSql('ROWS', start, end) });
  }

  /**
   * Measures from the current row's value of the one sort key. Both ends count.
   * @example orders.select(count().over(Window.orderBy('total').rangeBetween(-10, 10)))
   */
  rangeBetween(start: number, end: number): WindowSpec<Columns> {
    return new WindowSpec({ ...this.#clauses, frame: frameSql('RANGE', start, end) });
  }
}

function frameSql(unit: 'ROWS' | 'RANGE', start: number, end: number): string {
  const edge = (offset: number) => {
    if (offset === 0) return 'CURRENT ROW';
    const isUnbounded = offset === Infinity || offset === -Infinity;
    if (!isUnbounded && !(unit === 'ROWS' ? Number.isSafeInteger(offset) : Number.isFinite(offset)))
      throw badOption("a frame's edge", offset, unit === 'ROWS' ? 'a whole number' : 'a number');
    return `${isUnbounded ? 'UNBOUNDED' : Math.abs(offset)} ${offset < 0 ? 'PRECEDING' : 'FOLLOWING'}`;
  };
  if (start > end) throw badOption("a frame's start", start, `one that is not after its end, ${end}`);
  return `${unit} BETWEEN ${edge(start)} AND ${edge(end)}`;
}

/**
 * Where the description of a window starts.
 * @example orders.select(sum('total').over(Window.orderBy('day').rowsBetween(Window.unboundedPreceding, 0)))
 */
export const Window: WindowSpec<never> &
  Readonly<Record<'unboundedPreceding' | 'currentRow' | 'unboundedFollowing', number>> = Object.assign(
  new WindowSpec<never>({ partition: [], order: [] }),
  { unboundedPreceding: -Infinity, currentRow: 0, unboundedFollowing: Infinity },
);
