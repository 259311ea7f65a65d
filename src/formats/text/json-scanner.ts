import type { JsonDialect } from './dialect.js';
import { countLines, FamiliarLines, jsonLine } from './familiar.js';
import type { Shape } from './json-shape.js';
import { CLOSE_LIST, COMMA, INCOMPLETE, INVALID, JsonWalker, OPEN, OPEN_LIST } from './json-walker.js';
import { CR, LF, Scanner, type ScanOptions, SPACE, TextFault } from './scanner.js';

export type JsonOptions = ScanOptions & Readonly<{ keepsDigits?: boolean }>;

/** Copies out each top-level object on a line of its own, from JSON Lines, indented objects or one array of them. */
export class JsonScanner extends Scanner {
  /** Whether each object so far has had a line to itself, and nothing else has. */
  isLined = true;
  private readonly walker = new JsonWalker();
  private isInArray = false;
  private lineOfLast = -1;
  /** Lines that are in the plain form already, and are yet to be copied out together. */
  private run: { bytes: Buffer; from: number; to: number } = { bytes: Buffer.alloc(0), from: 0, to: 0 };
  private readonly familiar = new FamiliarLines(() => {
    const { shape, options } = this;
    return shape && !options.numbered && !options.keepsDigits ? jsonLine(shape) : undefined;
  });

  /** A numbered object is copied out as a list of its line and itself. `shape` is shown each object. */
  constructor(
    private readonly dialect: JsonDialect,
    protected override readonly options: JsonOptions = {},
    private readonly shape?: Shape,
  ) {
    super(options);
  }

  next(bytes: Buffer, start: number, isLast: boolean): number {
    const byte = bytes[start] as number;
    if (byte === OPEN) return this.dialect.isLined ? this.line(bytes, start, isLast) : this.object(bytes, start);
    if (byte === LF) this.lines++;
    if (byte <= SPACE && byte > 0) return start + 1;
    this.isLined = false;
    if (this.dialect.isArray && byte === (this.isInArray ? CLOSE_LIST : OPEN_LIST)) this.isInArray = !this.isInArray;
    else if (byte === 0xef && bytes[start + 1] === 0xbb) return start + 3;
    else if (byte !== COMMA)
      throw new TextFault(
        `a JSON object is expected, not ${JSON.stringify(bytes.toString('utf8', start, start + 20))}`,
        'format=… or badRows=skip',
      );
    return start + 1;
  }

  passFamiliar(bytes: Buffer, start: number, end: number): number {
    const run = this.lines > this.lineOfLast ? this.familiar.at(bytes, start, end) : '';
    if (run === '') return start;
    const count = countLines(run);
    this.keep(bytes, start, start + run.length);
    this.lines += count;
    this.rows += count;
    return start + run.length;
  }

  override end(): void {
    if (this.isInArray) throw new TextFault('the JSON array is never closed; the file may be cut short');
  }

  override take(): Buffer {
    const { bytes, from, to } = this.run;
    if (this.written > 0 || from === to) this.flush();
    else this.run.from = to;
    return this.written > 0 ? super.take() : bytes.subarray(from, to);
  }

  /** The next line that opens an object. Whatever is indented may be the inside of the bad one. */
  protected resumeAfter(bytes: Buffer, start: number, isLast: boolean, fault: TextFault): number {
    const found = bytes.indexOf('\n{', start);
    const end = found >= 0 ? found + 1 : isLast ? bytes.length : -1;
    // Good objects would go with it, uncounted.
    if (
      this.dialect.isArray ||
      (end >= 0 &&
        /\}[\s,]*\{"/.test(bytes.toString('latin1', start, end)) &&
        !bytes.subarray(start, end).includes(OPEN_LIST))
    )
      throw new TextFault(`${fault.message}; it cannot be skipped, as the objects do not each start a line`);
    this.isLined = false;
    return end;
  }

  /** DuckDB refuses a line that is not one object. */
  private line(bytes: Buffer, start: number, isLast: boolean): number {
    const end = bytes.indexOf(LF, start) + 1;
    if (end === 0 && !isLast) return -1;
    if (end === 0 || this.options.keepsDigits) this.copy(bytes.subarray(start, end === 0 ? bytes.length : end - 1), 0);
    else this.keep(bytes, start, end);
    this.lines += Math.sign(end);
    this.rows++;
    return end || bytes.length;
  }

  private object(bytes: Buffer, start: number): number {
    const { walker, shape, options, lines } = this;
    // What a bad object holds must not count.
    let end = walker.walk(bytes, start, lines, options.skipsBad ? undefined : shape);
    if (end === INCOMPLETE) return -1;
    if (end === INVALID) {
      const [text] = bytes.toString('utf8', start, start + 100).split(/[\r\n]/);
      throw new TextFault(`this is not valid JSON: ${text}`, 'badRows=skip');
    }
    if (options.skipsBad && shape) end = walker.walk(bytes, start, lines, shape);
    const { breaks } = walker;
    const after = bytes[end] === CR ? bytes[end + 1] : bytes[end];
    this.isLined &&= breaks === 0 && lines > this.lineOfLast && (after === LF || after === undefined);
    this.lineOfLast = lines + breaks;
    const isPlain = breaks === 0 && bytes[end] === LF && !options.numbered && !options.keepsDigits;
    if (isPlain) this.keep(bytes, start, end + 1);
    else this.copy(bytes.subarray(start, end), breaks);
    this.lines += breaks + Number(isPlain);
    this.rows++;
    return end + Number(isPlain);
  }

  private keep(bytes: Buffer, from: number, to: number): void {
    if (this.run.bytes !== bytes || this.run.to !== from) {
      this.flush();
      this.run = { bytes, from, to };
    }
    this.run.to = to;
  }

  private flush(): void {
    const { bytes, from, to } = this.run;
    if (from < to) this.written += bytes.copy(this.reserve(to - from), this.written, from, to);
    this.run.from = to;
  }

  private copy(given: Buffer, breaks: number): void {
    const { numbered, keepsDigits } = this.options;
    const object = keepsDigits ? quoteLongFractions(given) : given;
    this.flush();
    const out = this.reserve(object.length + 64);
    const from = this.written + (numbered ? out.write(`[${numbered(this.lines)},`, this.written) : 0);
    let to = from + object.copy(out, from);
    for (let i = from; breaks > 0 && i < to; i++) if (out[i] === LF || out[i] === CR) out[i] = SPACE;
    if (numbered) out[to++] = CLOSE_LIST;
    out[to] = LF;
    this.written = to + 1;
  }
}

/** DuckDB reads a JSON fraction as a double, which would round one that is declared DECIMAL. */
function quoteLongFractions(object: Buffer): Buffer {
  const text = object.toString('latin1');
  if (!/[\d.]{17}/.test(text)) return object;
  const quote = (token: string) => (token.length > 16 && !token.startsWith('"') ? `"${token}"` : token);
  return Buffer.from(text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|-?\d+\.\d+(?:[eE][-+]?\d+)?/g, quote), 'latin1');
}
