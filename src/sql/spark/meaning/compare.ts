import { QueryError } from '../../../common/errors.js';
import { type Comparison, call, type Expr, operation } from '../../../plan/expr.js';
import { containsType, isDecimal, isFloat, NULL_TYPE, shapeOf } from '../../../plan/types.js';
import { castTo, commonType } from './cast.js';
import { memberValues } from './nested.js';
import { sql, unlessNull } from './template.js';
import { digitsOf, isAtomic, isDatetime, isIntegral, membersOf, structType, typeName } from './types.js';
import { lambda, share, type Value } from './value.js';

/** Whether DuckDB, left to itself, compares a value with others of the common type as Spark does. */
function needsNoCast({ type }: Value, common: string): boolean {
  if (type === common || type === NULL_TYPE) return true;
  if (isIntegral(type)) return isIntegral(common) || isDecimal(common);
  if (isDecimal(type)) return isDecimal(common) && digitsOf(type).scale <= digitsOf(common).scale;
  return isDatetime(type);
}

/** Structs are compared member by member, whatever those are named. */
export function namedLike(type: string, model: string): string {
  const [members, models] = [membersOf(type), membersOf(model)];
  if (members.length === 0 || members.length !== models.length) return type;
  return structType(models.map((each, i) => ({ name: each.name, type: namedLike(members[i]?.type ?? '', each.type) })));
}

export function refuseMaps(type: string, what: string): void {
  if (containsType(type, (_, shape) => shape.kind === 'map'))
    throw new QueryError('BAD_QUERY', `${what} cannot compare values of ${typeName(type)}; use map_entries()`);
}

/** The operands of a comparison, left bare wherever that is Spark's meaning, so that joins and pruning see them. */
export function comparable(values: readonly Value[], what: string, isOrdered = false): Expr[] {
  const model = values.find(({ type }) => type !== NULL_TYPE)?.type ?? NULL_TYPE;
  const type = commonType(
    values.map((value) => namedLike(value.type, model)),
    what,
  );
  refuseMaps(type, what);
  return values.map((value) => {
    if (needsNoCast(value, type))
      return isAtomic(type) ? (value.stored ?? value.expr) : isOrdered ? sortable(value) : value.expr;
    // A float column stays bare beside a double, which DuckDB widens it to as well.
    if (isFloat(value.type) && isFloat(type)) return value.expr;
    return isOrdered ? sortable(castTo(value, type)) : castTo(value, type).expr;
  });
}

export function compare(op: Comparison, left: Value, right: Value): Expr {
  return operation(op, ...comparable([left, right], op, /^[<>]=?$/.test(op)));
}

/** A value that DuckDB orders as Spark orders this one. Inside an array or a struct, Spark has nulls first. */
export function sortable(value: Value): Expr {
  const shape = shapeOf(value.type);
  if (shape.kind === 'list') return call('list_transform', value.expr, lambda([shape.item], nullsFirst));
  if (shape.kind !== 'struct') return value.expr;
  return share([value], (struct) => unlessNull([struct], call('row', ...memberValues(struct).map(nullsFirst))));
}

export function nullsFirst(value: Value): Expr {
  return share([value], (shared) => sql('row($1 IS NOT NULL, $2)', shared, sortable(shared)));
}
