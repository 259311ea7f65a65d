// Values that a worker already has, and so need only be named.
import vm from 'node:vm';
import { loadPackage } from '../../common/load-package.js';
import type { ValueNode } from '../../formats/shipment.js';

const words = (text: string) => text.split(/\s+/);

const NODE_MODULES =
  words(`util/types assert assert/strict async_hooks buffer child_process crypto dns dns/promises events fs
  fs/promises http https net os path perf_hooks process querystring readline stream stream/promises string_decoder timers
  timers/promises tls tty url util v8 zlib`);

/** The globals that Node adds to the language's, less some that few functions use. */
export const NODE_GLOBALS: ReadonlySet<string> = new Set(
  words(`AbortController AbortSignal Blob Buffer Event EventTarget FormData Headers ReadableStream Request Response
  TextDecoder TextEncoder TransformStream URL URLSearchParams WritableStream atob btoa clearImmediate clearInterval
  clearTimeout console crypto fetch global navigator performance process queueMicrotask setImmediate setInterval
  setTimeout structuredClone`),
);

const UNNAMED = [
  ...['function* () {}', 'async function () {}', 'async function* () {}', 'Int8Array'].map(
    (code) => `Object.getPrototypeOf(${code})`,
  ),
  'Object.getPrototypeOf(Object.getPrototypeOf([].values()))',
  'process.env',
];

let pristine: typeof globalThis | undefined;

/** The language's own globals, as no program has touched them. */
export function pristineGlobals(): typeof globalThis {
  pristine ??= vm.runInNewContext('globalThis');
  return pristine as typeof globalThis;
}

/** Monitoring tools replace this method, to make their wrappers look like what they wrap. */
export const textOf = (code: unknown): string => pristineGlobals().Function.prototype.toString.call(code);

export const isNative = (code: unknown) =>
  typeof code === 'function' && /^function [^(]*\(\) \{ \[native code\] \}$/.test(textOf(code));

/** Whether `value` is the built-in that `model` is in an untouched context. */
export function isSameBuiltIn(value: unknown, model: unknown): boolean {
  if (typeof model !== 'function') return Object(model) === model ? Object(value) === value : Object.is(value, model);
  return isNative(value) && textOf(value) === textOf(model);
}

let known: Map<unknown, ValueNode> | undefined;

/** A function that a program has put in place of one of Node's is listed too, so the caller must check whose it is. */
export function knownValue(value: unknown): ValueNode | undefined {
  known ??= listKnown();
  return known.get(value);
}

export function allKnown(): Iterable<unknown> {
  known ??= listKnown();
  return known.keys();
}

function listKnown(): Map<unknown, ValueNode> {
  const found = new Map<unknown, ValueNode>();
  const add = (value: unknown, node: ValueNode) => {
    if ((typeof value === 'symbol' || Object(value) === value) && !found.has(value)) found.set(value, node);
  };
  const addWithMembers = (code: string, value: unknown, model: unknown, depth: number) => {
    add(value, { kind: 'global', code });
    if (depth === 0 || Object(value) !== value || value === globalThis || value === process) return;
    for (const [key, member] of dataOf(value as object)) {
      const original = Object.getOwnPropertyDescriptor(model ?? {}, key)?.value;
      const isOwn = model ? isSameBuiltIn(member, original) : typeof member === 'function' || key === 'prototype';
      if (isOwn && key !== 'constructor')
        addWithMembers(`${code}[${JSON.stringify(key)}]`, member, original, key === 'prototype' ? depth : 0);
    }
  };
  const models = pristineGlobals();
  for (const name of Object.getOwnPropertyNames(models)) {
    const [value, model] = [Reflect.get(globalThis, name), Reflect.get(models, name)];
    if (!NODE_GLOBALS.has(name) && isSameBuiltIn(value, model)) addWithMembers(name, value, model, 1);
  }
  for (const code of UNNAMED)
    addWithMembers(code, vm.runInThisContext(code), vm.runInNewContext(code, { process: { env: {} } }), 1);
  for (const module of NODE_MODULES.map((name) => `node:${name}`)) {
    const exported = loadPackage<object>(module);
    add(exported, { kind: 'module', module });
    for (const [name, value] of dataOf(exported)) {
      if (typeof value === 'function' || name === 'constants' || name === 'prototype')
        add(value, { kind: 'module', module, name });
      for (const [member, held] of typeof value === 'function' ? dataOf(value) : [])
        if (typeof held === 'function' || member === 'prototype') add(held, { kind: 'module', module, name, member });
    }
  }
  // To read one of Node's lazy globals would load it. One that a function holds has been loaded.
  for (const [name, value] of dataOf(globalThis)) if (NODE_GLOBALS.has(name)) addWithMembers(name, value, undefined, 1);
  return found;
}

/** Getters are left alone, since some load a module or print a warning. */
function dataOf(object: object): [string, unknown][] {
  return Object.entries(Object.getOwnPropertyDescriptors(object)).map(([name, { value }]) => [name, value]);
}

/** One of Node's globals that it loads on first use, which may have been since the list was made. */
export function lazyGlobal(value: unknown): ValueNode | undefined {
  const name = typeof value === 'function' ? Object.getOwnPropertyDescriptor(value, 'name')?.value : undefined;
  return NODE_GLOBALS.has(name) && Reflect.get(globalThis, name) === value ? { kind: 'global', code: name } : undefined;
}

/** The module of Node's that `import * as name` gave this object for. */
export function knownNamespace(value: object): ValueNode | undefined {
  const node = knownValue(Reflect.get(value, 'default'));
  return node?.kind === 'module' && !node.name ? node : undefined;
}
