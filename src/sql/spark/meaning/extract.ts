// `a.b` and `a[i]`.
import { QueryError, suggest } from '../../../common/errors.js';
import { sameName } from '../../../common/quote.js';
import { NULL_TYPE, shapeOf } from '../../../plan/types.js';
import { member } from '../../scope.js';
import { castTo } from './cast.js';
import { mapItems } from './nested.js';
import { sql } from './template.js';
import { entryOf, isIntegral, itemOf, membersOf, typeName, widerType } from './types.js';
import { textValue, typed, type Value } from './value.js';

/** A struct's member, that member of each struct in an array, or a map's value. */
export function field(value: Value, name: string): Value {
  const shape = shapeOf(value.type);
  if (shape.kind === 'map') return lookUp(value, textValue(name));
  if (shape.kind === 'list' && shapeOf(shape.item).kind === 'struct')
    return mapItems(value, (item) => field(item, name));
  const members = membersOf(value.type);
  const found = members.find((each) => sameName(each.name, name));
  if (found) return typed(found.type, member(value.expr, found.name));
  const nearest = suggest(
    name,
    members.map((each) => each.name),
  );
  throw new QueryError('UNKNOWN_COLUMN', `${typeName(value.type)} has no field "${name}"${nearest}`);
}

export function lookUp(map: Value, key: Value): Value {
  const entry = entryOf(map.type);
  if (entry.key !== NULL_TYPE && !widerType(entry.key, key.type))
    throw new QueryError('BAD_QUERY', `${typeName(map.type)} has no keys of the type ${typeName(key.type)}`);
  if (entry.key === NULL_TYPE) return typed(NULL_TYPE, sql('NULL'));
  return typed(entry.value, sql('map_extract_value($1, $2)', map, castTo(key, entry.key)));
}

export const OUT_OF_BOUNDS =
  "error('the index ' || $2 || ' is outside an array of ' || len($1) || ' elements; get() and try_element_at() give null instead')";

export function subscript(value: Value, index: Value): Value {
  const { kind } = shapeOf(value.type);
  if (kind === 'map') return lookUp(value, index);
  if (index.type === 'VARCHAR' && typeof index.constant === 'string') return field(value, index.constant);
  if (kind !== 'list' || !(isIntegral(index.type) || index.type === NULL_TYPE))
    throw new QueryError('BAD_QUERY', `${typeName(value.type)} cannot be indexed by ${typeName(index.type)}`);
  return typed(
    itemOf(value.type),
    sql(
      `CASE WHEN $2 NOT BETWEEN 0 AND len($1) - 1 AND $1 IS NOT NULL THEN ${OUT_OF_BOUNDS} ELSE list_extract($1, $2 + 1) END`,
      value,
      castTo(index, 'BIGINT'),
    ),
  );
}
