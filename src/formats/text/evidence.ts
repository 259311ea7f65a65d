// What the values of each column can be read as, gathered while the text is scanned.
import fs from 'node:fs/promises';
import path from 'node:path';
import { present } from '../../common/errors.js';
import { quoteText } from '../../common/quote.js';
import type { Database } from '../../duckdb/database.js';
import { toUtf8 } from './encoding.js';
import { quickMask, UNKNOWN } from './quick-mask.js';
import { ALL_BITS, bitsOf, maskSql, READING_BITS } from './readings.js';

/** A column with more values that fit no type is plainly text. */
export const MAX_STRAYS = 3;
const MAX_VALUE_BYTES = 400;
/** So many of a column's values are tested first, since they rule out most readings for the rest. */
const TRIAL_VALUES = 16;
const MAX_WAITING = 20_000;

/** A value that fits none of the readings that the others of its column do. `line` counts from its span's start. */
export type Stray = Readonly<{ value: string; span: number; line: number }>;

/** `mask` is over the values that are not null, of which there may be none, and leaves out the strays. */
export type Findings = Readonly<{ mask: number; strays: number; stray?: Stray }>;

type Waiting = Stray & Readonly<{ column: Evidence; allowed: number }>;

/** The evidence of all the columns of one inspection. */
export class Inquiry {
  /** The span that is being scanned. */
  span = 0;
  encoding?: string;
  waiting: Waiting[] = [];
  readonly marker?: Buffer;

  /** `marker` is the user's for null. Without one, and if `hasMarkers`, the usual ones count. */
  constructor(
    private readonly database: Database,
    readonly hasMarkers: boolean,
    marker?: string,
  ) {
    this.marker = marker ? Buffer.from(marker) : undefined;
  }

  /** Has DuckDB test the values that wait, if they are many or `isLast`. */
  async settle(isLast: boolean): Promise<void> {
    if (!isLast && this.waiting.length < MAX_WAITING) return;
    const counts = new Map<Evidence, number>();
    const [first, rest]: [Waiting[], Waiting[]] = [[], []];
    for (const value of this.waiting) {
      counts.set(value.column, (counts.get(value.column) ?? 0) + 1);
      (present(counts.get(value.column)) <= TRIAL_VALUES ? first : rest).push(value);
    }
    this.waiting = [];
    await this.test(first);
    await this.test(rest);
  }

  private async test(all: readonly Waiting[]): Promise<void> {
    const values = all.filter(({ column }) => column.isOpen);
    if (values.length === 0) return;
    const rows = values.map(({ value, column, allowed }) => ({ value, alive: column.mask & allowed }));
    const folder = await fs.mkdtemp(path.join(this.database.folder, 'values-'));
    try {
      const file = path.join(folder, 'values.json');
      await fs.writeFile(file, rows.map((row, i) => `${JSON.stringify({ i, ...row })}\n`).join(''));
      const mask = maskSql(
        'value',
        rows.reduce((bits, { alive }) => bits | alive, 0),
        this.hasMarkers,
        'alive',
      );
      const masks =
        await this.database.text(`SELECT string_agg(${mask}, ',' ORDER BY i) FROM read_json(${quoteText(file)},
        format = 'newline_delimited', columns = {i: 'INTEGER', value: 'VARCHAR', alive: 'INTEGER'})`);
      for (const [i, found] of masks.split(',').entries()) {
        const { column, allowed, value, span, line } = present(values[i]);
        if (!column.narrow(Number(found) & allowed)) column.addStray({ value, span, line });
      }
    } finally {
      await fs.rm(folder, { recursive: true, force: true });
    }
  }
}

export class Evidence {
  mask = ALL_BITS;
  /** False once it is plainly text. */
  isOpen = true;
  private strays = 0;
  private stray?: Stray;
  private readonly seen = new Set<string>();

  constructor(private readonly inquiry: Inquiry) {}

  get findings(): Findings {
    return { mask: this.isOpen ? this.mask : 0, strays: this.strays, stray: this.stray };
  }

  /** Takes one value into account. Only the `allowed` readings may fit it. */
  add(bytes: Buffer, from: number, to: number, line: number, allowed = ALL_BITS): void {
    const { inquiry } = this;
    const { marker } = inquiry;
    if (marker?.length === to - from && marker.compare(bytes, from, to) === 0) return;
    const mask = to - from > MAX_VALUE_BYTES && bytes[from] !== 32 ? 0 : quickMask(bytes, from, to, inquiry.hasMarkers);
    if (mask !== UNKNOWN && this.narrow(mask & allowed)) return;
    const raw = bytes.toString('latin1', from, to);
    if (mask === UNKNOWN && this.seen.has(`${allowed}${raw}`)) return;
    const value = /[\x80-\xff]/.test(raw)
      ? (toUtf8(bytes.subarray(from, to), inquiry.encoding)?.toString() ?? raw)
      : raw;
    if (mask !== UNKNOWN) return void this.addStray({ value, span: inquiry.span, line });
    if (this.seen.size >= MAX_WAITING) this.seen.clear();
    this.seen.add(`${allowed}${raw}`);
    inquiry.waiting.push({ column: this, value, allowed, span: inquiry.span, line });
  }

  /** Returns false, and changes nothing, if that would leave no reading. */
  narrow(mask: number): boolean {
    if ((this.mask & mask & READING_BITS) === 0) return false;
    this.mask &= mask;
    return true;
  }

  addStray({ value, span, line }: Stray): void {
    const { stray } = this;
    if (!stray || (span - stray.span || line - stray.line) < 0) this.stray = { value: value.slice(0, 60), span, line };
    this.isOpen &&= ++this.strays <= MAX_STRAYS;
  }
}

/** A JSON number has no other spelling, and a JSON string was quoted so as not to be a number. */
export const JSON_NUMBER = bitsOf('bigint', 'hugeint', 'point');
export const JSON_TEXT =
  ALL_BITS & ~bitsOf('bigint', 'hugeint', 'point', 'comma', 'groupedPoint', 'groupedComma', 'boolean');
