import { partition } from '../common/lists.js';
import { allOf, type Expr, exprSql } from '../plan/expr.js';
import { isHarmless } from '../plan/failure.js';
import { type Filter, inputsOf } from '../plan/nodes.js';

/**
 * DuckDB moves a filter down and reorders its conditions, which could make one fail on a row that another drops, or
 * double its size at each projection. So it is left free to do that only where neither can happen.
 */
export function filterSql({ conditions, input }: Filter, rows: string): string {
  const isOnSource = inputsOf(input).length === 0;
  const [free, held] = partition(conditions, (condition) =>
    isOnSource && conditions.length === 1 ? true : input.kind !== 'project' && isHarmless(condition),
  );
  const filtered = free.length > 0 ? `SELECT * FROM (${rows}) WHERE ${exprSql(allOf(free))}` : rows;
  return heldFilterSql(partition(held, isHarmless).flat(), filtered);
}

/** CASE keeps the conditions in their order, and no filter is moved past a column that may call `random()`. */
export function heldFilterSql(conditions: readonly Expr[], rows: string): string {
  if (conditions.length === 0) return rows;
  const failed = conditions.map((condition) => `WHEN (${exprSql(condition)}) IS NOT TRUE THEN false`).join(' ');
  const marked = `SELECT *, coalesce(CASE ${failed} ELSE true END, random() < 2) AS passes FROM (${rows})`;
  return `SELECT * EXCLUDE (passes) FROM (${marked}) WHERE passes`;
}
