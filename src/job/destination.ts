// What planning does about a job's output.
import { checkOptions, type Destination, namedBy } from '../formats/destination.js';
import { checkPlace } from '../formats/folder/guards.js';
import { checkFolder, type Planning, prepareFolder } from '../formats/folder/prepare.js';
import { checkSingleFile } from '../formats/folder/single-file.js';
import { DEFAULT_MAX_FILE_SIZE } from '../formats/folder/write.js';
import { intoFolders } from '../formats/hive/write.js';
import { intoBuckets } from '../plan/bucketing.js';
import { nodesOf, type Query } from '../plan/nodes.js';
import { optimize } from '../plan/optimize.js';
import type { ObjectStore } from '../store/object-store.js';
import { baseName } from '../store/uri.js';
import { settledSnapshot } from './commit.js';

/** Refuses a query's result, or returns the destination as it is to be stored. */
export type CheckResult = (planning: Planning) => Promise<Destination>;

/** Refuses a destination before any work is spent on it, and returns the check that has to wait for the query. */
export async function openDestination(
  store: ObjectStore,
  given: Destination,
  jobStore: string,
  job: string,
): Promise<CheckResult> {
  checkOptions(given);
  const destination = { ...given, uri: await checkPlace(store, given, jobStore) };
  if (destination.singleFile) return checkSingleFile(store, destination).then(() => async () => destination);
  const snapshot = await settledSnapshot(store, destination.uri, job);
  checkFolder(snapshot, destination);
  return (planning) => prepareFolder(snapshot, destination, planning);
}

export function warningsOf({ uri, singleFile }: Destination): string[] {
  const isNamedAsFile = !singleFile && namedBy(uri).format;
  return isNamedAsFile
    ? [`${baseName(uri)} will be a folder of parts; for one file of that name, add --single-file`]
    : [];
}

/** Optimizes a query, and shares its rows out as the destination needs them. */
export function optimizeFor(query: Query, destination: Destination | undefined): Query {
  const optimized = optimize(destination?.buckets ? intoBuckets(query, destination.buckets) : query);
  if (destination?.partitionBy) return intoFolders(optimized, destination.partitionBy);
  if (!destination?.singleFile) return optimized;
  return {
    ...optimized,
    plan: { kind: 'repartition', input: optimized.plan, keys: [], partitions: 1, onlyMerges: true },
  };
}

/** A query that asks for a number of files gets that number, however large they are. */
export function withFileSize(destination: Destination, { plan }: Query): Destination {
  const isCounted = nodesOf(plan).some((node) => node.kind === 'repartition' && node.partitions !== undefined);
  return { ...destination, maxFileSize: destination.maxFileSize ?? (isCounted ? undefined : DEFAULT_MAX_FILE_SIZE) };
}
