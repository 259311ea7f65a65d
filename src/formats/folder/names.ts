import { baseName, foldersAbove } from '../../store/uri.js';
import { BUCKETS_FILE } from '../buckets.js';
import { PARTITIONS_FILE } from '../hive/stored-types.js';
import { MANIFEST_FILE } from './manifest.js';

export const METADATA_FILES = [MANIFEST_FILE, BUCKETS_FILE, PARTITIONS_FILE];

/** Markers and leftovers such as `_SUCCESS`, `.crc` files, `_temporary/` and `_$folder$`. `_day=1/` is a partition, not one of them. */
export function isHidden(relative: string): boolean {
  return /(^|\/)(\.|_[^=/]*(\/|$))|_\$folder\$$/.test(relative);
}

/** A README, or the `.metadata` file that Athena writes beside a result. */
export function isNote(uri: string): boolean {
  return /(^|[\\/])readme(\.(txt|rst|html?))?$|\.md$|\.(csv|txt)\.metadata$/i.test(uri);
}

/** Redshift lists the parts of an UNLOAD in a file that has their prefix. */
export function isUnloadManifest(uri: string, files: readonly Readonly<{ uri: string }>[]): boolean {
  const prefix = uri.slice(0, -'manifest'.length);
  return (
    uri.endsWith('manifest') &&
    files.some((file) => file.uri.startsWith(prefix) && /^\d{3}/.test(file.uri.slice(prefix.length)))
  );
}

/** Whether it is named as the data files are that Dovetail writes into a Delta or an Iceberg table. */
export const isTableFile = (uri: string) => /(^|[\\/])dovetail-\d{8}-\d{6}-[\w-]+\.parquet$/.test(uri);

/** The path of the folder that a file's path ends in, which is empty at the top. */
export function folderOf(relative: string): string {
  return relative.slice(0, Math.max(0, relative.lastIndexOf('/')));
}

/** Such as `.git/HEAD`. No write replaces it. */
export function isDotted(relative: string): boolean {
  return /(^|\/)\./.test(relative);
}

/** A part's name has the turn that copied it, so that no two tries at a commit ever share a file. */
export function partName(number: string, turn: string, extension: string): string {
  return `part-${number}-${turn}.${extension}`;
}

/** The job that wrote a file, if it is named as a part is. */
export function jobOfPart(uri: string): string | undefined {
  return /^part-[\d_]+-(\d{8}-\d{6}-[0-9a-f]{12})[-.]/.exec(baseName(uri))?.[1];
}

export function isPartOf(job: string, uri: string): boolean {
  return uri.includes(job) && jobOfPart(uri) === job;
}

/** Whether a file is named as the parts and markers of an output are. */
export function isOwnName(uri: string): boolean {
  return METADATA_FILES.includes(baseName(uri)) || jobOfPart(uri) !== undefined;
}

/** The folders that this one is a partition of, the nearest first: for `t/a=1/b=2`, they are `t/a=1` and `t`. */
export function tablesAbove(folder: string): string[] {
  const [parent] = foldersAbove(folder);
  return parent !== undefined && /^[^=]+=/.test(baseName(folder)) ? [parent, ...tablesAbove(parent)] : [];
}
