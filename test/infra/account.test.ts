// The props that fit a deployment to a company's rules.
import { App, Stack } from 'aws-cdk-lib';
import { Template } from 'aws-cdk-lib/assertions';
import * as ec2 from 'aws-cdk-lib/aws-ec2';
import * as s3 from 'aws-cdk-lib/aws-s3';
import { AwsSolutionsChecks } from 'cdk-nag';
import { describe, expect, test } from 'vitest';
import { Dovetail, DovetailJob } from '../../infra/index.js';
import { stackFromContext } from '../../infra/stack.js';
import { flatten, resourcesOf, rightsOf } from '../support/template.js';

const newApp = (context = {}) => new App({ context: { 'aws:cdk:bundling-stacks': [], ...context } });
const key = (name) => `arn:aws:kms:us-east-1:111122223333:key/mrk-${Buffer.from(name).toString('hex').padEnd(32, '0')}`;
const ROLES = ['MapperRole', 'ReducerRole', 'CoordinatorRole', 'DailyresourcesJobRole'];

function withJob(stack) {
  new DovetailJob(stack, 'Daily', { dovetail: stack.node.findChild('Dovetail'), entry: 'examples/word-count.ts' });
  return Template.fromStack(stack).toJSON();
}

const statementsOf = (template, role) =>
  resourcesOf(template, 'AWS::IAM::Policy')
    .filter(({ Roles }) => flatten(Roles[0]) === `<${role}>`)
    .flatMap(({ PolicyDocument }) => PolicyDocument.Statement);

describe('a stack with keys, headers and folders', () => {
  const stack = stackFromContext(
    newApp({
      sources: 's3://lake/sales/eu/, lake/items, public',
      destinations: 'reports/daily',
      sourceKeys: key('in'),
      destinationKeys: key('out'),
      encryptionKey: key('work'),
      encryptionHeader: 'aws:kms',
      requesterPays: 'public,lake',
      architecture: 'arm64',
    }),
  );
  const template = withJob(stack);

  test('passes cdk-nag', () => {
    expect(new AwsSolutionsChecks().validateScope(stack).violations).toEqual([]);
  });

  test('opens each key to those that use it', () => {
    const uses = (role, id) => rightsOf(template, role)[key(id)]?.map((action) => action.slice(4));
    const [read, write] = [['Decrypt'], ['Decrypt', 'Encrypt', 'GenerateDataKey*', 'ReEncrypt*']];
    const roles = [...ROLES, 'JobsMachineRole'];
    expect(roles.map((role) => uses(role, 'in'))).toEqual([read, undefined, read, read, undefined]);
    expect(roles.map((role) => uses(role, 'out'))).toEqual([write, write, write, write, undefined]);
    expect(roles.map((role) => uses(role, 'work'))).toEqual([write, write, write, write, read]);
  });

  test('encrypts the work bucket with a bucket key', () => {
    expect(
      resourcesOf(template, 'AWS::S3::Bucket')[0].BucketEncryption.ServerSideEncryptionConfiguration,
    ).toMatchObject([
      {
        BucketKeyEnabled: true,
        ServerSideEncryptionByDefault: { SSEAlgorithm: 'aws:kms', KMSMasterKeyID: key('work') },
      },
    ]);
  });

  test('tells every function, and the command, which headers to send', () => {
    const s3 = { DOVETAIL_REQUESTER_PAYS: 'public,lake', DOVETAIL_SSE: 'aws:kms', DOVETAIL_SSE_KMS_KEY: key('work') };
    const functions = resourcesOf(template, 'AWS::Lambda::Function');
    expect(functions.map(({ Environment }) => Environment.Variables)).toMatchObject(ROLES.map(() => s3));
    const { architecture, s3: told } = JSON.parse(flatten(Object.values(template.Outputs)[0].Value));
    expect([architecture, told]).toEqual(['arm64', s3]);
  });

  test('gives rights to the objects of those folders alone', () => {
    const objects = (role) =>
      Object.keys(rightsOf(template, role))
        .flatMap((arn) => /^arn:aws:s3:::(.*\/.*)/.exec(arn)?.[1] ?? [])
        .sort();
    const [sources, files] = [['lake/items/*', 'lake/sales/eu/*', 'public/*'], 'reports/daily/*dovetail-*.parquet'];
    const planning = [...sources, 'reports/daily/*'];
    expect(ROLES.map(objects)).toEqual([[...sources, files], [files], planning, planning]);
  });

  test('lets them be listed, and no more of their buckets', () => {
    const listings = statementsOf(template, 'CoordinatorRole')
      .filter(({ Action }) => Action === 's3:ListBucket')
      .flatMap(({ Resource, Condition }) =>
        [Resource].flat().map((arn) => `${flatten(arn)} ${Condition?.StringLike['s3:prefix'] ?? 'all'}`),
      );
    expect(listings.map((text) => text.replace('arn:aws:s3:::', '')).sort()).toEqual([
      '<Work> all',
      'lake items/*',
      'lake sales/eu/*',
      'public all',
      'reports daily/*',
    ]);
  });
});

test.each([
  [{ sources: 'logs/20*' }, 'with no wildcard'],
  [{ sourceKeys: 'arn:aws:kms:us-east-1:111122223333:alias/data' }, "is not a key's ARN"],
  [{ encryptionKey: [key('a'), key('b')] }, 'give one'],
  [{ encryptionHeader: 'kms' }, 'choose AES256 or aws:kms'],
  [{ encryptionHeader: 'AES256', encryptionKey: key('a') }, 'would overrule encryptionKey'],
])('a stack refuses %j', (context, message) => {
  expect(() => stackFromContext(newApp(context))).toThrow(message);
});

test("a folder's prefix may be known only at deployment", () => {
  const stack = new Stack(newApp());
  const bucket = s3.Bucket.fromBucketName(stack, 'Lake', 'lake');
  new Dovetail(stack, 'Dovetail', { sources: [{ bucket, prefix: stack.region }] });
  expect(rightsOf(withJob(stack), 'MapperRole')['arn:aws:s3:::lake/<AWS::Region>/*']).toEqual(['s3:GetObject']);
});

describe('in a VPC', () => {
  const stack = new Stack(newApp());
  const vpc = ec2.Vpc.fromVpcAttributes(stack, 'Vpc', {
    vpcId: 'vpc-0123abcd',
    availabilityZones: ['a'],
    privateSubnetIds: ['subnet-private'],
    isolatedSubnetIds: ['subnet-isolated'],
  });
  new Dovetail(stack, 'Dovetail', { vpc, vpcSubnets: { subnetType: ec2.SubnetType.PRIVATE_ISOLATED } });
  const template = withJob(stack);

  test('every function is in the chosen subnets, and in one group', () => {
    const places = resourcesOf(template, 'AWS::Lambda::Function').map(({ VpcConfig }) =>
      [...VpcConfig.SubnetIds, ...VpcConfig.SecurityGroupIds].map(flatten),
    );
    expect(places).toEqual(ROLES.map(() => ['subnet-isolated', '<Functions>']));
  });

  test.each(ROLES)('Lambda may attach %s to the network, and its code may not', (role) => {
    const [allowed, denied] = statementsOf(template, role).filter(({ Action }) => String(Action).startsWith('ec2:'));
    expect(allowed).toMatchObject({ Effect: 'Allow', Action: expect.arrayContaining(['ec2:CreateNetworkInterface']) });
    expect(denied).toMatchObject({ Effect: 'Deny', Action: allowed.Action });
    expect(flatten(denied.Condition.ArnLike['lambda:SourceFunctionArn'])).toBe('arn:aws:lambda:*:*:function:*');
  });

  test('subnets need a VPC', () => {
    expect(() => new Dovetail(new Stack(newApp()), 'D', { vpcSubnets: {} })).toThrow('need a vpc');
  });
});
