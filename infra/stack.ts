import { type App, Stack } from 'aws-cdk-lib';
import * as kms from 'aws-cdk-lib/aws-kms';
import * as lambda from 'aws-cdk-lib/aws-lambda';
import * as s3 from 'aws-cdk-lib/aws-s3';
import { Dovetail } from './dovetail.js';
import type { Place } from './places.js';
import { encryptionHeaderOf } from './s3-variables.js';

const ARCHITECTURES = [lambda.Architecture.X86_64, lambda.Architecture.ARM_64];

/** A stack of one `Dovetail`, set up by context: `cdk deploy -c sources=logs,sales -c destinations=reports`. */
export function stackFromContext(app: App): Stack {
  const stack = new Stack(app, context(app, 'stackName') ?? 'Dovetail', {
    description: 'Dovetail: joins and aggregations over tables in S3',
  });
  const [encryptionKey, another] = keys(stack, 'encryptionKey');
  if (another) throw new Error('encryptionKey holds several keys; give one');
  new Dovetail(stack, 'Dovetail', {
    sources: places(stack, 'sources'),
    destinations: places(stack, 'destinations'),
    sourceKeys: keys(stack, 'sourceKeys'),
    destinationKeys: keys(stack, 'destinationKeys'),
    encryptionKey,
    encryptionHeader: encryptionHeaderOf(context(app, 'encryptionHeader')),
    requesterPays: places(stack, 'requesterPays').map(({ bucket }) => bucket),
    databases: list(app, 'databases'),
    tableBuckets: list(app, 'tableBuckets'),
    destinationDatabases: list(app, 'destinationDatabases'),
    destinationTableBuckets: list(app, 'destinationTableBuckets'),
    workers: count(app, 'workers'),
    workerMemoryMb: count(app, 'workerMemoryMb'),
    architecture: architecture(app),
  });
  return stack;
}

/** `-c` gives text and cdk.json may give a number or a list, which becomes text with commas. */
function context(scope: App | Stack, key: string): string | undefined {
  const value: unknown = scope.node.tryGetContext(key);
  return value === undefined ? undefined : String(value);
}

function list(scope: App | Stack, key: string): string[] {
  return (context(scope, key) ?? '')
    .split(',')
    .map((text) => text.trim())
    .filter(Boolean);
}

function count(app: App, key: string): number | undefined {
  const text = context(app, key);
  if (text === undefined) return undefined;
  if (!/^\d+$/.test(text)) throw new Error(`${key} is "${text}"; give a whole number`);
  return Number(text);
}

function architecture(app: App): lambda.Architecture | undefined {
  const name = context(app, 'architecture');
  const found = ARCHITECTURES.find((candidate) => candidate.name === name);
  if (name !== undefined && !found) throw new Error(`architecture is "${name}"; choose x86_64 or arm64`);
  return found;
}

function places(stack: Stack, key: string): Place[] {
  const buckets = new Map<string, s3.IBucket>();
  return list(stack, key).map((text) => {
    const [name = '', ...folders] = text.replace(/^s3:\/\//, '').split('/');
    if (!/^[a-z0-9][a-z0-9._-]{1,61}[a-z0-9]$/.test(name)) {
      throw new Error(
        `${key} holds "${name}", which is not a bucket's name; name buckets or their folders, as in ${key}=logs,sales/eu`,
      );
    }
    const bucket = buckets.get(name) ?? s3.Bucket.fromBucketName(stack, `${key}-${name}`, name);
    buckets.set(name, bucket);
    return { bucket, prefix: folders.join('/') };
  });
}

/** A right to an alias is none to its key. */
function keys(stack: Stack, key: string): kms.IKey[] {
  return list(stack, key).map((arn, i) => {
    if (!/^arn:[\w-]+:kms:[\w-]+:\d{12}:key\/[\w-]+$/.test(arn))
      throw new Error(`${key} holds "${arn}", which is not a key's ARN; give arn:aws:kms:REGION:ACCOUNT:key/ID`);
    return kms.Key.fromKeyArn(stack, `${key}-${i}`, arn);
  });
}
