import { bufferOf, giveBack } from './window.js';

export const [TAB, LF, CR, SPACE] = [9, 10, 13, 32];

/** A fault in the text. Whoever knows the file and the line adds them. `option` is the read option that may settle it. */
export class TextFault extends Error {
  constructor(
    message: string,
    readonly option?: string,
  ) {
    super(message);
  }
}

/** Some rows that were left out as bad, and the first of them. `line` counts from the start of what was scanned. */
export type BadRows = Readonly<{ count: number; line: number; cause: string }>;

export type ScanOptions = Readonly<{
  /** Gives the text that marks a record with its line, which is counted from where the scan began. */
  numbered?: (lines: number) => string;
  skipsBad?: boolean;
}>;

/**
 * Finds the records in some bytes and copies each out in one plain form, a record to a line, for DuckDB to decode. All
 * judgement of where a record ends is here, so it is the same for every split of a file.
 */
export abstract class Scanner {
  /** Line breaks passed, and records copied out. */
  lines = 0;
  rows = 0;
  /** Lines that held something and were no rows: comments, repeated headers, and rows of empty fields. */
  dropped = 0;
  bad?: BadRows;
  protected out: Buffer = Buffer.alloc(0);
  protected written = 0;

  constructor(protected readonly options: ScanOptions = {}) {}

  /** Passes one record, or what lies between two. Returns where the next starts, or -1 if more bytes are needed. */
  abstract next(bytes: Buffer, start: number, isLast: boolean): number;

  /** Passes any run of familiar lines from `start` on that ends before `end`, and returns where it ends. */
  abstract passFamiliar(bytes: Buffer, start: number, end: number): number;

  /** Where scanning goes on after a record with no telling where it ends, or -1 if more bytes are needed. */
  protected abstract resumeAfter(bytes: Buffer, start: number, isLast: boolean, fault: TextFault): number;

  /** Like `next`, for a record that is at fault. Unless bad rows are to be skipped, it throws the fault. */
  skip(bytes: Buffer, start: number, isLast: boolean, fault: TextFault): number {
    if (!this.options.skipsBad) throw fault;
    const next = this.resumeAfter(bytes, start, isLast, fault);
    if (next < 0) return -1;
    this.reject(fault);
    for (let at = start; at < next; at++)
      if (bytes[at] === LF || (bytes[at] === CR && bytes[at + 1] !== LF)) this.lines++;
    return next;
  }

  /** Called after the last byte of a file. */
  end(): void {}

  /** What has been copied out since the last call. It is overwritten by the next record. */
  take(): Buffer {
    const taken = this.out.subarray(0, this.written);
    this.written = 0;
    return taken;
  }

  /** The scanner cannot be used afterwards. */
  release(): void {
    giveBack(this.out);
  }

  protected reject(fault: TextFault): void {
    if (!this.options.skipsBad) throw fault;
    const { count = 0, line = this.lines, cause = fault.message } = this.bad ?? {};
    this.bad = { count: count + 1, line, cause };
  }

  /** Makes room for a record of up to this many bytes. */
  protected reserve(length: number): Buffer {
    if (this.written + length > this.out.length) {
      const larger = bufferOf(this.written + length);
      this.out.copy(larger, 0, 0, this.written);
      giveBack(this.out);
      this.out = larger;
    }
    return this.out;
  }
}

/** Where the line after the break at `at` starts, or -1 if a CR may yet be followed by an LF. */
export function afterBreak(bytes: Buffer, at: number, isLast: boolean): number {
  if (bytes[at] !== CR) return at + 1;
  if (at + 1 === bytes.length && !isLast) return -1;
  return bytes[at + 1] === LF ? at + 2 : at + 1;
}
