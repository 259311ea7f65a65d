import { isPlainObject } from '../../common/value.js';
import { atLeastOne, badOption, checked, wholeNumber } from '../checks.js';
import {
  byDialect,
  Column,
  type ColumnOrName,
  type ColumnType,
  call,
  columnOf,
  type Generated,
  lit,
  type Names,
  type Operand,
  operand,
  type Reads,
  toColumn,
} from '../column.js';
import { structSql } from '../literal.js';
import { either, sql } from '../sql.js';
import type { Late, Row, Value } from '../types.js';
import { type Binary, builder, type Keeping, type Text, type Unary, type Variadic } from './shapes.js';

/**
 * A struct with these members.
 * @example orders.select(struct({ id: 'id', doubled: col('total').times(2) }))
 */
export const struct = checked(
  'struct',
  'any',
  <const M extends Readonly<Record<string, ColumnOrName>>>(members: M): Column<Row, Names<M[keyof M]>> => {
    if (!isPlainObject(members)) throw badOption('the members of a struct', members, "an object such as { id: 'id' }");
    return columnOf(
      structSql(atLeastOne('struct', Object.entries(members)).map(([name, value]) => [name, toColumn(value)])),
    );
  },
);

/**
 * An array of a row's values.
 * @example orders.select(array('id', 'user'))
 */
export const array: Variadic<Value[]> = builder(['list_value', 'array']);
/**
 * An array with each of its values once.
 * @example orders.select(arrayDistinct('tags'))
 */
export const arrayDistinct: Keeping = builder(['list_distinct', 'array_distinct']);
/**
 * An array in ascending order, with its nulls last.
 * @example orders.select(arraySort('tags'))
 */
export const arraySort: Keeping = builder(['list_sort', 'array_sort']);
/**
 * The items of an array of arrays, in one array.
 * @example orders.select(flatten(array('tags', 'tags')))
 */
export const flatten: Unary<Value[] | null> = builder('flatten');
/**
 * The number of items in an array.
 * @example orders.filter(size('tags').gt(0))
 */
export const size: Unary<bigint | null> = builder(['len', 'size']);

/**
 * Whether an array holds a value.
 * @example orders.filter(arrayContains('tags', 'gift'))
 */
export const arrayContains = checked(
  'arrayContains',
  'any any',
  <C extends ColumnOrName, O extends Operand>(column: C, value: O): Column<boolean | null, Names<C> | Reads<O>> =>
    call(['list_contains', 'array_contains'], column, operand(value)),
);

/**
 * The items of an array that are not null, as one text with a separator between them.
 * @example orders.select(arrayJoin('tags', ', '))
 */
export const arrayJoin = checked(
  'arrayJoin',
  'any text',
  <C extends ColumnOrName>(column: C, separator: string): Text<C> =>
    call(['array_to_string', 'array_join'], column, lit(separator)),
);

/**
 * Some items of an array, from `start`, which counts from 1.
 * @example orders.select(slice('tags', 1, 2))
 */
export const slice = checked(
  'slice',
  'any any any',
  <C extends ColumnOrName>(column: C, start: number, items: number): Column<ColumnType<C>, Names<C>> => {
    const end = wholeNumber('the start of a slice', start, 1) + wholeNumber('the length of a slice', items) - 1;
    return byDialect(call('list_slice', column, lit(start), lit(end)), call('slice', column, lit(start), lit(items)));
  },
);

/**
 * An array's item, counted from 1 or back from -1, or a map's value. It is null if there is none; in Spark's dialect,
 * a missing item of an array is an error.
 * @example orders.select(elementAt('tags', 1), elementAt('attributes', 'color'))
 */
export const elementAt = checked(
  'elementAt',
  'any any',
  <C extends ColumnOrName, O extends Operand>(
    column: C,
    key: O,
  ): Column<Late<'item', ColumnType<C>> | null, Names<C> | Reads<O>> => {
    const [whole, part] = [toColumn(column), operand(key)];
    return byDialect(sql`(${whole})[${part}]`, call('element_at', whole, part));
  },
);

type Exploding<Extra> = <C extends ColumnOrName>(column: C) => Column<Late<'item', ColumnType<C>> | Extra, Names<C>>;

/**
 * A row for each item of an array, or for each entry of a map. A map gives the two columns `key` and `value`.
 * @example orders.select('id', explode('tags').as('tag'))
 */
export const explode: Exploding<never> = checked(
  'explode',
  'any',
  (column: ColumnOrName) => new Column<never, never>({ sql: call(['unnest', 'explode'], column).sql, makesRows: true }),
);

/**
 * Like `explode`, but an empty or null array or map gives one row, of nulls.
 * @example orders.select('id', explodeOuter('tags').as('tag'))
 */
export const explodeOuter: Exploding<null> = checked('explodeOuter', 'any', (column: ColumnOrName) => {
  const items = toColumn(column);
  return new Column<never, never>({
    sql: either(sql`unnest(${items}, keep_empty := true)`, call('explode_outer', items)),
    makesRows: true,
  });
});

/**
 * A row for each item of an array, with two columns: its position, from 0, and the item. They are `pos` and `col`
 * unless other names are given.
 * @example orders.select('id', posexplode('tags', 'place', 'tag'))
 */
export const posexplode = checked(
  'posexplode',
  'any text? text?',
  <C extends ColumnOrName, Position extends string = 'pos', Item extends string = 'col'>(
    column: C,
    position?: Position,
    item?: Item,
  ): Generated<Record<NoInfer<Position>, number> & Record<NoInfer<Item>, Late<'item', ColumnType<C>>>, Names<C>> => {
    const pair = structSql([
      [position ?? 'pos', either('CAST(i - 1 AS INTEGER)', 'i')],
      [item ?? 'col', 'x'],
    ]);
    const items = toColumn(column);
    const pairs = either(
      sql`unnest(list_transform(${items}, lambda x, i: ${pair}), max_depth := 2)`,
      sql`inline(transform(${items}, (x, i) -> ${pair}))`,
    );
    return new Column({ sql: pairs, makesRows: true, hasSeveralNames: true }) as never;
  },
);

/**
 * A map of keys and values, which are given in turn.
 * @example orders.select(map(lit('status'), 'status', lit('city'), 'address.city'))
 */
export const map: Variadic<Map<Value, Value>> = (...given) => {
  const columns = given.map(toColumn);
  if (columns.length % 2 === 1)
    throw badOption('the number of arguments of map', columns.length, 'a value for each key');
  const [keys = [], values = []] = [0, 1].map((side) => columns.filter((_, i) => i % 2 === side));
  return byDialect(sql`map([${keys}], [${values}])`, call('map', ...columns));
};

/**
 * A map of an array of keys and an array of values.
 * @example orders.select(mapFromArrays('tags', 'tags'))
 */
export const mapFromArrays: Binary<Map<Value, Value> | null> = builder(['map', 'map_from_arrays']);
/**
 * The keys of a map, as an array.
 * @example orders.select(mapKeys('attributes'))
 */
export const mapKeys: Unary<Value[] | null> = builder('map_keys');
/**
 * The values of a map, as an array.
 * @example orders.select(mapValues('attributes'))
 */
export const mapValues: Unary<Value[] | null> = builder('map_values');
/**
 * The entries of a map, as an array of structs with a `key` and a `value`.
 * @example orders.select(mapEntries('attributes'))
 */
export const mapEntries: Unary<{ key: Value; value: Value }[] | null> = builder('map_entries');
