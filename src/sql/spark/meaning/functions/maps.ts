// Maps and structs.
import { present, QueryError } from '../../../../common/errors.js';
import { mapInOrder } from '../../../../common/lists.js';
import { call } from '../../../../plan/expr.js';
import { castTo, commonType, unify } from '../cast.js';
import { mapItems, mapOf, memberValues, nameOfMember, structOf } from '../nested.js';
import { constantOf, fn, type Scalars, type Special, strict } from '../signature.js';
import { placeholders, sql } from '../template.js';
import { entryOf, itemOf, listType, mapType, membersOf, structType, typeName } from '../types.js';
import { as, constantValue, share, typed, type Value } from '../value.js';
import { split, splitAtMost } from './patterns.js';

export const keysOf = (map: Value): Value => typed(listType(entryOf(map.type).key), call('map_keys', map.expr));
export const valuesOf = (map: Value): Value => typed(listType(entryOf(map.type).value), call('map_values', map.expr));

export function entriesOf(map: Value): Value {
  const { key, value } = entryOf(map.type);
  return typed(
    listType(
      structType([
        { name: 'key', type: key },
        { name: 'value', type: value },
      ]),
    ),
    call('map_entries', map.expr),
  );
}

export const mapFrom = (keys: Value, values: Value): Value =>
  as(mapType(itemOf(keys.type), itemOf(values.type)), mapOf(keys, values));

function inPairs(args: readonly Value[], name: string): [Value[], Value[]] {
  if (args.length % 2 === 1) throw new QueryError('BAD_QUERY', `${name}() takes its arguments in pairs`);
  return [args.filter((_, i) => i % 2 === 0), args.filter((_, i) => i % 2 === 1)];
}

function listOf(items: readonly Value[]): Value {
  const { type, values } = unify(items, 'map()');
  return typed(listType(type), call('list_value', ...values.map(({ expr }) => expr)));
}

const struct: Special = async ({ children }, { bind }) =>
  structOf(
    children.map((child, i) => nameOfMember(child) ?? `col${i + 1}`),
    await mapInOrder(children, bind),
  );

const namedStruct: Special = async ({ children }, { bind, evaluate }) => {
  const [keys, values] = inPairs(await mapInOrder(children, bind), 'named_struct');
  const names = await mapInOrder(keys, evaluate);
  if (names.some(({ type, constant }) => type !== 'VARCHAR' || typeof constant !== 'string'))
    throw new QueryError('BAD_QUERY', 'the names in named_struct() must be constant strings');
  return structOf(names.map(constantOf), values);
};

const FROM_ENTRIES = fn('array', (list) => {
  if (membersOf(itemOf(list.type)).length !== 2)
    throw new QueryError('BAD_QUERY', `map_from_entries() takes an array of pairs, not ${typeName(list.type)}`);
  const part = (index: number) => mapItems(list, (entry) => present(memberValues(entry)[index]));
  const map = mapFrom(part(0), part(1));
  return typed(map.type, sql('CASE WHEN list_count($1) = len($1) THEN $2 END', list, map));
});

const STR_TO_MAP = fn("string string!=',' string!=':'", (value, between, within) => {
  const pair = (entry: Value) =>
    typed('VARCHAR[]', splitAtMost(entry, constantOf(within), constantValue('INTEGER', '2')));
  return share([mapItems(split(value, constantOf(between)), pair)], (pairs) => {
    const part = (place: number) =>
      mapItems(pairs, (each) => typed('VARCHAR', sql(`list_extract($1, ${place})`, each)));
    return mapFrom(part(1), part(2));
  });
});

export const MAPS: Scalars = {
  struct,
  named_struct: namedStruct,
  map: fn('any*', (...args) => {
    const [keys, values] = inPairs(args, 'map');
    return mapFrom(listOf(keys), listOf(values));
  }),
  map_from_arrays: fn('array array', mapFrom),
  map_from_entries: FROM_ENTRIES,
  map_keys: fn('map', keysOf),
  map_values: fn('map', valuesOf),
  map_entries: fn('map', entriesOf),
  map_contains_key: fn('map any -> boolean', (map, key) => {
    const type = commonType([entryOf(map.type).key, key.type], 'map_contains_key()');
    return sql('list_contains($1, $2)', castTo(keysOf(map), listType(type)), castTo(key, type));
  }),
  map_concat: strict('map map*', (...args) =>
    share(unify(args, 'map_concat()').values, (...maps) => {
      const all = (part: (map: Value) => Value) =>
        typed(
          part(present(maps[0])).type,
          sql(`list_concat(${placeholders(maps.length).join(', ')})`, ...maps.map(part)),
        );
      return mapFrom(all(keysOf), all(valuesOf));
    }),
  ),
  str_to_map: STR_TO_MAP,
};
