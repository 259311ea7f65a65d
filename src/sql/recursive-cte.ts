import { present, QueryError } from '../common/errors.js';
import { mapInOrder } from '../common/lists.js';
import { foldName, sameName } from '../common/quote.js';
import { freeColumns } from '../plan/correlation.js';
import { estimate } from '../plan/estimate.js';
import type { Column } from '../plan/expr.js';
import { nodesOf, type Plan, type Recursive, type With } from '../plan/nodes.js';
import { optimize } from '../plan/optimize.js';
import { NULL_TYPE, replaceTypes } from '../plan/types.js';
import type { RecursiveAst } from './ast.js';
import type { QueryBinder } from './bind-from.js';
import type { BindContext } from './context.js';
import { tablesIn } from './ctes.js';
import { type Relation, visibleFields } from './scope.js';
import { bindSetOperation } from './set-operations.js';

/** The first query gives the columns their names and types, and the rows of each step are cast to those. */
export async function bindRecursive(
  ast: RecursiveAst,
  context: BindContext,
  bindQuery: QueryBinder,
): Promise<Relation> {
  const { cte_name: name, left, right, modifiers, cte_map } = ast;
  if (ast.key_targets?.length)
    throw context.refuse('USING KEY in a recursive CTE', ast.key_targets[0], "pick each key's row after the recursion");
  if (!tablesIn([right, cte_map]).some((table) => sameName(table, name))) {
    const union = { modifiers, cte_map, left, right, setop_type: 'UNION', setop_all: ast.union_all };
    return bindSetOperation({ ...union, type: 'SET_OPERATION_NODE' }, context, bindQuery);
  }
  const first = await bindQuery(left, context);
  const columns = visibleFields(first.fields).map(({ name: own, column: { type, width } }, i) =>
    context.columns.make(
      ast.aliases[i] ?? own,
      replaceTypes(type, (inner) => (inner === NULL_TYPE ? 'INTEGER' : undefined)),
      width,
    ),
  );
  const rows = await emitting(columns, first, name, context);
  const anchor: Plan = ast.union_all ? rows : { kind: 'aggregate', input: rows, groups: columns, calls: [] };
  const id = localId(context);
  const expected = estimate(
    optimize({ plan: uncorrelated(anchor, name, context), result: fieldsOf(columns) }).plan,
  ).rows;
  const before = async (): Promise<Relation> => {
    const outputs = columns.map((from) => ({ from, column: context.columns.make(from.name, from.type, from.width) }));
    return {
      plan: { kind: 'ref', id, outputs, rows: expected, isPerStep: true },
      fields: fieldsOf(outputs.map(({ column }) => column)),
    };
  };
  const tables = new Map(context.tables).set(foldName(name), before);
  const step = await withOwnDefinitions(id, { ...context, tables }, async (inner) =>
    emitting(columns, await bindQuery(right, inner), name, context),
  );
  const plan: Recursive = {
    kind: 'recursive',
    id,
    name,
    columns,
    anchor,
    step,
    isDistinct: !ast.union_all,
    steps: 0,
    done: [],
  };
  return { plan: uncorrelated(plan, name, context), fields: fieldsOf(columns) };
}

const fieldsOf = (columns: readonly Column[]) => columns.map((column) => ({ name: column.name, column }));

/** The definitions of the whole query count up from 0, so any other takes a negative id. */
const localId = (context: BindContext) => -context.columns.make('', '').id;

function uncorrelated(plan: Plan, name: string, context: BindContext): Plan {
  if (freeColumns(plan).length === 0) return plan;
  throw context.refuse(
    `an outer query's column in the recursive CTE ${name}`,
    undefined,
    'start it from every value of that column, and join the result',
  );
}

async function emitting(
  columns: readonly Column[],
  { plan, fields }: Relation,
  name: string,
  context: BindContext,
): Promise<Plan> {
  const given = visibleFields(fields);
  if (given.length !== columns.length)
    throw new QueryError(
      'BAD_QUERY',
      `the recursive CTE ${name} has ${columns.length} columns and its step ${given.length}; select the same columns on each side`,
    );
  const outputs = await mapInOrder(columns, async (column, i) => {
    const from = present(given[i]).column;
    return { column, expr: from.type === column.type ? from : await context.dialect.widen(from, column.type, context) };
  });
  return { kind: 'project', input: plan, outputs };
}

/** Binds a step. What it shares is computed once for the whole query, unless that differs from step to step. */
async function withOwnDefinitions(
  id: number,
  context: BindContext,
  bind: (inner: BindContext) => Promise<Plan>,
): Promise<Plan> {
  const own: Pick<With, 'id' | 'definition'>[] = [];
  const share: BindContext['share'] = (definition) => {
    const isOwn = (node: Plan) => node.kind === 'ref' && [{ id }, ...own].some((each) => each.id === node.id);
    if (!nodesOf(definition).some(isOwn)) return context.share(definition);
    const added = { id: localId(context), definition };
    own.push(added);
    return (outputs) => ({ kind: 'ref', id: added.id, outputs, rows: estimate(definition).rows, isPerStep: true });
  };
  const step = await bind({ ...context, share });
  return own.reduceRight<Plan>((input, added) => ({ kind: 'with', ...added, input }), step);
}
