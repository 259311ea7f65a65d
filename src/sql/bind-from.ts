import { present } from '../common/errors.js';
import { partition } from '../common/lists.js';
import { distinctNames, foldName } from '../common/quote.js';
import { usesOnly } from '../plan/expr.js';
import { columnsOf, type JoinType, SIDES } from '../plan/nodes.js';
import { type JoinAst, pathOf, type QueryAst, type TableAst } from './ast.js';
import { type Clause, lookUp } from './bind-expr.js';
import { joinRelations } from './bind-join.js';
import { bindConditions } from './conditions.js';
import { type BindContext, within } from './context.js';
import { bindGenerator, bindValues } from './generators.js';
import { type Relation, visibleFields } from './scope.js';
import { Subqueries } from './subqueries.js';

export type QueryBinder = (ast: QueryAst, context: BindContext) => Promise<Relation>;

const JOIN_TYPES: Readonly<Record<string, JoinType>> = {
  INNER: 'inner',
  LEFT: 'left',
  RIGHT: 'right',
  FULL: 'full',
  OUTER: 'full',
  SEMI: 'semi',
  ANTI: 'anti',
};

export async function bindFrom(ast: TableAst, context: BindContext, bindQuery: QueryBinder): Promise<Relation> {
  if (ast.sample) throw context.refuse('TABLESAMPLE', ast, 'filter on a hash of a column');
  switch (ast.type) {
    case 'EMPTY':
      return { plan: { kind: 'oneRow' }, fields: [] };
    case 'BASE_TABLE': {
      const bind = context.tables.get(foldName(pathOf(ast).join('.')));
      if (!bind) throw context.refuse(`the table ${ast.table_name} inside an expression`, ast, 'join it instead');
      const relation = rename(await bind(), ast, ast.table_name);
      const schema = ast.alias ? '' : ast.schema_name;
      return schema ? { ...relation, fields: relation.fields.map((field) => ({ ...field, schema })) } : relation;
    }
    case 'SUBQUERY':
      return rename(await bindQuery(ast.subquery.node, context), ast, 'unnamed_subquery');
    case 'JOIN':
      return bindJoin(ast, context, bindQuery);
    case 'TABLE_FUNCTION':
      return rename(
        await bindGenerator(ast.function, ast.with_ordinality === 'WITH_ORDINALITY', context),
        ast,
        ast.function.function_name,
      );
    case 'EXPRESSION_LIST':
      return rename(await bindValues(ast.values, context), ast, 'valueslist');
    case 'PIVOT':
      throw context.refuse('PIVOT or UNPIVOT', ast, 'use aggregates with FILTER');
    default:
      throw context.refuse('DESCRIBE, SHOW or SUMMARIZE', ast);
  }
}

/** Applies `AS alias(a, b)`. */
function rename(relation: Relation, ast: TableAst, fallback: string): Relation {
  const visible = visibleFields(relation.fields);
  const names = distinctNames(visible.map((field, i) => ast.column_name_alias?.[i] ?? field.name));
  const fields = visible.map(({ column }, i) => ({
    name: present(names[i]),
    table: ast.alias || fallback,
    column,
  }));
  return { ...relation, fields, hint: ast.hint ?? relation.hint };
}

async function bindJoin(ast: JoinAst, context: BindContext, bindQuery: QueryBinder): Promise<Relation> {
  const type = JOIN_TYPES[ast.join_type];
  if (!type || !['REGULAR', 'NATURAL', 'CROSS'].includes(ast.ref_type))
    throw context.refuse(`${ast.ref_type} JOIN`, ast);
  const left = await bindFrom(ast.left, context, bindQuery);
  const lateral = within(context, (names) => lookUp(names, { context, fields: left.fields }));
  const right = await bindFrom(ast.right, lateral, bindQuery);
  const subqueries = new Subqueries(context, bindQuery);
  const subquery: Clause['subquery'] = (query, clause) => subqueries.bind(query, clause);
  const written = await bindConditions(ast.condition, { context, fields: [...left.fields, ...right.fields], subquery });
  // An inner join's subqueries are filters above it. An outer join's are columns of the side that they look at.
  const [above, conditions] = partition(
    written,
    (condition) => type === 'inner' && subqueries.usedBy([condition]).length > 0,
  );
  const sides = { left, right };
  for (const { column, ast: at } of subqueries.usedBy(conditions)) {
    const side = SIDES.find((each) =>
      subqueries.inputsOf([column]).every((used) => usesOnly(used, columnsOf(sides[each].plan))),
    );
    if (!side)
      throw context.refuse(`a subquery over both sides of a ${type} join`, at, 'move it into WHERE, or join it first');
    sides[side] = { ...sides[side], plan: await subqueries.attach(sides[side].plan, [column]) };
  }
  const joined = await joinRelations(
    sides,
    type,
    { using: ast.using_columns, natural: ast.ref_type === 'NATURAL', conditions, at: ast },
    context,
  );
  return { ...joined, plan: await subqueries.filter(joined.plan, above) };
}
