import { QueryError } from './errors.js';

export const KB = 1024;
export const MB = 1024 * KB;
export const GB = 1024 * MB;

const UNITS = ['B', 'KB', 'MB', 'GB', 'TB', 'PB'];

/** Reads `1000`, `500KB` or `1.5GB`. Units are powers of 1,024, as Lambda's are. */
export function parseSize(text: string): number {
  const match = /^(\d+(?:\.\d+)?)\s*(?:([KMGTP])i?)?B?$/i.exec(text.trim());
  if (!match)
    throw new QueryError('BAD_OPTION', `"${text}" is not a size; write bytes, or a size such as 500KB or 2MB`);
  return Math.round(Number(match[1]) * KB ** UNITS.indexOf(`${match[2]?.toUpperCase() ?? ''}B`));
}

export function formatBytes(bytes: number): string {
  const power = clamp(Math.floor(Math.log2(bytes) / 10), 0, UNITS.length - 1);
  const value = bytes / KB ** power;
  return `${Number(value.toFixed(power > 0 && value < 100 ? 1 : 0))} ${UNITS[power]}`;
}

/** `1 task`, `1,200 tasks`. */
export function formatCount(count: number, noun: string, plural = `${noun}s`): string {
  return `${formatNumber(count)} ${Math.round(count) === 1 ? noun : plural}`;
}

/** Intl would take longer to load than a small query takes to plan. */
export function formatNumber(count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ',');
}

/** `40 ms`, `3.2 s`, `12 min 5 s`. */
export function formatDuration(ms: number): string {
  if (ms < 999.5) return `${Math.round(ms)} ms`;
  if (ms < 59_950) return `${(ms / 1000).toFixed(1)} s`;
  const seconds = Math.round(ms / 1000);
  return `${Math.floor(seconds / 60)} min ${seconds % 60} s`;
}

/** Cents, or two significant digits of less than ten of them: `$12.30`, `$0.00024`. */
export function formatUsd(usd: number): string {
  return `$${usd.toFixed(usd > 0 ? clamp(1 - Math.floor(Math.log10(usd)), 2, 9) : 2)}`;
}

export function clamp(value: number, least: number, most: number): number {
  return Math.max(least, Math.min(most, value));
}

export function sumOf<T>(items: readonly T[], amount: (item: T) => number): number {
  return items.reduce((total, item) => total + amount(item), 0);
}

/** 0, 1, … `count - 1`. */
export function indexes(count: number): number[] {
  return Array.from({ length: count }, (_, i) => i);
}
