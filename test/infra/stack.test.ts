import { App, Duration, Stack } from 'aws-cdk-lib';
import { Template } from 'aws-cdk-lib/assertions';
import * as iam from 'aws-cdk-lib/aws-iam';
import * as s3 from 'aws-cdk-lib/aws-s3';
import * as sfn from 'aws-cdk-lib/aws-stepfunctions';
import { AwsSolutionsChecks } from 'cdk-nag';
import { describe, expect, test } from 'vitest';
import { Dovetail, DovetailQuery } from '../../infra/index.js';
import { stackFromContext } from '../../infra/stack.js';
import { VERSION } from '../../src/common/version.js';
import { definitionsOf, flatten, resourcesOf, rightsOf } from '../support/template.js';

// The service tests cover bundling.
const newApp = (context = {}) => new App({ context: { 'aws:cdk:bundling-stacks': [], ...context } });
const templateOf = (stack) => Template.fromStack(stack).toJSON();

const stack = stackFromContext(newApp({ sources: 'logs, s3://sales/', destinations: ['reports'] }));
const findings = new AwsSolutionsChecks().validateScope(stack).violations;
const dovetail = stack.node.findChild('Dovetail');
dovetail.grantRun(new iam.Role(stack, 'Analyst', { assumedBy: new iam.AccountRootPrincipal() }));
const template = templateOf(stack);

describe('the stack', () => {
  test('passes cdk-nag, and its acknowledgements hide nothing outside the construct', () => {
    expect(findings).toEqual([]);
    const later = new AwsSolutionsChecks().validateScope(stack).violations;
    const paths = later.flatMap(({ violatingResources }) => violatingResources.map((found) => found.constructPath));
    expect([...new Set(paths)]).toEqual(['Dovetail/Analyst/DefaultPolicy/Resource']);
  });

  test('has three functions that reserve nothing', () => {
    const functions = resourcesOf(template, 'AWS::Lambda::Function');
    expect(functions.map((f) => f.Handler)).toEqual(['mapper.handler', 'reducer.handler', 'coordinator.handler']);
    for (const f of functions) {
      expect(f).toMatchObject({ MemorySize: 3008, Timeout: 900, EphemeralStorage: { Size: 10240 } });
      expect(f.ReservedConcurrentExecutions).toBeUndefined();
      expect(flatten(f.Environment.Variables.DOVETAIL_STORE)).toBe('s3://<Work>');
    }
    expect(resourcesOf(template, 'AWS::Logs::LogGroup').map((group) => group.RetentionInDays)).toEqual([30, 30, 30]);
  });

  test('has a private, encrypted, TLS-only bucket in which results never expire', () => {
    const [bucket] = resourcesOf(template, 'AWS::S3::Bucket');
    expect(Object.values(bucket.PublicAccessBlockConfiguration)).toEqual([true, true, true, true]);
    expect(JSON.stringify(bucket.BucketEncryption)).toContain('AES256');
    expect(bucket.DeletionPolicy).toBe('RetainExceptOnCreate');
    expect(bucket.LifecycleConfiguration.Rules.map(({ Id, Status, ...rule }) => rule)).toEqual([
      { Prefix: 'scratch/', ExpirationInDays: 7 },
      { Prefix: 'jobs/', ExpirationInDays: 90 },
      { AbortIncompleteMultipartUpload: { DaysAfterInitiation: 1 } },
    ]);
    expect(resourcesOf(template, 'AWS::S3::BucketPolicy')[0].PolicyDocument.Statement).toMatchObject([
      { Effect: 'Deny', Action: 's3:*', Condition: { Bool: { 'aws:SecureTransport': 'false' } } },
    ]);
  });

  test('describes itself in one output', () => {
    expect(Object.values(template.Outputs).map(({ Value }) => JSON.parse(flatten(Value)))).toEqual([
      {
        dovetail: VERSION,
        store: 's3://<Work>',
        mapper: '<MapperFunction>',
        reducer: '<ReducerFunction>',
        coordinator: '<CoordinatorFunction>',
        stateMachine: '<JobsMachine>',
        workers: 10,
        workerMemoryMb: 3008,
        architecture: 'x86_64',
        s3: {},
      },
    ]);
  });

  test('takes its size from context', () => {
    const sized = templateOf(stackFromContext(newApp({ workers: '200', workerMemoryMb: 8192, architecture: 'arm64' })));
    expect(definitionsOf(sized)[0].States.Tasks.MaxConcurrency).toBe(200);
    expect(resourcesOf(sized, 'AWS::Lambda::Function')[2]).toMatchObject({
      MemorySize: 8192,
      Architectures: ['arm64'],
      Environment: { Variables: { DOVETAIL_WORKERS: '200', DOVETAIL_WORKER_MEMORY_MB: '8192' } },
    });
  });

  test.each([
    [{ workers: '0' }, 'workers is 0; give a whole number from 1 to 10000'],
    [{ workers: 'many' }, 'workers is "many"'],
    [{ workerMemoryMb: '128' }, 'from 512 to 10240'],
    [{ architecture: 'mips' }, 'choose x86_64 or arm64'],
    [{ destinations: '*' }, 'name buckets or their folders'],
    [{ databases: 'sales*' }, 'with no wildcard'],
    [{ tableBuckets: 'arn:aws:s3tables:us-east-1:111122223333:bucket/*' }, 'is not a table bucket'],
  ])('refuses %j', (context, message) => {
    expect(() => stackFromContext(newApp(context))).toThrow(message);
  });

  test('refuses a retention that S3 cannot express', () => {
    const props = { scratchRetention: Duration.hours(12) };
    expect(() => new Dovetail(new Stack(newApp()), 'D', props)).toThrow('scratchRetention in days is 0.5');
  });
});

describe('rights', () => {
  const [LIST, READ] = [['s3:ListBucket'], ['s3:GetObject']];
  const WRITE = ['s3:AbortMultipartUpload', 's3:GetObject', 's3:PutObject'];
  const MANAGE = [...WRITE, 's3:DeleteObject'].sort();
  const INVOKE = ['lambda:InvokeFunction'];
  const bucket = (name, actions) => ({ [`arn:aws:s3:::${name}`]: LIST, [`arn:aws:s3:::${name}/*`]: actions });
  const logs = (name) => ({ [`<${name}Logs>`]: ['logs:CreateLogStream', 'logs:PutLogEvents'] });
  const sources = { ...bucket('logs', READ), ...bucket('sales', READ) };
  const PUT = ['s3:AbortMultipartUpload', 's3:PutObject'];
  const tableFiles = { '<Work>/results/*dovetail-*.parquet': PUT, 'arn:aws:s3:::reports/*dovetail-*.parquet': PUT };
  const task = { '<Work>': LIST, '<Work>/jobs/*': READ, '<Work>/scratch/*': WRITE, ...tableFiles };
  const work = { '<Work>': LIST, '<Work>/jobs/*': MANAGE, '<Work>/scratch/*': MANAGE, '<Work>/results/*': MANAGE };
  const driver = { ...work, ...sources, ...bucket('reports', MANAGE) };
  const functions = ['<MapperFunction>', '<ReducerFunction>', '<CoordinatorFunction>'];
  const execution = 'arn:aws:states:<AWS::Region>:<AWS::AccountId>:execution:<Name>';
  const executions = {
    '<JobsMachine>': ['states:StartExecution'],
    [`${execution}:*`]: ['states:DescribeExecution', 'states:StopExecution'],
  };

  test.each([
    ['ReducerRole', { ...task, ...logs('Reducer') }],
    ['MapperRole', { ...task, ...sources, '<Work>/results/*': READ, ...logs('Mapper') }],
    ['CoordinatorRole', { ...driver, ...logs('Coordinator') }],
    [
      'JobsMachineRole',
      {
        ...Object.fromEntries(functions.flatMap((arn) => [arn, `${arn}:*`]).map((arn) => [arn, INVOKE])),
        ...executions,
        [`${execution}/Tasks:*`]: ['states:RedriveExecution'],
        '<Work>/scratch/*': READ,
      },
    ],
    [
      'Analyst',
      {
        ...driver,
        ...Object.fromEntries(functions.map((arn) => [arn, INVOKE])),
        ...executions,
        'arn:aws:cloudformation:<AWS::Region>:<AWS::AccountId>:stack/Dovetail/*': ['cloudformation:DescribeStacks'],
      },
    ],
  ])('%s has these and no others', (role, rights) => {
    expect(rightsOf(template, role)).toEqual(rights);
  });

  test('no role has a managed policy', () => {
    expect(resourcesOf(template, 'AWS::IAM::Role').filter((role) => role.ManagedPolicyArns)).toEqual([]);
  });

  test("a source's key is open to those that read the source", () => {
    const other = new Stack(newApp());
    new Dovetail(other, 'Dovetail', { sources: [new s3.Bucket(other, 'S', { encryption: s3.BucketEncryption.KMS })] });
    const keyed = templateOf(other);
    const rights = ['MapperRole', 'ReducerRole', 'CoordinatorRole'].map((role) => rightsOf(keyed, role)['<SKey>']);
    expect(rights).toEqual([['kms:Decrypt'], undefined, ['kms:Decrypt']]);
  });
});

describe('DovetailQuery', () => {
  function stateOf(props) {
    const workflow = new Stack(newApp());
    const common = { dovetail: new Dovetail(workflow, 'Dovetail'), query: 'FROM t', tables: { t: 's3://logs/t' } };
    const state = new DovetailQuery(workflow, 'Query', { ...common, ...props });
    const definitionBody = sfn.DefinitionBody.fromChainable(state.next(new sfn.Succeed(workflow, 'Done')));
    new sfn.StateMachine(workflow, 'Workflow', { definitionBody, queryLanguage: props.queryLanguage });
    return definitionsOf(templateOf(workflow))[1].States.Query;
  }

  test('waits for the query, and passes on where its result is', () => {
    expect(stateOf({ output: sfn.JsonPath.stringAt('$.to'), resultPath: '$.report' })).toEqual({
      Type: 'Task',
      Resource: 'arn:aws:states:::states:startExecution.sync:2',
      Parameters: {
        StateMachineArn: '<JobsMachine>',
        Input: { query: 'FROM t', tables: { t: 's3://logs/t' }, 'output.$': '$.to' },
      },
      ResultSelector: {
        'job.$': '$.Output.job',
        'output.$': '$.Output.output',
        'rows.$': '$.Output.rows',
        'stats.$': '$.Output.stats',
      },
      ResultPath: '$.report',
      Next: 'Done',
    });
  });

  test('fits a JSONata machine', () => {
    expect(stateOf({ output: '{% $states.input.to %}', queryLanguage: sfn.QueryLanguage.JSONATA })).toMatchObject({
      Arguments: { Input: { output: '{% $states.input.to %}' } },
      Output: '{% $states.result.Output %}',
    });
  });
});
