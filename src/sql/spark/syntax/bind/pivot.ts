// PIVOT is a GROUP BY of the columns that it does not mention, with a filtered aggregate for each value.
import { present, QueryError } from '../../../../common/errors.js';
import { mapInOrder } from '../../../../common/lists.js';
import { allOf, columnsIn, type Expr, operation, sequence, usesOnly } from '../../../../plan/expr.js';
import { exprsOfCall } from '../../../../plan/nodes.js';
import { isNumeric } from '../../../../plan/types.js';
import type { ExprAst, Located, TableAst } from '../../../ast.js';
import { bindExpr, bindExprs, type Clause } from '../../../bind-expr.js';
import { bindFrom } from '../../../bind-from.js';
import { bindSelectOver } from '../../../bind-select.js';
import { Aggregates } from '../../../grouping.js';
import { type Relation, visibleFields } from '../../../scope.js';
import { defaultName } from '../names.js';
import { bound, callNode, castNode, conjunction, deferred, deferredTable, operator, selectFrom } from '../nodes.js';
import { plainType } from '../types.js';

type Pivot = Readonly<{ source: TableAst; aggregates: ExprAst[]; keys: ExprAst[]; values: ExprAst[] }>;

export function pivotTable(pivot: Pivot, at: Located): TableAst {
  return deferredTable(
    [pivot],
    async (context, bindQuery) => {
      const input = await bindFrom(pivot.source, context, bindQuery);
      return bindPivot(input, pivot, { context, fields: input.fields });
    },
    at,
  );
}

async function bindPivot(input: Relation, pivot: Pivot, clause: Clause): Promise<Relation> {
  const { context, fields } = clause;
  const draft = new Aggregates(clause);
  const results = await bindExprs(pivot.aggregates, { ...clause, aggregate: (call) => draft.bind(call) });
  const computed = draft.calls.map(({ column }) => column);
  if (results.some((result) => columnsIn(result).length === 0 || !usesOnly(result, computed)))
    throw new QueryError('BAD_QUERY', 'PIVOT needs aggregates before FOR, with every column inside one');
  const keys = await bindExprs(pivot.keys, clause);
  const mentioned = columnsIn(...keys, ...draft.calls.flatMap(exprsOfCall));
  const groups = visibleFields(fields).filter(({ column }) => !usesOnly(column, mentioned));
  // With such results Spark aggregates first and spreads afterwards, so a count of no rows is null, and otherwise 0.
  const isSparse = (await context.typer.typesOf(results)).every((type) => isNumeric(type) || type === 'BOOLEAN');
  const cells = await mapInOrder(pivot.values, async (value) => {
    const { label, test } = await bindValue(value, keys, clause);
    return pivot.aggregates.map((aggregate) => ({
      ...cell(aggregate, test, isSparse),
      alias: results.length > 1 ? `${label}_${aggregate.alias || defaultName(aggregate, fields)}` : label,
    }));
  });
  const select = {
    ...selectFrom(),
    select_list: [...groups.map(({ name, column }) => ({ ...bound(column), alias: name })), ...cells.flat()],
    group_expressions: groups.map(({ column }) => bound(column)),
    group_sets: [groups.map((_, i) => i)],
  };
  const pivoted = await bindSelectOver(input, select, context);
  return { ...pivoted, fields: pivoted.fields.map((field, i) => ({ ...field, table: groups[i]?.table })) };
}

/** The name of a value's column, and the test for its rows. The value is cast to the type of the key. */
async function bindValue(
  value: ExprAst,
  keys: readonly Expr[],
  clause: Clause,
): Promise<{ label: string; test: Expr }> {
  const { typer } = clause.context;
  const parts =
    keys.length > 1 && value.class === 'FUNCTION' && value.function_name === 'struct' ? value.children : [value];
  const constants = await bindExprs(parts, clause);
  if (parts.length !== keys.length || columnsIn(...constants).length > 0)
    throw new QueryError('BAD_QUERY', 'each value after IN needs one constant for each column after FOR');
  const as = (expr: Expr, type: string) => bindExpr(castNode(bound(expr), plainType(type)), clause);
  const tests = await mapInOrder(keys, async (key, i) =>
    operation('IS NOT DISTINCT FROM', key, await as(present(constants[i]), await typer.typeOf(key))),
  );
  if (value.alias) return { label: value.alias, test: allOf(tests) };
  const texts = await mapInOrder(
    constants,
    async (each) => (await typer.evaluate(await as(each, 'VARCHAR'), 'VARCHAR')) ?? 'null',
  );
  const label = keys.length > 1 ? `{${texts.join(', ')}}` : texts.join();
  if (label === '') throw clause.context.refuse('a column with an empty name', value, 'give the value a name with AS');
  return { label, test: allOf(tests) };
}

function cell(ast: ExprAst, test: Expr, isSparse: boolean): ExprAst {
  return deferred([ast], async (clause) => {
    const aggregate: Clause['aggregate'] = (call) => {
      // Otherwise Spark puts null for the values of other rows, and so has these two skip every null.
      const skipsNulls = !isSparse && ['first', 'last'].includes(call.function_name);
      const filled = skipsNulls ? [operator('OPERATOR_IS_NOT_NULL', call.children)] : [];
      const filter = conjunction('AND', [bound(test), ...filled, ...(call.filter ? [call.filter] : [])]);
      return present(clause.aggregate)({ ...call, filter });
    };
    const value = await bindExpr(ast, { ...clause, aggregate });
    return isSparse
      ? sequence('CASE WHEN ', await aggregate(callNode('count', [])), ' > 0 THEN ', value, ' END')
      : value;
  });
}
