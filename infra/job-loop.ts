import { Duration } from 'aws-cdk-lib';
import type * as lambda from 'aws-cdk-lib/aws-lambda';
import * as sfn from 'aws-cdk-lib/aws-stepfunctions';
import * as tasks from 'aws-cdk-lib/aws-stepfunctions-tasks';
import type { Construct } from 'constructs';

export type Functions = Readonly<Record<'mapper' | 'reducer' | 'coordinator', lambda.IFunction>>;

const { JsonPath, Condition } = sfn;

/** The first rule that matches an error decides. */
const RETRIES: sfn.RetryProps[] = [
  { errors: ['QueryError', 'InternalError'], maxAttempts: 0 },
  {
    // A full account is no fault of the task, so it waits its turn: for about 100 minutes, on average.
    errors: ['Lambda.TooManyRequestsException'],
    maxAttempts: 400,
    interval: Duration.seconds(1),
    maxDelay: Duration.seconds(30),
    backoffRate: 1.5,
    jitterStrategy: sfn.JitterType.FULL,
  },
  { errors: [sfn.Errors.ALL], maxAttempts: 3, interval: Duration.seconds(2), jitterStrategy: sfn.JitterType.FULL },
];

/**
 * Asks the coordinator for a round, runs its tasks, and repeats. The state holds only the place of a round's task list,
 * and each task is a child execution with a history of its own, so neither grows with the number of tasks.
 */
export function jobLoop(scope: Construct, functions: Functions, workers: number): sfn.IChainable {
  const job = JsonPath.stringAt('$.job');
  const coordinate = (id: string, event: Record<string, unknown>) => invoke(scope, id, functions.coordinator, event);
  const start = coordinate('Start', { action: 'start', input: JsonPath.entirePayload });
  const advance = coordinate('Advance', { action: 'advance', job });
  const round = tasksOfRound(scope, functions, workers);

  const record = coordinate('Record failure', { action: 'fail', job, error: JsonPath.objectAt('$.error') });
  // Lambda wraps an error in JSON with its stack, and the coordinator takes the message out of that.
  const explain = coordinate('Explain refusal', { action: 'fail', error: JsonPath.entirePayload });
  const failed = new sfn.Fail(scope, 'Failed', { errorPath: '$.error', causePath: '$.cause' });
  record.next(failed);
  explain.next(failed);
  start.addCatch(explain);
  for (const state of [advance, round]) state.addCatch(record, { resultPath: '$.error' });

  const next = new sfn.Choice(scope, 'What is next?')
    .when(Condition.booleanEquals('$.done', true), new sfn.Succeed(scope, 'Succeeded'))
    .otherwise(round);
  round.next(advance);
  advance.next(next);
  return start.next(next);
}

/** The tasks of all of a round's stages share one Map, and so one limit on how many run at once. */
function tasksOfRound(scope: Construct, functions: Functions, workers: number): sfn.DistributedMap {
  const event = {
    ...Object.fromEntries(
      ['version', 'store', 'job', 'stage', 'folder', 'task'].map((key) => [`${key}.$`, `$.${key}`]),
    ),
    'attempt.$': 'States.MathAdd($$.State.RetryCount, 1)',
  };
  // A task stores its own result. Retries sit on it, since one on the Map would repeat every task.
  const run = (role: 'mapper' | 'reducer') => invoke(scope, `Run a ${role}`, functions[role], event, JsonPath.DISCARD);
  const task = new sfn.Choice(scope, 'Which function?')
    .when(Condition.stringEquals('$.role', 'mapper'), run('mapper'))
    .otherwise(run('reducer'));
  return new sfn.DistributedMap(scope, 'Tasks', {
    label: 'Tasks',
    // Given the bucket itself, CDK would let the machine read all of it.
    itemReader: new sfn.S3JsonItemReader({
      bucketNamePath: JsonPath.stringAt('$.bucket'),
      key: JsonPath.stringAt('$.key'),
    }),
    maxConcurrency: workers,
    resultPath: JsonPath.DISCARD,
  }).itemProcessor(task);
}

function invoke(
  scope: Construct,
  id: string,
  lambdaFunction: lambda.IFunction,
  event: Record<string, unknown>,
  outputPath = '$.Payload',
): tasks.LambdaInvoke {
  const payload = sfn.TaskInput.fromObject(event);
  const state = new tasks.LambdaInvoke(scope, id, {
    lambdaFunction,
    payload,
    outputPath,
    retryOnServiceExceptions: false,
  });
  for (const retry of RETRIES) state.addRetry(retry);
  return state;
}
