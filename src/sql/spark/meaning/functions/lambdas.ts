// The functions that take a lambda.
import { present, QueryError } from '../../../../common/errors.js';
import { mapInOrder } from '../../../../common/lists.js';
import { call, replaceExprs } from '../../../../plan/expr.js';
import type { ExprAst } from '../../../ast.js';
import { castTo, commonType } from '../cast.js';
import { lookUp } from '../extract.js';
import { mapItems, memberValues, reduceList } from '../nested.js';
import { fn, resolve, type Scalars, type Site, type Special } from '../signature.js';
import { sql, unlessNull } from '../template.js';
import { entryOf, itemOf, listType, mapType, typeName } from '../types.js';
import { as, lambda, share, typed, type Value, variable } from '../value.js';
import { sortItems } from './arrays.js';
import { conditionOf } from './conditionals.js';
import { entriesOf, keysOf, mapFrom, valuesOf } from './maps.js';

/** A lambda that is bound already, and gives its body for any arguments of the same types. */
type Lambda = (...args: Value[]) => Value;

async function bindLambda(
  site: Site,
  ast: ExprAst | undefined,
  types: readonly string[],
  least?: number,
): Promise<Lambda> {
  const parameters = types.map(variable);
  const body = await site.apply(ast, parameters, least);
  return (...args) =>
    share(args, (...shared) =>
      typed(
        body.type,
        replaceExprs(body.expr, (inner) => shared[parameters.findIndex(({ expr }) => expr === inner)]?.expr),
      ),
    );
}

type Build = (
  lambdaOver: (types: string[], least?: number) => Promise<Lambda>,
  ...args: Value[]
) => Promise<(...args: Value[]) => Value>;

/** A function of these arguments and then one lambda. `build` binds the lambda, and says what to make of the arguments. */
function higherOrder(signature: string, build: Build): Special {
  const form = fn(signature, '');
  return async ({ children }, site) => {
    const { args } = await resolve([form], await mapInOrder(children.slice(0, -1), site.bind), site);
    return share(args, await build((types, least) => bindLambda(site, children.at(-1), types, least), ...args));
  };
}

/** DuckDB counts places from 1. */
const withPlace = (item: string, body: Lambda) =>
  lambda([item, 'BIGINT'], (each, place) => body(each, as('INTEGER', sql('$1 - 1', place))));

const asTest =
  (body: Lambda): Lambda =>
  (...args) =>
    typed('BOOLEAN', conditionOf(body(...args), 'the lambda'));

function quantifier(decides: boolean): Special {
  return higherOrder('array', async (lambdaOver, { type }) => {
    const test = asTest(await lambdaOver([itemOf(type)]));
    const template = `CASE WHEN list_contains($1, ${decides}) THEN ${decides} WHEN list_count($1) = len($1) THEN ${!decides} END`;
    return (list) => typed('BOOLEAN', sql(template, mapItems(list, test)));
  });
}

const reduce: Special = async ({ children }, site) => {
  const { args } = await resolve([fn('array any', '')], await mapInOrder(children.slice(0, 2), site.bind), site);
  const [list, start] = [present(args[0]), present(args[1])];
  if (children.length > 4)
    throw new QueryError('BAD_QUERY', `${site.name}() takes an array, a start and one or two lambdas`);
  const merge = await bindLambda(site, children[2], [start.type, itemOf(list.type)]);
  const finish = children[3] ? await bindLambda(site, children[3], [start.type]) : (state: Value) => state;
  return share([list], (items) => {
    const result = finish(
      reduceList(items, start, (state, item) => {
        const next = merge(state, item);
        if (next.type === start.type) return next;
        throw new QueryError(
          'BAD_QUERY',
          `the lambda of ${site.name}() gives ${typeName(next.type)}, but the start is ${typeName(start.type)}; cast one`,
        );
      }),
    );
    return typed(result.type, unlessNull([items], result));
  });
};

/** Each item goes after those that the comparator puts before it, which takes a comparison for every pair. */
const sortBy = higherOrder('array', async (lambdaOver, { type }) => {
  const item = itemOf(type);
  const compare = await lambdaOver([item, item]);
  return (list) => {
    const rank = lambda([item], (each) => {
      const isBefore = lambda([item], (other) => {
        const order = compare(other, each);
        if (order.type !== 'INTEGER')
          throw new QueryError('BAD_QUERY', 'the comparator of array_sort() must give an int');
        return sql("COALESCE($1, error('the comparator of array_sort() gave null')) < 0", order);
      });
      return call('len', call('list_filter', list.expr, isBefore));
    });
    const ranks = sql('list_transform($1, lambda r, i: [r, i])', call('list_transform', list.expr, rank));
    return typed(type, sql('CASE WHEN len($1) > 1 THEN list_select($1, list_grade_up($2)) ELSE $1 END', list, ranks));
  };
});

const arraySort: Special = async (ast, site) => {
  if (ast.children.length > 1) return sortBy(ast, site);
  const form = fn('array', (list) => sortItems(list, false, false));
  return form.make((await resolve([form], await mapInOrder(ast.children, site.bind), site)).args);
};

function overEntries(make: (map: Value, body: (entry: Value) => Value) => Value): Special {
  return higherOrder('map', async (lambdaOver, { type }) => {
    const body = await lambdaOver([entryOf(type).key, entryOf(type).value]);
    return (map) => make(map, (entry) => body(...memberValues(entry)));
  });
}

export const LAMBDAS: Scalars = {
  transform: higherOrder('array', async (lambdaOver, { type }) => {
    const item = itemOf(type);
    const body = await lambdaOver([item, 'INTEGER'], 1);
    return (list) =>
      typed(
        listType(body(variable(item), variable('INTEGER')).type),
        call('list_transform', list.expr, withPlace(item, body)),
      );
  }),
  filter: higherOrder('array', async (lambdaOver, { type }) => {
    const test = asTest(await lambdaOver([itemOf(type), 'INTEGER'], 1));
    return (list) => typed(type, call('list_filter', list.expr, withPlace(itemOf(type), test)));
  }),
  exists: quantifier(true),
  forall: quantifier(false),
  aggregate: reduce,
  reduce,
  array_sort: arraySort,
  zip_with: higherOrder('array array', async (lambdaOver, ...lists) => {
    const body = await lambdaOver(lists.map(({ type }) => itemOf(type)));
    return (a, b) => {
      const places = typed('BIGINT[]', sql('generate_series(1, greatest(len($1), len($2)))', a, b));
      const zipped = mapItems(places, (place) =>
        body(...[a, b].map((list) => typed(itemOf(list.type), call('list_extract', list.expr, place.expr)))),
      );
      return typed(zipped.type, unlessNull([a, b], zipped));
    };
  }),
  transform_keys: overEntries((map, body) => mapFrom(mapItems(entriesOf(map), body), valuesOf(map))),
  transform_values: overEntries((map, body) => mapFrom(keysOf(map), mapItems(entriesOf(map), body))),
  map_filter: overEntries((map, body) => {
    const entries = entriesOf(map);
    return typed(
      map.type,
      call('map_from_entries', call('list_filter', entries.expr, lambda([itemOf(entries.type)], asTest(body)))),
    );
  }),
  map_zip_with: higherOrder('map map', async (lambdaOver, ...maps) => {
    const key = commonType(
      maps.map(({ type }) => entryOf(type).key),
      'map_zip_with()',
    );
    const body = await lambdaOver([key, ...maps.map(({ type }) => entryOf(type).value)]);
    return (...given) =>
      share(
        given.map((map) => castTo(map, mapType(key, entryOf(map.type).value))),
        (a, b) => {
          const all = typed(
            listType(key),
            sql('list_concat($1, list_filter($2, lambda k: NOT list_contains($1, k)))', keysOf(a), keysOf(b)),
          );
          const zipped = share([all], (keys) =>
            mapFrom(
              keys,
              mapItems(keys, (each) => body(each, lookUp(a, each), lookUp(b, each))),
            ),
          );
          return typed(zipped.type, unlessNull([a, b], zipped));
        },
      );
  }),
};
