import { groupBy } from '../../common/lists.js';
import { formatBytes, formatCount, sumOf } from '../../common/numbers.js';
import { shorten } from '../../common/printable.js';
import { addWork } from '../../job/metrics.js';
import { sourcesOf } from '../../plan/nodes.js';
import { isBroadcast } from '../../stages/stage.js';
import { stagesRead } from '../../stages/tasks.js';
import type { StageFacts } from '../facts.js';
import { joinsText } from '../summary.js';
import { html, type Markup } from './markup.js';

const [WIDTH, HEIGHT, GAP_X, GAP_Y, MARGIN] = [290, 66, 30, 44, 4];
const LINE_CHARACTERS = 42;

type Point = Readonly<{ x: number; y: number }>;

/** The stages whose rows `reader` reads. One that rewrote only some partitions of another leaves the rest to be read from there. */
function writersOf(reader: StageFacts, stages: readonly StageFacts[]): number[] {
  const withInherited = (id: number): number[] => {
    const fragment = stages[id - 1]?.fragment;
    return fragment?.kind === 'exchange' && fragment.only ? [id, ...withInherited(fragment.stage)] : [id];
  };
  return [...new Set(stagesRead(reader.fragment).flatMap(withInherited))];
}

/** The last stage stands at the bottom, and every other just above the highest of its readers. */
function layOut(
  stages: readonly StageFacts[],
): Readonly<{ places: Map<number, Point>; width: number; height: number }> {
  const depths = new Map<number, number>();
  for (const stage of stages.toReversed()) {
    const depth = depths.get(stage.id) ?? 0;
    for (const id of writersOf(stage, stages)) depths.set(id, Math.max(depths.get(id) ?? 0, depth + 1));
  }
  const rows = groupBy(stages, ({ id }) => depths.get(id) ?? 0);
  const columns = Math.max(1, ...[...rows.values()].map((row) => row.length));
  const places = new Map<number, Point>();
  // From the bottom up, each row is put in the order of its readers, so that few edges cross.
  const readerX = ({ id }: StageFacts) =>
    places.get(stages.find((reader) => writersOf(reader, stages).includes(id))?.id ?? 0)?.x ?? 0;
  for (const [depth, row] of [...rows].sort(([a], [b]) => a - b)) {
    const y = MARGIN + (rows.size - 1 - depth) * (HEIGHT + GAP_Y);
    for (const [i, { id }] of row.toSorted((a, b) => readerX(a) - readerX(b)).entries())
      places.set(id, { x: MARGIN + (i + (columns - row.length) / 2) * (WIDTH + GAP_X), y });
  }
  // The extra gap is for edges that go round a stage.
  return {
    places,
    width: 2 * MARGIN + columns * (WIDTH + GAP_X) + 2 * GAP_X,
    height: 2 * MARGIN + rows.size * (HEIGHT + GAP_Y) - GAP_Y,
  };
}

function node(stage: StageFacts, { x, y }: Point, isBroken: boolean): Markup {
  const tables = sourcesOf(stage.fragment).flatMap((source) =>
    source.kind === 'scan' ? [`scan ${source.table}`] : [],
  );
  const does = [...tables, ...joinsText(stage.joins)].join(', ');
  const { rowsIn, rowsOut } = addWork(stage.tasks);
  const flow = `${formatCount(rowsIn, 'row')} → ${formatCount(rowsOut, 'row')}`;
  const kind = isBroken ? 'broken' : stage.sealed ? '' : 'unfinished';
  return html`<a href="#stage-${stage.id}"><title>${does && `${does}; `}writes ${stage.writes}</title>
<rect class="node ${kind}" x="${x}" y="${y}" width="${WIDTH}" height="${HEIGHT}" rx="8"/>
<text class="title" x="${x + 12}" y="${y + 21}">Stage ${stage.id}: ${formatCount(stage.tasks.length, stage.role)}</text>
<svg x="${x + 12}" y="${y + 25}" width="${WIDTH - 18}" height="18"><text y="14">${shorten(does || `writes ${stage.writes}`, LINE_CHARACTERS)}</text></svg>
<text class="muted" x="${x + 12}" y="${y + 56}">${flow}</text></a>`;
}

function edge(writer: StageFacts, from: Point, to: Point): Markup {
  const label = formatBytes(sumOf(writer.tasks, (task) => task.bytesOut));
  const [x1, y1, y2] = [from.x + WIDTH / 2, from.y + HEIGHT, to.y - 2];
  const x2 = to.x + WIDTH / 2 + Math.sign(from.x - to.x) * (WIDTH / 5);
  const side = Math.max(from.x, to.x) + WIDTH + 2 * GAP_X;
  const isNext = to.y - y1 <= GAP_Y;
  const path = isNext
    ? html`M${x1} ${y1} C${x1} ${y1 + GAP_Y / 2} ${x2} ${y2 - GAP_Y / 2} ${x2} ${y2}`
    : html`M${from.x + WIDTH} ${y1 - HEIGHT / 2} C${side} ${y1} ${side} ${y2} ${to.x + WIDTH + 2} ${to.y + HEIGHT / 2}`;
  return html`<path class="edge ${isBroadcast(writer) && 'broadcast'}" d="${path}" marker-end="url(#arrow)"/>
${isNext && html`<text class="muted label" x="${(x1 + x2) / 2 + 8}" y="${y1 + GAP_Y / 2 + 2}">${label}</text>`}`;
}

export function stageGraph(stages: readonly StageFacts[], hasFailed: boolean): Markup {
  const { places, width, height } = layOut(stages);
  const edges = stages.flatMap((reader) =>
    writersOf(reader, stages).map((id) => {
      const [writer, from, to] = [stages[id - 1], places.get(id), places.get(reader.id)];
      return writer && from && to && edge(writer, from, to);
    }),
  );
  const nodes = stages.map((stage) => {
    const place = places.get(stage.id);
    return place && node(stage, place, hasFailed && !stage.sealed);
  });
  return html`<div class="scroll"><svg class="graph" width="${width}" height="${height}" role="group" aria-label="Stage graph">
<marker id="arrow" viewBox="0 0 8 8" refX="7" refY="4" markerWidth="6" markerHeight="6" orient="auto"><path d="M0 0L8 4L0 8z"/></marker>
${edges}${nodes}</svg></div>`;
}
