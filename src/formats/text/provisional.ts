// Under a declared schema, text need not be inspected before it is read. It is cut at line feeds, and each task checks
// that its last record ends where the next split starts. If one does not, the query is planned again with an inspection.
import { present } from '../../common/errors.js';
import { indexes } from '../../common/numbers.js';
import { type Span, WHOLE } from './dialect.js';
import type { Sniffed } from './sniff.js';
import { byDialect, type CountedSpan, type Surveyed } from './survey.js';

/** Whether the start of the file gives no reason to expect a record of several lines where it would be cut. */
export function mayCutAtLines({ span, isLined }: Sniffed): boolean {
  return isLined || span.to === WHOLE;
}

export function cutAtLines(files: readonly Sniffed[], cutEvery: (span: Span) => number): Surveyed[] {
  return byDialect(files).map((same) => {
    const { dialect } = present(same[0]);
    const isLined = same.every((file) => file.isLined);
    return {
      dialect: dialect.format === 'jsonl' ? { ...dialect, isLined } : dialect,
      spans: same.flatMap((file) => spansOf(file, Math.ceil(cutEvery(file.span)))),
      columns: [],
      skipped: new Map(),
      dropped: 0,
    };
  });
}

function spansOf({ span, rows }: Sniffed, step: number): CountedSpan[] {
  const marks = { isProvisional: true, isEstimated: true };
  if (span.to === WHOLE) return [{ ...span, ...marks, rows }];
  const count = Math.ceil((span.to - span.from) / step);
  return indexes(count).map((i) => ({
    ...span,
    ...marks,
    from: span.from + i * step,
    to: Math.min(span.to, span.from + (i + 1) * step),
    line: i === 0 ? span.line : undefined,
    rows: Math.ceil(rows / count),
  }));
}
