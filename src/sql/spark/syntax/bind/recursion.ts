import { present, QueryError } from '../../../../common/errors.js';
import { foldName } from '../../../../common/quote.js';
import type { QueryAst } from '../../../ast.js';
import { visibleFields } from '../../../scope.js';
import { deferredTable, selectFrom } from '../nodes.js';

/** The binder casts a step's rows to the types of the first rows. Spark does so only where no value can change. */
export function recursiveStep(name: string, step: QueryAst): QueryAst {
  return selectFrom(
    deferredTable([step], async (context, bindQuery) => {
      const relation = await bindQuery(step, context);
      const { fields } = await present(context.tables.get(foldName(name)))();
      for (const [i, { column: given }] of visibleFields(relation.fields).entries()) {
        const wanted = fields[i]?.column ?? given;
        const common = await context.dialect.commonType([wanted.type, given.type], context);
        if (common.replaceAll('"', '') === wanted.type.replaceAll('"', '')) continue;
        throw new QueryError(
          'BAD_QUERY',
          `the column "${wanted.name}" of ${name} is ${wanted.type} at first and ${given.type} in a step; cast one to the other`,
        );
      }
      return relation;
    }),
  );
}
