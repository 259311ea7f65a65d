// Walks from user functions to all that they can reach, and makes a node of each value as it is now.
import { inspect, types } from 'node:util';
import { present, QueryError } from '../../common/errors.js';
import type { Property, Ref, Shipment, ValueNode, Variable } from '../../formats/shipment.js';
import { Mentions } from './ambient.js';
import type { Authors } from './authors.js';
import { copyClassPrototype, copyFunction } from './copy-function.js';
import { copyObject, propertyOf } from './copy-object.js';
import type { Closure, Inspector } from './inspector.js';
import { allKnown, knownNamespace, knownValue, lazyGlobal } from './known.js';
import { BufferContents, WeakContents } from './late-contents.js';
import { member, type Path, unnamed } from './path.js';
import { type Binding, type Export, shareVariables } from './sharing.js';
import type { Use } from './syntax.js';
import { broadcastOf, recipeOf } from './values.js';

/** A shorter key, such as a test server's, may be an ordinary word. */
const SHORTEST_SECRET = 16;
/** What Vite, and so vitest, turns a module's imports into. */
const VITE_IMPORT = /^__vi(te_ssr)?_import_\d+__$/;

/** What becomes of values that are not to be copied. */
export type Policy = Readonly<{
  /** Whether the variables of a closure's scope are top-level ones, under which values can be borrowed. */
  isTopLevel(closure: Closure, depth: number): boolean;
  /** Whether to borrow a package's functions and objects, where that is possible, and not to copy them. */
  borrowsPackages?: boolean;
  /** What the borrowed values lead to. To copy one of those would make two of it, so it is borrowed as well. */
  reached?: Capture;
  /** The node for a value that cannot be copied. `path.code` is not set if it cannot be borrowed either. */
  otherwise(value: unknown, path: Path, capture: Capture): ValueNode;
  /** Set if the nodes are only to be compared, and not sent. */
  isSurvey?: boolean;
}>;

export class Capture {
  readonly nodes: ValueNode[] = [];
  /** The value of each node. */
  readonly values: unknown[] = [];
  /** How each node was first reached. */
  readonly paths: Path[] = [];
  readonly bindings: Binding[] = [];
  readonly broadcasts = new Map<string, Uint8Array>();
  readonly mentions = new Mentions();
  readonly weak = new WeakContents(this, () => [...allKnown(), ...(this.policy.reached?.values ?? [])]);
  readonly buffers = new BufferContents();
  /** Classes by their prototypes, whose `constructor` may have been changed. */
  readonly classes = new Map<object, object>();
  private readonly ids = new Map<unknown, number>();
  private readonly variables = new Map<Variable, Binding>();
  private readonly exports: Export[] = [];
  private readonly secrets = [process.env.AWS_SECRET_ACCESS_KEY ?? '', process.env.AWS_SESSION_TOKEN ?? ''].filter(
    (secret) => secret.length >= SHORTEST_SECRET,
  );

  constructor(
    readonly inspector: Inspector,
    readonly authors: Authors,
    private readonly policy: Policy,
  ) {}

  get isSurvey(): boolean {
    return this.policy.isSurvey === true;
  }

  /** Adds a value and all that it leads to. */
  add(value: unknown, path: Path): Ref {
    const ref = this.ref(value, path);
    this.walk();
    return ref;
  }

  /** Makes the nodes that have been referred to. It goes by a queue, since a chain of values may be very long. */
  walk(): void {
    while (this.nodes.length < this.values.length) {
      for (let id = this.nodes.length; id < this.values.length; id++)
        this.nodes.push(this.nodeOf(this.values[id], present(this.paths[id])));
      this.weak.update();
    }
  }

  /** Refers to the value at `path`, or at its member `key`. */
  ref(value: unknown, path: Path, key?: PropertyKey): Ref {
    if (value === null || typeof value === 'boolean') return value;
    if (typeof value === 'number' && Number.isFinite(value) && !Object.is(value, -0)) return value;
    if (typeof value === 'string') {
      if (this.isSurvey || !this.secrets.some((secret) => value.includes(secret))) return value;
      const { owner, label } = key === undefined ? path : member(path, key);
      const wayOut = 'capture only the values that it needs, or read process.env inside it';
      throw new QueryError('USER_CODE', `${owner} would store AWS credentials from "${label}"; ${wayOut}`);
    }
    if (!this.ids.has(value)) {
      this.ids.set(value, this.values.push(value) - 1);
      this.paths.push(key === undefined ? path : member(path, key));
    }
    return this.refTo(value);
  }

  refTo(value: unknown): Ref {
    return [present(this.ids.get(value))];
  }

  /** The node of a value, and how it was reached, if it was. */
  find(value: unknown): Readonly<{ node?: ValueNode; path: Path }> | undefined {
    const id = this.ids.get(value);
    return id === undefined ? undefined : { node: this.nodes[id], path: present(this.paths[id]) };
  }

  /** The values that a worker has of its own, such as `Math` or a module of Node's. */
  builtIns(): [object, Path][] {
    return this.values.flatMap((value, id): [object, Path][] =>
      Object(value) === value && knownValue(value) ? [[value as object, present(this.paths[id])]] : [],
    );
  }

  variable(code: object, closure: Closure, depth: number, name: string, use: Use, within: Path): Variable {
    const { object, description } = present(closure.scopes[depth]);
    const value = object[name];
    const path = {
      ...within,
      label: within.isInside || this.isSurvey ? within.label : name,
      code: this.policy.isTopLevel(closure, depth) ? name : undefined,
    };
    this.mentions.addUse(value, use, path);
    const isNamespace = VITE_IMPORT.test(name) || isModule(value);
    const sent = isNamespace
      ? this.exportsOf(value as object, use.members, VITE_IMPORT.test(name) ? { ...path, label: '' } : path)
      : value;
    const variable = { name, value: this.ref(sent, path) };
    const { owner } = path;
    const binding = {
      owner,
      code,
      script: closure.script,
      name,
      value,
      scope: object,
      depth,
      isInModule: description === 'Module',
      isAssigned: use.isAssigned,
    };
    this.variables.set(variable, binding);
    this.bindings.push(binding);
    return variable;
  }

  /** Whether a value is borrowed, though it could be copied. */
  borrows(value: unknown, path: Path): boolean {
    if (this.policy.reached?.find(value)) return true;
    const { code, isExplicit } = this.find(value)?.path ?? path;
    if (!this.policy.borrowsPackages || code === undefined || isExplicit || types.isProxy(value)) return false;
    if (typeof value === 'function') return this.authors.of(value) !== 'user';
    if (typeof value !== 'object' || value === null) return false;
    const prototype = Object.getPrototypeOf(value);
    const type = Object.hasOwn(value, 'constructor') ? value.constructor : prototype?.constructor;
    if (typeof type === 'function' && !knownValue(type)) return this.authors.of(type) !== 'user';
    if (prototype !== Object.prototype) return false;
    // A getter here is most often an export of a package, as esbuild presents it.
    return Object.values(Object.getOwnPropertyDescriptors(value)).some(
      ({ get }) => get && this.authors.of(get) !== 'user',
    );
  }

  /** The nodes and scopes to send, once nothing more will be added. */
  finish(): Pick<Shipment, 'nodes' | 'scopes'> {
    const { scopes, scopeOf } = shareVariables(this.bindings, this.exports, this.inspector);
    const nodes = this.nodes.map((node) => {
      if (node.kind !== 'function') return node;
      const placed = node.variables.map((variable) => {
        const binding = this.variables.get(variable);
        return { variable: { ...variable, scope: binding && scopeOf.get(binding) }, depth: binding?.depth ?? 0 };
      });
      const shared = placed.filter(({ variable }) => variable.scope !== undefined).sort((a, b) => a.depth - b.depth);
      return { ...node, variables: placed.map(({ variable }) => variable), scope: shared.at(-1)?.variable.scope };
    });
    return { nodes, scopes };
  }

  private nodeOf(value: unknown, path: Path): ValueNode {
    if (Object(value) !== value && typeof value !== 'symbol') return { kind: 'global', code: primitiveCode(value) };
    const known = this.knownNode(value, path);
    if (known) return known;
    const reached = this.policy.reached?.find(value);
    if (reached) return this.policy.otherwise(value, { ...path, code: path.code ?? reached.path.code }, this);
    const copy = this.borrows(value, path) ? undefined : this.copy(value as object | symbol, path);
    return copy ?? this.policy.otherwise(value, path, this);
  }

  private knownNode(value: unknown, path: Path): ValueNode | undefined {
    if (typeof value === 'symbol' && Symbol.keyFor(value) !== undefined)
      return { kind: 'global', code: `Symbol.for(${JSON.stringify(Symbol.keyFor(value))})` };
    if (value instanceof Exports) return value.node;
    const recipe = recipeOf(value);
    if (recipe) {
      const explicit = { owner: path.owner, label: 'values', isExplicit: true };
      return { kind: 'made', make: this.ref(recipe.make, explicit), values: this.ref(recipe.values, explicit) };
    }
    const broadcast = broadcastOf(value);
    if (broadcast) {
      if (this.secrets.some((secret) => Buffer.from(broadcast.bytes).includes(secret)))
        this.ref(this.secrets.join(), path);
      this.broadcasts.set(broadcast.hash, broadcast.bytes);
      return { kind: 'broadcast', hash: broadcast.hash };
    }
    if (value === globalThis) this.mentions.mayReadAnyGlobal = true;
    const known = knownValue(value) ?? (types.isProxy(value) ? undefined : lazyGlobal(value));
    const isReplaced = known && typeof value === 'function' && !path.isExplicit && this.authors.of(value) !== 'runtime';
    return isReplaced ? undefined : known;
  }

  private copy(value: object | symbol, path: Path): ValueNode | undefined {
    if (typeof value === 'symbol')
      return { kind: 'global', code: `Symbol(${JSON.stringify(value.description) ?? ''})` };
    if (types.isModuleNamespaceObject(value)) return this.exportsOf(value as object, undefined, path).node;
    if (types.isProxy(value)) {
      const slots = path.isExplicit ? undefined : this.inspector.slotsOf(value);
      const ref = (slot: string) => this.ref(slots?.get(slot), unnamed(path));
      return slots?.get('[[Target]]')
        ? { kind: 'proxy', target: ref('[[Target]]'), handler: ref('[[Handler]]') }
        : undefined;
    }
    if (typeof value === 'function') return copyFunction(this, value, path);
    return copyClassPrototype(this, value, path) ?? copyObject(this, value, path);
  }

  /** Only the exports that a function names are sent, since a module often has others that cannot be. */
  private exportsOf(namespace: object, wanted: ReadonlySet<string> | undefined, path: Path): Exports {
    const whole = wanted ? undefined : knownNamespace(namespace);
    if (whole) return new Exports(whole);
    const all = Object.keys(namespace);
    const properties = [...(wanted ?? all)].map((key): Property => {
      const [at, value] = [member(path, key), Reflect.get(namespace, key)];
      const named = { ...at, label: at.label.replace(/^\./, '') };
      const ref = this.ref(value, named);
      // A getter of the module's own goes on showing the variable behind it.
      const get = types.isProxy(namespace) ? undefined : Object.getOwnPropertyDescriptor(namespace, key)?.get;
      if (get && !path.isExplicit && this.authors.of(get) === 'user')
        return propertyOf(this, namespace, key, { ...unnamed(named), isInside: true });
      this.exports.push({ owner: path.owner, name: key, value });
      return { key, enumerable: true, value: ref };
    });
    return new Exports({ kind: 'namespace', omitted: all.filter((key) => wanted && !wanted.has(key)), properties });
  }
}

/** Stands in the walk for what one function uses of a module. */
class Exports {
  constructor(readonly node: ValueNode) {}
}

const isModule = (value: unknown) => typeof value === 'object' && types.isModuleNamespaceObject(value);

function primitiveCode(value: unknown): string {
  if (typeof value === 'bigint') return `${value}n`;
  return Object.is(value, -0) ? '-0' : String(value);
}

/** What a value is, for a message. */
export function kindName(value: unknown): string {
  if (typeof value === 'function')
    return `${value.name ? `the function ${value.name}` : 'a function'}, which is built in or depends on an outer this, super or eval`;
  const name = inspect(value, { depth: -1, customInspect: false }).replace(/^\[|\]$| .*/gs, '');
  return `${/^[AEIO]/.test(name) ? 'an' : 'a'} ${name}`;
}
