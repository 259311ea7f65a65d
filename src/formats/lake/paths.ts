// Paths in a table's metadata are input. Whoever can write a table must not thereby make a job read something else.
import path from 'node:path';
import { QueryError } from '../../common/errors.js';
import { isS3, relativeUri } from '../../store/uri.js';

/** A location as writers spell it, such as `s3a://b/k` or `file:/tmp/k`, in our spelling. Any other is left as it is. */
export function plainUri(written: string): string {
  const uri = written.replace(/^s3[an]:\/\//i, 's3://').replace(/^file:(\/\/(localhost)?)?(?=\/)/i, '');
  return uri.endsWith('/') ? uri.replace(/(?<=.)\/+$/, '') : uri;
}

/** `root` is the table's folder. `mayLeave` is the user's consent to paths outside it. */
export type Confinement = Readonly<{ table: string; root: string; mayLeave?: boolean }>;

/** Returns a path in our spelling, if the table may lead there. */
export function confined(written: string, { table, root, mayLeave }: Confinement): string {
  const plain = plainUri(written);
  const uri = plain.startsWith('/') && /\/\.{0,2}(\/|$)/.test(plain) ? path.resolve(plain) : plain;
  const inside = relativeUri(root, uri);
  if (inside !== undefined && !/(^|\/)\.\.(\/|$)/.test(inside)) return uri;
  const isReachable = isS3(uri) || (path.isAbsolute(uri) && !isS3(root));
  if (isReachable && mayLeave) return uri;
  const wayOut = isReachable
    ? `if you trust the table, add --read ${table}.outside=true`
    : `Dovetail reads only S3${isS3(root) ? ' for a table in S3' : ' and local files'}`;
  throw new QueryError(
    'BAD_DATA',
    `table ${table}: its metadata names ${written}, which lies outside ${root}; ${wayOut}`,
  );
}
