import fs from 'node:fs/promises';
import path from 'node:path';
import picomatch from 'picomatch';
import { FolderStore } from '../../store/folder-store.js';
import { isS3, relativeUri } from '../../store/uri.js';
import { isHidden, isOwnName } from './names.js';

/** A folder on the way may have brackets in its own name, so the deepest reading of the pattern comes first. */
export function readingsAsGlob(uri: string): { folder: string; matches: (relative: string) => boolean }[] {
  const separator = isS3(uri) ? '/' : path.sep;
  const names = uri.split(separator);
  const wild = names.findIndex((name) => /[*?]/.test(name));
  const starts = names.flatMap((name, i) =>
    /[*?[{]/.test(name) && (wild < 0 || i <= wild) && i > (isS3(uri) ? 2 : 0) ? [i] : [],
  );
  return starts.reverse().map((start) => {
    const pattern = names
      .slice(start)
      .join('/')
      .replace(/[()|!+@]/g, '\\$&');
    return {
      folder: names.slice(0, start).join(separator) || separator,
      matches: picomatch([pattern, `${pattern}/**`]),
    };
  });
}

/** Whether a local file exists and is, under any of its names, one of those that a location stands for. */
export async function covers(location: string, file: string): Promise<boolean> {
  const identityOf = (uri: string) =>
    fs.stat(uri, { bigint: true }).then(
      ({ dev, ino }) => `${dev} ${ino}`,
      () => undefined,
    );
  const [store, wanted] = [new FolderStore({ puts: 0, gets: 0 }), await identityOf(file)];
  if (!wanted || wanted === (await identityOf(location))) return wanted !== undefined;
  const { size } = await fs.stat(file);
  for (const { folder, matches } of [{ folder: location, matches: undefined }, ...readingsAsGlob(location)]) {
    for (const found of await store.list(folder)) {
      const name = relativeUri(folder, found.uri) ?? '';
      const isRead = isHidden(name) ? isOwnName(found.uri) : (matches?.(name) ?? true);
      if (found.size === size && isRead && (await identityOf(found.uri)) === wanted) return true;
    }
  }
  return false;
}
