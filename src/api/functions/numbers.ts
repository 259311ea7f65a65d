import { RANDOM } from '../../sql/frame-columns.js';
import { checked } from '../checks.js';
import {
  type Column,
  type ColumnOrName,
  type ColumnType,
  call,
  columnOf,
  lit,
  type Names,
  type Operand,
  operand,
  type Reads,
} from '../column.js';
import { nameSql } from '../literal.js';
import { sql } from '../sql.js';
import type { Late } from '../types.js';
import { builder, type Keeping, type Unary } from './shapes.js';

type Rounding = <C extends ColumnOrName>(column: C) => Column<Late<'arithmetic', ColumnType<C>>, Names<C>>;

/**
 * A number without its sign.
 * @example orders.select(abs('total'))
 */
export const abs: Keeping = builder('abs');
/**
 * Rounds down to a whole number.
 * @example orders.select(floor('total'))
 */
export const floor: Rounding = builder('floor');
/**
 * Rounds up to a whole number.
 * @example orders.select(ceil('total'))
 */
export const ceil: Rounding = builder('ceil');
/**
 * The square root.
 * @example orders.select(sqrt('total'))
 */
export const sqrt: Unary<number | null> = builder('sqrt');
/**
 * e to the power of a number.
 * @example orders.select(exp('total'))
 */
export const exp: Unary<number | null> = builder('exp');
/**
 * The natural logarithm.
 * @example orders.select(ln('total'))
 */
export const ln: Unary<number | null> = builder('ln');
/**
 * Whether a float is NaN.
 * @example orders.filter(isNan('total').not())
 */
export const isNan: Unary<boolean | null> = builder('isnan');

/**
 * A random number from 0 up to but not including 1, for each row. With a seed, the same rows draw the same numbers on
 * every run; that costs a shuffle, and the numbers are not Spark's.
 * @example orders.withColumn('salt', floor(rand().times(4)))
 */
export const rand = checked(
  'rand',
  'whole?',
  (seed?: number): Column<number, never> =>
    seed === undefined ? call(['random', 'rand']) : columnOf(sql`${nameSql(RANDOM + seed)}.rand`),
);

/**
 * Rounds to a number of places after the point, with halves going away from zero.
 * @example orders.select(round('total', 2))
 */
export const round = checked(
  'round',
  'any whole?',
  <C extends ColumnOrName>(column: C, places = 0): Column<ColumnType<C>, Names<C>> =>
    call('round', column, lit(places)),
);

/**
 * A number to the power of another.
 * @example orders.select(pow('total', 2))
 */
export const pow = checked(
  'pow',
  'any any',
  <C extends ColumnOrName, O extends Operand>(base: C, exponent: O): Column<number | null, Names<C> | Reads<O>> =>
    call('pow', base, operand(exponent)),
);
