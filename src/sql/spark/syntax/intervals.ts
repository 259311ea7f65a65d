// INTERVAL 1 DAY 2 HOURS, INTERVAL '1 day 2 hours' and INTERVAL '1 02' DAY TO HOUR.
import { present } from '../../../common/errors.js';
import type { ExprAst } from '../../ast.js';
import type { Cursor } from './cursor.js';
import { printedAs } from './names.js';
import { constant } from './nodes.js';

const FIELDS = ['YEAR', 'MONTH', 'DAY', 'HOUR', 'MINUTE', 'SECOND'];
const [MONTH, DAY, SECOND] = [1, 2, 5];
/** In months for the first two fields, and in microseconds for the others. */
const SIZES = [12n, 1n, 86_400_000_000n, 3_600_000_000n, 60_000_000n, 1_000_000n];
/** What stands before each field when it follows another. */
const SEPARATORS = ['', '-', '', ' ', ':', ':'];

const sizeOf = (field: number) => present(SIZES[field]);

const UNITS: ReadonlyMap<string, readonly [field: number, size: bigint]> = new Map([
  ...FIELDS.map((name, field) => [name, [field, sizeOf(field)]] as const),
  ['WEEK', [DAY, 7n * sizeOf(DAY)]],
  ['MILLISECOND', [SECOND, 1000n]],
  ['MICROSECOND', [SECOND, 1n]],
]);

const unitOf = (word: string) => UNITS.get(word.replace(/S$/, ''));

/** `amount` is in months or in microseconds. `from` and `to` are the first and last of its fields. */
type Interval = Readonly<{ amount: bigint; from: number; to: number }>;
type Term = readonly [count: string, unit: string];

/** Undefined if the word INTERVAL is only a name. */
export function parseInterval(cursor: Cursor): ExprAst | undefined {
  const at = cursor.here;
  if (!seesTerm(cursor, 1) && cursor.peek(1).kind !== 'string') return undefined;
  cursor.next();
  const terms: Term[] = [];
  while (seesTerm(cursor, 0)) {
    const isNegated = cursor.takeOneOf('-', '+') === '-';
    const count = cursor.next().value.trim();
    const flipped = count.startsWith('-') ? count.slice(1) : `-${count.replace(/^\+/, '')}`;
    terms.push([isNegated ? flipped : count, cursor.next().value]);
  }
  const [first, second] = terms;
  if (!first) terms.push(...termsIn(cursor.string()));
  const last = first && !second && cursor.take('TO') ? cursor.next().value : undefined;
  const fields = terms.map(([, unit]) => unitOf(unit)?.[0] ?? DAY);
  if (fields.some((field) => field <= MONTH) && fields.some((field) => field > MONTH))
    throw cursor.refuse('an interval of both months and days', 'add two intervals in turn', at);
  const interval = first && last ? ofRange(first, last) : ofTerms(terms);
  if (!interval || BigInt.asIntN(interval.to <= MONTH ? 32 : 64, interval.amount) !== interval.amount)
    throw cursor.mistake("cannot read the interval; write it as INTERVAL 2 DAYS or INTERVAL '1:30' HOUR TO MINUTE", at);
  const name = [...new Set([interval.from, interval.to])].map((field) => FIELDS[field]).join(' TO ');
  // DuckDB has one type for them all, so the fields travel as the type's name.
  const value = constant({ id: 'INTERVAL', type_info: { name } }, duckDbText(interval), at);
  return printedAs(value, () => `INTERVAL '${sparkText(interval)}' ${name}`);
}

function seesTerm(cursor: Cursor, ahead: number): boolean {
  const place = ahead + Number(['-', '+'].includes(cursor.key(ahead)));
  return ['number', 'string'].includes(cursor.peek(place).kind) && unitOf(cursor.key(place + 1)) !== undefined;
}

function termsIn(text: string): Term[] {
  const words = text
    .toUpperCase()
    .replace(/^\s*INTERVAL\s/, '')
    .replace(/([+-])\s+/g, '$1')
    .trim()
    .split(/\s+/);
  return words.flatMap((count, i) => (i % 2 === 0 ? [[count, words[i + 1] ?? ''] as const] : []));
}

const microsecondsIn = (fraction = '') => BigInt(fraction.padEnd(6, '0').slice(0, 6));

function ofTerms(terms: readonly Term[]): Interval | undefined {
  let amount = 0n;
  const fields: number[] = [];
  for (const [count, unit] of terms) {
    const [field, size] = unitOf(unit) ?? [];
    const [, sign, whole, fraction] = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d{0,9}))?$/.exec(count) ?? [];
    if (field === undefined || !size || whole === undefined) return undefined;
    if (fraction !== undefined && size !== sizeOf(SECOND)) return undefined;
    amount += (sign === '-' ? -1n : 1n) * (BigInt(whole) * size + microsecondsIn(fraction));
    fields.push(field);
  }
  return { amount, from: Math.min(...fields), to: Math.max(...fields) };
}

function ofRange([text, unit]: Term, last: string): Interval | undefined {
  const [from, to] = [FIELDS.indexOf(unit), FIELDS.indexOf(last)];
  if (from < 0 || to <= from || (from <= MONTH && to > MONTH)) return undefined;
  const later = SEPARATORS.slice(from + 1, to + 1).map((separator) => `${separator}(\\d{1,2})`);
  const pattern = new RegExp(`^([+-]?)(\\d+)${later.join('')}${to === SECOND ? '(?:\\.(\\d{1,9}))?' : ''}$`);
  const [, sign, ...parts] = pattern.exec(text) ?? [];
  if (sign === undefined) return undefined;
  const amounts = parts.slice(0, to - from + 1).map((part, i) => BigInt(part) * sizeOf(from + i));
  if (amounts.some((amount, i) => i > 0 && amount >= sizeOf(from + i - 1))) return undefined;
  const amount = amounts.reduce((sum, each) => sum + each, microsecondsIn(parts[amounts.length]));
  return { amount: sign === '-' ? -amount : amount, from, to };
}

function duckDbText({ amount, to }: Interval): string {
  return to <= MONTH ? `${amount} months` : `${amount / sizeOf(DAY)} days ${amount % sizeOf(DAY)} microseconds`;
}

function sparkText({ amount, from, to }: Interval): string {
  let [text, rest] = amount < 0n ? ['-', -amount] : ['', amount];
  for (let field = from; field <= to; field++) {
    text += (field > from ? SEPARATORS[field] : '') + String(rest / sizeOf(field)).padStart(field > DAY ? 2 : 1, '0');
    rest %= sizeOf(field);
  }
  return rest > 0n ? `${text}.${String(rest).padStart(6, '0').replace(/0+$/, '')}` : text;
}
