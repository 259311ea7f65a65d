import { html } from './markup.js';

export const STYLE = html`<style>
:root { color-scheme: light dark; --page: #fff; --panel: #f4f6f9; --line: #d3d9e0; --text: #1b222b; --muted: #56616e;
  --task: #2f6fc4; --retry: #a86400; --backup: #8250df; --failed: #c62f3b; --good: #18753c; --stopped: #8a94a0; }
@media (prefers-color-scheme: dark) {
  :root { --page: #12161c; --panel: #1c222b; --line: #36404c; --text: #e3e8ee; --muted: #9ba7b4;
    --task: #5d9cf0; --retry: #e6a63c; --backup: #b691f7; --failed: #ff7680; --good: #56c97f; --stopped: #6b7683; }
}
* { box-sizing: border-box; }
body { max-width: 1040px; margin: 0 auto; padding: 24px 20px 64px; background: var(--page); color: var(--text);
  font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { margin: 0; font-size: 22px; }
h2 { margin: 36px 0 12px; padding-bottom: 4px; border-bottom: 1px solid var(--line); font-size: 18px; }
h3 { margin: 24px 0 6px; font-size: 15px; }
a { color: var(--task); }
nav a { margin-right: 12px; white-space: nowrap; }
pre { margin: 8px 0; padding: 10px 12px; max-height: 320px; overflow: auto; border-radius: 6px; background: var(--panel); }
pre, code { font: 13px/1.45 ui-monospace, monospace; }
pre.wrap { white-space: pre-wrap; }
pre.error { border-left: 4px solid var(--failed); }
summary { cursor: pointer; color: var(--muted); }
li { margin: 4px 0; }
.muted, figcaption, dt { color: var(--muted); font-size: 13px; }
.state { margin-left: 6px; padding: 2px 10px; border: 1px solid; border-radius: 12px; font-size: 14px; white-space: nowrap; vertical-align: middle; }
.state.succeeded { color: var(--good); }
.state.failed { color: var(--failed); }
dl { display: grid; grid-template-columns: repeat(auto-fit, minmax(130px, 1fr)); gap: 8px; margin: 16px 0; }
dl div { padding: 8px 12px; border-radius: 6px; background: var(--panel); }
dd { margin: 0; font-size: 19px; font-weight: 600; }
.scroll { overflow-x: auto; }
table { margin: 8px 0; border-collapse: collapse; font-size: 14px; }
th, td { padding: 4px 20px 4px 0; border-bottom: 1px solid var(--line); text-align: left; vertical-align: top; }
th { color: var(--muted); font-weight: 500; white-space: nowrap; }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap; }
.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(300px, 1fr)); gap: 16px; }
figure { margin: 0; }
svg { display: block; }
svg text { fill: var(--text); font-size: 12px; }
svg text.muted { fill: var(--muted); font-size: 11px; }
svg .title { font-size: 13px; font-weight: 600; }
svg .label { paint-order: stroke; stroke: var(--page); stroke-width: 5px; }
.graph { margin: 0 auto; }
.timeline { min-width: 720px; }
.node { fill: var(--panel); stroke: var(--task); stroke-width: 1.5; }
.node.unfinished { stroke: var(--stopped); stroke-dasharray: 5 3; }
.node.broken { stroke: var(--failed); stroke-width: 2.5; }
.edge { fill: none; stroke: var(--stopped); stroke-width: 1.5; }
.edge.broadcast { stroke-dasharray: 5 3; }
.critical { fill: none; stroke: var(--text); stroke-width: 1.5; pointer-events: none; }
.legend i.critical { height: 2px; vertical-align: middle; background: var(--text); }
.rule { stroke: var(--line); }
rect.task, i.task { fill: var(--task); background: var(--task); }
rect.retry, i.retry, rect.hot, i.hot { fill: var(--retry); background: var(--retry); }
rect.backup, i.backup { fill: var(--backup); background: var(--backup); }
rect.failed, i.failed { fill: var(--failed); background: var(--failed); }
rect.stopped, i.stopped, marker path { fill: var(--stopped); background: var(--stopped); }
.legend span { margin-right: 16px; white-space: nowrap; }
.legend i { display: inline-block; width: 10px; height: 10px; margin-right: 5px; border-radius: 2px; }
</style>`;
