// Data as bytes, for an aggregate's states and for broadcast values. What V8's format would alter is refused.
import v8 from 'node:v8';

const CLONED = new Set<unknown>([Object, Array, Map, Set, Date, RegExp, ArrayBuffer].map((type) => type.prototype));
/** V8's own bytes start with 0xFF. These go on with the value and its objects that have no prototype. */
const HAS_BARE_OBJECTS = 0;

export const PLAIN_DATA = 'build it from numbers, strings, arrays, plain objects, Maps and Sets';

export function toBytes(data: unknown, refuse: (part: unknown) => Error): Uint8Array {
  const bare: object[] = [];
  const seen = new Set<object>();
  const visit = (part: unknown) => {
    if (typeof part === 'function' || typeof part === 'symbol') throw refuse(part);
    if (typeof part === 'object' && part !== null && !ArrayBuffer.isView(part)) seen.add(part);
  };
  visit(data);
  for (const part of seen) {
    const prototype = Object.getPrototypeOf(part);
    if (prototype === null) bare.push(part);
    else if (!CLONED.has(prototype)) throw refuse(part);
    if (hasLostProperties(part)) throw refuse(part);
    if (part instanceof Map) for (const key of part.keys()) visit(key);
    for (const member of part instanceof Map || part instanceof Set ? part.values() : Object.values(part))
      visit(member);
  }
  if (bare.length === 0) return v8.serialize(data);
  return Buffer.concat([Uint8Array.of(HAS_BARE_OBJECTS), v8.serialize([data, bare])]);
}

function hasLostProperties(part: object): boolean {
  if (Array.isArray(part)) return Object.getOwnPropertySymbols(part).length > 0;
  const owned = Reflect.ownKeys(part).length;
  if (part instanceof RegExp) return owned > 1 || part.lastIndex !== 0;
  const keepsNone = part instanceof Map || part instanceof Set || part instanceof Date || part instanceof ArrayBuffer;
  return owned > (keepsNone ? 0 : Object.keys(part).length);
}

/** A typed array in the data is a view of the bytes, so it gets a copy of its own. */
export function fromBytes(bytes: Uint8Array): unknown {
  if (bytes[0] !== HAS_BARE_OBJECTS) return v8.deserialize(new Uint8Array(bytes));
  const [data, bare]: [unknown, object[]] = v8.deserialize(new Uint8Array(bytes.subarray(1)));
  for (const object of bare) Object.setPrototypeOf(object, null);
  return data;
}
