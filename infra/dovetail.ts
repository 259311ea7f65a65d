import { CfnOutput, Duration, RemovalPolicy, Stack, Token } from 'aws-cdk-lib';
import type * as ec2 from 'aws-cdk-lib/aws-ec2';
import type * as iam from 'aws-cdk-lib/aws-iam';
import type * as kms from 'aws-cdk-lib/aws-kms';
import * as lambda from 'aws-cdk-lib/aws-lambda';
import * as s3 from 'aws-cdk-lib/aws-s3';
import * as sfn from 'aws-cdk-lib/aws-stepfunctions';
import { Construct } from 'constructs';
import { VERSION } from '../src/common/version.js';
import { allow, type Buckets, grantCoordinator, grantMapper, grantReducer } from './access.js';
import { handlerCode, jobCode } from './bundle.js';
import { type Catalogs, catalogsOf, grantCommit, grantLookUp, grantTableFiles, grantWritingFiles } from './catalogs.js';
import { acknowledge, type HandlerProps, handler } from './handler.js';
import { type Functions, jobLoop } from './job-loop.js';
import { DovetailMetrics } from './metrics.js';
import { networkOf } from './network.js';
import { type Place, placesOf } from './places.js';
import { s3Variables } from './s3-variables.js';

export interface DovetailProps {
  /**
   * Buckets, or folders of buckets, that queries may read.
   * @default - only files that the command uploads, and `results/` in the work bucket
   */
  readonly sources?: readonly (s3.IBucket | Place)[];
  /**
   * Buckets, or folders of buckets, that queries may write to. Overwriting an output deletes objects there.
   * @default - only `results/` in the work bucket
   */
  readonly destinations?: readonly (s3.IBucket | Place)[];
  /**
   * The KMS keys of the sources' objects.
   * @default - those that CDK knows as a source's `encryptionKey`
   */
  readonly sourceKeys?: readonly kms.IKey[];
  /**
   * The KMS keys of the destinations.
   * @default - those that CDK knows as a destination's `encryptionKey`
   */
  readonly destinationKeys?: readonly kms.IKey[];
  /**
   * The KMS key of the work bucket, and the one that an `encryptionHeader` of `aws:kms` names.
   * @default - keys that S3 manages
   */
  readonly encryptionKey?: kms.IKey;
  /**
   * Sent with every write as `x-amz-server-side-encryption`, for a policy that requires it.
   * @default - none, so each bucket's own encryption applies
   */
  readonly encryptionHeader?: 'AES256' | 'aws:kms';
  /**
   * The buckets, among the sources, whose requests and transfer this account agrees to pay for.
   * @default - none
   */
  readonly requesterPays?: readonly s3.IBucket[];
  /**
   * The network that the functions run in. It must reach S3, as it does through a gateway endpoint.
   * @default - none
   */
  readonly vpc?: ec2.IVpc;
  /**
   * The subnets of `vpc` to use.
   * @default - its private ones
   */
  readonly vpcSubnets?: ec2.SubnetSelection;
  /**
   * The functions' security groups in `vpc`.
   * @default - a new one, which lets everything out and nothing in
   */
  readonly securityGroups?: readonly ec2.ISecurityGroup[];
  /**
   * The names of the Glue databases whose tables queries may read. The buckets of their files go in `sources`.
   * @default - none
   */
  readonly databases?: readonly string[];
  /**
   * The ARNs of the S3 table buckets whose tables queries may read.
   * @default - none
   */
  readonly tableBuckets?: readonly string[];
  /**
   * The Glue databases in which queries may also make and change tables. The buckets of their files go in `destinations`,
   * and for a statement that reads the table too, in `sources`.
   * @default - none
   */
  readonly destinationDatabases?: readonly string[];
  /**
   * The table buckets in which they may do so.
   * @default - none
   */
  readonly destinationTableBuckets?: readonly string[];
  /**
   * How many tasks of one job run at once. A new account may run 10 functions at once.
   * @default 10
   */
  readonly workers?: number;
  /**
   * The memory of each function, which also decides its cores. A new account allows 3,008 at most, and some only 512.
   * @default 3008
   */
  readonly workerMemoryMb?: number;
  /**
   * The functions' processor.
   * @default lambda.Architecture.X86_64
   */
  readonly architecture?: lambda.Architecture;
  /**
   * How long the shuffle data of an unfinished job stays, and so how long it can be resumed. In whole days.
   * @default Duration.days(7)
   */
  readonly scratchRetention?: Duration;
}

const RECORD_DAYS = 90;

/** The functions, work bucket and state machine that run queries. Nothing in it runs between them. */
export class Dovetail extends Construct {
  /** Holds `jobs/` and `scratch/`, which expire, and `results/`, which does not. It outlives the stack. */
  readonly workBucket: s3.IBucket;
  /** Runs one query for each execution. */
  readonly stateMachine: sfn.IStateMachine;
  /** Runs tasks that read tables. */
  readonly mapper: lambda.IFunction;
  /** Runs tasks that read only what earlier stages wrote. */
  readonly reducer: lambda.IFunction;
  /** Plans, advances and commits the state machine's jobs. */
  readonly coordinator: lambda.IFunction;
  /** The metrics that its jobs emit, for alarms. */
  readonly metrics: DovetailMetrics;
  private readonly buckets: Buckets;
  private readonly catalogs: Catalogs;
  private readonly writable: Catalogs;
  private readonly shared: Omit<HandlerProps, 'code'>;
  private readonly deployment: string;

  constructor(scope: Construct, id: string, props: DovetailProps = {}) {
    super(scope, id);
    const { sourceKeys = [], destinationKeys = [], encryptionKey, architecture = lambda.Architecture.X86_64 } = props;
    const workers = inRange('workers', props.workers ?? 10, 1, 10_000);
    const workerMemoryMb = inRange('workerMemoryMb', props.workerMemoryMb ?? 3008, 512, 10_240);
    const scratchDays = props.scratchRetention?.toDays({ integral: false }) ?? 7;

    this.workBucket = workBucket(this, inRange('scratchRetention in days', scratchDays, 1, RECORD_DAYS), encryptionKey);
    const [sources, destinations] = [placesOf(props.sources), placesOf(props.destinations)];
    this.buckets = { work: this.workBucket, sources, destinations, sourceKeys, destinationKeys };
    this.catalogs = catalogsOf(this, props.databases, props.tableBuckets);
    this.writable = catalogsOf(this, props.destinationDatabases, props.destinationTableBuckets);
    const store = `s3://${this.workBucket.bucketName}`;

    const variables = s3Variables(props);
    const environment = { DOVETAIL_STORE: store, ...variables };
    this.shared = { architecture, memorySize: workerMemoryMb, environment, ...networkOf(this, props) };
    const shared = { ...this.shared, code: handlerCode(architecture) };
    const sizes = { DOVETAIL_WORKERS: String(workers), DOVETAIL_WORKER_MEMORY_MB: String(workerMemoryMb) };
    this.mapper = handler(this, 'Mapper', shared);
    this.reducer = handler(this, 'Reducer', shared);
    this.coordinator = handler(this, 'Coordinator', { ...shared, environment: { ...environment, ...sizes } });
    grantMapper(this.mapper, this.buckets);
    grantReducer(this.reducer, this.buckets);
    for (const catalogs of [this.catalogs, this.writable]) grantTableFiles(this.mapper, catalogs);
    for (const worker of [this.mapper, this.reducer]) grantWritingFiles(worker, this.writable);
    this.grantPlanning(this.coordinator);

    this.metrics = new DovetailMetrics(this.workBucket.bucketName);
    this.stateMachine = stateMachine(this, this, workers);
    allow(this.stateMachine, ['s3:GetObject'], [this.workBucket.arnForObjects('scratch/*')]);
    encryptionKey?.grantDecrypt(this.stateMachine);

    this.deployment = Stack.of(this).toJsonString({
      dovetail: VERSION,
      store,
      mapper: this.mapper.functionArn,
      reducer: this.reducer.functionArn,
      coordinator: this.coordinator.functionArn,
      stateMachine: this.stateMachine.stateMachineArn,
      workers,
      workerMemoryMb,
      architecture: architecture.name,
      s3: variables,
    });
    new CfnOutput(this, 'Deployment', {
      description: 'What the dovetail command reads with --stack or --outputs',
      value: this.deployment,
    });
  }

  /**
   * Lets the grantee run queries with either runner. It can then read every source and every other user's jobs, and
   * read, write and delete in every destination.
   */
  grantRun(grantee: iam.IGrantable): iam.Grant {
    const functions = [this.mapper, this.reducer, this.coordinator].map(({ functionArn }) => functionArn);
    const stack = Stack.of(this);
    // A request that gives the stack's name is checked against this pattern, and not against its id.
    const stackArn = stack.formatArn({
      service: 'cloudformation',
      resource: 'stack',
      resourceName: `${stack.stackName}/*`,
    });
    return this.grantPlanning(grantee)
      .combine(allow(grantee, ['lambda:InvokeFunction'], functions))
      .combine(this.stateMachine.grantStartExecution(grantee))
      .combine(this.stateMachine.grantExecution(grantee, 'states:DescribeExecution', 'states:StopExecution'))
      .combine(allow(grantee, ['cloudformation:DescribeStacks'], [stackArn]));
  }

  /** @internal A function that runs a job file against this deployment. */
  jobFunction(scope: Construct, entry: string): lambda.IFunction {
    const job = handler(scope, 'Job', {
      ...this.shared,
      code: jobCode(this.shared.architecture, entry),
      environment: { ...this.shared.environment, DOVETAIL_DEPLOYMENT: this.deployment },
    });
    this.grantRun(job);
    return job;
  }

  private grantPlanning(grantee: iam.IGrantable): iam.Grant {
    return [...grantLookUp(grantee, this.catalogs), ...grantCommit(grantee, this.writable)].reduce(
      (all, grant) => all.combine(grant),
      grantCoordinator(grantee, this.buckets),
    );
  }
}

function inRange(name: string, value: number, least: number, most: number): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  const given = Token.isUnresolved(value) ? 'not known until deployment' : value;
  throw new RangeError(`${name} is ${given}; give a whole number from ${least} to ${most}`);
}

function workBucket(scope: Construct, scratchDays: number, encryptionKey?: kms.IKey): s3.Bucket {
  const bucket = new s3.Bucket(scope, 'Work', {
    blockPublicAccess: s3.BlockPublicAccess.BLOCK_ALL,
    // Without a bucket key, each of a shuffle's requests would also be one to KMS.
    ...(encryptionKey
      ? { encryption: s3.BucketEncryption.KMS, encryptionKey, bucketKeyEnabled: true }
      : { encryption: s3.BucketEncryption.S3_MANAGED }),
    enforceSSL: true,
    removalPolicy: RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE,
    lifecycleRules: [
      { id: 'scratch', prefix: 'scratch/', expiration: Duration.days(scratchDays) },
      { id: 'jobs', prefix: 'jobs/', expiration: Duration.days(RECORD_DAYS) },
      { id: 'unfinished-uploads', abortIncompleteMultipartUploadAfter: Duration.days(1) },
    ],
  });
  acknowledge(bucket, { S1: 'A shuffle makes a request for each pair of tasks, and access logs would keep them all.' });
  return bucket;
}

function stateMachine(parent: Construct, functions: Functions, workers: number): sfn.StateMachine {
  const scope = new Construct(parent, 'Jobs');
  acknowledge(scope, {
    IAM5: 'The wildcards cover task lists under scratch/, versions of the three functions, and its own executions.',
    SF1: 'A Standard execution keeps its whole history for 90 days, and log delivery needs rights on every resource.',
    SF2: 'X-Ray does not follow a Distributed Map into its tasks. A job records the time and rows of each.',
  });
  return new sfn.StateMachine(scope, 'Machine', {
    comment: `Dovetail ${VERSION}: runs one query, round by round`,
    definitionBody: sfn.DefinitionBody.fromChainable(jobLoop(scope, functions, workers)),
  });
}
