// An object as a node of a shipment, with all that it has: contents, prototype, properties and whether it is frozen.
import { inspect, types } from 'node:util';
import { present } from '../../common/errors.js';
import type { Contents, Property, Ref, Shape, ValueNode } from '../../formats/shipment.js';
import type { Capture } from './capture.js';
import { isNative, knownValue, textOf } from './known.js';
import { member, nth, type Path, unnamed } from './path.js';

/** `prototype` is the one that such contents come with, and `keys` are the properties that are not among them. */
type Kind = Readonly<{ contents(): Contents; prototype: object; keys?: readonly (string | symbol)[] }>;

/** The built-in prototypes whose methods need nothing of an object but its properties. */
const ORDINARY = /^(Object|Array|Function|\w*Error)\["prototype"\]$/;

/** Nothing if the object has a state that cannot be read, or cannot be given to a copy. */
export function copyObject(capture: Capture, value: object, given: Path): ValueNode | undefined {
  const kind = kindOf(capture, value, given);
  const owner = Object.getOwnPropertyDescriptor(value, 'constructor')?.value;
  const isPrototype = typeof owner === 'function' && owner.prototype === value;
  if (!kind || (!isPrototype && !hasPlainAncestors(capture, value, kind.prototype, given))) return undefined;
  const type = Object.getPrototypeOf(value) === kind.prototype ? undefined : value.constructor;
  const path = type && !given.isExplicit && capture.authors.of(type) !== 'user' ? { ...given, isInside: true } : given;
  return { ...kind.contents(), ...shapeOf(capture, value, kind.prototype, kind.keys ?? Reflect.ownKeys(value), path) };
}

function hasPlainAncestors(capture: Capture, value: object, own: object, path: Path): boolean {
  let mayHavePrivates = false;
  for (let at = Object.getPrototypeOf(value); at && at !== own; at = Object.getPrototypeOf(at)) {
    const known = knownValue(at);
    if (known) return known.kind === 'global' && ORDINARY.test(known.code);
    const type = Object.getOwnPropertyDescriptor(at, 'constructor')?.value;
    if (path.isExplicit || (type && capture.authors.of(type) === 'runtime')) return false;
    mayHavePrivates ||= typeof type === 'function' && textOf(type).includes('#');
    if (mayHavePrivates && capture.inspector.privatesOf(value).length > 0) return false;
  }
  return true;
}

function kindOf(capture: Capture, value: object, path: Path): Kind | undefined {
  const made = (code: string, { prototype }: { prototype: object }): Kind => ({
    contents: () => ({ kind: 'global', code }),
    prototype,
  });
  if (Array.isArray(value)) return arrayKind(capture, value, path);
  if (types.isSet(value)) {
    const items = () =>
      Array.from(Set.prototype.values.call(value), (item, i) => capture.ref(item, nth(path, 'values', i)));
    return { contents: () => ({ kind: 'set', items: items() }), prototype: Set.prototype };
  }
  if (types.isMap(value)) {
    const entry = ([key, item]: [unknown, unknown], i: number) =>
      [capture.ref(key, nth(path, 'keys', i)), capture.ref(item, nth(path, 'values', i))] as const;
    const entries = () => Array.from(Map.prototype.entries.call(value), entry);
    return { contents: () => ({ kind: 'map', entries: entries() }), prototype: Map.prototype };
  }
  if (types.isWeakMap(value)) return { contents: () => capture.weak.map(value, path), prototype: WeakMap.prototype };
  if (types.isWeakSet(value)) return { contents: () => capture.weak.set(value, path), prototype: WeakSet.prototype };
  if (types.isDate(value)) return made(`new Date(${Date.prototype.getTime.call(value)})`, Date);
  if (types.isRegExp(value)) return made(`new RegExp(${JSON.stringify(value.source)}, "${value.flags}")`, RegExp);
  if (types.isNativeError(value)) return made('new Error()', Error);
  if (value instanceof TextEncoder) return { ...made('new TextEncoder()', TextEncoder), keys: Object.keys(value) };
  if (types.isArrayBuffer(value))
    return Reflect.get(value, 'resizable')
      ? undefined
      : { contents: () => capture.buffers.contentsOf(value), prototype: ArrayBuffer.prototype };
  if (ArrayBuffer.isView(value)) return viewKind(capture, value, path);
  if (types.isBoxedPrimitive(value) || types.isArgumentsObject(value) || types.isExternal(value)) return undefined;
  return { contents: () => ({ kind: 'object' }), prototype: Object.prototype };
}

function arrayKind(capture: Capture, array: unknown[], path: Path): Kind {
  const keys = Reflect.ownKeys(array);
  // The indexes come first, so there is no hole if `length` follows as many keys. Otherwise they count as properties.
  const items = keys[array.length] === 'length' ? array.length : 0;
  const item = (_: unknown, i: number) => capture.ref(array[i], path, i);
  return {
    contents: () => ({ kind: 'array', items: Array.from({ length: items }, item) }),
    prototype: Array.prototype,
    keys: keys.slice(items === array.length ? items + 1 : 0),
  };
}

function viewKind(capture: Capture, view: ArrayBufferView, path: Path): Kind | undefined {
  const type = Buffer.isBuffer(view) ? 'Buffer' : String(Reflect.get(view, Symbol.toStringTag));
  const { buffer, byteOffset: offset } = view;
  if (!types.isArrayBuffer(buffer)) return undefined;
  const length = types.isTypedArray(view) ? view.length : view.byteLength;
  const contents = (): Contents => {
    // Small Buffers are cut from a pool, the rest of which holds whatever else the process has used it for.
    const isPooled = type === 'Buffer' && buffer.byteLength === Buffer.poolSize;
    if (isPooled) capture.buffers.keepOnly(buffer, offset, length);
    return { kind: 'view', type, buffer: capture.ref(buffer, path, 'buffer'), offset, length };
  };
  // Listing the keys of a long array is slow, so that is done only if it shows more than a fresh view does.
  const shown = (it: object) => inspect(it, { showHidden: true, customInspect: false, maxArrayLength: 0, depth: 0 });
  const isBare = types.isTypedArray(view) && shown(view) === shown(view.subarray());
  const keys = isBare ? [] : Reflect.ownKeys(view).slice(types.isTypedArray(view) ? length : 0);
  return { contents, prototype: Reflect.get(globalThis, type).prototype, keys };
}

/** `usual` is the prototype that a worker gives the value without being told. */
export function shapeOf(
  capture: Capture,
  value: object,
  usual: unknown,
  keys: readonly (string | symbol)[],
  path: Path,
): Shape {
  const prototype = Object.getPrototypeOf(value);
  const isLocked = !Object.isExtensible(value);
  return {
    prototype: prototype === usual ? undefined : capture.ref(prototype, path, '__proto__'),
    properties: keys.length > 0 ? keys.map((key) => propertyOf(capture, value, key, path)) : undefined,
    lock: !isLocked
      ? undefined
      : Object.isFrozen(value)
        ? 'freeze'
        : Object.isSealed(value)
          ? 'seal'
          : 'preventExtensions',
  };
}

export function propertyOf(capture: Capture, object: object, key: string | symbol, path: Path): Property {
  const descriptor = present(Object.getOwnPropertyDescriptor(object, key));
  const { enumerable = false, writable, configurable, get, set } = descriptor;
  const accessor = (code: unknown): Ref | undefined =>
    code ? capture.ref(code, unnamed(member(path, key))) : undefined;
  // Later versions of V8 keep an error's stack behind a getter.
  const isData = 'value' in descriptor || (key === 'stack' && isNative(get));
  return {
    key: typeof key === 'string' ? key : capture.ref(key, unnamed(path)),
    enumerable,
    ...(isData
      ? { value: capture.ref(Reflect.get(object, key), path, key) }
      : { get: accessor(get), set: accessor(set) }),
    writable: writable === false ? false : undefined,
    configurable: configurable ? undefined : false,
  };
}
