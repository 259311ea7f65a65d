import * as sfn from 'aws-cdk-lib/aws-stepfunctions';
import * as tasks from 'aws-cdk-lib/aws-stepfunctions-tasks';
import type { Construct } from 'constructs';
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
}>;
type Settings = Readonly<{
  join?: string;
  partitions?: number;
  splitSize?: number | string;
  broadcastLimit?: number | string;
}>;

/** Any value may come from the state's input, as `sfn.JsonPath.stringAt('$.day')` does. */
export interface DovetailQueryProps extends Omit<sfn.TaskStateBaseProps, 'integrationPattern'> {
  /** The deployment that runs the query. */
  readonly dovetail: Dovetail;
  /** The SQL. */
  readonly query: string;
  /**
   * Where `db.table` is looked up: `glue`, the ARN of a table bucket, or the URL of an Iceberg REST catalog.
   * @default - none
   */
  readonly catalog?: string;
  /**
   * Each table's `s3://` file, folder or glob, or a list of them, alone or with the options of `--read`.
   * @default - none but the catalog's
   */
  readonly tables?: Readonly<Record<string, string | readonly string[] | Table>>;
  /**
   * The `s3://` folder or table for the result, alone or with the values of the output flags and `--write` keys of these names.
   * @default - none, which only a statement that changes a table may have
   */
  readonly output?: string | Output;
  /**
   * Reads only what is new in one table. An execution takes in one batch, and if there is none its `job` is null.
   * @default - every table is read whole
   */
  readonly incremental?: Incremental;
  /**
   * The values of `--join`, `--partitions`, `--split-size` and `--broadcast-limit`.
   * @default - chosen from the data
   */
  readonly settings?: Settings;
}

const RESULT = Object.fromEntries(['job', 'output', 'rows', 'stats'].map((key) => [`${key}.$`, `$.Output.${key}`]));

/** A state for your own state machine. It runs a query to its end, and its result is `{ job, output, rows, stats }`. */
export class DovetailQuery extends tasks.StepFunctionsStartExecution {
  constructor(scope: Construct, id: string, props: DovetailQueryProps) {
    const { dovetail, query, catalog, tables = {}, output, incremental, settings, ...state } = props;
    super(scope, id, {
      ...(state.queryLanguage === sfn.QueryLanguage.JSONATA
        ? { outputs: '{% $states.result.Output %}' }
        : { resultSelector: RESULT }),
      ...state,
      stateMachine: dovetail.stateMachine,
      integrationPattern: sfn.IntegrationPattern.RUN_JOB,
      input: sfn.TaskInput.fromObject({
        query,
        tables,
        ...(output && { output }),
        ...(incremental && { incremental }),
        ...(catalog && { catalog }),
        ...(settings && { settings }),
      }),
    });
  }
}
