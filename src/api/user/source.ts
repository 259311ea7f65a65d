// What a function's text says: which variables it uses, and where the user wrote it.
import { createRequire, findSourceMap, type SourceMap } from 'node:module';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import type * as Esbuild from 'esbuild';
import { present } from '../../common/errors.js';
import type { FunctionNode, Mark } from '../../formats/shipment.js';
import type { Closure } from './inspector.js';

/** Loaded on first use, since most jobs have no code to bundle. */
export function esbuild(): typeof Esbuild {
  return createRequire(import.meta.url)('esbuild');
}

const WORD = /[\p{ID_Start}$_][\p{ID_Continue}$]*/gu;

export type Parsed = Readonly<{ form: FunctionNode['form']; free: readonly string[] }>;

/** Which of `candidates`, and `this`, a function takes from outside. Nothing if its text cannot stand alone. */
export function parseFunction(text: string, candidates: ReadonlySet<string>): Parsed | undefined {
  const names = [...new Set(text.match(WORD))].filter((word) => candidates.has(word) || word === 'this');
  // esbuild replaces a defined name only where nothing in the text declares it.
  const define = Object.fromEntries(names.map((name, i) => [name, `$free$${i}$`]));
  const attempt = (form: Parsed['form'], wrapped: string): Parsed | undefined => {
    try {
      const { code } = esbuild().transformSync(`$keep$(${wrapped})`, { define, logLevel: 'silent' });
      return { form, free: names.filter((_, i) => code.includes(`$free$${i}$`)) };
    } catch {
      return undefined;
    }
  };
  const parsed = attempt(/^class\b/.test(text) ? 'class' : 'expression', text);
  // Outside its object, a method's `super` would mean something else.
  return parsed ?? (/\bsuper\s*[.[]/.test(text) ? undefined : attempt('method', `{${text}}`));
}

export type Place = Readonly<{ file: string; line: number }>;

/** Where a position in a script, counted from 0, was written. */
export function placeOf(url: string, map: SourceMap | undefined, line: number, column: number): Place {
  const entry = map?.findEntry(line, column);
  const [source, at] = entry && 'originalSource' in entry ? [entry.originalSource, entry.originalLine] : [url, line];
  const file = source.startsWith('file:') ? fileURLToPath(source) : source;
  return { file: path.isAbsolute(file) ? path.relative(process.cwd(), file) : file, line: at + 1 };
}

/** A function's file, and the source line of each part of its text. */
export function originOf(
  text: string,
  { script, line, column }: Closure,
  map = findSourceMap(script.url),
): Pick<FunctionNode, 'file' | 'marks'> {
  const lines = text.split('\n');
  const [head = ''] = lines;
  const firstLine = Math.max(
    0,
    script.lines.findLastIndex((each, i) => i <= line && each.includes(head)),
  );
  const start = Math.max(0, present(script.lines[firstLine]).lastIndexOf(head, firstLine === line ? column : Infinity));
  const marks: Mark[] = [];
  for (const [i, each] of lines.entries()) {
    for (const { index } of each.matchAll(WORD)) {
      const place = placeOf(script.url, map, firstLine + i, index + (i === 0 ? start : 0));
      if (place.line !== marks.at(-1)?.[2]) marks.push([i + 1, index + 1, place.line]);
    }
  }
  return { file: placeOf(script.url, map, line, column).file, marks };
}
