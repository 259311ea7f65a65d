import { present } from '../../../../common/errors.js';
import { mapInOrder } from '../../../../common/lists.js';
import { allOf, operation, text, usesOnly } from '../../../../plan/expr.js';
import { filter } from '../../../../plan/nodes.js';
import type { Located, TableAst } from '../../../ast.js';
import { bindExpr } from '../../../bind-expr.js';
import { bindFrom } from '../../../bind-from.js';
import { visibleFields } from '../../../scope.js';
import { columnRef, deferredTable } from '../nodes.js';
import { listOfRows } from './generators.js';
import { generate, ofOneType } from './tables.js';

/** Each set makes one row of each input row, and has a column for each of `valueNames`. */
type Unpivot = Readonly<{
  source: TableAst;
  labelName: string;
  valueNames: readonly string[];
  sets: readonly Readonly<{ label: string; paths: readonly string[][] }>[];
  keepsNulls: boolean;
}>;

export function unpivotTable({ source, labelName, valueNames, sets, keepsNulls }: Unpivot, at: Located): TableAst {
  return deferredTable(
    [source],
    async (context, bindQuery) => {
      const input = await bindFrom(source, context, bindQuery);
      const clause = { context, fields: input.fields };
      const given = await mapInOrder(valueNames, (_, i) =>
        mapInOrder(sets, ({ paths }) => bindExpr(columnRef(present(paths[i]), at), clause)),
      );
      const columns = await mapInOrder(given, (values) => ofOneType(values, context));
      const rows = sets.map(({ label }, i) => [text(label), ...columns.map(({ values }) => present(values[i]))]);
      const names = [labelName, ...valueNames];
      const { plan, fields } = await generate(input.plan, listOfRows(names, rows), names, context);
      const isEmpty = allOf(fields.slice(1).map(({ column }) => operation('IS NULL', column)));
      const taken = given.flat().filter((value) => value.kind === 'column');
      return {
        plan: keepsNulls ? plan : filter(plan, [operation('NOT', isEmpty)]),
        fields: [...visibleFields(input.fields).filter(({ column }) => !usesOnly(column, taken)), ...fields],
      };
    },
    at,
  );
}
