import { QueryError, suggest } from '../common/errors.js';
import { mapInOrder } from '../common/lists.js';
import { SchemaSurprise, UNKNOWN_COLUMNS } from '../formats/table.js';
import { freeColumns } from '../plan/correlation.js';
import { columnsIn, type Expr, operation, usesOnly } from '../plan/expr.js';
import {
  type BySide,
  bySide,
  columnsOf,
  extend,
  filter,
  type Join,
  type JoinType,
  type Output,
  type Plan,
  passThrough,
  SIDES,
} from '../plan/nodes.js';
import { joinAsOf } from './asof-join.js';
import type { Located } from './ast.js';
import { typeEqualities } from './conditions.js';
import type { BindContext } from './context.js';
import { correlate } from './correlate.js';
import { type Field, findField, type Relation, visibleFields } from './scope.js';

type On = Readonly<{
  using: readonly string[];
  natural: boolean;
  conditions: readonly Expr[];
  /** Where an as-of join has its inequality. */
  isAsOf?: boolean | 'inConditions';
  at?: Located;
}>;

export async function joinRelations(
  sides: BySide<Relation>,
  type: JoinType,
  on: On,
  context: BindContext,
): Promise<Relation> {
  const { left, right } = sides;
  if (on.natural && SIDES.some((side) => sides[side].fields.some(({ name }) => name === UNKNOWN_COLUMNS.name)))
    throw new SchemaSurprise('a natural join needs every column of its tables');
  const shared = (on.natural ? commonNames(sides) : on.using).map((name) =>
    bySide((side) => usingField(sides[side], name, side)),
  );
  const equalities = await mapInOrder(shared, async (pair) => {
    const op = on.isAsOf === true && pair === shared.at(-1) ? '>=' : '=';
    return typeEqualities(await context.dialect.compare(op, pair.left.column, pair.right.column, context), context);
  });
  const [hint] = SIDES.toReversed().flatMap((side) => {
    const strategy = sides[side].hint;
    return strategy ? [{ strategy, side }] : [];
  });
  const join: Join = {
    kind: 'join',
    type,
    left: left.plan,
    right: right.plan,
    keys: [],
    conditions: [...equalities, ...on.conditions],
    hint,
  };
  const isLateral = freeColumns(right.plan).some((column) => usesOnly(column, columnsOf(left.plan)));
  if (isLateral && on.isAsOf) throw context.refuse('a LATERAL side of an ASOF JOIN', on.at, 'join on those columns');
  const plan = on.isAsOf
    ? joinAsOf(join, on.at, context)
    : isLateral
      ? joinLaterally(join, right, on.at ?? {}, context)
      : join;
  const isFilter = type === 'semi' || type === 'anti';
  if (isFilter && !context.dialect.putsUsingFirst) return { plan, fields: left.fields };
  const joined = await mergeShared(
    plan,
    type,
    isFilter ? left.fields : [...left.fields, ...right.fields],
    shared,
    context,
  );
  return context.dialect.putsUsingFirst ? withSharedFirst(joined, left.fields, shared) : joined;
}

/** A USING column stands where its first part does, so it is made a part of itself, ahead of all others. */
function withSharedFirst(
  { plan, fields }: Relation,
  left: readonly Field[],
  shared: readonly BySide<Field>[],
): Relation {
  const merged = shared.flatMap(
    (pair) => fields[left.findIndex((field) => (field.merged ?? field) === pair.left)]?.merged ?? [],
  );
  return { plan, fields: [...merged.map((field) => ({ ...field, merged: field })), ...fields] };
}

/** A right side that uses the left's columns. */
function joinLaterally(join: Join, { fields }: Relation, at: Located, context: BindContext): Plan {
  const grafted = join.type === 'inner' ? graft(join.right, join.left) : undefined;
  if (grafted) return filter(grafted, join.conditions);
  const wanted = [...fields.map(({ column }) => column), ...columnsIn(...join.conditions)];
  const { outer, plan, conditions } = correlate(join.left, join.right, wanted, at, context);
  return { ...join, left: outer, right: plan, conditions: [...join.conditions, ...conditions] };
}

/** A side that reads no table, such as `unnest(list)`, simply goes on from each left row. */
function graft(right: Plan, left: Plan): Plan | undefined {
  if (right.kind === 'oneRow') return left;
  if (right.kind !== 'unnest' && right.kind !== 'filter' && right.kind !== 'project') return undefined;
  const input = graft(right.input, left);
  if (!input) return undefined;
  return right.kind === 'project'
    ? { ...right, input, outputs: [...passThrough(columnsOf(left)), ...right.outputs] }
    : { ...right, input };
}

function commonNames({ left, right }: BySide<Relation>): string[] {
  const names = visibleFields(left.fields).map(({ name }) => name);
  return names.filter((name) => findField(visibleFields(right.fields), name));
}

function usingField(relation: Relation, name: string, side: string): Field {
  const fields = visibleFields(relation.fields);
  const field = findField(fields, name);
  if (field) return field;
  const hint = suggest(
    name,
    fields.map((known) => known.name),
  );
  throw new QueryError('UNKNOWN_COLUMN', `unknown column "${name}" on the ${side} side of USING${hint}`);
}

/** Each USING column has the value of whichever side is sure to have one. */
async function mergeShared(
  join: Plan,
  type: JoinType,
  fields: readonly Field[],
  shared: readonly BySide<Field>[],
  context: BindContext,
): Promise<Relation> {
  const outputs: Output[] = [];
  const replacements = new Map<Field, Field>();
  for (const { left, right } of shared) {
    let column = type === 'right' ? right.column : left.column;
    if (type === 'full') {
      // Halves of an earlier USING add no value, but DuckDB lets them widen the type.
      const earlier = fields.filter((field) => field.merged === left || field.merged === right);
      const expr = operation('COALESCE', ...[left, right, ...earlier].map((field) => field.column));
      column = context.columns.make(left.name, await context.typer.typeOf(expr));
      outputs.push({ column, expr });
    }
    const merged = { name: left.name, column };
    replacements.set(left, merged).set(right, merged);
  }
  return {
    plan: extend(join, outputs),
    fields: fields.map((field) => ({ ...field, merged: replacements.get(field.merged ?? field) ?? field.merged })),
  };
}
