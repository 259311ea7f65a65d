import { Duration, type IResolvable } from 'aws-cdk-lib';
import type * as lambda from 'aws-cdk-lib/aws-lambda';
import * as sfn from 'aws-cdk-lib/aws-stepfunctions';
import * as tasks from 'aws-cdk-lib/aws-stepfunctions-tasks';
import { Construct } from 'constructs';
import { JOB_TIMED_OUT } from '../src/common/job-time-out.js';
import { NO_ROOM, stateErrors, WAKING } from '../src/common/lambda-refusals.js';
import { VERSION } from '../src/common/version.js';
import { acknowledge } from './handler.js';
import { type RunProps, runState } from './run-state.js';

/** Any value but `entry` may come from the state's input, as `sfn.JsonPath.stringAt('$.day')` does. */
export interface DovetailJobProps extends RunProps {
  /** The path of a job file, as for `dovetail run`. It is bundled with its imports at synthesis. */
  readonly entry: string;
  /**
   * The job's arguments, as for `--arg`.
   * @default - those that the job declares
   */
  readonly args?: Readonly<Record<string, string | number | boolean>> | IResolvable;
}

/**
 * A state for your own state machine. It runs a job file to its end, and its result is `{ job, output, rows, stats }`.
 * The frame that the job returns may take any time. Actions that it awaits must end within Lambda's 15 minutes.
 */
export class DovetailJob extends tasks.StepFunctionsStartExecution {
  constructor(scope: Construct, id: string, props: DovetailJobProps) {
    const { dovetail, entry, args = {}, ...rest } = props;
    const resources = new Construct(scope, `${id} resources`);
    const machine = planAndRun(resources, dovetail.jobFunction(resources, entry), dovetail.stateMachine);
    super(scope, id, runState(machine, { args }, rest));
  }
}

/** Only calls that never began are repeated, since a job's own actions may not be safe to repeat. */
const NOT_BEGUN: sfn.RetryProps = {
  errors: stateErrors([...NO_ROOM, ...WAKING]),
  maxAttempts: 400,
  interval: Duration.seconds(1),
  maxDelay: Duration.seconds(30),
  backoffRate: 1.5,
  jitterStrategy: sfn.JitterType.FULL,
};

/** A machine of its own makes these steps one state, with one result and one place to catch a failure. */
function planAndRun(parent: Construct, job: lambda.IFunction, jobs: sfn.IStateMachine): sfn.StateMachine {
  const scope = new Construct(parent, 'Steps');
  acknowledge(scope, {
    IAM5: "The wildcards cover versions of the job's function, and executions of the deployment's state machine.",
    SF1: 'A Standard execution keeps its whole history for 90 days, and log delivery needs rights on every resource.',
    SF2: 'A job records the time and rows of each of its tasks.',
  });
  const plan = new tasks.LambdaInvoke(scope, 'Call the job file', {
    lambdaFunction: job,
    payloadResponseOnly: true,
    retryOnServiceExceptions: false,
  });
  const late = new sfn.Fail(scope, 'Out of time', { error: 'QueryError', cause: `LIMIT_EXCEEDED: ${JOB_TIMED_OUT}` });
  plan.addRetry(NOT_BEGUN).addCatch(late, { errors: ['Sandbox.Timedout'] });
  const run = new tasks.StepFunctionsStartExecution(scope, 'Run its frame', {
    stateMachine: jobs,
    integrationPattern: sfn.IntegrationPattern.RUN_JOB,
    input: sfn.TaskInput.fromObject({ job: sfn.JsonPath.stringAt('$.job') }),
    outputPath: '$.Output',
  });
  const next = new sfn.Choice(scope, 'Is there a frame?')
    .when(sfn.Condition.booleanEquals('$.done', false), run)
    .otherwise(new sfn.Succeed(scope, 'Nothing is left to run'));
  return new sfn.StateMachine(scope, 'Machine', {
    comment: `Dovetail ${VERSION}: runs one job file`,
    definitionBody: sfn.DefinitionBody.fromChainable(plan.next(next)),
  });
}
