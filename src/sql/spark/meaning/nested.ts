// Taking apart and building arrays, maps and structs.
import { unsupported } from '../../../common/errors.js';
import { distinctNames } from '../../../common/quote.js';
import { call, type Expr } from '../../../plan/expr.js';
import { NULL_TYPE } from '../../../plan/types.js';
import type { ExprAst } from '../../ast.js';
import { member, named } from '../../scope.js';
import { sql } from './template.js';
import { itemOf, listType, membersOf, structType } from './types.js';
import { as, lambda, lambdaOf, nullValue, typed, type Value, variable } from './value.js';

export function memberValues(struct: Value): Value[] {
  return membersOf(struct.type).map(({ name, type }) => typed(type, member(struct.expr, name)));
}

export function structOf(names: readonly string[], values: readonly Value[]): Value {
  if (names.length === 0 || names.includes('')) throw unsupported('a struct without named members');
  const repeated = distinctNames(names).findIndex((name, i) => name !== names[i]);
  if (repeated >= 0) throw unsupported(`a struct with two members named "${names[repeated]}"`, 'rename one');
  return typed(
    structType(values.map(({ type }, i) => ({ name: names[i], type }))),
    call('struct_pack', ...values.map(({ expr }, i) => named(names[i] ?? '', expr))),
  );
}

export function mapItems(list: Value, change: (item: Value) => Value): Value {
  const item = variable(itemOf(list.type));
  const changed = change(item);
  return typed(listType(changed.type), call('list_transform', list.expr, lambdaOf([item], changed.expr)));
}

/** DuckDB wants the state to have the type of the items, so both travel in one struct. */
export function reduceList(list: Value, start: Value, step: (state: Value, item: Value) => Value): Value {
  const item = itemOf(list.type);
  const pair = (state: Value, each: Value) => sql('struct_pack(state := $1, item := $2)', as(start.type, state), each);
  const pairs = call(
    'list_transform',
    list.expr,
    lambda([item], (each) => pair(nullValue(start.type), each)),
  );
  const merge = lambda([NULL_TYPE, NULL_TYPE], (before, next) =>
    pair(step(typed(start.type, sql('$1.state', before)), typed(item, sql('$1.item', next))), nullValue(item)),
  );
  const first = call('list_value', pair(start, nullValue(item)));
  return typed(start.type, sql('($1).state', call('list_reduce', call('list_concat', first, pairs), merge)));
}

/** DuckDB refuses a null or repeated key, as Spark does. */
export const mapOf = (keys: Value | Expr, values: Value | Expr): Expr => sql('map($1, $2)', keys, values);

/** The name that Spark gives a struct's member after what was written for it, if any. */
export function nameOfMember(ast: ExprAst): string | undefined {
  if (ast.alias) return ast.alias;
  if (ast.class === 'COLUMN_REF') return ast.column_names.at(-1);
  const key = ast.class === 'OPERATOR' && /^(STRUCT|ARRAY)_EXTRACT$/.test(ast.type) ? ast.children[1] : undefined;
  return key?.class === 'CONSTANT' && key.value.type.id === 'VARCHAR' ? String(key.value.value) : undefined;
}
