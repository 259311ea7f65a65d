import { badOption, checked, knownKeys } from '../checks.js';
import { Column, type ColumnOrName, type Names, toColumn } from '../column.js';
import { structSql } from '../literal.js';
import { either, sql } from '../sql.js';

const MICROS = { millisecond: 1e3, second: 1e6, minute: 60e6, hour: 3600e6, day: 86_400e6, week: 604_800e6 };

/** The most windows that one row may lie in. */
const MAX_OVERLAP = 10_000;

/** Months are left out, since they differ in length. */
function micros(what: string, text: unknown, least: number): number {
  const part = /(\d+) *(millisecond|second|minute|hour|day|week)s? */g;
  const written = typeof text === 'string' ? text.trim().toLowerCase() : '';
  let total = 0;
  for (const [, count, unit] of written.matchAll(part)) total += Number(count) * MICROS[unit as keyof typeof MICROS];
  if (written !== '' && written.replace(part, '') === '' && total >= least && Number.isSafeInteger(total)) return total;
  throw badOption(what, text, "a length such as '10 minutes' or '1 day 6 hours'");
}

type Span = { start: string; end: string };

/**
 * The span of time that a timestamp lies in, as a struct `window` of its `start` and `end`. Spans are counted from the
 * start of 1970, plus any `offset`. With a `slide`, a span starts that often, and a row is repeated for each that
 * holds it. A row with no timestamp is dropped.
 * @example orders.groupBy(timeWindow('placed', '1 hour', { slide: '15 minutes' })).count()
 */
export const timeWindow = checked(
  'timeWindow',
  'any text any',
  <C extends ColumnOrName>(
    column: C,
    duration: string,
    options: Readonly<{ slide?: string; offset?: string }> = {},
  ): Column<Span, Names<C>, 'window'> => {
    knownKeys('timeWindow', options, ['slide', 'offset']);
    const width = micros("a window's duration", duration, 1);
    const step = micros("a window's slide", options.slide ?? duration, 1);
    const offset = micros("a window's offset", options.offset ?? '0 seconds', 0);
    if (step > width || width > MAX_OVERLAP * step)
      throw badOption("a window's slide", options.slide, `from 1/${MAX_OVERLAP} of its duration up to all of it`);
    const [toMicros, fromMicros] = [either('epoch_us', 'unix_micros'), either('make_timestamp', 'timestamp_micros')];
    const time = sql`${toMicros}(${toColumn(column).cast('TIMESTAMP')})`;
    const latest = sql`(${time} - ((${time} - ${offset}) % ${step} + ${step}) % ${step})`;
    const starts = sql`${either('generate_series', 'sequence')}(${latest}, ${time} - ${width} + 1, CAST(-${step} AS BIGINT))`;
    const span = structSql([
      ['start', sql`${fromMicros}(s)`],
      ['end', sql`${fromMicros}(s + ${width})`],
    ]);
    const spans = either(
      sql`unnest(list_transform(${starts}, lambda s: ${span}))`,
      sql`explode(transform(${starts}, s -> ${span}))`,
    );
    return new Column({ sql: spans, alias: 'window', makesRows: true });
  },
);
