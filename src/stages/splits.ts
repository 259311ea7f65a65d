import { groupBy, runsOf } from '../common/lists.js';
import { indexes, KB, sumOf } from '../common/numbers.js';
import type { Part, Piece } from '../formats/table.js';
import { rowWidth } from '../plan/estimate.js';
import type { Column } from '../plan/expr.js';
import type { ObjectInfo } from '../store/object-store.js';
import type { Settings } from './settings.js';
import { packEvenly, packUpTo, tasksFor } from './sizing.js';

/** What one task reads of a table. */
export type Split = readonly Part[];

/** The requests for a piece take about as long as reading this much more. */
const PIECE_COST = 128 * KB;

/** Packs a table's pieces into splits, keeping their order. There is always one, so that every stage has a task. */
export function cutSplits(pieces: readonly Piece[], columns: readonly Column[], settings: Settings): Split[] {
  const width = rowWidth(columns);
  const cost = (piece: Piece) => Math.max(piece.fetched, piece.rows * width) + PIECE_COST;
  const packed =
    settings.splitSize === undefined
      ? packEvenly(pieces, cost, tasksFor(sumOf(pieces, cost), settings))
      : packUpTo(pieces, (piece) => Math.max(1, piece.bytes), settings.splitSize);
  return packed.map((split) => mergeParts(split.map((piece) => piece.part)));
}

export function splitByBucket(pieces: readonly Piece[], buckets: number): Split[] {
  const byBucket = groupBy(pieces, (piece) => piece.bucket);
  return indexes(buckets).map((bucket) => mergeParts(byBucket.get(bucket)?.map((piece) => piece.part) ?? []));
}

/** Neighbouring pieces of one file become one part, which takes fewer requests. */
export function mergeParts(parts: readonly Part[]): Part[] {
  const follows = (a: Part, b: Part) =>
    'file' in a && 'file' in b && a.file.uri === b.file.uri && (!('to' in a && 'from' in b) || a.to === b.from);
  return runsOf(parts, follows).map((run) => {
    const [first, last = first] = [run[0], run.at(-1)];
    if ('to' in first && 'to' in last) return { ...first, to: last.to };
    return first.format === 'parquet'
      ? { ...first, rowGroups: run.flatMap((part) => (part.format === 'parquet' ? part.rowGroups : [])) }
      : first;
  });
}

/** The user's files that some splits read. */
export function filesOf(splits: readonly Split[]): ObjectInfo[] {
  return splits.flat().flatMap((part) => ('file' in part ? [part.file] : []));
}
