import { ObjectChangedError, ObjectMissingError } from '../../../src/store/object-store.js';

/**
 * An ObjectStore over a map of bodies. `call` wraps each request, and is told which URI it may change. A listing takes
 * two requests, so that it can show the start of one version and the end of another.
 */
export function memoryStore(objects, call, isConditional = true) {
  const info = (uri) => ({ uri, size: objects.get(uri).length, etag: etagOf(objects.get(uri)) });
  const under = (prefix) => [...objects.keys()].filter((uri) => uri.startsWith(prefix)).sort();
  const read = (uri, { range, etag } = {}) => {
    if (!objects.has(uri)) throw new ObjectMissingError(uri);
    if (etag && etag !== info(uri).etag) throw new ObjectChangedError(uri);
    return range ? objects.get(uri).subarray(range.offset, range.offset + range.length) : objects.get(uri);
  };
  const store = {
    takeRequests: () => ({ puts: 0, gets: 0 }),
    takeBytesRead: () => 0,
    head: (uri) => call(() => (objects.has(uri) ? info(uri) : undefined)),
    async list(folder) {
      const first = await call(() => {
        const all = under(`${folder}/`);
        return all.slice(0, Math.ceil(all.length / 2)).map(info);
      });
      if (first.length === 0) return [];
      return [
        ...first,
        ...(await call(() =>
          under(`${folder}/`)
            .filter((uri) => uri > first.at(-1).uri)
            .map(info),
        )),
      ];
    },
    listLevel: (folder, { prefix = '' } = {}) =>
      call(() => {
        const base = folder.replace(/\/?$/, '/');
        const names = new Set(under(base + prefix).map((uri) => base + uri.slice(base.length).split('/')[0]));
        return {
          files: [...names].filter((uri) => objects.has(uri)).map(info),
          folders: [...names].filter((uri) => !objects.has(uri)),
        };
      }),
    read: (uri, options) => call(() => read(uri, options)),
    write: (uri, body) => call(() => void objects.set(uri, body), uri),
    create: (uri, body) => call(() => !(isConditional && objects.has(uri)) && !!objects.set(uri, body), uri),
    copy: (from, to) => call(() => void objects.set(to, read(from.uri)), to),
    async delete(uris) {
      for (const uri of uris) await call(() => objects.delete(uri), uri);
    },
    deleteFolder: async (folder) => store.delete(under(`${folder}/`)),
  };
  return store;
}

const etags = new WeakMap();
let versions = 0;

function etagOf(body) {
  if (!etags.has(body)) etags.set(body, String(++versions));
  return etags.get(body);
}
