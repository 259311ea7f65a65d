// A recursion that fits one task runs there to its end. Any other takes a step at a time, each in rounds of its own.
import { formatCount, sumOf } from '../common/numbers.js';
import { estimate } from '../plan/estimate.js';
import type { Exchange, Partitioning } from '../plan/exchange.js';
import { mapInputs, mapNodes, nodesOf, type Plan, type Recursive, unionAll } from '../plan/nodes.js';
import { constantParts, MAX_STEPS, tooManySteps } from '../plan/recursion.js';
import {
  asSingle,
  endStage,
  type Fragment,
  fragment,
  GATHER,
  isRereadable,
  type Lowered,
  type Lowering,
  SINGLE,
  together,
  withNotes,
} from './fragment.js';
import { isSplitByUser } from './one-task.js';
import { taskBytes } from './sizing.js';

const STEP: Partitioning = { kind: 'plain', purpose: 'step' };
const SHARED: Partitioning = { kind: 'plain', purpose: 'shared' };
/** Settings that ask for many tasks are obeyed for this many steps. Past that, they would only make small work slow. */
const MAX_FORCED_STEPS = 12;
/** The outputs of this many steps are rewritten as one, and so on, so that a plan names few however many steps it takes. */
const MERGED = 8;

export function lowerRecursive(node: Recursive, lowering: Lowering): Lowered {
  const { settings } = lowering;
  const { anchor, steps, columns } = node;
  const latest =
    anchor.kind === 'exchange' && anchor.columns[0]?.id === columns[0]?.id && anchor.isPerStep ? anchor : undefined;
  // Only `explain` goes on without a count, and it shows one step.
  if (latest && steps > 0 && (latest.size.rows === 0 || !latest.isCounted))
    return lowering.lower(unionAll([...node.done, latest], columns));

  const parts = constantParts(node);
  const inputs = [...node.done, anchor, ...parts];
  const lowered = inputs.map((input) => lowering.lower(input));
  const ready = lowered.filter((input) => input.kind === 'fragment');
  const rebuild = (plans: readonly Plan[]) => replacing(node, inputs, plans);
  if (ready.length < lowered.length) return together(inputs, lowered, rebuild);
  const stored = (input: Fragment, partitioning: Partitioning) =>
    endStage(input.plan, partitioning, lowering, (rows) => rows);

  const held = [anchor, ...parts, ...(node.isDistinct ? node.done : [])];
  // A LIMIT by a value of the step's own rows needs a round to find that value.
  const needsRounds = nodesOf(node.step).some(
    (each) => each.kind === 'lateLimit' && !parts.flatMap(nodesOf).includes(each),
  );
  const fits =
    !needsRounds && (latest || steps === 0) && sumOf(held, (input) => estimate(input).bytes) <= taskBytes(settings);
  if (fits && (parts.length === 0 || !isSplitByUser(settings) || steps >= MAX_FORCED_STEPS)) {
    if (node.done.length > 0) return lowering.lower(afresh(node, lowering));
    const singles = ready.map((input) => asSingle(input, settings) ?? stored(input, GATHER));
    const plans = singles.flatMap((input) => (input.kind === 'fragment' ? [input.plan] : []));
    return plans.length === inputs.length ? fragment(rebuild(plans), SINGLE) : together(inputs, singles, rebuild);
  }

  const note = `${steps > 0 ? `step ${steps}` : 'the start'} of the recursive CTE ${node.name}; steps follow until one makes no rows, up to ${formatCount(MAX_STEPS.inRounds, 'step')}`;
  const written = ready.map((input, i) => {
    if (i === node.done.length) return latest ? input : withNotes(stored(input, STEP), note);
    if (i < node.done.length) return input.plan.kind === 'exchange' ? input : stored(input, STEP);
    return isRereadable(input.plan, lowering) ? input : stored(input, SHARED);
  });
  if (!latest || written.some(({ kind }) => kind === 'blocked')) return together(inputs, written, rebuild);
  if (steps >= MAX_STEPS.inRounds) throw tooManySteps(node, 'inRounds');
  return lowering.lower(afterStep(node, latest, lowering));
}

function replacing(plan: Plan, from: readonly Plan[], to: readonly Plan[]): Plan {
  return mapInputs(plan, (input) => to[from.indexOf(input)] ?? replacing(input, from, to));
}

/**
 * The same recursion, starting from the next step.
 *
 *     recursive                   recursive
 *     ├─ read stage 4             ├─ done: read stage 4
 *     └─ step              →      ├─ step, reading stage 4
 *                                 └─ step
 */
function afterStep(node: Recursive, latest: Exchange, lowering: Lowering): Recursive {
  const { columns } = node;
  const next = mapNodes(node.step, (use): Plan => {
    if (use.kind !== 'ref' || use.id !== node.id) return { ...use };
    return {
      kind: 'project',
      input: { ...latest },
      outputs: use.outputs.map(({ column, from }) => ({ column, expr: from })),
    };
  });
  const [done, steps] = [[...node.done, latest], node.steps + 1];
  const anchor = node.isDistinct
    ? unseen({ kind: 'aggregate', input: next, groups: columns, calls: [] }, done, node, lowering)
    : next;
  let merged = 1;
  for (let count = steps; count % MERGED === 0; count /= MERGED) merged += MERGED - 1;
  return {
    ...node,
    anchor,
    steps,
    done: merged > 1 ? [...done.slice(0, -merged), unionAll(done.slice(-merged), columns)] : done,
  };
}

/** What is done, and a recursion that knows nothing of it. */
function afresh(node: Recursive, lowering: Lowering): Plan {
  const step = node.isDistinct ? unseen(node.step, node.done, node, lowering) : node.step;
  return unionAll([...node.done, { ...node, step, done: [] }], node.columns);
}

function unseen(rows: Plan, done: readonly Plan[], { columns }: Recursive, lowering: Lowering): Plan {
  const seen = columns.map((own) => ({ column: lowering.columns.make(own.name, own.type, own.width), expr: own }));
  return {
    kind: 'join',
    type: 'anti',
    left: rows,
    right: { kind: 'project', input: unionAll(structuredClone(done), columns), outputs: seen },
    keys: seen.map(({ column, expr }) => ({ left: expr, right: column, type: column.type, nullSafe: true })),
    conditions: [],
  };
}
