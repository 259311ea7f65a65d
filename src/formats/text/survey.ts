import { present } from '../../common/errors.js';
import { groupBy, mapInOrder } from '../../common/lists.js';
import { indexes, MB } from '../../common/numbers.js';
import type { SkippedRows } from '../table.js';
import { type Dialect, type Span, WHOLE } from './dialect.js';
import type { ColumnFindings, Inspected, Inspection, Inspector, SpanFindings } from './inspect.js';
import type { Sniffed } from './sniff.js';

/** Bytes of a file for one inspection. */
export const STRETCH_BYTES = 32 * MB;
const MAX_FILES_AT_ONCE = 500;

/** A span that starts and ends where records do, or a provisional one. */
export type CountedSpan = Span & Readonly<{ rows: number; isEstimated?: boolean }>;

/** `strayAt` names the file and the line of its first stray value. */
export type SurveyedColumn = ColumnFindings & Readonly<{ strayAt?: string }>;

/** The files of one dialect. `skipped` is by the URI of a file. */
export type Surveyed = {
  dialect: Dialect;
  readonly spans: CountedSpan[];
  readonly columns: SurveyedColumn[];
  readonly skipped: Map<string, SkippedRows>;
  dropped: number;
};

export type Surveying = Pick<Inspection, 'table' | 'options' | 'declared'> &
  Readonly<{ inspector: Inspector; stretchBytes: number; cutEvery(span: Span): number }>;

export const byDialect = (files: readonly Sniffed[]) => [
  ...groupBy(files, ({ dialect }) => JSON.stringify(dialect)).values(),
];

/**
 * Inspects every file, and cuts each into spans. A large file is inspected in stretches, each of which guesses where its
 * first record starts. A guess stands only if the stretch before ends just there; otherwise it is inspected again.
 */
export async function survey(files: readonly Sniffed[], surveying: Surveying): Promise<Surveyed[]> {
  const { table, options, declared, inspector, stretchBytes } = surveying;
  const inspectionOf = (dialect: Dialect, spans: readonly Span[]): Inspection => ({
    table,
    options,
    declared,
    dialect,
    spans,
    cutEvery: Math.max(...spans.map(surveying.cutEvery)),
  });
  const groups = byDialect(files).map((same) => {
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
    const surveyed: Surveyed = { dialect, spans: [], columns: [], skipped: new Map(), dropped: 0 };
    let isLined = true;
    let end = { offset: 0, line: 0 };
    for (const planned of inspections) {
      let [{ spans }, result]: [Inspection, Inspected] = [planned, present(results.shift())];
      const [first] = spans;
      if (first && first.line === undefined) {
        spans = [{ ...first, from: end.offset, line: end.line }];
        if (end.offset >= first.to) continue;
        if (result.spans[0]?.cuts[0]?.offset !== end.offset)
          result = present((await inspector([inspectionOf(dialect, spans)]))[0]);
      }
      addFindings(surveyed, spans, result);
      const last = present(result.spans.at(-1)?.cuts.at(-1));
      end = { offset: last.offset, line: present(spans.at(-1)?.line) + last.lines };
      isLined &&= result.isLined === true;
    }
    return isLined && dialect.format === 'jsonl' ? { ...surveyed, dialect: { ...dialect, isLined } } : surveyed;
  });
}

function addFindings(surveyed: Surveyed, spans: readonly Span[], { columns, spans: found }: Inspected): void {
  for (const column of columns) {
    const span = column.stray && spans[column.stray.span];
    const strayAt = span && `${span.file.uri}, line ${present(span.line) + present(column.stray).line}`;
    surveyed.columns.push({ ...column, strayAt });
  }
  for (const [i, span] of spans.entries()) {
    const own = present(found[i]);
    const { uri } = span.file;
    for (const counted of between(span, own)) surveyed.spans.push(counted);
    surveyed.dropped += own.dropped;
    for (const bad of [own.bad ?? [], own.misfits ?? []].flat().sort((a, b) => a.line - b.line)) {
      const { count = 0, first = `${uri}, line ${present(span.line) + bad.line}: ${bad.cause}` } =
        surveyed.skipped.get(uri) ?? {};
      surveyed.skipped.set(uri, { count: count + bad.count, first });
    }
  }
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

function between(span: Span, { cuts: all, bad, misfits }: SpanFindings): CountedSpan[] {
  const cuts = span.to === WHOLE ? [present(all[0]), present(all.at(-1))] : all;
  return cuts.slice(1).flatMap((to, i) => {
    const from = present(cuts[i]);
    const rows = to.rows - from.rows;
    // A file of nothing but bad rows still needs a piece, by which they are counted.
    return rows > 0 || (bad && i === 0)
      ? [
          {
            ...span,
            from: from.offset,
            to: span.to === WHOLE ? WHOLE : to.offset,
            line: present(span.line) + from.lines,
            rows,
            isEstimated: misfits && true,
          },
        ]
      : [];
  });
}
