// Writes a Delta table's state as one Parquet file, so that readers need not replay all of its log.
import fs from 'node:fs/promises';
import path from 'node:path';
import { quoteName, quoteText } from '../../common/quote.js';
import type { Database } from '../../duckdb/database.js';
import { jsonBody } from '../../store/json.js';
import { ObjectExistsError } from '../../store/object-store.js';
import { joinUri } from '../../store/uri.js';
import { DELTA_LOG, type DeltaPlace, padded } from './log.js';
import type { DeltaState } from './state.js';

const DEFAULT_INTERVAL = 10;
const WEEK_MS = 7 * 86_400_000;

/** Whether one is due at this version. A table that asks for the second kind is left to its other writers. */
export function isCheckpointDue(version: number, { checkpoint, protocol, metaData }: DeltaState): boolean {
  const interval = Number(metaData.configuration?.['delta.checkpointInterval']) || DEFAULT_INTERVAL;
  return version - Math.max(0, checkpoint) >= interval && !protocol.readerFeatures?.includes('v2Checkpoint');
}

export async function writeCheckpoint(
  { store, root }: DeltaPlace,
  state: DeltaState,
  database: Database,
): Promise<void> {
  // Vacuum needs to know when a file was removed, for as long as the table keeps such files.
  const expiry = state.metaData.configuration?.['delta.deletedFileRetentionDuration'] ? 0 : Date.now() - WEEK_MS;
  const settled = 'struct_update(action, dataChange := false)';
  const selects = (
    [
      ['protocol', 'action', 'true'],
      ['metaData', 'action', 'true'],
      ['txn', 'action', 'true'],
      ['domainMetadata', 'action', 'NOT action.removed'],
      ['add', settled, 'true'],
      ['remove', settled, `coalesce(action.deletionTimestamp, 0) >= ${expiry}`],
    ] as const
  ).map(([kind, value, test]) => `SELECT ${value} AS ${quoteName(kind)} FROM (${state.standing(kind)}) WHERE ${test}`);
  const file = path.join(await fs.mkdtemp(path.join(database.folder, 'checkpoint-')), 'state.parquet');
  const size = Number(
    await database.text(`COPY (${selects.join(' UNION ALL BY NAME ')}) TO ${quoteText(file)} (FORMAT parquet)`),
  );
  try {
    await store.upload(joinUri(root, DELTA_LOG, `${padded(state.version)}.checkpoint.parquet`), [file], {
      isExclusive: true,
    });
  } catch (error) {
    if (error instanceof ObjectExistsError) return;
    throw error;
  }
  await store.write(joinUri(root, DELTA_LOG, '_last_checkpoint'), jsonBody({ version: state.version, size }));
}
