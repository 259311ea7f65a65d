import { present } from '../common/errors.js';
import { clamp, sumOf } from '../common/numbers.js';
import { estimate } from '../plan/estimate.js';
import { columnsOf, dividedNodes, type Limit, mapNodes, type Plan, type Scan, unionAll } from '../plan/nodes.js';
import { propertiesOf } from '../plan/properties.js';
import { asSingle, endStage, fragment, GATHER, type Lowered, type Lowering, SINGLE, withNotes } from './fragment.js';

/** A batch that falls short is followed by one with at least this many times its splits. */
const GROWTH = 4;

/** Each task keeps as many rows as could be needed, and one task then picks from those, in task order. */
export function lowerLimit(limit: Limit, lowering: Lowering): Lowered {
  const sort = limit.input.kind === 'sort' && !limit.input.local ? limit.input : undefined;
  const isBatched = limit.input.kind === 'union' && limit.input.isBatched === true;
  const batches = limit.input.kind === 'union' && isBatched ? limit.input.inputs : [sort?.input ?? limit.input];
  const [taken, last] = [batches.slice(0, -1), present(batches.at(-1))];
  const sorted = (input: Plan): Plan => (sort ? { ...sort, input } : input);
  const above = (...inputs: Plan[]): Plan => ({ ...limit, input: sorted(inBatches([...taken, ...inputs])) });
  const missing = (limit.count ?? Infinity) + limit.offset - sumOf(taken, (batch) => estimate(batch).rows);
  if (isBatched && missing <= 0) return fragment(above(), SINGLE);

  const input = lowering.lower(last);
  if (input.kind === 'blocked') return { ...input, rest: above(input.rest) };
  const single = asSingle(input, lowering.settings);
  if (single) return fragment(above(single.plan), SINGLE);
  if (missing === Infinity) return endStage(input.plan, GATHER, lowering, above);
  const candidates = (rows: Plan): Plan => ({ kind: 'limit', input: sorted(rows), count: missing, offset: 0 });
  const scan = sort ? undefined : scanInOrder(input.plan);
  const size = scan && batchSize(scan, estimate(input.plan).rows, missing, lowering);
  if (!scan || !size) return endStage(candidates(input.plan), GATHER, lowering, above);
  const first = candidates(withSplits(input.plan, scan, 0, size));
  return withNotes(
    endStage(first, GATHER, lowering, (exchange) => above(exchange, withSplits(last, scan, size, scan.splits))),
    `reads ${size} of the ${scan.splits} splits that are left, and the others only if the limit is not reached`,
  );
}

/**
 * A plain LIMIT reads its table a batch of splits at a time, and stops once it has its rows.
 *
 *     limit 10                    limit 10
 *     └─ filter            →      └─ union all
 *        └─ scan t                   ├─ read stage 1, of the first splits
 *                                    └─ filter
 *                                       └─ scan t, from the next split on
 */
function inBatches(inputs: readonly Plan[]): Plan {
  const [first, second] = inputs;
  if (first && !second) return first;
  return { ...unionAll(inputs, columnsOf(present(first))), isBatched: true };
}

/** The scan whose splits a fragment's tasks share out, if each row that it gives comes of one of those alone. */
function scanInOrder(plan: Plan): Scan | undefined {
  const nodes = dividedNodes(plan);
  const [leaf] = nodes;
  const isRowWise = nodes.every((node) => propertiesOf(node).isRowWise);
  return leaf?.kind === 'scan' && !leaf.buckets && !leaf.deferred && isRowWise ? leaf : undefined;
}

/** Twice the splits that are expected to hold the rows. Undefined if that is most of them anyway. */
function batchSize(
  { splits, firstSplit = 0 }: Scan,
  expectedRows: number,
  missing: number,
  { settings }: Lowering,
): number | undefined {
  const expected = Math.ceil((2 * missing * splits) / Math.max(1, expectedRows));
  const size = Math.max(
    firstSplit > 0 ? Math.max(GROWTH * firstSplit, settings.workers) : 1,
    clamp(expected, 1, settings.workers),
  );
  return 2 * size <= splits ? size : undefined;
}

function withSplits(plan: Plan, scan: Scan, from: number, to: number): Plan {
  const share = (to - from) / scan.splits;
  const part = {
    firstSplit: (scan.firstSplit ?? 0) + from,
    splits: to - from,
    rows: Math.ceil(scan.rows * share),
    isEstimated: true,
    stored: scan.stored && { ...scan.stored, bytes: Math.ceil(scan.stored.bytes * share) },
  };
  return mapNodes(plan, (node) => (node.kind === 'scan' && node.id === scan.id ? { ...node, ...part } : node));
}
