import { INPUT_FILE } from '../../sql/frame-columns.js';
import { badOption, checked } from '../checks.js';
import {
  type Column,
  type ColumnOrName,
  type ColumnType,
  call,
  columnOf,
  type Names,
  type NullOrder,
  type Operand,
  type OperandType,
  operand,
  type Reads,
  type SortKey,
  toColumn,
} from '../column.js';
import { nameSql } from '../literal.js';
import { sql } from '../sql.js';
import type { Value } from '../types.js';
import { builder } from './shapes.js';
import { When } from './when.js';

/**
 * Calls any function or aggregate of the session's dialect. A string is text here, so write `col` for a column.
 * @example orders.select(fn('left', col('status'), 3))
 */
export function fn<const O extends Operand[]>(name: string, ...args: O): Column<Value, Reads<O[number]>> {
  if (!/^[a-z_]\w*$/i.test(name)) throw badOption("a function's name", name, 'letters, digits and underscores');
  return call(name, ...args.map(operand));
}

/**
 * Sorts by a column from its least value up.
 * @example orders.orderBy(asc('day', { nulls: 'first' }))
 */
export function asc<C extends ColumnOrName>(column: C, options?: NullOrder): SortKey<Names<C>> {
  return toColumn(column).asc(options) as SortKey<Names<C>>;
}

/**
 * Sorts by a column from its greatest value down.
 * @example orders.orderBy(desc('total'))
 */
export function desc<C extends ColumnOrName>(column: C, options?: NullOrder): SortKey<Names<C>> {
  return toColumn(column).desc(options) as SortKey<Names<C>>;
}

/**
 * Starts a chain of conditions, as CASE does. It is null where none holds, unless it ends in `otherwise`.
 * @example orders.withColumn('size', when(col('total').gt(100), 'large').otherwise('small'))
 */
export const when = checked(
  'when',
  'any any',
  <C extends Column, O extends Operand>(condition: C, value: O): When<OperandType<O>, Reads<C | O>> =>
    new When([[toColumn(condition), operand(value)]]),
);

type Choosing = <const C extends ColumnOrName[]>(...columns: C) => Column<ColumnType<C[number]>, Names<C[number]>>;

/**
 * The first value that is not null.
 * @example orders.select(coalesce('status', lit('unknown')))
 */
export const coalesce: Choosing = builder('coalesce');
/**
 * The greatest of a row's values that are not null.
 * @example orders.select(greatest('total', lit(10)))
 */
export const greatest: Choosing = builder('greatest');
/**
 * The least of a row's values that are not null.
 * @example orders.select(least('total', lit(100)))
 */
export const least: Choosing = builder('least');

/**
 * Null where the column equals the value, and otherwise the column.
 * @example orders.select(nullIf('status', ''))
 */
export const nullIf = checked(
  'nullIf',
  'any any',
  <C extends ColumnOrName, O extends Operand>(column: C, value: O): Column<ColumnType<C> | null, Names<C> | Reads<O>> =>
    call('nullif', column, operand(value)),
);

/**
 * The location of the file that each row was read from. Use it before the rows are grouped, combined or cached.
 * @example orders.withColumn('file', inputFileName())
 */
export const inputFileName = checked(
  'inputFileName',
  '',
  (): Column<string, never> => columnOf(sql`${nameSql(INPUT_FILE)}.input_file_name`),
);
