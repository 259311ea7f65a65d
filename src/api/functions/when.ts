import { Column, columnOf, type Operand, type OperandType, operand, type Reads, toColumn } from '../column.js';
import { joined, type Sql, sql } from '../sql.js';

/** A chain of conditions. It is null where none holds, unless it ends in `otherwise`. */
export class When<T, Columns extends string> extends Column<T | null, Columns> {
  readonly #cases: readonly (readonly [Column, Column])[];

  /** @internal */
  constructor(cases: readonly (readonly [Column, Column])[]) {
    super({ sql: sql`CASE ${casesSql(cases)} END` });
    this.#cases = cases;
  }

  /**
   * Adds a condition, which is tried if none before it holds.
   * @example orders.select(when(col('total').gt(100), 'large').when(col('total').gt(10), 'medium'))
   */
  when<C extends Column, O extends Operand>(condition: C, value: O): When<T | OperandType<O>, Columns | Reads<C | O>> {
    return new When([...this.#cases, [toColumn(condition), operand(value)]]);
  }

  /**
   * Ends the chain with the value for the rows that meet no condition.
   * @example orders.select(when(col('total').gt(100), 'large').otherwise('small'))
   */
  otherwise<O extends Operand>(value: O): Column<T | OperandType<O>, Columns | Reads<O>> {
    return columnOf(sql`CASE ${casesSql(this.#cases)} ELSE ${operand(value)} END`);
  }
}

function casesSql(cases: readonly (readonly [Column, Column])[]): Sql {
  return joined(
    cases.map(([condition, value]) => sql`WHEN ${condition} THEN ${value}`),
    ' ',
  );
}
