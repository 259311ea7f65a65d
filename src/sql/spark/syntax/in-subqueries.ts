import type { ExprAst, QueryAst } from '../../ast.js';
import type { Cursor } from './cursor.js';
import { printedAs } from './names.js';
import { callNode, constant } from './nodes.js';

/** Set on the node around a clause's condition, where null and false come to the same. */
export type Condition = ExprAst & { isCondition?: boolean };

const isIn = (ast: ExprAst): boolean =>
  ast.class === 'OPERATOR'
    ? ast.type === 'OPERATOR_NOT' && ast.children.some(isIn)
    : ast.class === 'SUBQUERY' && ast.child !== null;

const isNull = (ast: ExprAst): boolean =>
  ast.class === 'CAST' ? isNull(ast.child) : ast.class === 'CONSTANT' && ast.value.is_null;

/**
 * Spark turns `x IN (subquery)` and `x NOT IN (subquery)` into tests for a matching row, after it has moved each NOT down
 * to them. So as a value, each is false where the standard has null.
 */
export function settleInSubqueries(cursor: Cursor, query: QueryAst): void {
  const seen = new Set<object>();
  const pending = [{ node: query as object, isCondition: false, isNegated: false }];
  for (let next = pending.pop(); next; next = pending.pop()) {
    const ast = next.node as Condition;
    if (seen.has(ast)) continue;
    seen.add(ast);
    const isLogical = ast.class === 'CONJUNCTION' || ast.type === 'OPERATOR_NOT';
    const inner = {
      isCondition: ast.isCondition === true || (isLogical && next.isCondition),
      isNegated: isLogical && next.isNegated !== (ast.type === 'OPERATOR_NOT'),
    };
    const children = (isLogical || ast.isCondition) && 'children' in ast ? ast.children : Object.values(ast);
    for (const node of children) if (typeof node === 'object' && node) pending.push({ node, ...inner });
    // In these two forms, the answer depends on which of Spark's rewrites applies first.
    if (ast.class === 'COMPARISON' && /^COMPARE_(NOT)?EQUAL$/.test(ast.type) && [ast.left, ast.right].some(isIn))
      throw cursor.refuse('= or <> on the result of IN (subquery)', 'use it as it is, or with NOT', ast);
    if (ast.class !== 'SUBQUERY' || !ast.child || next.isCondition) continue;
    if (isNull(ast.child)) throw cursor.refuse('NULL IN (subquery) as a value', 'use EXISTS', ast);
    const test = { ...ast, alias: '' };
    // It is changed in place, since nodes that bind themselves hold on to their operands.
    Object.assign(ast, callNode('coalesce', [test, constant('BOOLEAN', next.isNegated)], ast), { alias: ast.alias });
    for (const key of ['subquery', 'child']) Reflect.deleteProperty(ast, key);
    printedAs(ast, (print) => print(test));
  }
}
