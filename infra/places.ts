import { Token } from 'aws-cdk-lib';
import type * as s3 from 'aws-cdk-lib/aws-s3';

/** A bucket, or with a `prefix` such as `sales/eu`, one folder of it. */
export type Place = Readonly<{ bucket: s3.IBucket; prefix?: string }>;

export function placesOf(given: readonly (s3.IBucket | Place)[] = []): Place[] {
  return given.map((each) => {
    if ('bucketArn' in each) return { bucket: each };
    const { bucket, prefix = '' } = each;
    if (Token.isUnresolved(prefix)) return each;
    if (/^\/|[*?]|\$\{/.test(prefix))
      throw new RangeError(`the prefix "${prefix}" is not a folder; give one such as sales/eu, with no wildcard`);
    return { bucket, prefix: prefix.replace(/\/+$/, '') };
  });
}

/** A pattern of keys within a place. */
export const keysIn = ({ prefix }: Place, pattern: string) => (prefix ? `${prefix}/${pattern}` : pattern);
