// Checks a JSON object byte by byte. JSON.parse would round long integers, and make an object of every row.
import { type Evidence, JSON_NUMBER, JSON_TEXT } from './evidence.js';
import { KINDS, Shape } from './json-shape.js';
import { bitsOf } from './readings.js';
import { LF, SPACE, TextFault } from './scanner.js';

export const [QUOTE, COMMA, BACKSLASH, OPEN_LIST, CLOSE_LIST, OPEN, CLOSE] = [34, 44, 92, 91, 93, 123, 125];
const [PLUS, MINUS, POINT, ZERO, COLON, LETTER_E] = [43, 45, 46, 48, 58, 101];
const MAX_DEPTH = 100;

/** What the methods return in place of an offset. */
export const [INCOMPLETE, INVALID] = [-1, -2];
const BOOLEAN = bitsOf('boolean');
/** DuckDB also reads what Python writes for a float that is no number. */
const WORD = /^(?:true|false|null|NaN|-?Infinity)/;
const ESCAPE =
  /^\\(?:["\\/bfnrt]|u[dD][89abAB][\da-fA-F]{2}\\u[dD][c-fC-F][\da-fA-F]{2}|u(?![dD][89a-fA-F])[\da-fA-F]{4})/;

export class JsonWalker {
  /** The line breaks in the last object. */
  breaks = 0;
  private bytes: Buffer = Buffer.alloc(0);
  private line = 0;
  private hasEscape = false;

  /** Returns where the object at `start` ends. With a `shape`, it adds what the object holds to that. */
  walk(bytes: Buffer, start: number, line: number, shape?: Shape): number {
    this.bytes = bytes;
    this.line = line;
    this.breaks = 0;
    if (shape) shape.objects++;
    return this.object(start, 1, shape);
  }

  private object(start: number, depth: number, shape: Shape | undefined): number {
    const { bytes } = this;
    if (shape) shape.members ??= [];
    for (let at = this.space(start + 1), previous = -1; at < bytes.length; at = this.space(at + 1)) {
      if (bytes[at] === CLOSE) return at + 1;
      if (bytes[at] !== QUOTE) return INVALID;
      const end = this.string(at);
      if (end < 0) return end;
      const member = shape?.member(bytes, at + 1, end - 1, previous);
      if (member) previous = member.place;
      if (member && depth === 1) shape?.meet(member);
      at = this.space(end);
      if (at >= bytes.length) break;
      if (bytes[at] !== COLON) return INVALID;
      at = this.value(this.space(at + 1), depth, member?.shape, member?.evidence);
      if (at < 0) return at;
      at = this.space(at);
      if (at >= bytes.length) break;
      if (bytes[at] !== COMMA) return bytes[at] === CLOSE ? at + 1 : INVALID;
    }
    return INCOMPLETE;
  }

  private list(start: number, depth: number, shape: Shape | undefined): number {
    const { bytes } = this;
    if (shape) shape.item ??= new Shape();
    for (let at = this.space(start + 1); at < bytes.length; at = this.space(at + 1)) {
      if (bytes[at] === CLOSE_LIST) return at + 1;
      at = this.value(at, depth, shape?.item, undefined);
      if (at < 0) return at;
      at = this.space(at);
      if (at >= bytes.length) break;
      if (bytes[at] !== COMMA) return bytes[at] === CLOSE_LIST ? at + 1 : INVALID;
    }
    return INCOMPLETE;
  }

  private value(at: number, depth: number, shape: Shape | undefined, column: Evidence | undefined): number {
    const { bytes } = this;
    if (at + 1 >= bytes.length) return INCOMPLETE;
    const byte = bytes[at] as number;
    if (byte === QUOTE) {
      const end = this.string(at);
      if (end < 0 || !shape) return end;
      shape.kinds |= KINDS.VARCHAR;
      if (!column?.isOpen) return end;
      const text = this.hasEscape ? Buffer.from(String(JSON.parse(bytes.toString('utf8', at, end)))) : undefined;
      column.add(text ?? bytes, text ? 0 : at + 1, text ? text.length : end - 1, this.line, JSON_TEXT);
      return end;
    }
    if (byte === OPEN || byte === OPEN_LIST) {
      if (depth >= MAX_DEPTH) throw new TextFault(`JSON is nested deeper than the limit of ${MAX_DEPTH} levels`);
      const inner = shape?.isDictionary ? undefined : shape;
      return byte === OPEN ? this.object(at, depth + 1, inner) : this.list(at, depth + 1, inner);
    }
    const isNumber = this.digits(byte === MINUS ? at + 1 : at) > (byte === MINUS ? at + 1 : at);
    return isNumber ? this.number(at, shape, column) : this.word(at, shape, column);
  }

  private number(start: number, shape: Shape | undefined, column: Evidence | undefined): number {
    const { bytes } = this;
    const first = bytes[start] === MINUS ? start + 1 : start;
    const whole = this.digits(first);
    if (bytes[first] === ZERO && whole > first + 1) return INVALID;
    let end = whole;
    if (end < bytes.length && bytes[end] === POINT) {
      end = this.digits(end + 1);
      if (end === whole + 1 && end < bytes.length) return INVALID;
    }
    if (end < bytes.length && ((bytes[end] as number) | 32) === LETTER_E) {
      const exponent = bytes[end + 1] === PLUS || bytes[end + 1] === MINUS ? end + 2 : end + 1;
      end = this.digits(exponent);
      if (end === exponent && end < bytes.length) return INVALID;
    }
    if (end >= bytes.length) return INCOMPLETE;
    if (shape)
      shape.kinds |= end > whole ? KINDS.DOUBLE : whole - first <= 15 ? KINDS.BIGINT : integerKind(bytes, start, end);
    if (column?.isOpen) column.add(bytes, start, end, this.line, JSON_NUMBER);
    return end;
  }

  private word(at: number, shape: Shape | undefined, column: Evidence | undefined): number {
    const { bytes } = this;
    if (bytes[at] === 110 && bytes[at + 1] === 117 && bytes[at + 2] === 108 && bytes[at + 3] === 108) return at + 4;
    const [word] = WORD.exec(bytes.toString('latin1', at, at + 9)) ?? [];
    if (!word)
      return /^[-\w]*$/.test(bytes.toString('latin1', at, at + 10)) && at + 10 > bytes.length ? INCOMPLETE : INVALID;
    const isBoolean = word.endsWith('e');
    if (shape) shape.kinds |= isBoolean ? KINDS.BOOLEAN : KINDS.DOUBLE;
    if (column?.isOpen) column.add(bytes, at, at + word.length, this.line, isBoolean ? BOOLEAN : JSON_NUMBER);
    return at + word.length;
  }

  private string(start: number): number {
    const { bytes } = this;
    this.hasEscape = false;
    for (let at = start + 1; at < bytes.length; at++) {
      const byte = bytes[at] as number;
      if (byte === QUOTE) return at + 1;
      if (byte < SPACE) return INVALID;
      if (byte !== BACKSLASH) continue;
      this.hasEscape = true;
      const isPlain = bytes[at + 1] === QUOTE || bytes[at + 1] === BACKSLASH;
      const length = isPlain ? 2 : ESCAPE.exec(bytes.toString('latin1', at, at + 12))?.[0].length;
      if (length === undefined) return at + 12 > bytes.length && !bytes.includes(QUOTE, at) ? INCOMPLETE : INVALID;
      at += length - 1;
    }
    return INCOMPLETE;
  }

  private digits(from: number): number {
    const { bytes } = this;
    let at = from;
    while (at < bytes.length && ((bytes[at] as number) - ZERO) >>> 0 < 10) at++;
    return at;
  }

  private space(from: number): number {
    const { bytes } = this;
    let at = from;
    for (; at < bytes.length && (bytes[at] as number) <= SPACE; at++) {
      const byte = bytes[at];
      if (byte === LF) this.breaks++;
      else if (byte !== SPACE && byte !== 9 && byte !== 13) break;
    }
    return at;
  }
}

function integerKind(bytes: Buffer, from: number, to: number): number {
  if (to - from <= 18) return KINDS.LONG;
  const value = BigInt(bytes.toString('latin1', from, Math.min(to, from + 25)));
  return BigInt.asIntN(64, value) === value
    ? KINDS.LONG
    : BigInt.asUintN(64, value) === value
      ? KINDS.HUGEINT
      : KINDS.WIDE;
}
