import { present } from '../common/errors.js';
import { foldName } from '../common/quote.js';
import { pathOf, type QueryAst, type TableAst } from './ast.js';
import type { BindContext } from './context.js';
import { bindGenerator, bindValues } from './generators.js';
import { bindJoin } from './join-clause.js';
import { pivot } from './pivot.js';
import { bindSample } from './samples.js';
import { type Relation, visibleFields } from './scope.js';
import { bindShow } from './show.js';
import { unpivot } from './unpivot.js';

export type QueryBinder = (ast: QueryAst, context: BindContext) => Promise<Relation>;

export async function bindFrom(ast: TableAst, context: BindContext, bindQuery: QueryBinder): Promise<Relation> {
  if (ast.sample) return bindSample(await bindFrom({ ...ast, sample: null }, context, bindQuery), ast.sample, context);
  switch (ast.type) {
    case 'EMPTY':
      return { plan: { kind: 'oneRow' }, fields: [] };
    case 'BASE_TABLE': {
      const bind = context.tables.get(foldName(pathOf(ast).join('.')));
      if (!bind) throw context.refuse(`the table ${ast.table_name} inside an expression`, ast, 'join it instead');
      const relation = rename(await bind(), ast, ast.table_name, context);
      const schema = ast.alias ? '' : ast.schema_name;
      return schema ? { ...relation, fields: relation.fields.map((field) => ({ ...field, schema })) } : relation;
    }
    case 'SUBQUERY':
      return rename(await bindQuery(ast.subquery.node, context), ast, 'unnamed_subquery', context);
    case 'JOIN':
      return bindJoin(ast, context, bindQuery);
    case 'TABLE_FUNCTION':
      return rename(
        await bindGenerator(ast.function, ast.with_ordinality === 'WITH_ORDINALITY', context),
        ast,
        ast.function.function_name,
        context,
      );
    case 'EXPRESSION_LIST':
      return rename(await bindValues(ast.values, context), ast, 'valueslist', context);
    case 'DEFERRED': {
      const relation = await ast.bind(context, bindQuery);
      return ast.alias ? rename(relation, ast, ast.alias, context) : relation;
    }
    case 'PIVOT': {
      const source = await bindFrom(ast.source, context, bindQuery);
      const turned = ast.unpivot_names.length > 0 ? unpivot(source, ast, context) : pivot(source, ast, context);
      return rename(await turned, ast, '__unnamed_pivot', context);
    }
    case 'SHOW_REF':
      return rename(await bindShow(ast, context), ast, 'unnamed_subquery', context);
  }
}

/** Applies `AS alias(a, b)`. */
function rename(relation: Relation, ast: TableAst, fallback: string, { dialect }: BindContext): Relation {
  const visible = visibleFields(relation.fields);
  const names = dialect.aliasColumns(
    visible.map(({ name }) => name),
    ast.column_name_alias,
  );
  const fields = visible.map(({ column }, i) => ({
    name: present(names[i]),
    table: ast.alias || fallback,
    column,
  }));
  return { ...relation, fields, hint: ast.hint ?? relation.hint };
}
