import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { QueryError } from '../common/errors.js';
import { KEYS_GO_HERE, withoutSecrets } from './endpoint.js';

export function isS3(uri: string): boolean {
  return uri.startsWith('s3://');
}

/** What the user typed, as `s3://bucket/key` or an absolute path, with no trailing slash. */
export function resolveUri(location: string): string {
  if (location === '') throw new QueryError('BAD_OPTION', 'a location is empty; give a path or an s3:// URI');
  const scheme = /^([a-z][a-z0-9+.-]+):\/\//i.exec(location)?.[1]?.toLowerCase();
  if (scheme === undefined) return path.resolve(location);
  if (scheme === 'file') return path.resolve(fileURLToPath(location));
  const rest = location.slice(scheme.length + 3).replace(/\/+$/, '');
  // Hadoop's s3a://KEY:SECRET@bucket, where the secret may have slashes. No bucket's name has an @.
  if (/^([^/]*:.*|[^/]*)@/s.test(rest) && scheme.startsWith('s3'))
    throw new QueryError('BAD_OPTION', `a location cannot hold keys; ${KEYS_GO_HERE}`);
  if (/^s3[an]?$/.test(scheme) && /^[^/]/.test(rest)) return `s3://${rest}`;
  throw new QueryError('BAD_OPTION', `cannot use "${withoutSecrets(location)}"; give a path or s3://bucket/key`);
}

export function joinUri(folder: string, ...names: string[]): string {
  return isS3(folder) ? [folder, ...names].join('/') : path.join(folder, ...names);
}

/** The part of `uri` below `folder`, with forward slashes, or undefined if it lies elsewhere. */
export function relativeUri(folder: string, uri: string): string | undefined {
  const separator = isS3(folder) ? '/' : path.sep;
  const prefix = folder.endsWith(separator) ? folder : folder + separator;
  return uri.startsWith(prefix) ? uri.slice(prefix.length).replaceAll(separator, '/') : undefined;
}

/** Whether `uri` is `folder` or lies under it. */
export function isWithin(folder: string, uri: string): boolean {
  return folder === uri || relativeUri(folder, uri) !== undefined;
}

export function baseName(uri: string): string {
  return isS3(uri) ? path.posix.basename(uri) : path.basename(uri);
}

/** The folders that hold `uri`, the nearest first, up to the bucket or the root of the disk. */
export function foldersAbove(uri: string): string[] {
  const parent = isS3(uri) ? uri.slice(0, uri.lastIndexOf('/')) : path.dirname(uri);
  return parent === uri || parent === 's3:/' ? [] : [parent, ...foldersAbove(parent)];
}

/** The folders that hold `uri` and lie below `top`, the nearest first. */
export function foldersBetween(top: string, uri: string): string[] {
  return foldersAbove(uri).filter((folder) => folder !== top && isWithin(top, folder));
}

export function splitS3(uri: string): { Bucket: string; Key: string } {
  const [Bucket = '', ...key] = uri.slice('s3://'.length).split('/');
  return { Bucket, Key: key.join('/') };
}
