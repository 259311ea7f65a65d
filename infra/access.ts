import * as iam from 'aws-cdk-lib/aws-iam';
import type * as s3 from 'aws-cdk-lib/aws-s3';

export type Buckets = Readonly<{
  work: s3.IBucket;
  sources: readonly s3.IBucket[];
  destinations: readonly s3.IBucket[];
}>;

// CDK's own grantRead and grantWrite would add tags, versions, retention and the bucket's settings.
const READ = ['s3:GetObject'];
const WRITE = [...READ, 's3:PutObject', 's3:AbortMultipartUpload'];
const MANAGE = [...WRITE, 's3:DeleteObject'];

export function allow(grantee: iam.IGrantable, actions: string[], resourceArns: string[]): iam.Grant {
  return iam.Grant.addToPrincipal({ grantee, actions, resourceArns });
}

function allowObjects(grantee: iam.IGrantable, actions: string[], bucket: s3.IBucket, patterns = ['*']): iam.Grant {
  if (actions === READ) bucket.encryptionKey?.grantDecrypt(grantee);
  else bucket.encryptionKey?.grantEncryptDecrypt(grantee);
  const objects = patterns.map((pattern) => bucket.arnForObjects(pattern));
  // Without ListBucket, S3 answers 403 for a missing key, which cannot be told from a real refusal.
  return allow(grantee, actions, objects).combine(allow(grantee, ['s3:ListBucket'], [bucket.bucketArn]));
}

/** Tasks put a table's data files in place themselves, and only such names are theirs to write. */
const TABLE_FILES = '*dovetail-*.parquet';

export function grantReducer(grantee: iam.IGrantable, { work, destinations }: Buckets): void {
  allowObjects(grantee, READ, work, ['jobs/*']);
  allowObjects(grantee, WRITE, work, ['scratch/*']);
  const files = [
    work.arnForObjects(`results/${TABLE_FILES}`),
    ...destinations.map((bucket) => bucket.arnForObjects(TABLE_FILES)),
  ];
  allow(grantee, ['s3:PutObject', 's3:AbortMultipartUpload'], files);
  for (const { encryptionKey } of destinations) encryptionKey?.grantEncryptDecrypt(grantee);
}

export function grantMapper(grantee: iam.IGrantable, buckets: Buckets): void {
  grantReducer(grantee, buckets);
  // One query's result may be the next one's table.
  allowObjects(grantee, READ, buckets.work, ['results/*']);
  for (const source of buckets.sources) allowObjects(grantee, READ, source);
}

/** What planning a job, advancing it and committing its output take. */
export function grantCoordinator(grantee: iam.IGrantable, { work, sources, destinations }: Buckets): iam.Grant {
  return [
    allowObjects(grantee, MANAGE, work, ['jobs/*', 'scratch/*', 'results/*']),
    ...sources.map((source) => allowObjects(grantee, READ, source)),
    ...destinations.map((destination) => allowObjects(grantee, MANAGE, destination)),
  ].reduce((all, grant) => all.combine(grant));
}
