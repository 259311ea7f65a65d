import * as iam from 'aws-cdk-lib/aws-iam';
import type * as kms from 'aws-cdk-lib/aws-kms';
import type * as s3 from 'aws-cdk-lib/aws-s3';
import { keysIn, type Place } from './places.js';

export type Buckets = Readonly<{
  work: s3.IBucket;
  sources: readonly Place[];
  destinations: readonly Place[];
  sourceKeys: readonly kms.IKey[];
  destinationKeys: readonly kms.IKey[];
}>;

// CDK's own grantRead and grantWrite would add tags, versions, retention and the bucket's settings.
const READ = ['s3:GetObject'];
const WRITE = [...READ, 's3:PutObject', 's3:AbortMultipartUpload'];
const MANAGE = [...WRITE, 's3:DeleteObject'];

export function allow(grantee: iam.IGrantable, actions: string[], resourceArns: string[]): iam.Grant {
  return iam.Grant.addToPrincipal({ grantee, actions, resourceArns });
}

function allowObjects(grantee: iam.IGrantable, actions: string[], place: Place, patterns = ['*']): iam.Grant {
  const { bucket, prefix } = place;
  if (actions === READ) bucket.encryptionKey?.grantDecrypt(grantee);
  else bucket.encryptionKey?.grantEncryptDecrypt(grantee);
  const objects = patterns.map((pattern) => bucket.arnForObjects(keysIn(place, pattern)));
  // Without ListBucket, S3 answers 403 for a missing key, which cannot be told from a real refusal.
  const listing = iam.Grant.addToPrincipal({
    grantee,
    actions: ['s3:ListBucket'],
    resourceArns: [bucket.bucketArn],
    conditions: prefix ? { StringLike: { 's3:prefix': keysIn(place, '*') } } : undefined,
  });
  return allow(grantee, actions, objects).combine(listing);
}

/** Tasks put a table's data files in place themselves, and only such names are theirs to write. */
const TABLE_FILES = '*dovetail-*.parquet';

export function grantReducer(grantee: iam.IGrantable, { work, destinations, destinationKeys }: Buckets): void {
  allowObjects(grantee, READ, { bucket: work }, ['jobs/*']);
  allowObjects(grantee, WRITE, { bucket: work }, ['scratch/*']);
  const files = [
    work.arnForObjects(`results/${TABLE_FILES}`),
    ...destinations.map((place) => place.bucket.arnForObjects(keysIn(place, TABLE_FILES))),
  ];
  allow(grantee, ['s3:PutObject', 's3:AbortMultipartUpload'], files);
  for (const key of [...destinations.map(({ bucket }) => bucket.encryptionKey), ...destinationKeys])
    key?.grantEncryptDecrypt(grantee);
}

export function grantMapper(grantee: iam.IGrantable, buckets: Buckets): void {
  grantReducer(grantee, buckets);
  // One query's result may be the next one's table.
  allowObjects(grantee, READ, { bucket: buckets.work }, ['results/*']);
  for (const source of buckets.sources) allowObjects(grantee, READ, source);
  for (const key of buckets.sourceKeys) key.grantDecrypt(grantee);
}

/** What planning a job, advancing it and committing its output take. */
export function grantCoordinator(grantee: iam.IGrantable, buckets: Buckets): iam.Grant {
  const { work, sources, destinations, sourceKeys, destinationKeys } = buckets;
  return [
    allowObjects(grantee, MANAGE, { bucket: work }, ['jobs/*', 'scratch/*', 'results/*']),
    ...sources.map((source) => allowObjects(grantee, READ, source)),
    ...destinations.map((destination) => allowObjects(grantee, MANAGE, destination)),
    ...sourceKeys.map((key) => key.grantDecrypt(grantee)),
    ...destinationKeys.map((key) => key.grantEncryptDecrypt(grantee)),
  ].reduce((all, grant) => all.combine(grant));
}
