import { Duration } from 'aws-cdk-lib';
import type * as lambda from 'aws-cdk-lib/aws-lambda';
import * as sfn from 'aws-cdk-lib/aws-stepfunctions';
import * as tasks from 'aws-cdk-lib/aws-stepfunctions-tasks';
import type { Construct } from 'constructs';
import { NO_ROOM, stateErrors, WAKING } from '../src/common/lambda-refusals.js';

export type Functions = Readonly<Record<'mapper' | 'reducer' | 'coordinator', lambda.IFunction>>;

const { JsonPath, Condition } = sfn;

/** How many slices of one task run at once. */
const SLICES_AT_ONCE = 4;

const BACKOFF = {
  interval: Duration.seconds(1),
  maxDelay: Duration.seconds(30),
  backoffRate: 1.5,
  jitterStrategy: sfn.JitterType.FULL,
};

/** A call that Lambda does not take is no fault of the task, so it is repeated as it was, and is no new attempt. */
const WAITS: sfn.RetryProps[] = [
  {
    // For room in the account: about 100 minutes, on average.
    errors: stateErrors(NO_ROOM),
    maxAttempts: 400,
    ...BACKOFF,
  },
  {
    // For an idle function to wake, and for 5xx replies and dropped connections to pass: about 10 minutes.
    errors: stateErrors([...WAKING, 'Service', 'AWSLambda', 'Lambda', 'SdkClient', 'ClientExecutionTimeout']),
    maxAttempts: 46,
    ...BACKOFF,
  },
];

const NEVER: sfn.RetryProps = { errors: ['QueryError', 'InternalError'], maxAttempts: 0 };

/** The first rule that matches an error decides. */
const COORDINATOR_RETRIES: sfn.RetryProps[] = [
  NEVER,
  ...WAITS,
  { errors: [sfn.Errors.ALL], maxAttempts: 3, interval: Duration.seconds(2), jitterStrategy: sfn.JitterType.FULL },
];

/** A review is short and may be repeated, and without it the task is lost. */
const REVIEW_RETRIES: sfn.RetryProps[] = [NEVER, ...WAITS, { errors: [sfn.Errors.ALL], maxAttempts: 20, ...BACKOFF }];

/**
 * Asks the coordinator for a round, runs its tasks, and repeats. The state holds only the place of a round's task list,
 * and each task is a child execution with a history of its own, so neither grows with the number of tasks.
 */
export function jobLoop(scope: Construct, functions: Functions, workers: number): sfn.IChainable {
  const job = JsonPath.stringAt('$.job');
  const coordinate = (id: string, event: Record<string, unknown>) => askCoordinator(scope, id, functions, event);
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
  return new sfn.DistributedMap(scope, 'Tasks', {
    label: 'Tasks',
    // Given the bucket itself, CDK would let the machine read all of it.
    itemReader: new sfn.S3JsonItemReader({
      bucketNamePath: JsonPath.stringAt('$.bucket'),
      key: JsonPath.stringAt('$.key'),
    }),
    maxConcurrency: workers,
    resultPath: JsonPath.DISCARD,
  }).itemProcessor(oneTask(scope, functions));
}

/**
 * A task stores its own result, and one that succeeds at once ends there. After a failure the coordinator reviews each
 * attempt, and gives the events of the next: the whole task again, or its slices.
 */
function oneTask(scope: Construct, functions: Functions): sfn.IChainable {
  const event = { action: 'review', ended: JsonPath.entirePayload, since: JsonPath.executionStartTime };
  const review = askCoordinator(scope, 'Review the attempt', functions, event, REVIEW_RETRIES);
  const first = runEvent(scope, functions, '');
  const again = new sfn.Map(scope, 'Another attempt', {
    itemsPath: '$.events',
    maxConcurrency: SLICES_AT_ONCE,
    resultPath: JsonPath.DISCARD,
  }).itemProcessor(runEvent(scope, functions, ' again').choice);
  for (const state of [...first.workers, again]) state.addCatch(review, { resultPath: '$.error' });

  const failed = new sfn.Fail(scope, 'Task failed', { errorPath: '$.error', causePath: '$.cause' });
  const succeeded = new sfn.Succeed(scope, 'Task succeeded', { outputPath: JsonPath.DISCARD });
  const pause = new sfn.Wait(scope, 'Pause', { time: sfn.WaitTime.secondsPath('$.pause') });
  pause.next(again).next(review);
  review.next(
    new sfn.Choice(scope, 'Try again?')
      .when(Condition.isPresent('$.error'), failed)
      .when(Condition.booleanEquals('$.done', true), succeeded)
      .otherwise(pause),
  );
  return first.choice;
}

/** Sends the state, which is a task's event, to the function that it names. */
function runEvent(scope: Construct, functions: Functions, suffix: string) {
  const run = (role: 'mapper' | 'reducer') =>
    invoke(scope, `Run a ${role}${suffix}`, { lambdaFunction: functions[role], outputPath: JsonPath.DISCARD }, WAITS);
  const [mapper, reducer] = [run('mapper'), run('reducer')];
  const choice = new sfn.Choice(scope, `Which function${suffix}?`)
    .when(Condition.stringEquals('$.role', 'mapper'), mapper)
    .otherwise(reducer);
  return { choice, workers: [mapper, reducer] };
}

function askCoordinator(
  scope: Construct,
  id: string,
  { coordinator }: Functions,
  event: Record<string, unknown>,
  retries = COORDINATOR_RETRIES,
): tasks.LambdaInvoke {
  const props = { lambdaFunction: coordinator, payload: sfn.TaskInput.fromObject(event), outputPath: '$.Payload' };
  return invoke(scope, id, props, retries);
}

function invoke(
  scope: Construct,
  id: string,
  props: tasks.LambdaInvokeProps,
  retries: readonly sfn.RetryProps[],
): tasks.LambdaInvoke {
  const state = new tasks.LambdaInvoke(scope, id, { ...props, retryOnServiceExceptions: false });
  for (const retry of retries) state.addRetry(retry);
  return state;
}
