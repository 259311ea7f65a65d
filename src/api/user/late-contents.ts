// Contents that depend on what else is sent, and so are filled in as the walk goes on.
import type { Contents, Ref } from '../../formats/shipment.js';
import type { Capture } from './capture.js';
import { type Path, unnamed } from './path.js';

/** A weak collection cannot be listed, but a worker can ask it only about keys that were sent too. */
export class WeakContents {
  private readonly collections: { checked: number; check(key: object): void }[] = [];

  constructor(private readonly capture: Capture) {}

  map(map: WeakMap<object, unknown>, path: Path): Contents {
    const entries: [Ref, Ref][] = [];
    const within = unnamed(path);
    const check = (key: object) => {
      if (WeakMap.prototype.has.call(map, key))
        entries.push([this.capture.ref(key, within), this.capture.ref(WeakMap.prototype.get.call(map, key), within)]);
    };
    this.collections.push({ checked: 0, check });
    return { kind: 'weakMap', entries };
  }

  set(set: WeakSet<object>): Contents {
    const items: Ref[] = [];
    const check = (key: object) => {
      if (WeakSet.prototype.has.call(set, key)) items.push(this.capture.refTo(key));
    };
    this.collections.push({ checked: 0, check });
    return { kind: 'weakSet', items };
  }

  /** Adds the entries for those of `values` that are new since the last call. */
  update(values: readonly unknown[]): void {
    for (const each of this.collections)
      while (each.checked < values.length) each.check(values[each.checked++] as object);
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
