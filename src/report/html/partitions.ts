import { formatCount, formatNumber, indexes, sumOf } from '../../common/numbers.js';
import { bySide, type Join, nodesOf, type Plan, SIDES } from '../../plan/nodes.js';
import { rowsOfKey } from '../../stages/join/hot-keys.js';
import { isShuffledJoin, type StageFacts } from '../facts.js';
import { type Content, html, type Markup, table } from './markup.js';

const [WIDTH, HEIGHT, TOP] = [480, 130, 18];
const MAX_BARS = 160;

/** `hot` of a bar's `rows` are those of hot keys. */
type Bar = Readonly<{ rows: number; hot: number }>;

const tallest = (bars: readonly Bar[]) => bars.reduce((a, b) => (b.rows > a.rows ? b : a), { rows: 0, hot: 0 });

/** Of too many bars to draw, each run of neighbours is shown by its tallest. */
function barChart(caption: string, noun: string, bars: readonly Bar[], most: number): Markup {
  const run = Math.ceil(bars.length / MAX_BARS);
  const count = Math.ceil(bars.length / run);
  const [step, scale] = [WIDTH / count, (HEIGHT - TOP) / Math.max(1, most)];
  const rects = indexes(count).map((i) => {
    const { rows, hot } = tallest(bars.slice(i * run, (i + 1) * run));
    const name =
      run > 1 ? `the largest of ${noun}s ${i * run} to ${Math.min(bars.length, (i + 1) * run) - 1}` : `${noun} ${i}`;
    const rect = (kind: string, part: number, top: number) =>
      html`<rect class="${kind}" x="${i * step}" y="${HEIGHT - top * scale}" width="${step * 0.85}" height="${part * scale}"/>`;
    return html`<g><title>${name}: ${formatCount(rows, 'row')}</title>${rect('task', rows - hot, rows - hot)}${hot > 0 && rect('hot', hot, rows)}</g>`;
  });
  const largest = tallest(bars).rows;
  const top = HEIGHT - largest * scale;
  return html`<figure><svg viewBox="0 0 ${WIDTH} ${HEIGHT + 1}" role="img" aria-label="${caption}">
<path class="rule" d="M0 ${top}H${WIDTH}M0 ${HEIGHT}H${WIDTH}"/>${rects}
<text class="muted" x="0" y="${top - 5}">largest: ${formatCount(largest, 'row')}</text></svg>
<figcaption>${caption}: ${formatCount(bars.length, noun)}</figcaption></figure>`;
}

/** A join's inputs lose their counts when they are cut into a grid, but the stages that wrote them keep them. */
function joinPartitions(stage: StageFacts, join: Join, stages: readonly StageFacts[]): Markup | undefined {
  const countsOf = (input: Plan) => (input.kind === 'exchange' ? stages[input.stage - 1]?.skew : undefined);
  const counts = bySide((side) => countsOf(join[side]));
  const hotKeys = (join.progress?.hotKeys ?? []).map((key) => ({ ...key, ...rowsOfKey(counts, key) }));
  const partitions = Math.max(...SIDES.map((side) => counts[side]?.partitionRows.length ?? 0));
  const before = indexes(partitions).map((partition) => {
    const rows = sumOf(SIDES, (side) => counts[side]?.partitionRows[partition] ?? 0);
    const hot = sumOf(hotKeys, (key) => (key.partition === partition ? key.left + key.right : 0));
    return { rows, hot: Math.min(rows, hot) };
  });
  const grid = join.method?.grid;
  const firstCell = stage.tasks.length - (grid?.cells.length ?? 0);
  const after = stage.tasks.map(({ rowsIn }, task) => ({ rows: rowsIn, hot: task >= firstCell ? rowsIn : 0 }));
  const most = tallest([...before, ...after]).rows;
  if (most === 0) return undefined;
  const isSalted = hotKeys.length > 0;
  const tasksOf = (id: string) => grid?.cells.filter(({ group }) => grid.groups[group]?.key?.id === id).length ?? 0;
  const keyRows = hotKeys.map(({ id, text, left, right }) => [
    html`<code>${text}</code>`,
    ...[left, right, tasksOf(id)].map(formatNumber),
  ]);
  return html`<h3><a href="#stage-${stage.id}">Stage ${stage.id}</a>: ${join.method?.strategy} join${isSalted ? '' : ', with no key salted'}</h3>
<div class="pair">${partitions > 0 && barChart(isSalted ? 'Before salting' : 'As partitioned', 'partition', before, most)}
${barChart(isSalted ? 'After salting' : 'As read', 'task', after, most)}${partitions === 0 && html`<div></div>`}</div>
${isSalted && html`<p class="legend muted"><span><i class="hot"></i>rows of hot keys</span><span><i class="task"></i>other rows</span></p>`}
${isSalted && table(['Hot key', '#Left rows', '#Right rows', '#Tasks'], keyRows)}`;
}

/** The sizes of each shuffled join's partitions, and of the tasks of any other stage that reads partitions. */
export function partitionSizes(stages: readonly StageFacts[]): Content[] {
  return stages.flatMap((stage) => {
    const nodes = nodesOf(stage.fragment);
    const join = nodes.find(isShuffledJoin);
    if (join) return joinPartitions(stage, join, stages) ?? [];
    if (stage.tasks.length < 2 || !nodes.some((node) => node.kind === 'exchange' && node.read === 'partitions'))
      return [];
    if (stage.tasks.every(({ rowsIn }) => rowsIn === 0)) return [];
    const bars = stage.tasks.map(({ rowsIn }) => ({ rows: rowsIn, hot: 0 }));
    return [
      html`<h3><a href="#stage-${stage.id}">Stage ${stage.id}</a></h3><div class="pair">${barChart('As read', 'task', bars, tallest(bars).rows)}<div></div></div>`,
    ];
  });
}
