import { checked, wholeNumber } from '../checks.js';
import {
  type Column,
  type ColumnOrName,
  type ColumnType,
  call,
  lit,
  type Names,
  type Operand,
  type OperandType,
  operand,
  type Reads,
} from '../column.js';

const ranking = <T>(name: string) => checked(name, '', (): Column<T, never> => call(name));

/**
 * Numbers the rows of a window's partition, from 1.
 * @example orders.withColumn('nth', rowNumber().over(Window.partitionBy('user').orderBy('day')))
 */
export const rowNumber: () => Column<bigint, never> = ranking('row_number');
/**
 * A row's rank, from 1. Equal rows share one, and leave a gap after it.
 * @example orders.select(rank().over(Window.orderBy(desc('total'))))
 */
export const rank: () => Column<bigint, never> = ranking('rank');
/**
 * A row's rank, from 1, with no gaps.
 * @example orders.select(denseRank().over(Window.orderBy(desc('total'))))
 */
export const denseRank: () => Column<bigint, never> = ranking('dense_rank');
/**
 * A row's rank, on a scale from 0 to 1.
 * @example orders.select(percentRank().over(Window.orderBy('total')))
 */
export const percentRank: () => Column<number, never> = ranking('percent_rank');
/**
 * The share of the rows that sort before this one or equal to it.
 * @example orders.select(cumeDist().over(Window.orderBy('total')))
 */
export const cumeDist: () => Column<number, never> = ranking('cume_dist');

/**
 * Cuts the sorted rows into groups of nearly equal size, and gives each row its group's number, from 1.
 * @example orders.withColumn('quartile', ntile(4).over(Window.orderBy('total')))
 */
export const ntile = checked(
  'ntile',
  'any',
  (groups: number): Column<bigint, never> => call('ntile', lit(wholeNumber('the number of groups', groups, 1))),
);

type Shifting = <C extends ColumnOrName, O extends Operand = null>(
  column: C,
  offset?: number,
  otherwise?: O,
) => Column<ColumnType<C> | OperandType<NoInfer<O>>, Names<C> | Reads<NoInfer<O>>>;

function shifting(name: string): Shifting {
  return checked(name, 'any any any', (column: ColumnOrName, offset = 1, otherwise?: Operand) =>
    call<never>(name, column, lit(wholeNumber('an offset', offset)), operand(otherwise ?? null)),
  );
}

/**
 * The value `offset` rows before, or `otherwise` if there is no such row.
 * @example orders.withColumn('previous', lag('day').over(Window.partitionBy('user').orderBy('day')))
 */
export const lag: Shifting = shifting('lag');
/**
 * The value `offset` rows after, or `otherwise` if there is no such row.
 * @example orders.withColumn('next', lead('total', 1, 0).over(Window.partitionBy('user').orderBy('day')))
 */
export const lead: Shifting = shifting('lead');

/**
 * The value in the n-th row of the window's frame, counted from 1.
 * @example orders.select(nthValue('total', 2).over(Window.partitionBy('user').orderBy('day')))
 */
export const nthValue = checked(
  'nthValue',
  'any any',
  <C extends ColumnOrName>(column: C, n: number): Column<ColumnType<C> | null, Names<C>> =>
    call('nth_value', column, lit(wholeNumber('a row number', n, 1))),
);
