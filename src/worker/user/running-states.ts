// Folds a group's rows into its state as they pass, so that memory grows with the groups and not with their rows.
// DuckDB's bindings cannot register an aggregate, so a scalar function below the aggregate keeps the states:
//
//   aggregate f(x) by k     becomes     project k, f$result(handles)
//                                       └─ aggregate list(handle) by k
//                                          └─ project *, f$add(key of k, x) AS handle
//
// Only the row that starts a state gets its handle; all others get null.
import { present } from '../../common/errors.js';
import { type Column, call, cast, type Expr, literal, operation, syntax, text } from '../../plan/expr.js';
import {
  type Aggregate,
  type AggregateCall,
  columnsOf,
  extend,
  mapInputs,
  nodesOf,
  type Plan,
  passThrough,
} from '../../plan/nodes.js';
import { checkState, finish, foldOf, freeze, mergeAll } from './aggregate.js';
import type { AggregateDefinition } from './definition.js';
import type { Scalar } from './scalar.js';

/** The states of one call in one query. A handle is a position in `states`. */
type Table = Readonly<{ handles: Map<unknown, number>; states: unknown[] }>;

export class RunningStates {
  private readonly tables = new Map<unknown, Table>();
  private made = 0;

  constructor(private readonly definitions: readonly AggregateDefinition[]) {}

  scalarsOf({ id, code, parameters, returns, nulls }: AggregateDefinition): Omit<Scalar, 'explain'>[] {
    const add = (table: unknown, key: unknown, ...args: unknown[]) => {
      const { handles, states } = present(this.tables.get(table));
      const known = handles.get(key);
      const handle = known ?? states.push(checkState(code.start())) - 1;
      states[handle] = checkState(code.add(states[handle], ...args));
      if (known !== undefined) return null;
      handles.set(key, handle);
      return handle;
    };
    // A group has several states if DuckDB takes keys for equal whose bytes are not.
    const take = (table: unknown, taken: unknown) => {
      const { handles, states } = present(this.tables.get(table));
      if (handles.size > 0) handles.clear();
      const own = ((taken ?? []) as number[]).map((handle) => {
        const state = checkState(states[handle]);
        states[handle] = undefined;
        return state;
      });
      return mergeAll(code, own);
    };
    const overHandles = { parameters: ['INTEGER', 'INTEGER[]'], nulls: true };
    return [
      { id: `${id}$add`, parameters: ['INTEGER', 'VARCHAR', ...parameters], returns: 'INTEGER', nulls, code: add },
      { ...overHandles, id: `${id}$result`, returns, code: (table, taken) => finish(code, take(table, taken)) },
      { ...overHandles, id: `${id}$state`, returns: 'BLOB', code: (table, taken) => freeze(take(table, taken)) },
    ];
  }

  /** Calls `use` with a fragment whose aggregates keep states, and drops those afterwards. */
  async within<T>(fragment: Plan, use: (fragment: Plan) => Promise<T>): Promise<T> {
    if (this.definitions.length === 0) return use(fragment);
    const tables: number[] = [];
    let lastId = nodesOf(fragment)
      .flatMap(columnsOf)
      .reduce((most, { id }) => Math.max(most, id), 0);
    const makers = {
      column: (name: string, type: string): Column => ({ kind: 'column', id: ++lastId, name, type }),
      table: () => {
        tables.push(++this.made);
        this.tables.set(this.made, { handles: new Map(), states: [] });
        return literal(String(this.made));
      },
    };
    const visit = (plan: Plan): Plan => {
      if (plan.kind === 'recursive') return plan;
      const node = mapInputs(plan, visit);
      return node.kind === 'aggregate' ? this.rewrite(node, makers) : node;
    };
    try {
      return await use(visit(fragment));
    } finally {
      for (const table of tables) this.tables.delete(table);
    }
  }

  private rewrite(node: Aggregate, make: { column(name: string, type: string): Column; table(): Expr }): Plan {
    const parts = node.calls.map((whole) => {
      const found = this.stepOf(whole);
      if (!found) return { call: whole, output: { column: whole.column, expr: whole.column } };
      const { id, parameters } = found.definition;
      const [table, handle, handles] = [make.table(), make.column(id, 'INTEGER'), make.column(id, 'INTEGER[]')];
      const args = whole.args.map((arg, i) => cast(arg, present(parameters[i])));
      const add = call(`${id}$add`, table, keyOf(node.groups), ...args);
      const listed: AggregateCall = {
        column: handles,
        name: 'list',
        args: [handle],
        argTypes: [handle.type],
        distinct: false,
        order: [],
        filter: operation('IS NOT NULL', handle),
      };
      return {
        added: {
          column: handle,
          expr: whole.filter ? syntax(['CASE WHEN ', ' THEN ', ' END'], whole.filter, add) : add,
        },
        call: listed,
        output: { column: whole.column, expr: call(`${id}$${found.step}`, table, handles) },
      };
    });
    const added = parts.flatMap((part) => part.added ?? []);
    if (added.length === 0) return node;
    return {
      kind: 'project',
      input: { ...node, input: extend(node.input, added), calls: parts.map((part) => part.call) },
      outputs: [...passThrough(node.groups), ...parts.map((part) => part.output)],
    };
  }

  /** DISTINCT and ORDER BY need all of a group's inputs before the first can be added. */
  private stepOf({ name, fold, distinct, order, args }: AggregateCall) {
    const definition = this.definitions.find(({ id }) => id === name);
    if (!definition || distinct || order.length > 0 || args.length !== definition.parameters.length) return undefined;
    const { whole, partial } = foldOf(definition);
    const step = fold?.whole === whole ? 'result' : fold?.whole === partial ? 'state' : undefined;
    return step && { definition, step };
  }
}

/** Text that differs between any two groups. */
function keyOf(groups: readonly Column[]): Expr {
  if (groups.length === 0) return text('');
  return call('hex', call('create_sort_key', ...groups.flatMap((group) => [group, text('ASC NULLS LAST')])));
}
