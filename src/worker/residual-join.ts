// DuckDB runs an outer, semi or anti join as a nested loop unless each of its conditions compares one side with the
// other. An inner join has no such limit, so one is made to find the pairs.
import { partition } from '../common/lists.js';
import { selectList } from '../formats/fetched.js';
import { columnSql, columnsIn, type Expr, sequence, usesOnly } from '../plan/expr.js';
import { isHarmless } from '../plan/failure.js';
import { bySide, columnsOf, type Join, keepsUnmatched, SIDES, type Side } from '../plan/nodes.js';
import { joinConditionSql } from '../plan/print.js';
import { nullOf } from '../plan/types.js';
import { heldFilterSql } from './filter-sql.js';

const sideOf = (expr: Expr, join: Join): Side | undefined =>
  SIDES.find((side) => usesOnly(expr, columnsOf(join[side])));

function comparesSides(condition: Expr, join: Join): boolean {
  if (condition.kind !== 'operation' || !/^([<=>]+|IS (NOT )?DISTINCT FROM|BETWEEN)$/.test(condition.op)) return false;
  const [first, ...others] = condition.args.map((arg) => (columnsIn(arg).length > 0 ? sideOf(arg, join) : undefined));
  return first !== undefined && others.every((side) => side !== undefined && side !== first);
}

/** A row that fails a condition on its own side gets a null key, and so no partner. */
export function withConditionsInKeys(join: Join): Join {
  const index = join.keys.findIndex(({ nullSafe }) => !nullSafe);
  let key = join.keys[index];
  if (join.type === 'inner' || !key) return join;
  const conditions = [];
  for (const condition of join.conditions) {
    const side = sideOf(condition, join);
    if (side && isHarmless(condition))
      key = { ...key, [side]: sequence('CASE WHEN ', condition, ' THEN ', key[side], ' END') };
    else conditions.push(condition);
  }
  return { ...join, keys: join.keys.with(index, key), conditions };
}

export function wouldLoop(join: Join): boolean {
  return join.type !== 'inner' && join.keys.length > 0 && !join.conditions.every((each) => comparesSides(each, join));
}

/** Numbers the rows whose fate depends on having a partner, and looks for their numbers among the pairs. */
export function viaPairsSql(join: Join, left: string, right: string): string {
  const [rows, emitsPairs] = [{ left, right }, join.type !== 'semi' && join.type !== 'anti'];
  const tested = SIDES.filter((side) => keepsUnmatched(join.type, side) || (!emitsPairs && side === 'left'));
  const from = bySide((side) => (tested.includes(side) ? `${side}_rows` : `(${rows[side]})`));
  const [probe, build] = join.method?.build === 'left' ? [from.right, from.left] : [from.left, from.right];
  const names = columnsOf(join).map(columnSql);
  const kept = [...(emitsPairs ? names : []), ...tested.map((side) => `${side}_number`)];
  const [conditions, risky] = partition(join.conditions, isHarmless);
  const matched = `FROM ${probe} JOIN ${build} ON ${joinConditionSql({ ...join, conditions })}`;
  const definitions = [
    ...tested.map(
      (side) => `${side}_rows AS MATERIALIZED (SELECT *, row_number() OVER () AS ${side}_number FROM (${rows[side]}))`,
    ),
    `pairs AS MATERIALIZED (SELECT ${kept.join(', ')} FROM (${heldFilterSql(risky, matched)}))`,
  ];
  const alone = tested.map((side) => {
    const items = columnsOf(join).map(
      (column) => `${sideOf(column, join) === side ? '' : `${nullOf(column.type)} AS `}${columnSql(column)}`,
    );
    const test = `${join.type === 'semi' ? 'SEMI' : 'ANTI'} JOIN (SELECT ${side}_number FROM pairs) USING (${side}_number)`;
    return `SELECT ${selectList(items)} FROM ${side}_rows ${test}`;
  });
  const parts = [...(emitsPairs ? [`SELECT ${selectList(names)} FROM pairs`] : []), ...alone];
  return `SELECT * FROM (WITH ${definitions.join(', ')} ${parts.join(' UNION ALL ')})`;
}
