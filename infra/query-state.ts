import * as tasks from 'aws-cdk-lib/aws-stepfunctions-tasks';
import type { Construct } from 'constructs';
import { type RunProps, runState } from './run-state.js';

/** Any value may come from the state's input, as `sfn.JsonPath.stringAt('$.day')` does. */
export interface DovetailQueryProps extends RunProps {
  /** The SQL. */
  readonly query: string;
}

/** A state for your own state machine. It runs a query to its end, and its result is `{ job, output, rows, stats }`. */
export class DovetailQuery extends tasks.StepFunctionsStartExecution {
  constructor(scope: Construct, id: string, props: DovetailQueryProps) {
    const { dovetail, query, ...rest } = props;
    super(scope, id, runState(dovetail.stateMachine, { query }, rest));
  }
}
