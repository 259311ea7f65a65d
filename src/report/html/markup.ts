import { printableLines } from '../../common/printable.js';

/** HTML that is safe to insert. Only the `html` tag makes it, so a string is always text. */
class Markup {
  constructor(readonly source: string) {}
}

export type { Markup };

/** `false` and `undefined` stand for nothing. */
export type Content = Markup | string | number | false | undefined | readonly Content[];

const ENTITIES: Readonly<Record<string, string>> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&quot;',
  "'": '&#39;',
};

function render(content: Content): string {
  if (content instanceof Markup) return content.source;
  if (typeof content === 'number') return String(Math.round(content * 100) / 100);
  if (typeof content !== 'string') return content ? content.map(render).join('') : '';
  const lines = printableLines(content.replaceAll('\r\n', '\n').replaceAll('\t', '    '));
  return lines.replace(/[&<>"']/g, (char) => ENTITIES[char] ?? char);
}

/** Values may stand in an element, or in an attribute that has quotes around it. */
export function html(parts: TemplateStringsArray, ...values: readonly Content[]): Markup {
  return new Markup(parts.map((part, i) => part + render(values[i])).join(''));
}

/** A heading that starts with `#` is that of a column of numbers. */
export function table(headings: readonly string[], rows: readonly (readonly Content[])[]): Markup {
  const align = (i: number) => headings[i]?.startsWith('#') && html` class="number"`;
  const head = headings.map((heading, i) => html`<th${align(i)}>${heading.replace(/^#/, '')}</th>`);
  const body = rows.map((cells) => html`<tr>${cells.map((cell, i) => html`<td${align(i)}>${cell}</td>`)}</tr>`);
  return html`<div class="scroll"><table><thead><tr>${head}</tr></thead><tbody>${body}</tbody></table></div>`;
}
