import { clamp, formatCount, formatDuration, indexes, sumOf } from '../../common/numbers.js';
import { shorten } from '../../common/printable.js';
import type { AttemptRecord } from '../../job/records.js';
import { criticalPath } from '../critical-path.js';
import type { StageFacts } from '../facts.js';
import { html, type Markup } from './markup.js';

const [WIDTH, LEFT, RIGHT, TOP, GAP] = [1000, 64, 30, 22, 8];
const [MAX_LANE_HEIGHT, MIN_BAND, MAX_BAND_HEIGHT] = [12, 14, 160];
const MIN_UNUSUAL = 6;
/** Beyond this many, a stage's ordinary tasks have no tooltips, which would be most of the page. */
const MAX_TOOLTIPS = 2000;

/** In the order that they are drawn in, so that what is unusual shows among thousands. */
const KINDS = {
  task: 'succeeded',
  stopped: 'overtaken or stopped',
  retry: 'succeeded on a retry',
  backup: 'backup',
  failed: 'failed',
} as const;
const LAYERS = Object.keys(KINDS);

type Bar = Readonly<{ kind: keyof typeof KINDS; startedAt: number; ms: number; text: string; winnerOf?: number }>;

export function outcomeText({ outcome, isBackup }: AttemptRecord): string {
  return `${isBackup ? 'backup ' : ''}${outcome}`;
}

function barsOf({ tasks, attempts }: StageFacts): Bar[] {
  const backups = new Set(attempts.filter(({ isBackup }) => isBackup).map(({ task, attempt }) => `${task} ${attempt}`));
  const winners = tasks.flatMap(({ attempts: attempt, startedAt, ms, rowsIn }, task): Bar[] => {
    const kind = backups.has(`${task} ${attempt}`) ? 'backup' : attempt > 1 ? 'retry' : 'task';
    const text = `task ${task}, attempt ${attempt}: ${formatDuration(ms)}, ${formatCount(rowsIn, 'row')} in`;
    return attempt > 0 ? [{ kind, startedAt, ms, text, winnerOf: task }] : [];
  });
  const losers = attempts
    .filter(({ task, attempt }) => tasks[task]?.attempts !== attempt)
    .map((each): Bar => {
      const { task, attempt, outcome, isBackup, startedAt, ms, error } = each;
      const text = `task ${task}, attempt ${attempt}: ${outcomeText(each)}${error ? `: ${shorten(error.message, 120)}` : ''}`;
      return { kind: outcome === 'failed' ? 'failed' : isBackup ? 'backup' : 'stopped', startedAt, ms, text };
    });
  return [...winners, ...losers].sort((a, b) => a.startedAt - b.startedAt);
}

/** Gives each bar the first lane that is free when it starts. */
function inLanes(bars: readonly Bar[]): Readonly<{ placed: (Bar & { lane: number })[]; lanes: number }> {
  const ends: number[] = [];
  const placed = bars.map((bar) => {
    const free = ends.findIndex((end) => end <= bar.startedAt);
    const lane = free < 0 ? ends.length : free;
    ends[lane] = bar.startedAt + bar.ms;
    return { ...bar, lane };
  });
  return { placed, lanes: ends.length };
}

/** 1, 2 or 5 times a power of ten, which cuts a span into at most ten. */
function tickMs(span: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, span / 10)));
  return power * ([1, 2, 5].find((factor) => span <= 10 * factor * power) ?? 10);
}

export function timeline(stages: readonly StageFacts[]): Markup {
  const bands = stages.map((stage) => ({ id: stage.id, ...inLanes(barsOf(stage)) }));
  const all = bands.flatMap(({ placed }) => placed);
  if (all.length === 0) return html`<p class="muted">No task has ended.</p>`;
  const start = all.reduce((first, bar) => Math.min(first, bar.startedAt), Infinity);
  const span = all.reduce((last, bar) => Math.max(last, bar.startedAt + bar.ms - start), 1);
  const scale = (WIDTH - LEFT - RIGHT) / span;
  const path = criticalPath(stages);
  const corners: string[] = [];
  let bottom = TOP;
  const drawn = bands.map(({ id, placed, lanes }) => {
    const [top, step] = [bottom, Math.min(MAX_LANE_HEIGHT, MAX_BAND_HEIGHT / lanes)];
    bottom += clamp(lanes * step, MIN_BAND, MAX_BAND_HEIGHT) + GAP;
    const critical = path.find(({ stage }) => stage === id);
    const bar = critical && placed.find(({ winnerOf }) => winnerOf === critical.task);
    if (bar)
      for (const at of [bar.startedAt, bar.startedAt + bar.ms])
        corners.push(`${(LEFT + (at - start) * scale).toFixed(1)},${(top + (bar.lane + 0.425) * step).toFixed(1)}`);
    const rects = placed
      .toSorted((a, b) => LAYERS.indexOf(a.kind) - LAYERS.indexOf(b.kind))
      .map(({ kind, startedAt, ms, lane, text }) => {
        const least = kind === 'task' ? 0 : MIN_UNUSUAL;
        const [width, height] = [Math.max(least, 1, ms * scale - 1), Math.max(least, step * 0.85)];
        const tooltip = (kind !== 'task' || placed.length <= MAX_TOOLTIPS) && html`<title>${text}</title>`;
        return html`<rect class="${kind}" x="${LEFT + (startedAt - start) * scale}" y="${top + lane * step}" width="${width}" height="${height}">${tooltip}</rect>`;
      });
    return html`<a href="#stage-${id}"><text x="0" y="${top + 10}">Stage ${id}</text></a>${rects}`;
  });
  const tick = tickMs(span);
  const rules = indexes(Math.floor(span / tick) + 1).map((i) => {
    const x = LEFT + i * tick * scale;
    return html`<path class="rule" d="M${x} ${TOP - 6}V${bottom}"/><text class="muted" text-anchor="middle" x="${x}" y="11">${i > 0 ? formatDuration(i * tick) : '0'}</text>`;
  });
  const legend = Object.entries(KINDS)
    .filter(([kind]) => all.some((bar) => bar.kind === kind))
    .map(([kind, text]) => html`<span><i class="${kind}"></i>${text}</span>`);
  const steps = path.map(({ stage, task }) => `task ${task} of stage ${stage}`);
  return html`<div class="scroll"><svg class="timeline" viewBox="0 0 ${WIDTH} ${bottom}" role="group" aria-label="Task timeline">${rules}${drawn}<polyline class="critical" points="${corners.join(' ')}"/></svg></div>
<p class="legend muted">${legend}<span><i class="critical"></i>critical path</span></p>
<p class="muted">The critical path runs through the last task of each round to end: ${steps.join(', then ')}. Those took ${formatDuration(sumOf(path, ({ ms }) => ms))} of ${formatDuration(span)}.</p>`;
}
