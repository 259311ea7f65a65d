import type { Column } from './expr.js';
import { columnsUsedBy, keepColumns, mapInputs, nodesOf, type Plan } from './nodes.js';
import { propertiesOf } from './properties.js';

/** A plan that emits only the `wanted` columns, and in which no node emits a column that is not needed above it. */
export function pruneColumns(plan: Plan, wanted: readonly Column[]): Plan {
  if (plan.kind === 'with') {
    const input = pruneColumns(plan.input, wanted);
    const uses = nodesOf(input).flatMap((node) => (node.kind === 'ref' && node.id === plan.id ? [node] : []));
    const read = uses.flatMap(({ outputs }) => outputs.map(({ from }) => from));
    return uses.length > 0 ? { ...plan, input, definition: pruneColumns(plan.definition, read) } : input;
  }
  const ids = new Set(wanted.map(({ id }) => id));
  const node = dropOutputs(plan, ids);
  if (node.kind === 'window' && node.calls.length === 0) return pruneColumns(node.input, wanted);
  const needed = [...(propertiesOf(node).passesColumns ? wanted : []), ...columnsUsedBy(node)];
  // A limit stays directly above its sort, where the two run as a top-N.
  if (node.kind === 'limit' && node.input.kind === 'sort') {
    const input = mapInputs(node.input, (below) => pruneColumns(below, [...needed, ...columnsUsedBy(node.input)]));
    return keepColumns({ ...node, input }, wanted);
  }
  const pruned = mapInputs(node, (input) => pruneColumns(input, needed));
  if (
    pruned.kind === 'project' &&
    pruned.outputs.every(({ column, expr }) => expr.kind === 'column' && expr.id === column.id)
  ) {
    return keepColumns(pruned.input, wanted);
  }
  return keepColumns(pruned, wanted);
}

function dropOutputs(plan: Plan, wanted: ReadonlySet<number>): Plan {
  switch (plan.kind) {
    case 'scan':
      return { ...plan, columns: plan.columns.filter(({ id }) => wanted.has(id)) };
    case 'project':
      return { ...plan, outputs: plan.outputs.filter(({ column }) => wanted.has(column.id)) };
    case 'aggregate': {
      const calls = plan.calls.filter(({ column }) => wanted.has(column.id));
      return calls.length + plan.groups.length > 0 ? { ...plan, calls } : { kind: 'oneRow' };
    }
    case 'window':
      return { ...plan, calls: plan.calls.filter(({ column }) => wanted.has(column.id)) };
    case 'ref':
      return { ...plan, outputs: plan.outputs.filter(({ column }) => wanted.has(column.id)) };
    case 'union':
      return { ...plan, outputs: plan.outputs.filter(({ column }) => wanted.has(column.id)) };
    default:
      return plan;
  }
}
