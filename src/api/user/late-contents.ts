// Contents that depend on what else is sent, and so are filled in as the walk goes on.
import type { Contents, Ref } from '../../formats/shipment.js';
import type { Capture } from './capture.js';
import { type Path, unnamed } from './path.js';

type Collection = { readonly path: Path; checked: number; has(key: object): boolean; add(key: object): void };

/** A weak collection cannot be listed, but a worker can ask it only about keys that it has too. */
export class WeakContents {
  private readonly collections: Collection[] = [];

  /** `otherKeys` gives what a worker has though it is not among the capture's values. */
  constructor(
    private readonly capture: Capture,
    private readonly otherKeys: () => Iterable<unknown>,
  ) {}

  map(map: WeakMap<object, unknown>, path: Path): Contents {
    const entries: [Ref, Ref][] = [];
    const ref = (value: unknown) => this.capture.ref(value, unnamed(path));
    const add = (key: object) => entries.push([ref(key), ref(WeakMap.prototype.get.call(map, key))]);
    this.track({ path, checked: 0, has: WeakMap.prototype.has.bind(map), add });
    return { kind: 'weakMap', entries };
  }

  set(set: WeakSet<object>, path: Path): Contents {
    const items: Ref[] = [];
    const add = (key: object) => items.push(this.capture.ref(key, unnamed(path)));
    this.track({ path, checked: 0, has: WeakSet.prototype.has.bind(set), add });
    return { kind: 'weakSet', items };
  }

  /** Adds the entries for those of the capture's values that are new since the last call. */
  update(): void {
    const { values } = this.capture;
    for (const each of this.collections) {
      for (; each.checked < values.length; each.checked++)
        if (each.has(values[each.checked] as object)) each.add(values[each.checked] as object);
    }
  }

  /** The path of a collection that has one of these keys. */
  holderOf(keys: readonly unknown[]): Path | undefined {
    return this.collections.find(({ has }) => keys.some((key) => has(key as object)))?.path;
  }

  private track(collection: Collection): void {
    this.collections.push(collection);
    for (const key of this.otherKeys())
      if (collection.has(key as object)) this.capture.ref(key, unnamed(collection.path));
  }
}

type Part = readonly [offset: number, base64: string];

/** Typed arrays that share a buffer share it in a worker too. */
export class BufferContents {
  private readonly pools = new Map<ArrayBuffer, Part[]>();

  /** Says that only this range of a buffer is wanted, along with any others that are named so. */
  keepOnly(buffer: ArrayBuffer, offset: number, length: number): void {
    const parts = this.pools.get(buffer) ?? [];
    parts.push([offset, Buffer.from(buffer, offset, length).toString('base64')]);
    this.pools.set(buffer, parts);
  }

  contentsOf(buffer: ArrayBuffer): Contents {
    const parts = this.pools.get(buffer) ?? [[0, Buffer.from(buffer).toString('base64')]];
    return { kind: 'buffer', length: buffer.byteLength, parts };
  }
}
