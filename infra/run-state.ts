// What DovetailQuery and DovetailJob share.
import type { IResolvable } from 'aws-cdk-lib';
import * as sfn from 'aws-cdk-lib/aws-stepfunctions';
import type * as tasks from 'aws-cdk-lib/aws-stepfunctions-tasks';
import type { Dovetail } from './dovetail.js';

type Table = Readonly<{
  /** Left out for a table in the catalog. */
  uri?: string | readonly string[];
  format?: string;
  header?: boolean;
  delimiter?: string;
  quote?: string;
  escape?: string;
  skip?: number;
  decimal?: string;
  dates?: string;
  encoding?: string;
  null?: string;
  schema?: string;
  badRows?: string;
  filename?: string;
  version?: string | number;
  asOf?: string;
  ref?: string;
  moved?: boolean;
  outside?: boolean;
}>;
type Incremental = Readonly<{
  table: string;
  checkpoint: string;
  maxBatchFiles?: number;
  maxBatchSize?: number | string;
  onChange?: string;
}>;
type Output = Readonly<{
  uri?: string;
  /** Its name in the catalog, as for `--out-table`. */
  table?: string;
  addColumns?: boolean;
  format?: string;
  mode?: string;
  partitionBy?: readonly string[];
  escapeFormulas?: boolean;
  singleFile?: boolean;
  delimiter?: string;
  header?: boolean;
  null?: string;
  compression?: string;
  maxFileSize?: number | string;
  buckets?: Readonly<{ columns: readonly string[]; count: number }>;
}>;
type Settings = Readonly<{
  dialect?: string;
  join?: string;
  partitions?: number;
  splitSize?: number | string;
  broadcastLimit?: number | string;
  salt?: number | string;
  bloom?: string;
  twoLevel?: string;
  maxPairs?: number;
  maxCost?: number;
}>;

export interface RunProps extends Omit<sfn.TaskStateBaseProps, 'integrationPattern'> {
  /** The deployment that runs it. */
  readonly dovetail: Dovetail;
  /**
   * Where `db.table` is looked up: `glue`, the ARN of a table bucket, or the URL of an Iceberg REST catalog.
   * @default - none
   */
  readonly catalog?: string;
  /**
   * Each table's `s3://` file, folder or glob, or a list of them, alone or with the options of `--read`.
   * @default - none but the catalog's
   */
  readonly tables?: Readonly<Record<string, string | readonly string[] | Table>> | IResolvable;
  /**
   * The `s3://` folder or table for the result, alone or with the values of the output flags and `--write` keys of these names.
   * @default - none, for a statement that changes a table, or a job file that returns nothing
   */
  readonly output?: string | Output | IResolvable;
  /**
   * Reads only what is new in one table. An execution takes in one batch, and if there is none its `job` is null.
   * @default - every table is read whole
   */
  readonly incremental?: Incremental;
  /**
   * The values of the flags of these names, such as `--dialect`, `--split-size` and `--max-cost`.
   * @default - chosen from the data
   */
  readonly settings?: Settings;
}

const RESULT = Object.fromEntries(['job', 'output', 'rows', 'stats'].map((key) => [`${key}.$`, `$.Output.${key}`]));

/** The props of a state that gives `stateMachine` the options and `subject`, and waits for its result. */
export function runState(
  stateMachine: sfn.IStateMachine,
  subject: Readonly<Record<string, unknown>>,
  props: Omit<RunProps, 'dovetail'>,
): tasks.StepFunctionsStartExecutionProps {
  const { catalog, tables = {}, output, incremental, settings, ...state } = props;
  return {
    ...(state.queryLanguage === sfn.QueryLanguage.JSONATA
      ? { outputs: '{% $states.result.Output %}' }
      : { resultSelector: RESULT }),
    ...state,
    stateMachine,
    integrationPattern: sfn.IntegrationPattern.RUN_JOB,
    input: sfn.TaskInput.fromObject({
      ...subject,
      tables,
      ...(output && { output }),
      ...(incremental && { incremental }),
      ...(catalog && { catalog }),
      ...(settings && { settings }),
    }),
  };
}
