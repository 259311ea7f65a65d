import { formatBytes, formatNumber, formatUsd, GB, sumOf } from '../../common/numbers.js';
import { costByPart, estimateUsd, type Usage } from '../../stages/cost.js';
import type { Facts } from '../facts.js';
import { usageOf } from '../stats.js';
import { type Content, html, type Markup, table } from './markup.js';

export function costTable({ stages, coordinator, record: { settings } }: Facts): Markup {
  const { workerMemory: memoryBytes, architecture = 'x86_64', hasStateMachine } = settings;
  const ifMachine = <T>(cell: T) => (hasStateMachine ? [cell] : []);
  const rows = stages.map(({ id, tasks }): [Content, Usage] => [
    html`<a href="#stage-${id}">Stage ${id}</a>`,
    usageOf(tasks, settings),
  ]);
  rows.push(['Planning and commit', usageOf([], settings, coordinator)]);
  const all = usageOf(
    stages.flatMap(({ tasks }) => tasks),
    settings,
    coordinator,
  );
  // One number of places for all, so that the columns line up.
  const places = formatUsd(estimateUsd(all)).split('.')[1]?.length ?? 2;
  const line = ([name, usage]: [Content, Usage]) => {
    const { compute, invocations, puts, gets, transitions } = costByPart(usage);
    const parts = [compute, invocations, puts, gets, ...ifMachine(transitions)];
    return [name, ...[...parts, sumOf(parts, Number)].map((usd) => (usd > 0 ? `$${usd.toFixed(places + 2)}` : ''))];
  };
  const used = [
    `${((all.ms / 1000) * (memoryBytes / GB)).toFixed(1)} GB-s`,
    ...[all.invocations, all.puts, all.gets, ...ifMachine(all.transitions ?? 0)].map(formatNumber),
  ];
  return html`${table(['Part', '#Lambda time', '#Invocations', '#PUTs', '#GETs', ...ifMachine('#Transitions'), '#Total'], [...rows.map(line), line([html`<b>All</b>`, all]), ['Amount', ...used, '']])}
<p class="muted">An estimate at us-east-1 prices for ${architecture} functions of ${formatBytes(memoryBytes)}, wherever the job ran. It leaves out the time of attempts that did not win, storage, and transfer between regions.</p>`;
}
