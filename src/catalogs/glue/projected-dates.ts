// The values of a projected partition key of the type `date`, in UTC.
import type { Projected } from './projection.js';

const MAX_DATES = 2_000_000;

/** Java's letters for the parts of a time, the largest first. */
const LETTERS = ['y', 'M', 'd', 'H', 'm', 's'];
const UNITS: Readonly<Record<string, readonly [part: number, size: number]>> = {
  YEAR: [0, 1],
  MONTH: [1, 1],
  WEEK: [2, 7],
  DAY: [2, 1],
  HOUR: [3, 1],
  MINUTE: [4, 1],
  SECOND: [5, 1],
};

const partsOf = (ms: number) => new Date(ms).toISOString().split(/\D/, 6).map(Number);
const timeOf = ([year = 1970, month = 1, ...rest]: readonly (number | undefined)[]) =>
  Date.UTC(year, month - 1, rest[0] ?? 1, rest[1] ?? 0, rest[2] ?? 0, rest[3] ?? 0);

/** A month after 31 January is the last day of February. */
function added(ms: number, [part, size]: readonly [number, number], count: number): number {
  const parts = partsOf(ms).map((value, i) => (i === part ? value + size * count : value));
  const lastDay = new Date(timeOf([parts[0], Number(parts[1]) + 1, 0])).getUTCDate();
  return timeOf(part < 2 ? parts.with(2, Math.min(Number(parts[2]), lastDay)) : parts);
}

/** `type` is the column's. One of text has the values as the locations spell them. */
export function projectedDates(
  type: string,
  property: (name: string) => string | undefined,
  refuse: (name: string) => Error,
): Projected[] {
  const tokens = property('format')?.match(/'[^']*'|([a-z])\1*|[^a-z']/gi) ?? [];
  const placeOf = (token: string) =>
    /^(yyyy|uuuu|MM?|dd?|HH?|mm|ss)$/.test(token) ? LETTERS.indexOf(token.charAt(0).replace('u', 'y')) : -1;
  if (tokens.length === 0 || tokens.some((token) => /^[a-z]/i.test(token) && placeOf(token) < 0))
    throw refuse('format');
  const fields = tokens.filter((token) => placeOf(token) >= 0);
  const finest = Math.max(...fields.map(placeOf));
  const unitNamed = (name: string) => UNITS[name.toUpperCase().replace(/S$/, '')];
  const unit = property('interval.unit') ? unitNamed(String(property('interval.unit'))) : ([finest, 1] as const);
  const interval = Number(property('interval') ?? 1);
  if (!unit || !Number.isInteger(interval) || interval < 1) throw refuse('interval.unit');
  const pattern = new RegExp(
    `^${tokens.map((token) => (placeOf(token) < 0 ? token.replaceAll("'", '').replace(/\W/g, '\\$&') : `(\\d{${token.length},${Math.max(2, token.length)}})`)).join('')}$`,
  );
  const parse = (text: string) => {
    const [isNow, sign, count = 0, name = 'DAY'] = /^NOW(?:\s*([-+])\s*(\d+)\s*([A-Z]+))?$/i.exec(text) ?? [];
    const [by, found] = [unitNamed(name), pattern.exec(text)];
    if (isNow && by)
      return timeOf(partsOf(added(Date.now(), by, Number(`${sign ?? ''}${count}`))).slice(0, finest + 1));
    if (!found) throw refuse('range');
    return timeOf(
      LETTERS.map(
        (_, place) =>
          Number(found[fields.findIndex((token) => placeOf(token) === place) + 1 || found.length]) || undefined,
      ),
    );
  };
  const [first = 0, last = 0] = [0, 1].map((i) => parse(property('range')?.split(',')[i]?.trim() ?? ''));
  if (first > last) throw refuse('range');
  const dates = new Map<string, Projected>();
  for (let step = 0, ms = first; ms <= last; ms = added(first, unit, ++step * interval)) {
    if (step > MAX_DATES) throw refuse('range');
    const parts = partsOf(ms);
    const text = tokens
      .map((token) =>
        placeOf(token) < 0 ? token.replaceAll("'", '') : String(parts[placeOf(token)]).padStart(token.length, '0'),
      )
      .join('');
    if (!dates.has(text))
      dates.set(text, {
        text,
        value: /^(DATE|TIMESTAMP)/.test(type) ? new Date(ms).toISOString().slice(0, type === 'DATE' ? 10 : 19) : text,
      });
  }
  return [...dates.values()];
}
