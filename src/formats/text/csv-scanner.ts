import type { CsvDialect } from './dialect.js';
import { afterBreak, CR, LF, Scanner, SPACE, TAB, TextFault } from './scanner.js';

/** The quote of the plain form. Text hardly ever holds it, so a field with a stray `"` needs no quoting. */
export const PLAIN_QUOTE = 0x1d;

/** A quote opens a field only at its start; anywhere else it is text. Rows with no content and repeated headers are dropped. */
export class CsvScanner extends Scanner {
  /** Where each field of the last record ends in the output. */
  protected readonly ends: number[] = [];
  private readonly header?: Buffer;

  /** With `numbered`, each record ends with one more field: its line, counted from where the scan began. */
  constructor(
    private readonly dialect: CsvDialect,
    private readonly numbered?: (lines: number) => string,
  ) {
    super();
    // With one column, a value could simply be the same as its name.
    this.header =
      dialect.header !== undefined && dialect.names.length > 1 ? Buffer.from(dialect.header, 'latin1') : undefined;
  }

  next(bytes: Buffer, start: number, isLast: boolean): number {
    const { delimiter, quote, escape: escaper, isPadded } = this.dialect;
    const { length } = bytes;
    const out = this.reserve(2 * (length - start) + 64);
    let [at, to, fields, filled, breaks] = [start, this.written, 0, 0, 0];
    for (;;) {
      let first = at;
      while (bytes[first] === SPACE && delimiter !== SPACE) first++;
      if (bytes[first] === quote) {
        out[to++] = PLAIN_QUOTE;
        for (at = first + 1; ; at++) {
          if (at + 1 >= length && !isLast) return -1;
          if (at >= length) throw new TextFault('a quote is never closed; the file may be cut short', 'quote=none');
          let byte = bytes[at] as number;
          if (byte === escaper && (bytes[at + 1] === quote || bytes[at + 1] === escaper)) byte = bytes[++at] as number;
          else if (byte === quote) break;
          else if (byte === LF) breaks++;
          else if (byte === PLAIN_QUOTE) out[to++] = byte;
          out[to++] = byte;
        }
        out[to++] = PLAIN_QUOTE;
        if (at > first + 1) filled = fields + 1;
        for (at++; bytes[at] === SPACE && delimiter !== SPACE; ) at++;
        if (at < length && bytes[at] !== delimiter && bytes[at] !== LF && bytes[at] !== CR) {
          throw new TextFault('text follows a closing quote', 'escape=\\ or quote=none');
        }
      } else {
        if (isPadded) at = first;
        if (bytes[at] === PLAIN_QUOTE)
          throw new TextFault('a field starts with the control character U+001D; quote it');
        for (; at < length; at++) {
          const byte = bytes[at] as number;
          if (byte === delimiter || byte === LF || byte === CR) break;
          if (byte > SPACE || (byte !== SPACE && byte !== TAB)) filled = fields + 1;
          out[to++] = byte;
        }
      }
      this.ends[fields++] = to;
      if (at >= length || bytes[at] !== delimiter) break;
      out[to++] = delimiter;
      at++;
    }
    const next = at < length ? afterBreak(bytes, at, isLast) : isLast ? length : -1;
    if (next < 0) return -1;
    if (filled > 0 && !this.isHeader(bytes, start, at)) this.accept(fields, filled);
    this.lines += breaks + 1;
    return next;
  }

  /** `filled` counts the fields up to the last that is not empty. */
  protected accept(fields: number, filled: number): void {
    const { names, delimiter } = this.dialect;
    if (fields < names.length || filled > names.length) {
      throw new TextFault(
        `it has ${fields} ${fields === 1 ? 'field' : 'fields'} where ${names.length} are expected`,
        'delimiter=… or skip=…',
      );
    }
    let to = this.ends[names.length - 1] as number;
    if (this.numbered) {
      this.out[to++] = delimiter;
      to += this.out.write(this.numbered(this.lines), to, 'latin1');
    }
    this.out[to] = LF;
    this.written = to + 1;
    this.rows++;
  }

  private isHeader(bytes: Buffer, start: number, end: number): boolean {
    const { header } = this;
    if (!header) return false;
    // Files that were joined end to end each bring their byte-order mark.
    const from = bytes[start] === 0xef && bytes[start + 1] === 0xbb ? start + 3 : start;
    return end - from === header.length && bytes[from] === header[0] && header.compare(bytes, from, end) === 0;
  }
}

export type CsvRecord = Readonly<{ cells: Buffer[]; start: number; next: number; line: number; lines: number }>;

/** Keeps the cells of each record, whatever their number. For looking at the start of a file. */
export class CellScanner extends CsvScanner {
  private cells?: Buffer[];

  /** Up to `most` records with content. `fault` is what stopped it early, if anything. */
  records(bytes: Buffer, from: number, isLast: boolean, most: number): { records: CsvRecord[]; fault?: TextFault } {
    const records: CsvRecord[] = [];
    try {
      for (let start = from; start >= 0 && start < bytes.length && records.length < most; ) {
        const line = this.lines;
        const next = this.next(bytes, start, isLast);
        if (this.cells) records.push({ cells: this.cells, start, next, line, lines: this.lines });
        this.cells = undefined;
        start = next;
      }
      return { records };
    } catch (error) {
      if (error instanceof TextFault) return { records, fault: error };
      throw error;
    }
  }

  protected override accept(fields: number): void {
    this.cells = this.ends.slice(0, fields).map((end, i) => {
      const cell = this.out.subarray(i > 0 ? (this.ends[i - 1] as number) + 1 : 0, end);
      return Buffer.from(cell[0] === PLAIN_QUOTE ? cell.subarray(1, -1) : cell);
    });
  }
}
