import fs from 'node:fs/promises';
import path from 'node:path';
import { mapInOrder } from '../common/lists.js';
import { sumOf } from '../common/numbers.js';
import { mapParallel } from '../common/parallel.js';
import type { Fetching } from '../formats/fetched.js';
import { type Share, withShares } from '../formats/hive/write.js';
import { writeOutputFile } from '../formats/output.js';
import { Footer } from '../formats/parquet/footer.js';
import { decodeSegments, type SegmentFile, storeSegments, writePartitioned, writeSegment } from '../formats/segment.js';
import type { Made } from '../job/attempt.js';
import type { Destination, OutputFile } from '../job/records.js';
import type { Layout } from '../plan/exchange.js';
import { columnsOf, type Plan } from '../plan/nodes.js';
import { sampleSize } from '../stages/sample.js';
import type { OutputFiles, Stage } from '../stages/stage.js';
import { FolderStore } from '../store/folder-store.js';
import { isS3 } from '../store/uri.js';
import { drawSample, measureRanges } from './measure.js';
import { partitionCount, partitionSql } from './partitioning.js';
import { Salter } from './salting.js';

/** `uri` is for this attempt alone, and `tasks` is the stage's number of them. */
export type Writing = Fetching & Readonly<{ uri: string; tasks: number; destination?: Destination }>;

export type Written = Omit<Made, 'rowsIn' | 'inputBytes'>;

/** Stores files that are ready on local disk. It does not use the database. */
export type Upload = () => Promise<Written>;

/** Runs a stage's SQL into local files. */
export function writeOutput({ fragment, output }: Stage, sql: string, writing: Writing): Promise<Upload> {
  return output.kind === 'files' ? writeFiles(output, sql, writing) : writeExchange(fragment, output, sql, writing);
}

async function writeExchange(fragment: Plan, layout: Layout, sql: string, writing: Writing): Promise<Upload> {
  const { database, folder, uri, tasks } = writing;
  const columns = columnsOf(fragment);
  // zstd makes a shuffle about 40% smaller for 10% more time, which pays only where bytes cross a network or disk is short.
  const codec = isS3(uri) || database.limits.isLean ? 'zstd' : 'lz4';
  const target = path.join(folder, 'output');
  const salter =
    layout.kind === 'hash' && layout.salting
      ? await Salter.plan(database, fragment, sql, { ...layout, salting: layout.salting }, tasks)
      : undefined;
  const routed = salter?.route(sql) ?? { sql, partition: partitionSql(layout) };
  const written = routed.partition
    ? await writePartitioned(
        database,
        routed.sql,
        columns,
        { sql: routed.partition, count: partitionCount(layout) },
        target,
        codec,
      )
    : [await writeSegment(database, sql, columns, target, codec)];
  const files = written.map((file) => salter?.label(file) ?? file);
  const rows = decodeSegments(files, columns);
  const learnt = {
    sample: layout.kind === 'sampled' ? await drawSample(database, rows, layout.order, sampleSize(tasks)) : undefined,
    keys: await salter?.report(database, files),
    ranges: 'measure' in layout && layout.measure ? await measureRanges(database, rows, layout.measure) : undefined,
  };
  return async () => ({ ...(await storeFiles(files, writing)), ...learnt });
}

export async function storeFiles(files: readonly SegmentFile[], { store, uri }: Writing): Promise<Written> {
  const run = await storeSegments(store, uri, files);
  return {
    run,
    rowsOut: sumOf(files, (file) => file.rows),
    bytesOut: sumOf(run?.segments ?? [], (segment) => segment.length),
  };
}

async function writeFiles({ format, result }: OutputFiles, sql: string, writing: Writing): Promise<Upload> {
  const { database, destination } = writing;
  const write = (shares: readonly Share[]) =>
    mapInOrder(shares, async ({ folder, sql, result }, i) => {
      const local = path.join(writing.folder, `output-${i}`);
      const rows = await writeOutputFile(database, sql, result, local, {
        format,
        escapeFormulas: destination?.escapeFormulas,
      });
      return { local, folder, rows, uri: i === 0 ? writing.uri : `${writing.uri}-${i}` };
    });
  const written = destination?.partitionBy
    ? await withShares(database, sql, result, destination.partitionBy, write)
    : await write([{ folder: '', sql, result }]);
  return () => uploadFiles(written, writing);
}

type LocalFile = Omit<OutputFile, 'size'> & Readonly<{ local: string }>;

async function uploadFiles(written: readonly LocalFile[], { store, destination }: Writing): Promise<Written> {
  const files = await mapParallel(written, 16, async ({ local, ...file }): Promise<OutputFile> => {
    const { size } = await fs.stat(local);
    const footer =
      destination?.buckets && (await Footer.read(new FolderStore({ puts: 0, gets: 0 }), { uri: local, size }));
    await store.upload(file.uri, [local]);
    return { ...file, size, fingerprint: footer?.fingerprint };
  });
  return { rowsOut: sumOf(files, (file) => file.rows), bytesOut: sumOf(files, (file) => file.size), files };
}
