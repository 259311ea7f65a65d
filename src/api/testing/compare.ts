// When two values of rows count as equal.

const isNumber = (value: unknown) => typeof value === 'number' || typeof value === 'bigint';

/** Text that is the same for equal values. With `ignoresNumbers`, any number is as good as another. */
export function canonical(value: unknown, ignoresNumbers: boolean): string {
  if (value === null || value === undefined) return 'null';
  if (isNumber(value)) return ignoresNumbers ? '#' : String(Number.isInteger(value) ? BigInt(value) : value);
  if (typeof value !== 'object') return JSON.stringify(value) ?? String(value);
  if (value instanceof Uint8Array) return `bytes ${Buffer.from(value).toString('hex')}`;
  if (value instanceof Date) return `date ${value.getTime()}`;
  const members = membersOf(value).map(([key, member]) => `${key}: ${canonical(member, ignoresNumbers)}`);
  return `${Object.prototype.toString.call(value)}(${members.join()})`;
}

/** In an order that does not depend on that of the keys. */
function membersOf(value: object): [key: string, member: unknown][] {
  const entries = value instanceof Map || value instanceof Set ? [...value.entries()] : Object.entries(value);
  return entries
    .map(([key, member]): [string, unknown] => [canonical(key, false), member])
    .sort(([a], [b]) => (a < b ? -1 : 1));
}

/** For two values that are equal but for their numbers. Two bigints are counts or ids, and must be the same. */
export function isNear(a: unknown, b: unknown, tolerance: number): boolean {
  if (isNumber(a)) {
    if (canonical(a, false) === canonical(b, false)) return true;
    const gap = typeof a === 'bigint' && typeof b === 'bigint' ? Infinity : Math.abs(Number(a) - Number(b));
    return Number.isFinite(gap) && gap <= tolerance * Math.max(Math.abs(Number(a)), Math.abs(Number(b)));
  }
  if (typeof a !== 'object' || a === null) return true;
  const others = membersOf(b as object);
  return membersOf(a).every(([, member], i) => isNear(member, others[i]?.[1], tolerance));
}

/**
 * What is left of each side once as many as possible are paired. Nearness is not transitive, so an item may have to
 * give up its partner for another: these are the augmenting paths of a bipartite matching.
 */
export function unmatched<T>(left: readonly T[], right: readonly T[], isPair: (a: T, b: T) => boolean): [T[], T[]] {
  const partners = new Map<number, T>();
  const pair = (item: T, tried: Set<number>): boolean => {
    const free = right.findIndex((other, i) => !partners.has(i) && isPair(item, other));
    const frees = (other: T, i: number) =>
      !tried.has(i) && isPair(item, other) && pair(partners.get(i) as T, tried.add(i));
    const place = free >= 0 ? free : right.findIndex(frees);
    if (place >= 0) partners.set(place, item);
    return place >= 0;
  };
  const extra = left.filter((item) => !pair(item, new Set()));
  return [extra, right.filter((_, i) => !partners.has(i))];
}
