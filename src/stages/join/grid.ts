import { present } from '../../common/errors.js';
import { clamp, indexes } from '../../common/numbers.js';
import type { Exchange, HotKey } from '../../plan/exchange.js';
import { isVolatile } from '../../plan/expr.js';
import type { Cell, Grid, JoinMethod } from '../../plan/join-method.js';
import {
  type BySide,
  bySide,
  type Join,
  type JoinType,
  keepColumns,
  keepsUnmatched,
  mayReplicate,
  otherSide,
  SIDES,
  type Side,
} from '../../plan/nodes.js';
import { shapeOf } from '../../plan/types.js';
import { ANY, endStage, fragment, type Lowered, withNotes } from '../fragment.js';
import { type Joining, withProgress } from './joining.js';

/** The rows of one hot key, or of a whole join that has no key. They are matchless if that key is null. */
export type Group = Readonly<{ key?: HotKey; rows: BySide<number>; isMatchless?: boolean; blocks: BySide<number> }>;

type Shape = Pick<Join, 'type' | 'keys' | 'conditions'>;

const hasPairs = ({ rows, isMatchless }: Omit<Group, 'blocks'>) => !isMatchless && rows.left > 0 && rows.right > 0;

/** Within a group the keys are equal. A null inside a nested key could still keep two rows apart. */
const allPairsMatch = ({ keys, conditions }: Shape) =>
  conditions.length === 0 && keys.every((key) => shapeOf(key.type).kind === 'scalar');

/**
 * Cuts a group into about `cells` cells that read as little as they can: 1,000,000 rows against 10 are cut 16 by 1,
 * and against 1,000,000 they are cut 4 by 4.
 */
export function shapeGrid(join: Shape, group: Omit<Group, 'blocks'>, cells: number): BySide<number> {
  const { rows } = group;
  const upTo = (blocks: BySide<number>) => bySide((side) => clamp(blocks[side], 1, Math.max(1, rows[side])));
  if (!hasPairs(group))
    return upTo(bySide((side) => Math.ceil((cells * rows[side]) / Math.max(1, rows.left + rows.right))));
  // Marking tests each pair once and joining tests it again, and a volatile condition could answer differently.
  if (join.conditions.some(isVolatile))
    return upTo(bySide((side) => (mayReplicate(join.type, otherSide(side)) ? Math.ceil(Math.sqrt(cells)) : 1)));
  if (allPairsMatch(join) && (join.type === 'semi' || join.type === 'anti')) return upTo({ left: cells, right: 1 });
  const larger: Side = rows.left >= rows.right ? 'left' : 'right';
  const few = clamp(Math.round(Math.sqrt((cells * rows[otherSide(larger)]) / rows[larger])), 1, cells);
  return upTo(bySide((side) => (side === larger ? Math.ceil(cells / few) : few)));
}

/** Whether a side's rows meet several blocks, so that no one cell can tell whether a row has a partner. */
function needsMarks(join: Shape, group: Group, side: Side): boolean {
  return hasPairs(group) && !allPairsMatch(join) && !mayReplicate(join.type, side) && group.blocks[otherSide(side)] > 1;
}

function blockPairs({ blocks }: Group): BySide<number>[] {
  return indexes(blocks.left).flatMap((left) => indexes(blocks.right).map((right) => ({ left, right })));
}

/** The cells of the stage that marks a side. Its join has that side on the left. */
function markingCells(join: Shape, groups: readonly Group[], side: Side): Cell[] {
  return groups.flatMap((group, index) =>
    needsMarks(join, group, side)
      ? blockPairs(group).map((pair) => ({
          group: index,
          left: pair[side],
          right: pair[otherSide(side)],
          type: 'semi' as const,
        }))
      : [],
  );
}

function outerType(keeps: BySide<boolean>): JoinType {
  return keeps.left ? (keeps.right ? 'full' : 'left') : keeps.right ? 'right' : 'inner';
}

/** Every pair of rows meets in exactly one cell, and every row that is kept unmatched is emitted by exactly one. */
function cellsOf(join: Shape, groups: readonly Group[], markStages: Partial<BySide<number>> = {}): Cell[] {
  const { type } = join;
  const isFiltering = type === 'semi' || type === 'anti';
  const marking = bySide((side) => markingCells(join, groups, side));
  return groups.flatMap((group, index): Cell[] => {
    // Against an empty side, a join emits just the rows that it keeps unmatched.
    const alone = (side: Side) =>
      indexes(group.blocks[side]).map((block) => ({
        group: index,
        [side]: block,
        type: isFiltering ? ('anti' as const) : type,
      }));
    if (!hasPairs(group))
      return SIDES.filter((side) => keepsUnmatched(type, side) && group.rows[side] > 0).flatMap(alone);
    const paired = (cellType: JoinType) => blockPairs(group).map((pair) => ({ group: index, ...pair, type: cellType }));
    if (allPairsMatch(join))
      return type === 'anti'
        ? []
        : type === 'semi'
          ? paired(type).map((cell) => ({ ...cell, oneRightRow: true }))
          : paired('inner');

    const marked = bySide((side) => needsMarks(join, group, side));
    const byMarks = SIDES.filter((side) => marked[side]).flatMap((side) =>
      alone(side).map((cell, block) => {
        const tasks = marking[side].flatMap((other, task) =>
          other.group === index && other.left === block ? [task] : [],
        );
        return {
          ...cell,
          marks: {
            stage: present(markStages[side]),
            tasks,
            keep: type === 'semi' ? ('marked' as const) : ('unmarked' as const),
          },
        };
      }),
    );
    if (isFiltering) return marked.left ? byMarks : paired(type);
    return [...paired(outerType(bySide((side) => keepsUnmatched(type, side) && !marked[side]))), ...byMarks];
  });
}

/** Joins two exchanges with a grid over some or all of their rows, after any stage that has to mark rows for it. */
export function joinGrid(joining: Joining, groups: readonly Group[], method: JoinMethod): Lowered {
  const { join, inputs } = joining;
  const unmarked = SIDES.find(
    (side) => join.progress?.marks?.[side] === undefined && groups.some((group) => needsMarks(join, group, side)),
  );
  if (unmarked) return markSide(joining, groups, unmarked, method);
  const grid: Grid = {
    groups: groups.map(({ key, blocks }) => ({ key, blocks })),
    cells: cellsOf(join, groups, join.progress?.marks),
  };
  const read = (side: Side) => (join.keys.length > 0 ? inputs[side].plan : gridInput(joining, side));
  return fragment({ ...join, left: read('left'), right: read('right'), method: { ...method, grid } }, ANY);
}

function gridInput({ inputs }: Joining, side: Side): Exchange {
  const { plan } = inputs[side];
  return {
    ...present(plan.kind === 'exchange' ? plan : undefined, "a grid's exchange"),
    read: 'grid',
    skew: undefined,
  };
}

function markSide(joining: Joining, groups: readonly Group[], side: Side, method: JoinMethod): Lowered {
  const { join, lowering } = joining;
  const other = otherSide(side);
  const rowId = lowering.columns.make('row', 'BIGINT');
  const grid: Grid = {
    groups: groups.map(({ key, blocks }) => ({ key, blocks: { left: blocks[side], right: blocks[other] } })),
    cells: markingCells(join, groups, side),
  };
  const semi: Join = {
    kind: 'join',
    type: 'semi',
    purpose: 'marks',
    left: { ...gridInput(joining, side), rowId },
    right: gridInput(joining, other),
    keys: join.keys.map((key) => ({ ...key, left: key[side], right: key[other] })),
    conditions: join.conditions,
    method: { strategy: method.strategy, build: 'right', reason: 'as for the join itself', grid },
  };
  const marked = ({ stage }: Exchange) =>
    withProgress(joining, { marks: { ...join.progress?.marks, [side]: stage } }).join;
  const blocked = endStage(keepColumns(semi, [rowId]), { kind: 'plain', purpose: 'marks' }, lowering, marked);
  return withNotes(
    blocked,
    `the ${side} side's rows meet several blocks, so no one task can tell whether a row has a partner`,
  );
}
