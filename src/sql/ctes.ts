import { foldName, sameName } from '../common/quote.js';
import { freeColumns } from '../plan/correlation.js';
import { objectsIn, type QueryAst, type TableAst } from './ast.js';
import type { QueryBinder } from './bind-from.js';
import type { BindContext } from './context.js';
import { reread } from './reread.js';
import { type Relation, visibleFields } from './scope.js';

/** Adds a query's WITH tables to the context. One that is used once is planned in its place; any other, computed once. */
export function withCtes(ast: QueryAst, outer: BindContext, bindQuery: QueryBinder): BindContext {
  if (ast.cte_map.map.length === 0) return outer;
  const used = tablesIn(ast);
  let latest = outer;
  for (const { key, value } of ast.cte_map.map) {
    // A CTE sees only those before it.
    const context = latest;
    const bind = async (): Promise<Relation> => {
      const relation = await bindQuery(value.query.node, context);
      return {
        ...relation,
        fields: visibleFields(relation.fields).map(({ name, column }, i) => ({
          name: value.aliases[i] ?? name,
          column,
        })),
      };
    };
    const usesIn = (names: readonly string[]) => names.filter((name) => sameName(name, key)).length;
    // A recursive one's uses of itself do not bind it again.
    const table = usesIn(used) - usesIn(tablesIn(value)) > 1 ? computedOnce(bind, context) : bind;
    latest = { ...context, tables: new Map(context.tables).set(foldName(key), table) };
  }
  return latest;
}

/** The name of each table that a part of a query uses, once for each use. */
export function tablesIn(tree: object): string[] {
  return ([...objectsIn(tree)] as TableAst[]).flatMap((table) =>
    table.type === 'BASE_TABLE' ? [table.table_name] : [],
  );
}

function computedOnce(bind: () => Promise<Relation>, context: BindContext): () => Promise<Relation> {
  let read: (() => Relation) | undefined;
  return async () => {
    if (read) return read();
    const relation = await bind();
    // One that uses an outer query's columns differs from row to row.
    if (freeColumns(relation.plan).length > 0) return relation;
    const shared = context.share(relation.plan);
    read = () => reread(relation, shared, context);
    return read();
  };
}
