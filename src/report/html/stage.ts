import { formatBytes, formatCount, formatDuration, formatNumber } from '../../common/numbers.js';
import { planLines } from '../../plan/print.js';
import type { StageFacts } from '../facts.js';
import { stageLine } from '../summary.js';
import { type Content, html, type Markup, table } from './markup.js';
import { outcomeText } from './timeline.js';

const MAX_ROWS = 20;

function taskTable({ tasks }: StageFacts): Content {
  const done = [...tasks.entries()].filter(([, task]) => task.attempts > 0);
  const shown = done.length > MAX_ROWS ? done.toSorted(([, a], [, b]) => b.ms - a.ms).slice(0, MAX_ROWS) : done;
  const rows = shown.map(([index, { attempts, ms, steps, rowsIn, rowsOut, bytesOut }]) => [
    ...[index, attempts].map(formatNumber),
    ...[ms, steps?.fetchMs, steps?.computeMs, steps?.uploadMs].map(
      (each) => each !== undefined && formatDuration(each),
    ),
    ...[rowsIn, rowsOut].map(formatNumber),
    formatBytes(bytesOut),
  ]);
  const headings = ['#Task', '#Attempt', '#Time', '#Fetch', '#Compute', '#Upload', '#Rows in', '#Rows out', '#Written'];
  const title = shown.length < done.length ? `The slowest ${MAX_ROWS} of ${formatCount(done.length, 'task')}` : 'Tasks';
  return rows.length > 0 && html`<details><summary>${title}</summary>${table(headings, rows)}</details>`;
}

/** Failures come first, since a job that fails stops all of its other attempts. */
function attemptTable({ attempts }: StageFacts): Content {
  const rows = attempts
    .toSorted((a, b) => Number(b.outcome === 'failed') - Number(a.outcome === 'failed'))
    .slice(0, MAX_ROWS)
    .map((each) => [
      formatNumber(each.task),
      each.attempt,
      formatDuration(each.ms),
      outcomeText(each),
      each.error?.message,
    ]);
  const title = `Retries and backups${attempts.length > MAX_ROWS ? `: ${MAX_ROWS} of ${formatNumber(attempts.length)}` : ''}`;
  return (
    rows.length > 0 &&
    html`<details open><summary>${title}</summary>${table(['#Task', '#Attempt', '#Time', 'Outcome', 'Cause'], rows)}</details>`
  );
}

export function stageDetails(stage: StageFacts): Markup {
  return html`<h3 id="stage-${stage.id}">${stageLine(stage).replace(/^s/, 'S')}</h3>
<pre>${planLines(stage.fragment).join('\n')}</pre>${attemptTable(stage)}${taskTable(stage)}`;
}
