import type { Destination, FileFormat } from '../formats/destination.js';
import type { Partitioning } from '../plan/exchange.js';
import type { JoinMethod } from '../plan/join-method.js';
import { nodesOf, type Plan, type ResultColumn, sourcesOf } from '../plan/nodes.js';

/** Tasks that all run one fragment of the plan, each over its own share of the input. */
export type Stage = Readonly<{
  /** From 1, in the order that the stages run. */
  id: number;
  fragment: Plan;
  output: Partitioning | OutputFiles;
  /** The decisions behind it other than its joins' strategies, each with its reason. */
  notes: readonly string[];
}>;

/** The last stage of a job that has an output folder writes the files that will be put there. */
export type OutputFiles = Readonly<{
  kind: 'files';
  format: FileFormat;
  result: readonly ResultColumn[];
  isSingle?: boolean;
}>;

/** What the planner needs to know of a job's destination. */
export type Target = Pick<Destination, 'format' | 'singleFile'>;

export type Role = 'mapper' | 'reducer';

export function roleOf({ fragment }: Stage): Role {
  return sourcesOf(fragment).some((source) => source.kind === 'scan') ? 'mapper' : 'reducer';
}

/** How the query's own joins run in this stage. */
export function methodsOf({ fragment }: Stage): JoinMethod[] {
  return nodesOf(fragment).flatMap((node) => (node.kind === 'join' && !node.purpose ? (node.method ?? []) : []));
}

export function isBroadcast({ output }: Pick<Stage, 'output'>): boolean {
  return output.kind === 'plain' && (output.purpose === 'broadcast' || output.purpose === 'bloom');
}

/** Whether the stage's rows go to another stage to be shared out. */
export function isShuffle(stage: Stage): boolean {
  return (
    stage.output.kind !== 'files' &&
    !isBroadcast(stage) &&
    !(stage.output.kind === 'plain' && stage.output.purpose === 'result')
  );
}
