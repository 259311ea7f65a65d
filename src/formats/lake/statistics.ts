// What the planner is told of a column, from the bounds of a sample of the table's files.
import type { Statistics } from '../../plan/expr.js';
import { isInteger, isNumeric } from '../../plan/types.js';
import { boundsFor, type FileBounds } from './prune.js';

/** `isWhole` is set if the files are spread over all of the table, so that their extremes are about the table's. */
export type Sample = Readonly<{ files: readonly FileBounds[]; isWhole: boolean }>;

export const SAMPLE_FILES = 500;
const DAY_MS = 86_400_000;

export function statisticsOf(
  name: string,
  type: string,
  { files, isWhole }: Sample,
  isPartitioned: boolean,
): Statistics {
  const ordered = (text: string) =>
    isNumeric(type) ? Number(text) : type === 'DATE' ? Date.parse(text) / DAY_MS : text;
  const all = files.map((file) => boundsFor(file, name));
  const ranges = all.flatMap((bounds) => {
    const [min, max] = bounds ?? [];
    return typeof min === 'string' && typeof max === 'string' ? [[ordered(min), ordered(max)] as const] : [];
  });
  const middle = ranges.map(([min]) => min).sort((a, b) => (a < b ? -1 : Number(a > b)))[ranges.length >> 1];
  const holding = ranges.filter(([min, max]) => middle !== undefined && min <= middle && middle <= max);
  const least = Math.min(...ranges.map(([min]) => Number(min)));
  const span = Math.max(...ranges.map(([, max]) => Number(max))) - least + 1;
  const isClustered = holding.length > 0 && holding.length <= 0.4 * ranges.length;
  return {
    ...(isWhole && span > 0 && (isInteger(type) || type === 'DATE') && { span, least }),
    ...(isWhole &&
      all.length > 0 &&
      all.every((bounds) => bounds?.[3]) && { distinct: new Set(all.map((bounds) => bounds?.[0])).size }),
    ...((isPartitioned || isClustered) && { isPartitionKey: true }),
  };
}
