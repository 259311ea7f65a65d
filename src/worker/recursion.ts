// A recursion that runs to its end in one task, as DuckDB's own.
import { packError } from '../common/errors.js';
import { quoteText } from '../common/quote.js';
import { selectList } from '../formats/fetched.js';
import { columnSql } from '../plan/expr.js';
import type { Plan, Recursive, Ref } from '../plan/nodes.js';
import { constantParts, MAX_STEPS, tooManySteps } from '../plan/recursion.js';
import { nullOf } from '../plan/types.js';

type Printer = (plan: Plan) => string;

const tableOf = ({ id }: Readonly<{ id: number }>) => `"rows ${id}"`;
const counterOf = ({ id }: Recursive) => `dovetail_steps_${Math.abs(id)}`;

/** It must have run before the recursion does. A column could not count the steps, since UNION would compare it. */
export function counterSql(node: Recursive): string {
  return `CREATE OR REPLACE SEQUENCE ${counterOf(node)} START ${node.steps + 1}`;
}

export function refSql({ outputs }: Ref, rows: string): string {
  const items = outputs.map(({ column, from }) => `shared.${columnSql(from)} AS ${columnSql(column)}`);
  return `SELECT ${selectList(items)} FROM ${rows} AS shared`;
}

/** `sql` prints a whole plan, and `nodeSql` one node over inputs that its second argument prints. */
export function recursiveSql(node: Recursive, sql: Printer, nodeSql: (node: Plan, input: Printer) => string): string {
  const parts = constantParts(node);
  const partName = (index: number) => `"part ${index} of ${node.id}"`;
  const inStep: Printer = (plan) => {
    if (parts.includes(plan)) return `SELECT * FROM ${partName(parts.indexOf(plan))}`;
    if (plan.kind === 'ref') return refSql(plan, tableOf(plan));
    if (plan.kind !== 'with') return nodeSql(plan, inStep);
    return `SELECT * FROM (WITH ${tableOf(plan)} AS MATERIALIZED (${inStep(plan.definition)}) FROM (${inStep(plan.input)}))`;
  };
  const columns = node.columns.map(columnSql).join(', ');
  const complaint = quoteText((packError(tooManySteps(node, 'inOneTask')) as Error).message);
  const counting = `
    SELECT ${node.columns.map(({ type }) => nullOf(type)).join(', ')} FROM (SELECT count(*) AS n FROM ${tableOf(node)})
    WHERE CASE WHEN n > 0 AND nextval('${counterOf(node)}') > ${MAX_STEPS.inOneTask} THEN error(${complaint}) ELSE false END`;
  const tables = [
    ...parts.map((part, i) => `${partName(i)} AS MATERIALIZED (${sql(part)})`),
    `${tableOf(node)} AS (
      SELECT ${columns} FROM (${sql(node.anchor)}) UNION ${node.isDistinct ? '' : 'ALL'}
      FROM (SELECT ${columns} FROM (${inStep(node.step)}) UNION ALL ${counting}))`,
  ];
  return `SELECT * FROM (WITH RECURSIVE ${tables.join(', ')} FROM ${tableOf(node)})`;
}
