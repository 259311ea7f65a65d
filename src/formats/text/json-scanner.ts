import { CR, LF, Scanner, SPACE, TextFault } from './scanner.js';

const [QUOTE, COMMA, BACKSLASH, OPEN_LIST, CLOSE_LIST, OPEN, CLOSE] = [34, 44, 92, 91, 93, 123, 125];

const MAX_JSON_DEPTH = 100;

/** Copies out each top-level object on a line of its own, from JSON Lines, indented objects or one array of them. */
export class JsonScanner extends Scanner {
  private isInArray = false;

  /** `numbered` is for a declared schema. Each object is then copied out as a list of its line and itself. */
  constructor(
    private readonly isArray: boolean,
    private readonly numbered?: (lines: number) => string,
  ) {
    super();
  }

  next(bytes: Buffer, start: number): number {
    const byte = bytes[start] as number;
    if (byte === OPEN) return this.object(bytes, start);
    if (byte === LF) this.lines++;
    if (byte <= SPACE && byte > 0) return start + 1;
    if (this.isArray && byte === (this.isInArray ? CLOSE_LIST : OPEN_LIST)) this.isInArray = !this.isInArray;
    else if (byte === 0xef && bytes[start + 1] === 0xbb) return start + 3;
    else if (byte !== COMMA)
      throw new TextFault(
        `a JSON object is expected, not ${JSON.stringify(bytes.toString('utf8', start, start + 20))}`,
        'format=…',
      );
    return start + 1;
  }

  override end(): void {
    if (this.isInArray) throw new TextFault('the JSON array is never closed; the file may be cut short');
  }

  private object(bytes: Buffer, start: number): number {
    const { length } = bytes;
    let [depth, breaks, at] = [0, 0, start];
    for (; at < length; at++) {
      const byte = bytes[at];
      if (byte === QUOTE) {
        for (at++; at < length && bytes[at] !== QUOTE; at += bytes[at] === BACKSLASH ? 2 : 1) {
          if (bytes[at] === LF) throw new TextFault('a JSON string is not closed on its line');
        }
      } else if (byte === OPEN || byte === OPEN_LIST) {
        if (++depth > MAX_JSON_DEPTH)
          throw new TextFault(`JSON is nested deeper than the limit of ${MAX_JSON_DEPTH} levels`);
      } else if (byte === CLOSE || byte === CLOSE_LIST) {
        if (--depth === 0) break;
      } else if (byte === LF) {
        breaks++;
      }
    }
    if (at >= length) return -1;
    const object = this.numbered ? quoteLongFractions(bytes.subarray(start, at + 1)) : bytes.subarray(start, at + 1);
    const out = this.reserve(object.length + length - start + 64);
    const from = this.written + (this.numbered ? out.write(`[${this.numbered(this.lines)},`, this.written) : 0);
    let to = from + object.copy(out, from);
    for (let i = from; breaks > 0 && i < to; i++) if (out[i] === LF || out[i] === CR) out[i] = SPACE;
    if (this.numbered) out[to++] = CLOSE_LIST;
    out[to] = LF;
    this.written = to + 1;
    this.lines += breaks;
    this.rows++;
    return at + 1;
  }
}

/** DuckDB reads a JSON fraction as a double, which would round one that is declared DECIMAL. */
function quoteLongFractions(object: Buffer): Buffer {
  const text = object.toString('latin1');
  if (!/[\d.]{17}/.test(text)) return object;
  const quote = (token: string) => (token.length > 16 && !token.startsWith('"') ? `"${token}"` : token);
  return Buffer.from(text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|-?\d+\.\d+(?:[eE][-+]?\d+)?/g, quote), 'latin1');
}
