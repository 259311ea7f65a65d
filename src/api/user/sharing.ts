// Decides which functions must share which variables in a worker. Where none of them assigns a variable, each can have
// a copy. Otherwise it matters whether two variables of one name and value are one, and that is never guessed.
import { present, QueryError } from '../../common/errors.js';
import { groupBy } from '../../common/lists.js';
import type { ScopeNode } from '../../formats/shipment.js';
import { contextsOf } from './contexts.js';
import type { Inspector, Script } from './inspector.js';
import { isLinked } from './syntax.js';

/** One function's use of a variable. `owner` names, for messages, the user function that led to it. */
export type Binding = Readonly<{
  owner: string;
  code: object;
  script: Script;
  name: string;
  value: unknown;
  /** All variables of its scope. */
  scope: Readonly<Record<string, unknown>>;
  /** How many scopes lie outside the variable's. */
  depth: number;
  /** Whether it is at the top level of an ES module, which exists only once. */
  isInModule: boolean;
  isAssigned: boolean;
}>;

/** An export that was read from a module's namespace, and is sent as a plain value. */
export type Export = Readonly<{ owner: string; name: string; value: unknown }>;

export type Sharing = Readonly<{ scopes: ScopeNode[]; scopeOf: ReadonlyMap<Binding, number> }>;

const WAY_OUT = 'keep the value in an object, as in state.count, so that no function assigns the variable';

export function shareVariables(
  bindings: readonly Binding[],
  exports: readonly Export[],
  inspector: Inspector,
): Sharing {
  refuseLiveImports(bindings, exports);
  const mayBeShared = [...groupBy(bindings, ({ name }) => name).values()].flatMap((named) => {
    const assigned = named.filter(({ isAssigned }) => isAssigned);
    const touched = named.filter((each) => assigned.some((other) => alike(each, other)));
    return touched.filter((each) => touched.some((other) => other !== each && alike(each, other)));
  });
  const local = mayBeShared.filter(({ isInModule }) => !isInModule);
  const contexts = contextsOf(
    local.map(({ code }) => code),
    inspector,
  );
  // Each chain ends with the scope that holds the variable.
  const chains = new Map(mayBeShared.map((each): [Binding, unknown[]] => [each, [each.script]]));
  for (const [i, binding] of local.entries()) {
    const { owner, name, script, scope } = binding;
    const chain = contexts?.[i] ?? [];
    const depth = chain.findLastIndex(({ names }) => names.has(name));
    if (!Object.keys(scope).every((each) => chain[depth]?.names.has(each)))
      throw new QueryError(
        'USER_CODE',
        `${owner} uses "${name}", and it cannot be told which functions share it; ${WAY_OUT}`,
      );
    chains.set(binding, [script, ...chain.slice(0, depth + 1).map(({ id }) => id)]);
  }
  const holders = [...groupBy([...chains], ([, chain]) => chain.at(-1))];
  const ids = new Map(holders.map(([holder], id) => [holder, id]));
  const scopes = holders.map(([, held]) => ({
    parent: ids.get(present(held[0])[1].findLast((outer, i, all) => i < all.length - 1 && ids.has(outer))),
    names: [...new Set(held.map(([{ name }]) => name))],
  }));
  return { scopes, scopeOf: new Map([...chains].map(([binding, chain]) => [binding, present(ids.get(chain.at(-1)))])) };
}

/** Scopes that differ in anything are certainly two. That they look alike proves nothing. */
function alike(a: Binding, b: Binding): boolean {
  if (a.script !== b.script || a.depth !== b.depth || a.isInModule !== b.isInModule) return false;
  const isEqual = (name: string) => Object.hasOwn(b.scope, name) && Object.is(a.scope[name], b.scope[name]);
  return a.isInModule || a.scope === b.scope ? isEqual(a.name) : Object.keys(a.scope).every(isEqual);
}

/** An import follows the variable that it comes from, but looks like a variable of the importing module. */
function refuseLiveImports(bindings: readonly Binding[], exports: readonly Export[]): void {
  const inModules = bindings.filter(({ isInModule }) => isInModule);
  for (const { script, name, value } of inModules.filter(({ isAssigned }) => isAssigned)) {
    const equal = inModules.filter((other) => other.script !== script && Object.is(other.value, value));
    const reader =
      exports.find((other) => Object.is(other.value, value)) ??
      equal.find((other) => isLinked(other.script.source(), 'import', other.name));
    if (reader && isLinked(script.source(), 'export', name))
      throw new QueryError(
        'USER_CODE',
        `${reader.owner} imports "${reader.name}", which may be the "${name}" that another of its functions assigns; ${WAY_OUT}`,
      );
  }
}
