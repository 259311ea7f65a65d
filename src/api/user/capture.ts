// Turns functions, and all that they close over, into a shipment. The user's own code and data are copied as they are
// now. What cannot be copied, such as a package's function, is named by its place in the job file's bundle.
import { fileURLToPath } from 'node:url';
import { types } from 'node:util';
import { present, QueryError } from '../../common/errors.js';
import type { FunctionNode, Property, Ref, ValueNode } from '../../formats/shipment.js';
import type { Closure, Inspector, Scope, Script } from './inspector.js';
import type { JobFile } from './job-file.js';
import { knownNamespace, knownValue } from './known.js';
import { originOf, parseFunction, placeOf } from './source.js';

const OWN_CODE = fileURLToPath(new URL('../..', import.meta.url));
/** A shorter key, such as a test server's, may be an ordinary word. */
const SHORTEST_SECRET = 16;

/** How a value was reached: `label` for the user, and `code` for the bundle if it starts at a top-level variable. */
type Path = Readonly<{ label: string; code?: string }>;

type CapturedScope = Readonly<{ parent?: number; script: Script; scope: Scope; names: Set<string> }>;

/** A value that the workers will take from the bundle. */
export type Borrowed = Readonly<{ owner: string; label: string; code: string; value: unknown }>;

export class Capture {
  readonly nodes: ValueNode[] = [];
  readonly scopes: CapturedScope[] = [];
  readonly borrowed: Borrowed[] = [];
  private readonly ids = new Map<unknown, number>();
  private readonly closures = new Map<object, Closure | undefined>();
  private readonly searched = new Set<unknown>();
  private readonly secrets = [process.env.AWS_SECRET_ACCESS_KEY ?? '', process.env.AWS_SESSION_TOKEN ?? ''].filter(
    (secret) => secret.length >= SHORTEST_SECRET,
  );
  private owner = '';

  constructor(
    private readonly inspector: Inspector,
    private readonly jobFile: JobFile | undefined,
  ) {}

  /** `owner` is the function's name in messages. */
  add(owner: string, value: unknown): Ref {
    this.owner = owner;
    return this.ref(value, { label: '' });
  }

  private ref(value: unknown, path: Path): Ref {
    if (typeof value === 'string' && this.secrets.some((secret) => value.includes(secret))) {
      const wayOut = 'capture only the values that it needs, or read process.env inside it';
      throw new QueryError('USER_CODE', `${this.owner} would store AWS credentials from "${path.label}"; ${wayOut}`);
    }
    if (value === null || typeof value === 'string' || typeof value === 'boolean') return value;
    if (typeof value === 'number' && Number.isFinite(value) && !Object.is(value, -0)) return value;
    let id = this.ids.get(value);
    if (id === undefined) {
      id = this.ids.size;
      this.ids.set(value, id);
      this.nodes[id] = knownValue(value) ?? this.copy(value, path) ?? this.borrow(value, path);
    }
    return [id];
  }

  private borrow(value: unknown, { label, code }: Path): ValueNode {
    const { owner } = this;
    if (code !== undefined) {
      this.borrowed.push({ owner, label, code, value });
      this.noteVariablesBehind(value);
      return { kind: 'bundled', code };
    }
    const wayOut = this.jobFile
      ? 'make it inside the function, or in a top-level variable of the job file'
      : 'make it inside the function, or move the program into a job file for "dovetail run", which bundles its imports';
    if (/^\.code(\.\w+)?$/.test(label))
      throw new QueryError('USER_CODE', `${owner} cannot be sent to the workers; wrap it, as in (x) => f(x)`);
    throw new QueryError('USER_CODE', `${owner} uses "${label}", which cannot be sent to the workers; ${wayOut}`);
  }

  /** A borrowed value may hold the user's functions, as `memoize(f)` does, and those will read the bundle's variables. */
  private noteVariablesBehind(start: unknown): void {
    const queue = [start];
    for (const value of queue) {
      if (Object(value) !== value || types.isProxy(value) || knownValue(value) || this.searched.has(value)) continue;
      if (ArrayBuffer.isView(value)) continue;
      this.searched.add(value);
      const closure = typeof value === 'function' ? this.closureOf(value) : undefined;
      for (const held of heldBy(value as object, closure)) queue.push(held);
      const top = closure?.scopes.find(({ description }) => description === 'Module')?.object;
      if (!top || !this.isUsers(value as object)) continue;
      for (const name of parseFunction(String(value), new Set(Object.keys(top)))?.free ?? []) {
        if (name === 'this') continue;
        this.borrowed.push({ owner: this.owner, label: name, code: name, value: top[name] });
        queue.push(top[name]);
      }
    }
  }

  private copy(value: unknown, path: Path): ValueNode | undefined {
    if (types.isProxy(value)) return undefined;
    if (typeof value === 'function') return this.copyFunction(value, path);
    if (typeof value === 'object' && value !== null) return knownNamespace(value) ?? this.copyObject(value, path);
    if (typeof value !== 'symbol') return { kind: 'global', code: primitiveCode(value) };
    const key = Symbol.keyFor(value);
    return key === undefined ? undefined : { kind: 'global', code: `Symbol.for(${JSON.stringify(key)})` };
  }

  private copyObject(value: object, path: Path): ValueNode | undefined {
    const prototype: object | null = Object.getPrototypeOf(value);
    const type = prototype?.constructor;
    if (Array.isArray(value) && type === Array)
      return { kind: 'array', items: Array.from(value, (item, i) => this.member(item, path, `[${i}]`)) };
    if (value instanceof Set && type === Set)
      return { kind: 'set', items: Array.from(value, (item, i) => this.ref(item, nth(path, 'values', i))) };
    if (value instanceof Map && type === Map) {
      const entry = ([key, item]: [unknown, unknown], i: number) =>
        [this.ref(key, nth(path, 'keys', i)), this.ref(item, nth(path, 'values', i))] as const;
      return { kind: 'map', entries: Array.from(value, entry) };
    }
    const simple = copyBuiltIn(value, type);
    if (simple || !this.isCopyable(value, prototype)) return simple;
    // A getter here is most often an export of a package, as esbuild presents it.
    const getters = Object.values(Object.getOwnPropertyDescriptors(value)).flatMap(({ get }) => get ?? []);
    if (path.code !== undefined && getters.length > 0 && !getters.every((get) => this.isUsers(get))) return undefined;
    if (Object.hasOwn(value, 'constructor') && value.constructor?.prototype === value)
      return { kind: 'prototype', of: this.member(value.constructor, path, '.constructor') };
    return {
      kind: 'object',
      prototype: this.member(prototype, path, '.__proto__'),
      properties: this.properties(value, Reflect.ownKeys(value), path),
    };
  }

  /** Whether an object's properties are all there is to it. */
  private isCopyable(value: object, prototype: object | null): boolean {
    if (prototype === null || prototype === Object.prototype) return true;
    for (let at: object | null = prototype; at && at !== Object.prototype; at = Object.getPrototypeOf(at)) {
      if (!Object.hasOwn(at, 'constructor') || !this.isUsers(at.constructor)) return false;
    }
    return this.inspector.privateValues(value).length === 0;
  }

  private copyFunction(code: object, path: Path): FunctionNode | undefined {
    const closure = this.isUsers(code) ? this.closureOf(code) : undefined;
    if (!closure) return undefined;
    const text = Function.prototype.toString.call(code);
    const parsed = parseFunction(text, new Set(closure.scopes.flatMap(({ object }) => Object.keys(object))));
    if (!parsed || parsed.free.includes('this')) return undefined;
    // Methods that were assigned to a prototype are not in the text.
    const prototype: object = Reflect.get(code, 'prototype') ?? {};
    if (Object.keys(prototype).length > 0) return undefined;
    const chain = this.chainOf(closure);
    const variables = parsed.free.map((name) => {
      const depth = closure.scopes.findLastIndex(({ object }) => Object.hasOwn(object, name));
      const [scope, { description, object }] = [present(chain[depth]), present(closure.scopes[depth])];
      present(this.scopes[scope]).names.add(name);
      const isTopLevel = description === 'Module' && closure.script.url === this.jobFile?.url;
      return { scope, name, value: this.ref(object[name], { label: name, code: isTopLevel ? name : undefined }) };
    });
    return {
      kind: 'function',
      form: parsed.form,
      text,
      scope: chain.at(-1),
      variables,
      properties: this.properties(code, Object.keys(code), path),
      ...originOf(text, closure, this.jobFile?.map),
    };
  }

  /** The inspector gives copies of scopes, so two count as one if they lie alike and hold the same values. */
  private chainOf({ script, scopes }: Closure): number[] {
    const chain: number[] = [];
    for (const scope of scopes) {
      const parent = chain.at(-1);
      const found = this.scopes.findIndex(
        (other) => other.parent === parent && other.script === script && isSameScope(other.scope, scope),
      );
      chain.push(found >= 0 ? found : this.scopes.push({ parent, script, scope, names: new Set() }) - 1);
    }
    return chain;
  }

  private properties(object: object, keys: readonly (string | symbol)[], path: Path): Property[] {
    return keys.map((key) => {
      const { enumerable = false, value, get, set } = present(Object.getOwnPropertyDescriptor(object, key));
      const within = typeof key === 'string' ? extend(path, propertyCode(key)) : { label: path.label };
      const accessor = (code: unknown) => (code ? this.ref(code, { label: within.label }) : undefined);
      const held = get || set ? { get: accessor(get), set: accessor(set) } : { value: this.ref(value, within) };
      return { key: this.ref(key, { label: within.label }), enumerable, ...held };
    });
  }

  private member(value: unknown, path: Path, step: string): Ref {
    return this.ref(value, extend(path, step));
  }

  /** Whether the user wrote a function, and not Node, a package or Dovetail. */
  private isUsers(code: object): boolean {
    const closure = typeof code === 'function' ? this.closureOf(code) : undefined;
    if (!closure) return false;
    const { url } = closure.script;
    const { jobFile } = this;
    if (jobFile) {
      if (url !== jobFile.url) return false;
      const { file } = placeOf(url, jobFile.map, closure.line, closure.column);
      return jobFile.ownFiles.has(file);
    }
    const file = url.startsWith('file:') ? fileURLToPath(url) : url;
    return !(file.startsWith('node:') || file.startsWith(OWN_CODE) || /[\\/]node_modules[\\/]/.test(file));
  }

  private closureOf(code: object): Closure | undefined {
    if (!this.closures.has(code)) this.closures.set(code, this.inspector.closureOf(code));
    return this.closures.get(code);
  }
}

const extend = ({ label, code }: Path, step: string): Path => ({ label: label + step, code: code && code + step });
const propertyCode = (key: string) => (/^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`);
const nth = ({ label, code }: Path, method: string, i: number): Path => ({
  label,
  code: code && `[...${code}.${method}()][${i}]`,
});

function heldBy(object: object, closure: Closure | undefined): unknown[] {
  const properties = Object.values(Object.getOwnPropertyDescriptors(object));
  const scopes = closure?.scopes.filter(({ description }) => description !== 'Module') ?? [];
  return [
    Object.getPrototypeOf(object),
    ...properties.flatMap(({ value, get }) => [value, get]),
    ...scopes.flatMap((scope) => Object.values(scope.object)),
    ...(types.isMap(object) || types.isSet(object) ? object.values() : []),
  ];
}

function primitiveCode(value: unknown): string {
  if (typeof value === 'bigint') return `${value}n`;
  return Object.is(value, -0) ? '-0' : String(value);
}

function copyBuiltIn(value: object, type: unknown): ValueNode | undefined {
  if (value instanceof Date && type === Date) return { kind: 'global', code: `new Date(${value.getTime()})` };
  if (value instanceof RegExp && type === RegExp) return { kind: 'global', code: String(value) };
  const view = value instanceof ArrayBuffer ? new Uint8Array(value) : value;
  if (!ArrayBuffer.isView(view) || Reflect.get(globalThis, value.constructor.name) !== type) return undefined;
  const base64 = Buffer.from(view.buffer, view.byteOffset, view.byteLength).toString('base64');
  return { kind: 'bytes', type: value.constructor.name, base64 };
}

function isSameScope(a: Scope, b: Scope): boolean {
  const names = Object.keys(a.object);
  return (
    a.description === b.description &&
    names.length === Object.keys(b.object).length &&
    names.every((name) => Object.hasOwn(b.object, name) && Object.is(a.object[name], b.object[name]))
  );
}
