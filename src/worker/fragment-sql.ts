import { present } from '../common/errors.js';
import { selectList } from '../formats/fetched.js';
import { allOf, columnSql, exprSql, operation, syntax } from '../plan/expr.js';
import { bySide, columnsOf, type Join, type JoinType, type Plan } from '../plan/nodes.js';
import { callSql, joinConditionSql, orderSql, windowExpr } from '../plan/print.js';
import { asOfKey } from '../plan/sort-key.js';
import { branchOf } from '../stages/variants.js';
import { filterSql } from './filter-sql.js';
import { recursiveSql } from './recursion.js';
import { viaPairsSql, withConditionsInKeys, wouldLoop } from './residual-join.js';

/** A fragment as one SELECT. `given` has the SQL of its sources, and of any other node that is already computed. */
export function fragmentSql(plan: Plan, given: ReadonlyMap<Plan, string>): string {
  const sql = (node: Plan): string => given.get(node) ?? nodeSql(node, sql);
  return sql(plan);
}

function nodeSql(plan: Plan, sql: (input: Plan) => string): string {
  switch (plan.kind) {
    case 'scan':
    case 'exchange':
    case 'repartition':
    case 'ref':
    case 'lateLimit':
    case 'mapPartitions':
      return present<string>(undefined, `the input of a ${plan.kind}`);
    case 'with':
      return sql(plan.input);
    case 'recursive':
      return recursiveSql(plan, sql, nodeSql);
    case 'oneRow':
      return `SELECT ${selectList([])}`;
    case 'filter':
      return filterSql(plan, sql(plan.input));
    case 'project':
      return `SELECT ${selectList(plan.outputs.map(({ column, expr }) => `${exprSql(expr)} AS ${columnSql(column)}`))} FROM (${sql(plan.input)})`;
    case 'join':
      return (plan.asOf ? asOfSql : joinSql)(plan, sql(plan.left), sql(plan.right));
    case 'aggregate': {
      const groups = plan.groups.map(columnSql);
      const calls = plan.calls.map((call) => `${callSql(call)} AS ${columnSql(call.column)}`);
      return `SELECT ${selectList([...groups, ...calls])} FROM (${sql(plan.input)}) GROUP BY ${groups.join(', ') || '()'}`;
    }
    case 'window': {
      const calls = plan.calls.map(
        (call) => `${exprSql(windowExpr(call, plan.partition))} AS ${columnSql(call.column)}`,
      );
      return `SELECT *, ${calls.join(', ')} FROM (${sql(plan.input)})`;
    }
    case 'unnest':
      return `SELECT *, ${plan.lists.map(({ column, expr }) => `unnest(${exprSql(expr)}) AS ${columnSql(column)}`).join(', ')} FROM (${sql(plan.input)})`;
    case 'union':
      return plan.inputs.map((_, index) => sql(branchOf(plan, index))).join(' UNION ALL ');
    case 'sort':
      return `SELECT * FROM (${sql(plan.input)}) ORDER BY ${orderSql(plan.order)}`;
    case 'limit': {
      // In one SELECT with its ORDER BY, DuckDB keeps only the top rows.
      const input = plan.input.kind === 'sort' ? sql(plan.input) : `SELECT * FROM (${sql(plan.input)})`;
      return `${input} LIMIT ${plan.count ?? 'ALL'} OFFSET ${plan.offset}`;
    }
  }
}

const MIRRORED: Partial<Record<JoinType, JoinType>> = { inner: 'inner', left: 'right', right: 'left', full: 'full' };

/** DuckDB builds its hash table from the second table, so the sides change places if the left is the smaller. */
function joinSql(given: Join, left: string, right: string): string {
  const join = withConditionsInKeys(given);
  if (wouldLoop(join)) return viaPairsSql(join, left, right);
  const mirrored = join.method?.build === 'left' ? MIRRORED[join.type] : undefined;
  const [first, second] = mirrored ? [right, left] : [left, right];
  const columns = selectList(columnsOf(join).map(columnSql));
  return `SELECT ${columns} FROM (${first}) ${(mirrored ?? join.type).toUpperCase()} JOIN (${second}) ON ${joinConditionSql(join)}`;
}

/** DuckDB's ASOF join lets a null time match where there are keys, so such a row is given no key. */
function asOfSql(join: Join, left: string, right: string): string {
  const given = present(join.asOf);
  const asOf = { ...given, ...bySide((side) => asOfKey(given[side], given.type)) };
  const keys = join.keys.map((key, i) => {
    const own = bySide((side) => asOfKey(key[side], key.type, key.nullSafe));
    const ifTimed = syntax(['CASE WHEN ', ' IS NOT NULL THEN ', ' END'], given.left, own.left);
    return { ...key, left: i === 0 ? ifTimed : own.left, right: own.right, nullSafe: false };
  });
  const known = [...keys, asOf].map((key) => operation('IS NOT NULL', key.right));
  // Left bare, an equality with a collation would be one more key to DuckDB.
  const conditions = join.conditions.map((condition) => syntax(['(', ') IS TRUE'], condition));
  return `SELECT ${selectList(columnsOf(join).map(columnSql))} FROM (${left})
    ASOF LEFT JOIN (FROM (${right}) WHERE ${exprSql(allOf(known))}) ON ${joinConditionSql({ ...join, keys, asOf, conditions })}`;
}

/** SQL cannot write a semi or anti join the other way round; only DuckDB's optimizer can build on its left side. */
export function needsOptimizerToMirror(join: Join): boolean {
  return join.method?.build === 'left' && MIRRORED[join.type] === undefined;
}
