// What the user could change to make a job quicker or cheaper. Each adviser is silent unless the figures bear it out.

import { formatBytes, formatCount, MB, sumOf } from '../common/numbers.js';
import { estimate } from '../plan/estimate.js';
import { columnsIn, type Expr, exprText, usesOnly } from '../plan/expr.js';
import { type Join, mayReplicate, nodesOf, type Plan, type Scan, SIDES, sourcesOf } from '../plan/nodes.js';
import { disjunctsOf } from '../plan/value-tests.js';
import { costByPart } from '../stages/cost.js';
import { type Facts, isShuffledJoin, type StageFacts } from './facts.js';
import { usageOf } from './stats.js';

/** `text` has backticks around what is code. One in a user's name only misplaces that styling. */
export type Advice = Readonly<{ title: string; text: string }>;

type Adviser = (stage: StageFacts, facts: Facts) => Advice[];

/** With fewer rows than this, nothing is worth changing. */
const MIN_ROWS = 100_000;
const MIN_TEXT_BYTES = 16 * MB;

const rowsRead = ({ tasks }: StageFacts) => sumOf(tasks, (task) => task.rowsIn);
const scansOf = ({ fragment }: StageFacts) => sourcesOf(fragment).filter((source) => source.kind === 'scan');

function shuffledJoins(stage: StageFacts): Join[] {
  return rowsRead(stage) >= MIN_ROWS ? nodesOf(stage.fragment).filter(isShuffledJoin) : [];
}

/** The table that a side was partitioned straight from, if its keys are columns of that table. */
function tableBehind(side: Plan, facts: Facts): Readonly<{ table: string; keys: string }> | undefined {
  const writer = side.kind === 'exchange' ? facts.stages[side.stage - 1] : undefined;
  // A stage that combines, or sets hot keys apart, only moves the rows again.
  if (writer?.fragment.kind === 'exchange') return tableBehind(writer.fragment, facts);
  const [scan] = writer ? scansOf(writer) : [];
  const partitioning = writer?.output.kind === 'grouped' ? writer.output.of : writer?.output;
  if (!scan || partitioning?.kind !== 'hash' || writer?.joins.length) return undefined;
  const { keys } = partitioning;
  const isPlain = keys.every((key) => key.kind === 'column' && usesOnly(key, scan.columns));
  return isPlain && scan.stored?.bytes ? { table: scan.table, keys: keys.map(exprText).join(',') } : undefined;
}

/** Whether the user's choice of strategy kept a small side from being broadcast. */
function hasSmallSide(join: Join, { record: { settings } }: Facts): boolean {
  return SIDES.some(
    (side) => mayReplicate(join.type, side) && estimate(join[side]).bytes <= settings.broadcastLimit / 4,
  );
}

const broadcastIt: Adviser = (stage, facts) =>
  shuffledJoins(stage)
    .filter((join) => join.method?.reason.startsWith('asked for') && hasSmallSide(join, facts))
    .filter((join) => SIDES.every((side) => join[side].kind === 'exchange'))
    .map((join) => ({
      title: 'Let this join be broadcast',
      text: `One side is small, yet both were shuffled. Leave out ${join.hint ? 'the hint' : `\`--join ${facts.record.settings.join}\``}, and the larger side need not move.`,
    }));

const bucketThem: Adviser = (stage, facts) =>
  shuffledJoins(stage).flatMap((join) => {
    const tables = SIDES.flatMap((side) => tableBehind(join[side], facts) ?? []);
    if (tables.length < 2 || hasSmallSide(join, facts)) return [];
    const [left, right] = tables.map(({ table, keys }) => `\`${table}\` with \`--bucket-by ${keys}\``);
    const text = `Both were shuffled for this join. If you join them often, write ${left} and ${right}, with the same \`--buckets\`. Their joins then need no shuffle.`;
    return [{ title: 'Bucket these tables', text }];
  });

/** The cast or call that hides a column from the statistics, in a comparison with constants. */
function hidingExpr(condition: Expr): Expr | undefined {
  if (condition.kind !== 'operation' || !/^(=|[<>]=?|IN|BETWEEN)$/.test(condition.op)) return undefined;
  const [subject, ...others] = condition.args.filter((arg) => columnsIn(arg).length > 0);
  if (!subject || others.length > 0) return undefined;
  const keepsOrder = subject.kind === 'cast' || (subject.kind === 'call' && /^(strftime|[+-])$/.test(subject.name));
  return keepsOrder && columnsIn(subject).length === 1 ? subject : undefined;
}

const readsWhole = ({ stored, rows, columns }: Scan) =>
  stored?.format?.startsWith('parquet') && rows >= MIN_ROWS && rows === columns[0]?.origin?.rows;

const uncoverColumn: Adviser = ({ fragment }) =>
  nodesOf(fragment).flatMap((node) => {
    if (node.kind !== 'filter' || node.input.kind !== 'scan' || !readsWhole(node.input)) return [];
    const { table } = node.input;
    return node.conditions.flatMap((condition) => {
      const hiding = disjunctsOf(condition).map(hidingExpr).find(Boolean);
      if (!hiding) return [];
      const column = columnsIn(hiding)[0]?.name;
      const text = `In \`${exprText(condition)}\`, the statistics of \`${column}\` cannot be used, and all of \`${table}\` was read. Compare the bare column with values of its own type.`;
      return [{ title: `This ${hiding.kind === 'cast' ? 'cast' : 'expression'} stops pruning`, text }];
    });
  });

const useParquet: Adviser = (stage) =>
  scansOf(stage)
    .filter(({ stored }) => stored && stored.bytes >= MIN_TEXT_BYTES && ['csv', 'jsonl'].includes(stored.format ?? ''))
    .map(({ table }) => ({
      title: 'Keep this table as Parquet',
      text: `Every query reads all of the text of \`${table}\`, and twice unless its schema is declared. Write it once with \`--out\`, and later ones read only the columns that they use.`,
    }));

const evenOut: Adviser = (stage, { record: { settings } }) => {
  const { tasks, sealed, role } = stage;
  const [rows, most] = [rowsRead(stage), tasks.reduce((largest, task) => Math.max(largest, task.rowsIn), 0)];
  if (!sealed || tasks.length < 4 || most < MIN_ROWS || most < (3 * (rows - most)) / (tasks.length - 1)) return [];
  const wayOut =
    role === 'mapper'
      ? 'A row group or a compressed file cannot be split; write smaller ones.'
      : shuffledJoins(stage).length > 0 && settings.salt === 'off'
        ? 'Leave out `--salt off`, so that hot keys are spread.'
        : 'The rows of one group or window meet in one task; filter out the largest, or add a key.';
  return [
    {
      title: 'One task did much of the work',
      text: `It read ${formatCount(most, 'row')} of ${formatCount(rows, 'row')}. ${wayOut}`,
    },
  ];
};

const giveRoom: Adviser = ({ attempts }, { record: { settings } }) => {
  const short = attempts.filter(({ error }) => /OutOfMemory|OutOfDisk|Timedout/.test(error?.name ?? '')).length;
  const text = `${formatCount(short, 'attempt')} ran out of memory, disk or time on workers of ${formatBytes(settings.workerMemory)}. Raise \`--partitions\` or the workers' memory, or lower \`--split-size\`.`;
  return short > 0 ? [{ title: 'Give tasks more room', text }] : [];
};

const fewerTasks: Adviser = (stage, { record: { settings } }) => {
  const { tasks, role } = stage;
  const { compute, puts, gets, transitions } = costByPart(usageOf(tasks, settings));
  const isChosen = (role === 'mapper' ? settings.splitSize : settings.partitions) !== undefined;
  if (!isChosen || tasks.length < 100 || puts + gets + transitions < compute) return [];
  const flag = role === 'mapper' ? 'Raise `--split-size`' : 'Lower `--partitions`';
  return [
    {
      title: 'Use fewer tasks',
      text: `The requests of these ${formatCount(tasks.length, role)} cost more than their work. ${flag}, or leave it out.`,
    },
  ];
};

const ADVISERS = [giveRoom, evenOut, broadcastIt, bucketThem, uncoverColumn, useParquet, fewerTasks];

export function adviceFor(facts: Facts): (Advice & Readonly<{ stage: number }>)[] {
  return ADVISERS.flatMap((adviser) =>
    facts.stages.flatMap((stage) => adviser(stage, facts).map((advice) => ({ ...advice, stage: stage.id }))),
  );
}
