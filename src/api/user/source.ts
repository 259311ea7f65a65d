// Where the user wrote a function.
import { findSourceMap, type SourceMap } from 'node:module';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import type { FunctionNode, Mark } from '../../formats/shipment.js';

export const WORD = /[\p{ID_Start}$_][\p{ID_Continue}$]*/gu;

export type Place = Readonly<{ file: string; line: number }>;

/** Where a position in a script, counted from 0, was written. */
export function placeOf(url: string, map: SourceMap | undefined, line: number, column: number): Place {
  const [source, at] = originalOf(url, map, line, column);
  const file = source.startsWith('file:') ? fileURLToPath(source) : source;
  return { file: path.isAbsolute(file) ? path.relative(process.cwd(), file) : file, line: at + 1 };
}

function originalOf(url: string, map: SourceMap | undefined, line: number, column: number): [string, number] {
  const entry = map?.findEntry(line, column);
  return entry && 'originalSource' in entry ? [entry.originalSource, entry.originalLine] : [url, line];
}

/** A function's file, and the source line of each part of its text. It starts at or before `line` and `column`. */
export function originOf(
  text: string,
  { url, lines, line, column }: Readonly<{ url: string; lines: readonly string[]; line: number; column: number }>,
  map = findSourceMap(url),
): Pick<FunctionNode, 'file' | 'marks'> {
  const own = text.split('\n');
  const [head = ''] = own;
  let firstLine = line;
  while (firstLine > 0 && !lines[firstLine]?.includes(head)) firstLine--;
  const start = Math.max(0, lines[firstLine]?.lastIndexOf(head, firstLine === line ? column : Infinity) ?? 0);
  const marks: Mark[] = [];
  for (const [i, each] of own.entries()) {
    for (const { index } of each.matchAll(WORD)) {
      const [, at] = originalOf(url, map, firstLine + i, index + (i === 0 ? start : 0));
      if (at + 1 !== marks.at(-1)?.[2]) marks.push([i + 1, index + 1, at + 1]);
    }
  }
  return { file: placeOf(url, map, line, column).file, marks };
}
