// UNPIVOT, as lists of the names and the values that are unnested side by side.
import { present, QueryError } from '../common/errors.js';
import { mapInOrder } from '../common/lists.js';
import { sameName } from '../common/quote.js';
import { operation } from '../plan/expr.js';
import { filter } from '../plan/nodes.js';
import type { ExprAst, PivotAst, PivotEntryAst } from './ast.js';
import { bindSelectOver } from './bind-select.js';
import { constant, exprsIn, functionCall, reference, selectOf } from './build.js';
import { expandColumns, namesKnown } from './columns.js';
import type { BindContext } from './context.js';
import { type Relation, visibleFields } from './scope.js';

/** What becomes one row: an expression for each column of values. */
type Entry = Readonly<{ alias: string; values: readonly ExprAst[] }>;

const namesIn = (ast: ExprAst) =>
  exprsIn(ast).flatMap((part) => (part.class === 'COLUMN_REF' ? part.column_names.slice(-1) : []));

export async function unpivot(source: Relation, ast: PivotAst, context: BindContext): Promise<Relation> {
  const key = present(ast.pivots[0]);
  const entries = (await mapInOrder(key.entries, (entry) => expand(entry, source, context))).flat();
  if (entries.some(({ values }) => values.length !== ast.unpivot_names.length))
    throw new QueryError('BAD_QUERY', `each entry of this UNPIVOT must have ${ast.unpivot_names.length} column(s)`);
  const used = entries.flatMap(({ values }) => values.flatMap(namesIn));
  const kept = namesKnown(visibleFields(source.fields)).filter(
    ({ name }) => !used.some((each) => sameName(each, name)),
  );
  const spread = (alias: string, items: ExprAst[]) => ({
    ...functionCall('unnest', functionCall('list_value', ...items)),
    alias,
  });
  const labelOf = (value: ExprAst) => {
    const [written = ''] = namesIn(value);
    return source.fields.find(({ name }) => sameName(name, written))?.name ?? written;
  };
  const labels = entries.map(({ alias, values }) => constant(alias || values.map(labelOf).join('_')));
  const select_list = [
    ...kept.map(({ name, column }) => reference([name], column)),
    spread(present(key.unpivot_names[0]), labels),
    ...ast.unpivot_names.map((name, i) =>
      spread(
        name,
        entries.map(({ values }) => present(values[i])),
      ),
    ),
  ];
  const rows = await bindSelectOver(source, selectOf({ select_list }), context);
  const values = ast.include_nulls ? [] : rows.fields.slice(kept.length + 1);
  return {
    ...rows,
    plan: filter(
      rows.plan,
      values.map(({ column }) => operation('IS NOT NULL', column)),
    ),
  };
}

async function expand(
  { values, star_expr, alias }: PivotEntryAst,
  { fields }: Relation,
  context: BindContext,
): Promise<Entry[]> {
  const named = (name: string): ExprAst => ({
    class: 'COLUMN_REF',
    type: 'COLUMN_REF',
    alias: '',
    column_names: [name],
  });
  if (!star_expr) return [{ alias, values: values.map(({ value }) => named(String(value))) }];
  if (star_expr.class === 'FUNCTION' && star_expr.function_name === 'row')
    return [{ alias, values: star_expr.children }];
  return (await expandColumns(star_expr, fields, context)).map((value) => ({
    alias: value.alias || alias,
    values: [{ ...value, alias: '' }],
  }));
}
