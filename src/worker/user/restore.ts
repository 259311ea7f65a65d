import { createRequire } from 'node:module';
import { present } from '../../common/errors.js';
import type { FunctionNode, Property, Ref, Shipment, ValueNode } from '../../formats/shipment.js';
import type { Evaluate } from './bundle.js';

const EVALUATOR = '($code$) => eval($code$)';
const FRAME = /dovetail-function-(\d+):(\d+):(\d+)/;

// biome-ignore lint/security/noGlobalEval: running the user's code is this file's job
const evaluateGlobally: Evaluate = globalThis.eval;

/** Rebuilds a shipment's values. Functions that shared a variable share it again. */
export class Restorer {
  private readonly values = new Map<number, unknown>();
  private readonly scopes = new Map<number | undefined, Evaluate>();
  private readonly functions = new Map<unknown, FunctionNode>();
  /** For each class that is being built, the assignments that wait for it. */
  private readonly waiting = new Map<number, ((value: unknown) => void)[]>();

  constructor(
    private readonly shipment: Shipment,
    private readonly inBundle: Evaluate | undefined,
  ) {}

  value(ref: Ref): unknown {
    if (typeof ref !== 'object' || ref === null) return ref;
    const [id] = ref;
    if (!this.values.has(id)) this.values.set(id, this.build(id, present(this.shipment.nodes[id])));
    return this.values.get(id);
  }

  /** The file and line at which an error left the user's code, or else those at which `code` starts. */
  locate(error: unknown, code: unknown): string | undefined {
    const stack = error instanceof Error ? error.stack : undefined;
    const [, id = -1, line = 0, column = 0] = FRAME.exec(stack ?? '')?.map(Number) ?? [];
    const thrower = this.shipment.nodes[id];
    const node = thrower?.kind === 'function' ? thrower : this.functions.get(code);
    // The text was evaluated with one line before it.
    const mark = node?.marks.findLast(([l, c]) => l + 1 < line || (l + 1 === line && c <= column)) ?? node?.marks[0];
    return node && mark && `${node.file}:${mark[2]}`;
  }

  private build(id: number, node: ValueNode): unknown {
    const shell = <T>(value: T): T => {
      this.values.set(id, value);
      return value;
    };
    switch (node.kind) {
      case 'global':
        return evaluateGlobally(node.code);
      case 'bundled':
        return present(this.inBundle)(node.code);
      case 'module': {
        const module = createRequire(import.meta.url)(node.module);
        return node.name === undefined ? module : module[node.name];
      }
      case 'bytes':
        return restoreBytes(node.type, Buffer.from(node.base64, 'base64'));
      case 'prototype':
        return Reflect.get(this.value(node.of) as object, 'prototype');
      case 'array': {
        const array = shell<unknown[]>([]);
        for (const [i, item] of node.items.entries()) this.link(item, (value) => Reflect.set(array, i, value));
        return array;
      }
      case 'set': {
        const set = shell(new Set());
        for (const item of node.items) this.link(item, (value) => set.add(value));
        return set;
      }
      case 'map': {
        const map = shell(new Map());
        for (const [key, item] of node.entries) this.link(key, (k) => this.link(item, (value) => map.set(k, value)));
        return map;
      }
      case 'object': {
        const object = shell({});
        const prototype = Array.isArray(node.prototype) ? this.shipment.nodes[node.prototype[0]] : undefined;
        // The class may be the very one that is being built.
        this.link(prototype?.kind === 'prototype' ? prototype.of : null, () =>
          Object.setPrototypeOf(object, this.value(node.prototype) as object | null),
        );
        return this.define(object, node.properties);
      }
      case 'function':
        return this.buildFunction(id, node);
    }
  }

  /** A class runs code as it is defined, so its variables come first. A function's may lead back to the function. */
  private buildFunction(id: number, node: FunctionNode): unknown {
    const assignVariables = () => {
      for (const { scope, name, value } of node.variables)
        this.link(value, this.scope(scope)(`($value$) => { ${name} = $value$; }`) as (value: unknown) => void);
    };
    this.waiting.set(id, []);
    if (node.form === 'class') assignVariables();
    const [open, close] = node.form === 'method' ? ['({', '})'] : ['(', ')'];
    const made = this.scope(node.scope)(`${open}\n${node.text}\n${close}\n//# sourceURL=dovetail-function-${id}`);
    const code = node.form === 'method' ? onlyMember(made as object) : (made as object);
    this.values.set(id, code);
    this.functions.set(code, node);
    const waiting = present(this.waiting.get(id));
    this.waiting.delete(id);
    for (const assign of waiting) assign(code);
    if (node.form !== 'class') assignVariables();
    return this.define(code, node.properties);
  }

  private link(ref: Ref, assign: (value: unknown) => void): void {
    const waiting = Array.isArray(ref) ? this.waiting.get(ref[0]) : undefined;
    if (waiting) waiting.push(assign);
    else assign(this.value(ref));
  }

  private define(target: object, properties: readonly Property[]): object {
    for (const { key, enumerable, value, get, set } of properties) {
      const define = (descriptor: object) =>
        Object.defineProperty(target, this.value(key) as PropertyKey, {
          ...descriptor,
          enumerable,
          configurable: true,
        });
      if (value !== undefined) this.link(value, (restored) => define({ value: restored, writable: true }));
      else define({ get: get && this.value(get), set: set && this.value(set) });
    }
    return target;
  }

  private scope(id: number | undefined): Evaluate {
    if (!this.scopes.has(id)) {
      const node = id === undefined ? undefined : present(this.shipment.scopes[id]);
      const declarations = node?.names.map((name) => `let ${name};`).join(' ') ?? '"use strict";';
      const outer = node ? this.scope(node.parent) : evaluateGlobally;
      this.scopes.set(id, outer(`(() => { ${declarations} return ${EVALUATOR}; })()`) as Evaluate);
    }
    return present(this.scopes.get(id));
  }
}

function onlyMember(holder: object): object {
  const { value, get, set } = present(Object.getOwnPropertyDescriptor(holder, present(Reflect.ownKeys(holder)[0])));
  return value ?? get ?? set;
}

function restoreBytes(type: string, bytes: Buffer): unknown {
  if (type === 'Buffer') return bytes;
  const { buffer } = Uint8Array.from(bytes);
  return type === 'ArrayBuffer' ? buffer : Reflect.construct(Reflect.get(globalThis, type), [buffer]);
}
