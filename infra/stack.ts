import { type App, Stack } from 'aws-cdk-lib';
import * as lambda from 'aws-cdk-lib/aws-lambda';
import * as s3 from 'aws-cdk-lib/aws-s3';
import { Dovetail } from './dovetail.js';

const ARCHITECTURES = [lambda.Architecture.X86_64, lambda.Architecture.ARM_64];

/** A stack of one `Dovetail`, set up by context: `cdk deploy -c sources=logs,sales -c destinations=reports`. */
export function stackFromContext(app: App): Stack {
  const stack = new Stack(app, context(app, 'stackName') ?? 'Dovetail', {
    description: 'Dovetail: joins and aggregations over tables in S3',
  });
  new Dovetail(stack, 'Dovetail', {
    sources: buckets(stack, 'sources'),
    destinations: buckets(stack, 'destinations'),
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

function list(app: App, key: string): string[] {
  return (context(app, key) ?? '')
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

function buckets(stack: Stack, key: string): s3.IBucket[] {
  const given = (context(stack, key) ?? '').split(',').map((text) => text.trim().replace(/^s3:\/\/|\/$/g, ''));
  return [...new Set(given.filter(Boolean))].map((name) => {
    if (!/^[a-z0-9][a-z0-9._-]{1,61}[a-z0-9]$/.test(name)) {
      throw new Error(
        `${key} holds "${name}", which is not a bucket's name; name whole buckets, as in ${key}=logs,sales`,
      );
    }
    return s3.Bucket.fromBucketName(stack, `${key}-${name}`, name);
  });
}
