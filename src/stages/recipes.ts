// How each aggregate is computed in two steps: over each task's rows before the shuffle, and over those results after.
import { type Column, call, cast, type Expr, literal, operation, syntax } from '../plan/expr.js';
import { SPREAD_MERGES } from '../plan/moments.js';
import type { AggregateCall } from '../plan/nodes.js';
import { hasSortKey, isByteComparable, sortKeyOf } from '../plan/sort-key.js';
import { isCastable, isDecimal, isFloat, isInteger, NULL_TYPE } from '../plan/types.js';

type Changes = Partial<Pick<AggregateCall, 'args' | 'filter' | 'order' | 'fold'>>;

/** `partial` adds a call over one task's rows, by default with the whole call's arguments. Each gives its column. */
export type Phases = Readonly<{
  partial(name: string, type: string, changes?: Changes): Column;
  merge(name: string, type: string, changes: Changes): Column;
}>;

/** The final value in terms of merged columns, or undefined if this call cannot be merged. */
type Recipe = (call: AggregateCall, steps: Phases) => Expr | undefined;

const of = (...args: Expr[]): Changes => ({ args });
const present = (column: Column): Changes => ({ args: [column], filter: operation('IS NOT NULL', column) });
/** A step that is itself a fold has no steps of its own. */
const applying = (whole: string) => ({ whole, partial: '', merge: '', stateType: '' });

const sameAgain: Recipe = ({ name, column, args }, { partial, merge }) =>
  args.length === 1 ? merge(name, column.type, of(partial(name, column.type))) : undefined;

const count: Recipe = ({ name }, { partial, merge }) =>
  operation('COALESCE', merge('sum', 'HUGEINT', of(partial(name, 'BIGINT'))), literal('0'));

const sumOfParts: Recipe = ({ name, column }, { partial, merge }) =>
  merge('sum', column.type, of(partial(name, column.type)));

const average: Recipe = ({ argTypes: [type = ''] }, { partial, merge }) => {
  const exact = isInteger(type) ? 'HUGEINT' : isDecimal(type) ? type.replace(/\d+/, '38') : undefined;
  const sumType = isFloat(type) || type === 'UHUGEINT' ? 'DOUBLE' : exact;
  if (sumType === undefined) return undefined;
  const [sum, rows] = [
    merge('sum', sumType, of(partial('sum', sumType))),
    merge('sum', 'HUGEINT', of(partial('count', 'BIGINT'))),
  ];
  return call('/', cast(sum, 'DOUBLE'), cast(rows, 'DOUBLE'));
};

const spread: Recipe = ({ name, args }, { partial, merge }) => {
  const doubles = of(...args.map((arg) => cast(arg, 'DOUBLE')));
  const part = syntax(
    ['{n: ', ', c: ', ', v: ', '}'],
    partial('count', 'BIGINT'),
    partial('favg', 'DOUBLE', doubles),
    partial('var_pop', 'DOUBLE', doubles),
  );
  return merge(name, 'DOUBLE', { args: [part], fold: applying(SPREAD_MERGES.get(name) ?? '') });
};

const list: Recipe = ({ column }, { partial, merge }) =>
  call('flatten', merge('list', `${column.type}[]`, present(partial('list', column.type))));

/** A value is wrapped, so that a null one differs from a task that had no rows. */
const firstOrLast: Recipe = ({ name, args: [value], argTypes: [type = ''], order }, { partial, merge }) => {
  if (!value || !isCastable(type) || type === NULL_TYPE || !order.every(hasSortKey)) return undefined;
  const [wrapped, wrapper] = [syntax(['{v: ', '}'], value), `STRUCT(v ${type})`];
  if (order.length === 0)
    return syntax(['(', ').v'], merge(name, wrapper, present(partial(name, wrapper, of(wrapped)))));
  const [pick, key] = [name === 'last' ? 'max' : 'min', sortKeyOf(order)];
  const parts = [
    partial(`arg_${pick}`, wrapper, { args: [wrapped, key], order: [] }),
    partial(pick, 'BLOB', { args: [key], order: [] }),
  ];
  return syntax(['(', ').v'], merge(`arg_${pick}`, wrapper, of(...parts)));
};

/** These pass over a row whose value is null, so the part's key must too. */
const valueAtExtreme: Recipe = (
  { name, column, args: [value, key, more], argTypes: [, keyType = ''], filter },
  { partial, merge },
) => {
  if (!value || !key || more || !isByteComparable(keyType)) return undefined;
  const hasValue = operation('IS NOT NULL', value);
  const extreme = partial(name.includes('max') ? 'max' : 'min', keyType, {
    args: [key],
    filter: filter ? operation('AND', filter, hasValue) : hasValue,
  });
  return merge(name, column.type, of(partial(name, column.type), extreme));
};

const folded: Recipe = ({ name, column, fold }, { partial, merge }) =>
  !fold?.partial
    ? undefined
    : merge(name, column.type, {
        args: [partial(name, fold.stateType, { fold: applying(fold.partial) })],
        fold: applying(fold.merge),
      });

const all = (recipe: Recipe, ...names: string[]) => names.map((name) => [name, recipe] as const);

const RECIPES: ReadonlyMap<string, Recipe> = new Map([
  ...all(sameAgain, 'sum', 'min', 'max', 'product', 'any_value', 'bool_and', 'bool_or', 'bit_and', 'bit_or', 'bit_xor'),
  ...all(count, 'count', 'count_star'),
  ...all(sumOfParts, 'count_if', 'countif'),
  ...all(average, 'avg', 'mean'),
  ...all(spread, ...SPREAD_MERGES.keys()),
  ...all(list, 'list', 'array_agg'),
  ...all(firstOrLast, 'first', 'arbitrary', 'last'),
  ...all(valueAtExtreme, 'arg_min', 'argmin', 'min_by', 'arg_max', 'argmax', 'max_by'),
]);

export function applyRecipe(whole: AggregateCall, steps: Phases): Expr | undefined {
  const recipe = whole.fold ? folded : RECIPES.get(whole.name);
  return whole.distinct || (whole.order.length > 0 && recipe !== firstOrLast) ? undefined : recipe?.(whole, steps);
}
