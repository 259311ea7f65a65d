import { present } from '../../common/errors.js';
import { groupBy, mapInOrder } from '../../common/lists.js';
import { indexes, MB } from '../../common/numbers.js';
import { type Dialect, type Span, WHOLE } from './dialect.js';
import type { ColumnFindings, Inspected, Inspection, Inspector } from './inspect.js';
import type { Cut } from './normalize.js';
import type { Sniffed } from './sniff.js';

/** Bytes of a file for one inspection. */
export const STRETCH_BYTES = 32 * MB;
const MAX_FILES_AT_ONCE = 500;

/** A span that starts and ends where records do. */
export type CountedSpan = Span & Readonly<{ line: number; rows: number }>;

export type Surveyed = Readonly<{ dialect: Dialect; spans: CountedSpan[]; columns: ColumnFindings[] }>;

export type Surveying = Pick<Inspection, 'table' | 'findsTypes' | 'marker'> &
  Readonly<{ inspector: Inspector; stretchBytes: number; cutEvery(span: Span): number }>;

/**
 * Inspects every file, and cuts each into spans. A large file is inspected in stretches, each of which guesses where its
 * first record starts. A guess stands only if the stretch before ends just there; otherwise it is inspected again.
 */
export async function survey(files: readonly Sniffed[], surveying: Surveying): Promise<Surveyed[]> {
  const { table, findsTypes, marker, inspector, stretchBytes } = surveying;
  const inspectionOf = (dialect: Dialect, spans: readonly Span[]): Inspection => ({
    table,
    findsTypes,
    marker,
    dialect,
    spans,
    cutEvery: Math.max(...spans.map(surveying.cutEvery)),
  });
  const groups = [...groupBy(files, ({ dialect }) => JSON.stringify(dialect)).values()].map((same) => {
    const { dialect } = present(same[0]);
    return {
      dialect,
      inspections: batches(
        same.map(({ span }) => span),
        stretchBytes,
      ).map((spans) => inspectionOf(dialect, spans)),
    };
  });
  const results = await inspector(groups.flatMap(({ inspections }) => inspections));
  return mapInOrder(groups, async ({ dialect, inspections }) => {
    const surveyed: Surveyed = { dialect, spans: [], columns: [] };
    let end = { offset: 0, line: 0 };
    for (const planned of inspections) {
      let [{ spans }, result]: [Inspection, Inspected] = [planned, present(results.shift())];
      const [first] = spans;
      if (first && first.line === undefined) {
        spans = [{ ...first, from: end.offset, line: end.line }];
        if (end.offset >= first.to) continue;
        if (result.cuts[0]?.[0]?.offset !== end.offset)
          result = present((await inspector([inspectionOf(dialect, spans)]))[0]);
      }
      surveyed.columns.push(...result.columns);
      for (const [i, span] of spans.entries()) {
        const cuts = present(result.cuts[i]);
        for (const counted of between(span, cuts)) surveyed.spans.push(counted);
        end = { offset: present(cuts.at(-1)).offset, line: present(span.line) + present(cuts.at(-1)).lines };
      }
    }
    return surveyed;
  });
}

/** Small files share an inspection, and a large one gets several. */
function batches(spans: readonly Span[], stretchBytes: number): Span[][] {
  const all: Span[][] = [];
  let room = 0;
  for (const span of spans) {
    const { from, to, file } = span;
    if (to !== WHOLE && to - from > stretchBytes) {
      for (const i of indexes(Math.ceil((to - from) / stretchBytes))) {
        const [start, stop] = [from + i * stretchBytes, Math.min(to, from + (i + 1) * stretchBytes)];
        // One byte early, to see whether a line ends just before the stretch.
        all.push([i === 0 ? { ...span, to: stop } : { ...span, from: start - 1, to: stop, line: undefined }]);
      }
      room = 0;
      continue;
    }
    if (file.size > room || (all.at(-1)?.length ?? 0) >= MAX_FILES_AT_ONCE) {
      all.push([]);
      room = stretchBytes;
    }
    all.at(-1)?.push(span);
    room -= file.size;
  }
  return all;
}

function between(span: Span, all: readonly Cut[]): CountedSpan[] {
  const cuts = span.to === WHOLE ? [present(all[0]), present(all.at(-1))] : all;
  return cuts.slice(1).flatMap((to, i) => {
    const from = present(cuts[i]);
    const rows = to.rows - from.rows;
    return rows > 0
      ? [
          {
            ...span,
            from: from.offset,
            to: span.to === WHOLE ? WHOLE : to.offset,
            line: present(span.line) + from.lines,
            rows,
          },
        ]
      : [];
  });
}
