// The report: one HTML page, with no script and nothing to fetch.
import { formatBytes, formatDuration, formatNumber, formatUsd, sumOf } from '../common/numbers.js';
import type { Job } from '../job/job.js';
import { adviceFor } from './advice.js';
import { type Facts, gatherFacts } from './facts.js';
import { costTable } from './html/cost.js';
import { stageGraph } from './html/graph.js';
import { type Content, html, type Markup, table } from './html/markup.js';
import { partitionSizes } from './html/partitions.js';
import { stageDetails } from './html/stage.js';
import { STYLE } from './html/style.js';
import { timeline } from './html/timeline.js';

export async function reportPage(job: Job): Promise<string> {
  return renderReport(await gatherFacts(job));
}

export function renderReport(facts: Facts): string {
  const { job, state, error, record, stages } = facts;
  const all: [string, Content][] = [
    ['Advice', advice(facts)],
    ['Stages', stages.length > 0 && stageGraph(stages, state === 'failed')],
    ['Timeline', timeline(stages)],
    ['Partitions', partitionSizes(stages)],
    ['Decisions', decisions(facts)],
    ['Cost', costTable(facts)],
    ['Details', stages.map(stageDetails)],
  ];
  const sections = all.filter(([, content]) => (Array.isArray(content) ? content.length > 0 : content));
  const where = `${record.createdAt.slice(0, 19).replace('T', ' ')} UTC, runner ${record.runner}, Dovetail ${record.version}`;
  return html`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Dovetail job ${job}</title>${STYLE}</head><body>
<header><h1>Job ${job} <span class="state ${state}">${state}</span></h1>
<p class="muted">${where}${record.destination && `, to ${record.destination.uri}`}</p>
<nav>${sections.map(([title]) => html`<a href="#${title.toLowerCase()}">${title}</a> `)}</nav></header>
<main>${error !== undefined && html`<pre class="wrap error" role="alert">${error}</pre>`}
${headline(facts)}<pre class="wrap" id="query">${record.sql.trim()}</pre>
${sections.map(([title, content]) => html`<section id="${title.toLowerCase()}"><h2>${title}</h2>${content}</section>\n`)}</main></body></html>
`.source;
}

function headline({ record, endedAt, state, stages, totals }: Facts): Markup {
  const metrics = [
    ['Time', endedAt && formatDuration(Date.parse(endedAt) - Date.parse(record.createdAt))],
    ['Tasks', formatNumber(sumOf(stages, ({ tasks }) => tasks.length))],
    ['Read', formatBytes(totals.inputBytes)],
    ['Shuffled', formatBytes(totals.shuffleBytes)],
    ['Result rows', state === 'succeeded' && formatNumber(sumOf(stages.at(-1)?.tasks ?? [], (task) => task.rowsOut))],
    ['Estimated cost', formatUsd(totals.usd)],
  ];
  return html`<dl>${metrics.map(([name, value]) => value && html`<div><dt>${name}</dt><dd>${value}</dd></div>`)}</dl>`;
}

function advice(facts: Facts): Content {
  const items = adviceFor(facts).map(({ stage, title, text }) => {
    const body = text.split('`').map((part, i) => (i % 2 === 1 ? html`<code>${part}</code>` : part));
    return html`<li><b>${title}</b> (<a href="#stage-${stage}">stage ${stage}</a>). ${body}</li>`;
  });
  return items.length > 0 && html`<ul>${items}</ul>`;
}

function decisions({ stages }: Facts): Content {
  const told = new Set<string>();
  const rows = stages.flatMap(({ id, joins, reasons }) => {
    // A join repeats the notes of the stages that prepared it.
    const fresh = [...reasons.entries()].filter(([i, reason]) => i < joins.length || !told.has(reason));
    for (const reason of reasons) told.add(reason);
    return fresh.map(([i, reason]) => [
      html`<a href="#stage-${id}">${id}</a>`,
      joins[i] ? html`<b>${joins[i]} join</b>: ${reason}` : reason,
    ]);
  });
  return rows.length > 0 && table(['#Stage', 'Decision and reason'], rows);
}
