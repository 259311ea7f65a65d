// S3 gives a thousand keys to a request, and each page tells where the next begins, so a million keys would take a
// thousand requests one after another. A long listing is cut into ranges of keys instead, which are listed side by side.
import type { ObjectInfo } from './object-store.js';

const MAX_RANGES = 16;
/** Each cut may cost a request that finds nothing, so only a listing that has gone on for this many pages is cut. */
const MIN_PAGES = 2;
const CUTS_AT_ONCE = 3;

type Page = Readonly<{ objects: readonly ObjectInfo[]; next?: string }>;

/** S3's order, which is not JavaScript's for all characters. */
const isAfter = (a: string, b: string) => Buffer.compare(Buffer.from(a), Buffer.from(b)) > 0;

/** Every object whose URI starts with `prefix`. `page` lists from just after a URI, or goes on from its last token. */
export async function listInRanges(
  prefix: string,
  isOrdered: boolean,
  page: (after: string | undefined, token: string | undefined) => Promise<Page>,
): Promise<ObjectInfo[]> {
  let [pages, open] = [0, 1];
  const range = async (after: string | undefined, end: string | undefined): Promise<ObjectInfo[]> => {
    const own: ObjectInfo[] = [];
    const later: Promise<ObjectInfo[]>[] = [];
    let [token, until] = [undefined as string | undefined, end];
    do {
      const { objects, next } = await page(after, token);
      const [first, last] = [objects[0]?.uri, objects.at(-1)?.uri];
      const isPast = ({ uri }: ObjectInfo) => until !== undefined && isAfter(uri, until);
      // A server that ignores where to start gives the earlier keys again.
      const isEarly = first !== undefined && after !== undefined && !isAfter(first, after);
      const isLast = objects.slice(-1).some(isPast);
      own.push(
        ...(isEarly || isLast
          ? objects.filter((each) => !isPast(each) && (!after || isAfter(each.uri, after)))
          : objects),
      );
      token = isLast ? undefined : next;
      if (!token || !isOrdered || isEarly || ++pages < MIN_PAGES || !first || !last) continue;
      for (const cut of cutsAfter(prefix, first, last)
        .slice(0, Math.min(CUTS_AT_ONCE, MAX_RANGES - open))
        .reverse()) {
        if (until !== undefined && !isAfter(until, cut)) continue;
        open++;
        const listing = range(cut, until);
        // Its failure is reported once this range has ended.
        listing.catch(() => undefined);
        later.unshift(listing);
        until = cut;
      }
    } while (token);
    open--;
    return [own, ...(await Promise.all(later))].flat();
  };
  return range(undefined, undefined);
}

/**
 * Places to cut what follows a page, the nearest first. Keys count up like an odometer, so they are the next values of
 * the places before the one that changed within the page: after `day=0314/a` to `day=0314/z`, `day=0315`, `day=032`, `day=04`.
 */
function cutsAfter(prefix: string, first: string, last: string): string[] {
  let changed = prefix.length;
  while (changed < last.length && first[changed] === last[changed]) changed++;
  const cuts: string[] = [];
  for (let place = changed - 1; place >= prefix.length; place--) {
    const isCounter = /[0-8]/.test(last.charAt(place)) || (place === changed - 1 && /[a-y]/i.test(last.charAt(place)));
    if (isCounter) cuts.push(last.slice(0, place) + String.fromCharCode(last.charCodeAt(place) + 1));
  }
  return cuts;
}
