// The files that `dovetail compact` rewrites.
import { present } from '../../common/errors.js';
import { groupBy } from '../../common/lists.js';
import { MB, sumOf } from '../../common/numbers.js';
import { writerOf } from '../connectors.js';
import type { Destination } from '../destination.js';
import type { TableOpener } from '../table.js';
import { OUTDATED } from './log.js';
import { FILE_COLUMN } from './schema.js';
import { tableOfFiles } from './table.js';

const TARGET_BYTES = 128 * MB;

/**
 * A table of the files that are under half the size aimed at, where a partition has several, and of those that have
 * deletes or an earlier partitioning. Once it is open, `outputs` tells how many files they should become.
 */
export function smallFiles(
  table: string,
  destination: Destination,
): Readonly<{ open: TableOpener; outputs(): number }> {
  const size = destination.maxFileSize ?? TARGET_BYTES;
  let bytes = 0;
  const open: TableOpener = async (context) => {
    const log = await present(writerOf(destination).openLog)(destination, { ...context, table });
    const head = present(await log.load());
    const [snapshot, { of }] = [await head.snapshot(), await head.partitions()];
    const partitions = groupBy(await snapshot.files([], []), ({ file }) => of.get(file.uri));
    const files = [...partitions].flatMap(([partition, own]) => {
      const due = own.filter(({ file, deletes }) => partition === OUTDATED || deletes || file.size < size / 2);
      return due.length > 1 || partition === OUTDATED || due[0]?.deletes ? due : [];
    });
    bytes = sumOf(files, ({ file }) => file.size);
    return tableOfFiles(table, { uri: head.root, options: { filename: FILE_COLUMN } }, snapshot, files, context);
  };
  return { open, outputs: () => Math.max(1, Math.ceil(bytes / size)) };
}
