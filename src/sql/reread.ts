import { present } from '../common/errors.js';
import { type Column, columnsIn, replaceExprs } from '../plan/expr.js';
import type { BindContext } from './context.js';
import type { Relation } from './scope.js';

/** One reading of rows that are computed once, under new ids. If they were sorted, they are sorted again. */
export function reread(
  { fields, order }: Relation,
  shared: ReturnType<BindContext['share']>,
  { columns }: BindContext,
): Relation {
  const stored = columnsIn(...fields.map(({ column }) => column), ...(order ?? []).map(({ expr }) => expr));
  const outputs = stored.map((from) => ({ from, column: { ...from, ...columns.make(from.name, from.type) } }));
  const copyOf = ({ id }: Column) => present(outputs.find(({ from }) => from.id === id)).column;
  const keys = order?.map((key) => ({
    ...key,
    expr: replaceExprs(key.expr, (expr) => (expr.kind === 'column' ? copyOf(expr) : undefined)),
  }));
  return {
    plan: keys ? { kind: 'sort', input: shared(outputs), order: keys } : shared(outputs),
    fields: fields.map(({ name, column }) => ({ name, column: copyOf(column) })),
    order: keys,
  };
}
