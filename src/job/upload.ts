import { QueryError } from '../common/errors.js';
import { uniqueBy } from '../common/lists.js';
import { mapParallel } from '../common/parallel.js';
import { filesOf, type Split, withFiles } from '../stages/splits.js';
import type { ObjectInfo, ObjectStore } from '../store/object-store.js';
import { baseName, isS3 } from '../store/uri.js';
import { type JobPaths, randomName } from './paths.js';

type Splits = ReadonlyMap<string, readonly Split[]>;

/** Copies the local files that the splits read into the job's scratch folder, and points the splits at the copies. */
export async function uploadInputs(store: ObjectStore, paths: JobPaths, splits: Splits): Promise<Splits> {
  const files = filesOf([...splits.values()].flat());
  const local = uniqueBy(
    files.filter(({ uri }) => !isS3(uri)),
    ({ uri }) => uri,
  );
  // A job that is planned again must not replace the copies that its first plan names.
  const batch = randomName();
  const copies = new Map<string, ObjectInfo>();
  await mapParallel(local, 4, async (file, index) => {
    const uri = paths.scratch('inputs', `${batch}-${index}`, baseName(file.uri));
    await store.copy(file, uri);
    const [copy, original] = await Promise.all([store.head(uri), store.head(file.uri)]);
    if (!copy || (file.etag && original?.etag !== file.etag)) {
      throw new QueryError('INPUT_CHANGED', `${file.uri} changed while it was being uploaded; run the query again`);
    }
    copies.set(file.uri, copy);
  });
  const repoint = (split: Split) =>
    split.map((part) => withFiles(part, (file) => ({ ...file, ...copies.get(file.uri) })));
  return new Map([...splits].map(([scan, cut]) => [scan, cut.map(repoint)]));
}
