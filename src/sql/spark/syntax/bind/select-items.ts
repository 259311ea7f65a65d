// The columns that the entries of a select list give.
import { present, QueryError } from '../../../../common/errors.js';
import { mapInOrder } from '../../../../common/lists.js';
import { sameName } from '../../../../common/quote.js';
import { call, type Expr, literal, sequence } from '../../../../plan/expr.js';
import { type ExprAst, type FunctionAst, objectsIn } from '../../../ast.js';
import { bindExpr, type Clause } from '../../../bind-expr.js';
import type { BindContext } from '../../../context.js';
import { type Field, member, unknownColumn } from '../../../scope.js';
import type { Item } from '../../../select-list.js';
import { defaultName } from '../names.js';
import { bound, callNode } from '../nodes.js';
import type { Selected } from '../select.js';
import { bindGenerator, isGenerator as generates, namesOf } from './generators.js';
import { expandStar } from './stars.js';

const isGenerator = (ast: ExprAst): ast is FunctionAst => ast.class === 'FUNCTION' && generates(ast);

/** The whole select list of each generator. */
const lists = new WeakMap<ExprAst, readonly ExprAst[]>();

/** Lets the generators of a select list know of each other, and returns them. */
export function linkGenerators(list: readonly Selected[]): FunctionAst[] {
  const entries = list.flatMap((ast) => (ast.class === 'STAR' ? ast.replace_list.map(({ value }) => value) : ast));
  const generators = entries.filter(isGenerator);
  for (const ast of generators) lists.set(ast, entries);
  return generators;
}

export async function selectItems(
  ast: Selected,
  fields: readonly Field[],
  context: BindContext,
  scratch: () => Clause,
): Promise<Item[]> {
  if (isGenerator(ast)) return generatorItems(ast, context, scratch);
  if (ast.aliases) throw new QueryError('BAD_QUERY', `only a generator can have the names (${ast.aliases.join(', ')})`);
  if (ast.class !== 'STAR') return [written(ast, fields)];
  const starred = await expandStar(ast, fields, context);
  if (starred.length === 0) throw context.refuse('a star that leaves no column', ast);
  const missing = ast.replace_list.find(({ key }) => !starred.some(({ name }) => sameName(key, name)));
  if (missing) throw unknownColumn([missing.key], fields);
  const items = await mapInOrder(starred, async ({ name, expr }): Promise<Item[]> => {
    const replacement = ast.replace_list.find(({ key }) => sameName(key, name));
    return replacement
      ? selectItems(replacement.value, fields, context, scratch)
      : [{ name, aliased: false, bind: async () => expr }];
  });
  return items.flat();
}

function written(ast: ExprAst, fields: readonly Field[]): Item {
  if (ast.class === 'POSITIONAL_REFERENCE' && !fields[ast.index - 1])
    throw new QueryError('BAD_QUERY', `there is no column number ${ast.index}; count from 1`);
  const name = ast.alias || defaultName(ast, fields);
  return { name, aliased: ast.alias !== '', bind: (clause) => bindExpr(ast, clause) };
}

async function generatorItems(
  ast: FunctionAst & Selected,
  context: BindContext,
  scratch: () => Clause,
): Promise<Item[]> {
  const list = present(lists.get(ast));
  // Spark would compute the window over the generated rows, and the binder does so over those before.
  if ([...objectsIn(list)].some((node) => node.class === 'WINDOW'))
    throw context.refuse('a generator beside a window function', ast, 'select one of them in a subquery first');
  const generators = list.filter(isGenerator);
  const names = namesOf(await bindGenerator(ast, scratch()), ast.aliases ?? (ast.alias ? [ast.alias] : []), ast);
  const place = generators.indexOf(ast);
  return names.map((name, i) => ({
    name,
    aliased: true,
    async bind(clause) {
      if (!clause.unnest)
        throw context.refuse(`"${name}", which a generator makes, in this clause`, ast, 'use LATERAL VIEW');
      const all = await mapInOrder(generators, (each) => bindGenerator(each, clause));
      const item = await clause.unnest(callNode('unnest', [bound(product(all.map(({ list }) => list)))]), clause);
      return present(all[place]?.columns[i]).of(all.length > 1 ? member(item, `g${place}`) : item);
    },
  }));
}

/** Several generators give a row for each combination of their items. */
function product(lists: readonly Expr[]): Expr {
  if (lists.length === 1) return present(lists[0]);
  const combination: Expr = literal(`[struct_pack(${lists.map((_, i) => `g${i} := g${i}`).join(', ')})]`);
  return lists.reduceRight(
    (inner, list, i) => call('flatten', call('list_transform', list, sequence(`lambda g${i}: `, inner))),
    combination,
  );
}
