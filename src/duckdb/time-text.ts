// Dates and timestamps as ISO 8601 text, over DuckDB's whole range, which is wider than a Date's.
const DAY_MS = 86_400_000;
/** The calendar repeats every 400 years, so any day can be moved into the years that a Date can hold. */
const CYCLE_DAYS = 146_097;

const ISO = /^([+-]\d{6,7}|\d{4})-(\d\d-\d\d)(?:[T ](\d\d:\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)?(Z|[+-]\d\d(?::\d\d)?)?)?$/;

export function dateText(days: number): string {
  const cycles = Math.floor(days / CYCLE_DAYS);
  const date = new Date((days - cycles * CYCLE_DAYS) * DAY_MS);
  const year = date.getUTCFullYear() + cycles * 400;
  const sign = year < 0 ? '-' : year > 9999 ? '+' : '';
  return sign + String(Math.abs(year)).padStart(sign ? 6 : 4, '0') + date.toISOString().slice(4, 10);
}

/** `ticks` since 1970, where a second has `digits` decimal places. */
export function timestampText(ticks: bigint, digits: number): string {
  const second = 10n ** BigInt(digits);
  const day = 86_400n * second;
  const inDay = ((ticks % day) + day) % day;
  const time = new Date(Number(inDay / second) * 1000).toISOString().slice(10, 19);
  const fraction = digits > 0 ? `.${String(inDay % second).padStart(digits, '0')}` : '';
  return `${dateText(Number((ticks - inDay) / day))}${time}${fraction}Z`;
}

/** Nanoseconds since 1970, of a Date or of ISO text. Text without a zone is in UTC. */
export function nanosOf(value: unknown): bigint | undefined {
  if (value instanceof Date) return Number.isNaN(value.getTime()) ? undefined : BigInt(value.getTime()) * 1_000_000n;
  const [, year, day, time = '00:00', seconds = '00', fraction = '', zone = 'Z'] = ISO.exec(String(value)) ?? [];
  if (typeof value !== 'string' || year === undefined) return undefined;
  const cycles = Math.floor((Number(year) - 2000) / 400);
  const date = `${Number(year) - cycles * 400}-${day}`;
  const ms = Date.parse(`${date}T${time}:${seconds}${zone.length === 3 ? `${zone}:00` : zone}`);
  // Date.parse takes February 30 for a day in March.
  if (Number.isNaN(ms) || !new Date(date).toISOString().startsWith(date)) return undefined;
  return (BigInt(ms) + BigInt(cycles * CYCLE_DAYS) * BigInt(DAY_MS)) * 1_000_000n + BigInt(fraction.padEnd(9, '0'));
}

export function timestampSql(date: Date): string {
  const text = date.toISOString();
  return /^\d/.test(text) ? `CAST('${text.slice(0, -1)}' AS TIMESTAMP)` : `epoch_ms(${date.getTime()})`;
}
