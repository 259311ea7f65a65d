// Values that a worker already has, and so need only be named.
import { createRequire } from 'node:module';
import type { ValueNode } from '../../formats/shipment.js';

const NODE_MODULES = `assert assert/strict buffer crypto fs fs/promises net os path perf_hooks process querystring
  string_decoder timers/promises url util zlib`.split(/\s+/);

let known: Map<unknown, ValueNode> | undefined;

export function knownValue(value: unknown): ValueNode | undefined {
  known ??= listKnown();
  return known.get(value);
}

function listKnown(): Map<unknown, ValueNode> {
  const found = new Map<unknown, ValueNode>();
  const add = (value: unknown, node: ValueNode) => {
    if ((typeof value === 'symbol' || Object(value) === value) && !found.has(value)) found.set(value, node);
  };
  for (const [name, value] of dataOf(globalThis)) {
    // What a program has put there itself is enumerable, and a worker does not have it.
    if (Object.prototype.propertyIsEnumerable.call(globalThis, name) || Object(value) !== value) continue;
    add(value, { kind: 'global', code: name });
    if (value === globalThis) continue;
    for (const [key, member] of dataOf(value as object))
      add(member, { kind: 'global', code: `${name}[${JSON.stringify(key)}]` });
  }
  const require = createRequire(import.meta.url);
  for (const module of NODE_MODULES.map((name) => `node:${name}`)) {
    const exported: object = require(module);
    add(exported, { kind: 'module', module });
    for (const [name, member] of dataOf(exported))
      if (typeof member === 'function') add(member, { kind: 'module', module, name });
  }
  return found;
}

/** Getters are left alone, since some load a module or print a warning. */
function dataOf(object: object): [string, unknown][] {
  return Object.entries(Object.getOwnPropertyDescriptors(object)).map(([name, { value }]) => [name, value]);
}

/** The module of Node's that `import * as name` gave this object for. */
export function knownNamespace(value: object): ValueNode | undefined {
  const node = knownValue(Object.getOwnPropertyDescriptor(value, 'default')?.value);
  return Reflect.get(value, Symbol.toStringTag) === 'Module' && node?.kind === 'module' && !node.name
    ? node
    : undefined;
}
