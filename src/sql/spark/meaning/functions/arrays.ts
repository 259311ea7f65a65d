import { present, QueryError, unsupported } from '../../../../common/errors.js';
import { mapInOrder } from '../../../../common/lists.js';
import { call, type Expr } from '../../../../plan/expr.js';
import { NULL_TYPE, shapeOf } from '../../../../plan/types.js';
import { castTo, commonType, unify } from '../cast.js';
import { refuseMaps, sortable } from '../compare.js';
import { lookUp, OUT_OF_BOUNDS } from '../extract.js';
import { amountOf } from '../intervals.js';
import { nameOfMember, structOf } from '../nested.js';
import { constantOf, type Form, fn, resolve, type Scalars, type Special, strict } from '../signature.js';
import { placeholders, sql, unlessNull } from '../template.js';
import { countsMonths, isAtomic, isDatetime, isIntegral, isInterval, itemOf, listType, typeName } from '../types.js';
import { as, lambda, lambdaOf, share, typed, type Value, variable } from '../value.js';

/** Spark widens numbers to match an array's items, but does not read or print text for that. */
function itemType(types: readonly string[], name: string): string {
  const known = types.filter((type) => type !== NULL_TYPE);
  if (known.includes('VARCHAR') && known.some((type) => type !== 'VARCHAR'))
    throw new QueryError('BAD_QUERY', `${name}() cannot mix ${known.map(typeName).join(' and ')}; cast one of them`);
  return commonType(types, `${name}()`);
}

/** Of an array and an item. The result is a kind, or by default the array's type. */
function withItem(name: string, template: string, result?: string): Form {
  return fn(`array any${result ? ` -> ${result}` : ''}`, (list, item) => {
    const type = itemType([itemOf(list.type), item.type], name);
    if (name === 'array_contains' && item.type === NULL_TYPE)
      throw new QueryError('BAD_QUERY', 'array_contains() cannot look for NULL; use exists()');
    if (!/pend$/.test(name)) refuseMaps(type, `${name}()`);
    return typed(listType(type), sql(template, castTo(list, listType(type)), castTo(item, type)));
  });
}

function withArray(name: string, template: string, result?: string): Form {
  return strict(`array array${result ? ` -> ${result}` : ''}`, (a, b) => {
    const type = listType(itemType([itemOf(a.type), itemOf(b.type)], name));
    refuseMaps(type, `${name}()`);
    return typed(type, sql(template, castTo(a, type), castTo(b, type)));
  });
}

/** DuckDB's `list_position` finds a null too, while its `list_distinct` keeps neither nulls nor order. */
const distinctOf = (list: string, test = 'true') =>
  `list_filter(${list}, lambda x, i: list_position(${list}, x) = i AND ${test})`;

export function concatArrays(args: readonly Value[]): Value {
  if (args.some((arg) => arg.type === NULL_TYPE))
    throw new QueryError('BAD_QUERY', 'concat() cannot mix arrays and a bare NULL; cast it');
  const { type, values } = unify(args, 'concat()');
  return share(values, (...lists) =>
    typed(type, unlessNull(lists, call('list_concat', ...lists.map(({ expr }) => expr)))),
  );
}

/** The texts of a list that are not null, with a separator between them. */
export function joinTexts(list: Value | Expr, separator: Value): Expr {
  if (typeof separator.constant === 'string')
    return sql("CASE WHEN $1 IS NOT NULL THEN COALESCE(list_aggregate($1, 'string_agg', $2), '') END", list, separator);
  return sql(
    "substr(array_to_string(list_transform($1, lambda x: COALESCE($2 || x, '')), ''), length($2) + 1)",
    list,
    separator,
  );
}

export function sortItems(list: Value, isDescending: boolean, nullsFirst: boolean): Value {
  const item = itemOf(list.type);
  refuseMaps(item, 'a sort');
  const order = `'${isDescending ? 'DESC' : 'ASC'}', 'NULLS ${nullsFirst ? 'FIRST' : 'LAST'}'`;
  if (isAtomic(item)) return typed(list.type, sql(`list_sort($1, ${order})`, list));
  return typed(
    list.type,
    sql(`list_select($1, list_grade_up(list_transform($1, $2), ${order}))`, list, lambda([item], sortable)),
  );
}

const extreme = (isGreatest: boolean) =>
  fn('array', (list) => {
    const item = itemOf(list.type);
    return as(
      item,
      isAtomic(item)
        ? call(isGreatest ? 'list_max' : 'list_min', list.expr)
        : sql('list_extract($1, 1)', sortItems(list, isGreatest, false)),
    );
  });

function elementAt(outside: string): Form[] {
  const template = `CASE WHEN $1 IS NULL THEN NULL WHEN $2 = 0 THEN error('element_at() counts from 1, or back from -1')
    WHEN abs(CAST($2 AS BIGINT)) > len($1) THEN ${outside} ELSE list_extract($1, $2) END`;
  return [
    fn('array index', (list, index) => typed(itemOf(list.type), sql(template, list, index))),
    fn('map any', lookUp),
  ];
}

const SIZE = [fn('array -> int', 'len($1)'), fn('map -> int', 'cardinality($1)')];

const WRONG_WAY = "error('sequence() cannot get from ' || $1 || ' to ' || $2 || ' by its step')";

/** `$3` is a step's sign, and `$4` the sequence where that leads the right way. */
const SEQUENCE = `CASE WHEN $1 = $2 THEN [$1] WHEN $3 = CASE WHEN $1 < $2 THEN 1 ELSE -1 END THEN $4 ELSE ${WRONG_WAY} END`;

function sequence(first: Value, last: Value, step?: Value): Value {
  const { type, values } = unify([first, last, ...(step && !isInterval(step.type) ? [step] : [])], 'sequence()');
  if (!isIntegral(type) && !(isDatetime(type) && (!step || isInterval(step.type))))
    throw new QueryError('BAD_QUERY', 'sequence() takes integers, or dates or timestamps with an interval');
  return share(values.slice(0, 2), (from, to) => {
    const direction = sql('CASE WHEN $1 <= $2 THEN 1 ELSE -1 END', from, to);
    const finish = (sign: Expr, list: Expr) =>
      as(listType(type), sql(SEQUENCE, from, to, sign, as(listType(type), list)));
    if (isIntegral(type))
      return finish(
        step ? call('sign', step.expr) : direction,
        call('generate_series', from.expr, to.expr, step?.expr ?? direction),
      );
    const amount = step ? amountOf(step, 'sequence() by').expr : direction;
    if (type === 'DATE' && step && step.type !== 'INTERVAL DAY' && !countsMonths(step.type))
      throw unsupported('sequence() of dates by hours or less', 'cast them to timestamps');
    if (!step || !countsMonths(step.type))
      return finish(
        call('sign', amount),
        call(
          'generate_series',
          as('TIMESTAMP', from).expr,
          as('TIMESTAMP', to).expr,
          step?.expr ?? call('to_days', direction),
        ),
      );
    // Each month is counted from the start, so that a short month does not hold back those after it.
    const all =
      "list_transform(generate_series(0, date_diff('month', $1, $2), $3), lambda n: $1 + to_months(CAST(n AS INTEGER)))";
    return finish(
      call('sign', amount),
      sql(`list_filter(${all}, lambda x: x BETWEEN least($1, $2) AND greatest($1, $2))`, from, to, amount),
    );
  });
}

const arraysZip: Special = async (ast, site) => {
  const { args } = await resolve([fn('array array*', '')], await mapInOrder(ast.children, site.bind), site);
  const names = ast.children.map((child, i) => nameOfMember(child) ?? String(i));
  return share(args, (...lists) => {
    const place = variable('BIGINT');
    const row = structOf(
      names,
      lists.map((list) => typed(itemOf(list.type), call('list_extract', list.expr, place.expr))),
    );
    const longest = sql(
      `greatest(${placeholders(lists.length)
        .map((each) => `len(${each})`)
        .join(', ')})`,
      ...lists,
    );
    return typed(
      listType(row.type),
      unlessNull(lists, sql('list_transform(generate_series(1, $1), $2)', longest, lambdaOf([place], row.expr))),
    );
  });
};

const NULLS = (count: string) => `list_transform(range(${count}), lambda x: NULL)`;

const ARRAY_INSERT = fn('array int any', (list, place, item) => {
  const type = itemType([itemOf(list.type), item.type], 'array_insert');
  const template = `CASE WHEN $1 IS NULL OR $2 IS NULL THEN NULL WHEN $2 = 0 THEN error('array_insert() counts from 1, or back from -1')
    WHEN $2 > 0 THEN list_concat(list_resize($1, $2 - 1), [$3], list_slice($1, $2, len($1)))
    WHEN -$2 > len($1) THEN list_concat([$3], ${NULLS('-$2 - 1 - len($1)')}, $1)
    ELSE list_concat(list_slice($1, 1, len($1) + $2 + 1), [$3], list_slice($1, len($1) + $2 + 2, len($1))) END`;
  return as(listType(type), sql(template, castTo(list, listType(type)), place, castTo(item, type)));
});

export const ARRAYS: Scalars = {
  array: fn('any*', (...args) => {
    const { type, values } = unify(args, 'array()');
    return typed(listType(type), call('list_value', ...values.map(({ expr }) => expr)));
  }),
  size: SIZE,
  cardinality: SIZE,
  array_size: present(SIZE[0]),
  element_at: elementAt(OUT_OF_BOUNDS),
  try_element_at: elementAt('NULL'),
  get: fn('array int', (list, index) =>
    typed(itemOf(list.type), sql('CASE WHEN $2 >= 0 THEN list_extract($1, CAST($2 AS BIGINT) + 1) END', list, index)),
  ),
  array_contains: withItem(
    'array_contains',
    'CASE WHEN list_contains($1, $2) THEN true WHEN list_count($1) = len($1) AND $2 IS NOT NULL THEN false END',
    'boolean',
  ),
  array_position: withItem(
    'array_position',
    'CASE WHEN $1 IS NOT NULL AND $2 IS NOT NULL THEN COALESCE(list_position($1, $2), 0) END',
    'long',
  ),
  array_remove: withItem(
    'array_remove',
    'CASE WHEN $2 IS NOT NULL THEN list_filter($1, lambda x: x IS DISTINCT FROM $2) END',
  ),
  array_append: withItem('array_append', 'CASE WHEN $1 IS NOT NULL THEN list_append($1, $2) END'),
  array_prepend: withItem('array_prepend', 'CASE WHEN $1 IS NOT NULL THEN list_prepend($2, $1) END'),
  array_insert: ARRAY_INSERT,
  array_compact: fn('array -> $1', 'list_filter($1, lambda x: x IS NOT NULL)'),
  array_distinct: fn('array -> $1', distinctOf('$1')),
  array_union: withArray('array_union', distinctOf('list_concat($1, $2)')),
  array_intersect: withArray('array_intersect', distinctOf('$1', 'list_position($2, x) IS NOT NULL')),
  array_except: withArray('array_except', distinctOf('$1', 'list_position($2, x) IS NULL')),
  arrays_overlap: withArray(
    'arrays_overlap',
    `CASE WHEN len(list_filter($1, lambda x: list_contains($2, x))) > 0 THEN true
      WHEN len($1) = 0 OR len($2) = 0 OR list_count($1) + list_count($2) = len($1) + len($2) THEN false END`,
    'boolean',
  ),
  arrays_zip: arraysZip,
  array_join: strict('array string string? -> string', (list, separator, forNull?: Value) => {
    const texts = castTo(list, listType('VARCHAR'));
    return joinTexts(forNull ? sql('list_transform($1, lambda x: COALESCE(x, $2))', texts, forNull) : texts, separator);
  }),
  array_max: extreme(true),
  array_min: extreme(false),
  array_repeat: fn('any int', (item, count) =>
    typed(listType(item.type), sql('list_transform(range($2), lambda x: $1)', item, count)),
  ),
  flatten: fn('array', (list) => {
    if (shapeOf(itemOf(list.type)).kind !== 'list')
      throw new QueryError('BAD_QUERY', `flatten() takes an array of arrays, not ${typeName(list.type)}`);
    return typed(itemOf(list.type), sql('CASE WHEN list_count($1) = len($1) THEN flatten($1) END', list));
  }),
  slice: strict(
    'array int int -> $1',
    `CASE WHEN $2 = 0 OR $3 < 0 THEN error('slice() counts from 1, or back from -1, and takes no negative length')
      WHEN $3 = 0 OR -$2 > len($1) THEN [] ELSE list_slice(list_slice($1, $2, len($1)), 1, $3) END`,
  ),
  sort_array: fn('array boolean!=true', (list, ascends) =>
    sortItems(list, constantOf(ascends) === 'false', ascends.constant === 'true'),
  ),
  shuffle: fn('array -> $1', 'list_select($1, list_grade_up(list_transform($1, lambda x: random())))'),
  sequence: strict('any any any?', sequence),
};
