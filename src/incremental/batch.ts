// Finds an incremental run's next batch.
import { present, QueryError } from '../common/errors.js';
import { writerOf } from '../formats/connectors.js';
import type { Batch, Destination } from '../formats/destination.js';
import { isHidden } from '../formats/folder/names.js';
import { locationsOf, type TableSource } from '../formats/read-options.js';
import type { OpenContext, TableOpener } from '../formats/table.js';
import { realUri } from '../store/real-uri.js';
import { relativeUri } from '../store/uri.js';
import { type Binding, Checkpoint } from './checkpoint.js';
import { newFiles, reopenFiles } from './folder-source.js';
import { type Incremental, NothingNew } from './options.js';
import { newAppends, placeOfLog, reopenAppends } from './table-source.js';

/** `record` enters it in the checkpoint. Until then, nothing has been written. */
export type PlannedBatch = Readonly<{ open: TableOpener; record(): Promise<Batch> }>;

/** With a `destination` that has a batch, it is that batch again. */
export async function planBatch(
  incremental: Incremental,
  source: TableSource,
  destination: Destination,
  context: OpenContext,
): Promise<PlannedBatch> {
  const { table } = incremental;
  const checkpoint = new Checkpoint(context.store, incremental.checkpoint);
  const place = await placeOfLog(table, source, context);
  const { batch } = destination;
  if (batch) {
    const { files = [], from, to } = await checkpoint.batch(batch.number);
    const open = await (place
      ? reopenAppends(table, place, source, present(from), present(to), context)
      : reopenFiles(table, source, files, context));
    return { open, record: async () => batch };
  }
  await refuseOverlaps(incremental, source, destination);
  const binding: Binding = {
    source: locationsOf(source).join(', '),
    target: destination.inCatalog?.name.toLowerCase() ?? (await realUri(destination.uri)),
  };
  const { id, after, taken } = await progressOf(checkpoint, binding, destination, context);
  const last = after === undefined ? undefined : { number: after, record: await checkpoint.batch(after) };
  if (last && (last.record.files === undefined) !== (place !== undefined))
    throw new QueryError(
      'INPUT_CHANGED',
      `table ${table} has another format than when it was last read; start again with a new checkpoint and a new target`,
    );
  const found = place
    ? await newAppends(incremental, place, source, last?.record.to, context)
    : await newFiles(incremental, source, last ? await checkpoint.filesUpTo(last.record) : [], context);
  if (!found) throw new NothingNew(table);
  return {
    open: found.open,
    async record() {
      const own = id ?? (await checkpoint.create(binding));
      return {
        checkpoint: own,
        after,
        number: await checkpoint.add(found.intake, taken + 1, last),
        hasMore: found.hasMore,
      };
    },
  };
}

/** The last batch that the target has, and the highest number that any batch has. */
async function progressOf(checkpoint: Checkpoint, binding: Binding, destination: Destination, { store }: OpenContext) {
  const id = await checkpoint.id(binding);
  if (id === undefined) return { id, after: undefined, taken: -1 };
  const read = () => present(writerOf(destination).batchIn)(store, destination, id);
  let after = await read();
  const { taken, done } = await checkpoint.survey(after);
  // Another run may have committed meanwhile.
  if (done > (after ?? -1)) after = await read();
  if (done > (after ?? -1))
    throw new QueryError(
      'INPUT_CHANGED',
      `${binding.target} lacks batch ${done} of the checkpoint ${checkpoint.uri}, so it was deleted or replaced; restore it, or start again with a new checkpoint`,
    );
  return { id, after, taken: Math.max(taken, after ?? -1) };
}

/** A run would otherwise take in what it has written itself. */
async function refuseOverlaps(
  { table, checkpoint }: Incremental,
  source: TableSource,
  { uri: target }: Destination,
): Promise<void> {
  const isReadIn = async (folder: string, uri: string) => {
    const [outer, inner] = await Promise.all([realUri(folder), realUri(uri)]);
    return outer === inner || !isHidden(relativeUri(outer, inner) ?? '.');
  };
  const pairs = [
    ...(source.catalog ? [] : locationsOf(source)).flatMap((location) => [
      [location, checkpoint, `the checkpoint lies in table ${table}`],
      [location, target, `the target lies in table ${table}`],
    ]),
    [target, checkpoint, 'the checkpoint lies in the target'],
  ];
  for (const [folder, uri, what] of pairs)
    if (folder && uri && (await isReadIn(folder, uri)))
      throw new QueryError('BAD_OPTION', `${what}; give it a folder of its own`);
}
